"""The search for a labelling that nothing forbids, where a solver's own has infinite energy.

Messages miss contradictions that go round a loop, and sampled ones miss any. This backtracking
search keeps every constraint arc-consistent. The problem is NP-hard, so its effort is limited.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.jit import kernel, subroutine
from ..mrf._factor_graph import FactorList
from ..mrf._factors import Factors
from ._feasibility import ruled_out

_LEAST_EFFORT, _MOST_EFFORT = 2**24, 2**28  # entries of tables read; the latter takes about 1 s
_VISITS = 16  # of each table, between those limits
_FOUND, _UNDECIDED = -1, -2
_WAITING, _PRUNED, _EFFORT = range(3)


class _Constraints(NamedTuple):
    """Each array of `starts` gives where every item's part of another begins, and then its end."""

    sizes: np.ndarray  # per variable
    scope_starts: np.ndarray  # per constraint
    scopes: np.ndarray
    origins: np.ndarray  # per constraint, where its table begins; many may share one
    allowed: np.ndarray
    member_starts: np.ndarray  # per variable
    members: np.ndarray  # the constraints that each variable is in


class _Search(NamedTuple):
    domains: np.ndarray  # [variables, labels]: whether each is still possible
    counts: np.ndarray  # per variable, its possible labels
    trail: np.ndarray  # entries of the domains, in the order in which they were ruled out
    waiting: np.ndarray  # a stack of constraints to revise
    is_waiting: np.ndarray
    #: Per depth: a variable, its label, the trail's length and the cursor before it.
    choices: np.ndarray
    supported: np.ndarray  # [axes, labels]
    digits: np.ndarray  # per axis
    counters: np.ndarray  # by _WAITING, _PRUNED and _EFFORT


def forbids_combinations(model: Factors | FactorList) -> bool:
    if isinstance(model, FactorList):
        return any(costs.max() == np.inf for _, costs in model.factors)
    tables = (part.pairwise for _, part in model.parts())
    return any(isinstance(table, np.ndarray) and table.max(initial=0) == np.inf for table in tables)


def allows_one_label_throughout(model: Factors | FactorList) -> bool:
    """Say whether the first label that every node allows is an allowed labelling."""
    label = 0 if isinstance(model, FactorList) else np.isfinite(model.costs).all(0).argmax()
    return model.energy(np.full(model.shape, label)) < np.inf


def allowed_labelling(model: Factors | FactorList, priorities: np.ndarray) -> np.ndarray | None:
    """Return a labelling of finite energy, or None if the search gives up; raise if there is none.

    Labels of greater priority, in ``[nodes, labels]``, are tried first.
    """
    constraints, domains = _of_factors(model) if isinstance(model, FactorList) else _of_edges(model)
    count, axes = len(constraints.origins), int(np.diff(constraints.scope_starts).max(initial=0))
    search = _Search(
        domains,
        domains.sum(1),
        np.empty(domains.size, np.int64),
        np.arange(count),
        np.ones(count, bool),
        np.empty((len(domains), 4), np.int64),
        np.empty((axes, model.labels), bool),
        np.empty(axes, np.int64),
        np.array([count, 0, 0]),
    )
    entries = len(constraints.allowed) if isinstance(model, FactorList) else count * model.labels**2
    outcome = _backtrack(
        constraints, search, priorities, min(_LEAST_EFFORT + _VISITS * entries, _MOST_EFFORT)
    )
    if outcome >= 0:
        raise ruled_out(
            model.shape, outcome, "variable" if isinstance(model, FactorList) else "node"
        )
    return domains.argmax(1).reshape(model.shape) if outcome == _FOUND else None


def _of_factors(model: FactorList) -> tuple[_Constraints, np.ndarray]:
    hard = [(scope, costs) for scope, costs in model.factors if costs.max() == np.inf]
    constraints = _indexed(
        model.sizes,
        np.array([len(scope) for scope, _ in hard]),
        np.concatenate([scope for scope, _ in hard]),
        np.cumsum([0, *(costs.size for _, costs in hard[:-1])]),
        np.concatenate([np.isfinite(costs).ravel() for _, costs in hard]),
    )
    return constraints, np.arange(model.labels) < model.sizes[:, None]


def _of_edges(model: Factors) -> tuple[_Constraints, np.ndarray]:
    edges, origins, tables = [], [], [np.empty(0, bool)]
    for span, part in model.parts():
        if isinstance(part.pairwise, np.ndarray):
            own = np.arange(span.start, span.stop)
            edges.append(own := own[model.weights.take(own, mode="clip") > 0])
            stride = model.labels**2 if part.pairwise.ndim == 3 else 0
            origins.append(sum(map(len, tables)) + own * stride)
            tables.append(np.isfinite(part.pairwise).ravel())
    ends, sizes = model.edges[np.concatenate(edges)], np.full(len(model.costs), model.labels)
    orders = np.full(len(ends), 2)
    constraints = _indexed(
        sizes, orders, ends.ravel(), np.concatenate(origins), np.concatenate(tables)
    )
    return constraints, np.isfinite(model.costs)


def _indexed(
    sizes: np.ndarray,
    orders: np.ndarray,
    scopes: np.ndarray,
    origins: np.ndarray,
    allowed: np.ndarray,
) -> _Constraints:
    scope_starts, member_starts = (
        np.concatenate([[0], lengths.cumsum()])
        for lengths in (orders, np.bincount(scopes, minlength=len(sizes)))
    )
    members = np.arange(len(orders)).repeat(orders)[np.argsort(scopes, kind="stable")]
    return _Constraints(sizes, scope_starts, scopes, origins, allowed, member_starts, members)


@kernel
def _backtrack(
    constraints: _Constraints, search: _Search, priorities: np.ndarray, effort: int
) -> int:
    """Return `_FOUND`, `_UNDECIDED`, or a variable that has no label.

    This is the last-conflict heuristic: a variable whose choice failed is chosen first until one
    succeeds, which leads back quickly to the cause.
    """
    domains, counters, choices = search.domains, search.counters, search.choices
    depth, cursor, last_conflict, variable = 0, 0, -1, -1
    while True:
        emptied = _propagate(constraints, search, effort)
        if emptied >= 0 and depth == 0:
            return emptied
        if counters[_EFFORT] > effort:
            return _UNDECIDED
        if emptied >= 0:
            depth -= 1
            variable, cursor = choices[depth, 0], choices[depth, 3]
            while counters[_PRUNED] > choices[depth, 2]:
                counters[_PRUNED] -= 1
                owner, label = divmod(search.trail[counters[_PRUNED]], domains.shape[1])
                domains[owner, label] = True
                search.counts[owner] += 1
            _prune(constraints, search, variable, choices[depth, 1])
            last_conflict = variable if last_conflict < 0 else last_conflict
            continue
        if last_conflict >= 0 and search.counts[last_conflict] == 1:
            last_conflict = -1
        while cursor < len(domains) and search.counts[cursor] == 1:
            cursor += 1
        if cursor == len(domains):
            return _FOUND
        variable, best = cursor if last_conflict < 0 else last_conflict, -1
        for label in range(domains.shape[1]):
            if domains[variable, label] and (
                best < 0 or priorities[variable, label] > priorities[variable, best]
            ):
                best = label
        choices[depth, 0], choices[depth, 1] = variable, best
        choices[depth, 2], choices[depth, 3] = counters[_PRUNED], cursor
        depth += 1
        for label in range(domains.shape[1]):
            if domains[variable, label] and label != best:
                _prune(constraints, search, variable, label)


@subroutine
def _prune(constraints: _Constraints, search: _Search, variable: int, label: int) -> None:
    """Rule out a label, and have the variable's constraints revised."""
    counters, (first, last) = search.counters, _span(constraints.member_starts, variable)
    search.domains[variable, label] = False
    search.counts[variable] -= 1
    search.trail[counters[_PRUNED]] = variable * search.domains.shape[1] + label
    counters[_PRUNED] += 1
    counters[_EFFORT] += 1 + last - first
    for place in range(first, last):
        constraint = constraints.members[place]
        if not search.is_waiting[constraint]:
            search.is_waiting[constraint], search.waiting[counters[_WAITING]] = True, constraint
            counters[_WAITING] += 1


@subroutine
def _propagate(constraints: _Constraints, search: _Search, effort: int) -> int:
    """Revise the waiting constraints, and return a variable that has no label left, or else -1."""
    emptied = -1
    while search.counters[_WAITING]:
        search.counters[_WAITING] -= 1
        constraint = search.waiting[search.counters[_WAITING]]
        if emptied < 0 and search.counters[_EFFORT] <= effort:
            _find_support(constraints, search, constraint)
            first, last = _span(constraints.scope_starts, constraint)
            for axis in range(last - first):
                variable = constraints.scopes[first + axis]
                for label in range(constraints.sizes[variable]):
                    if search.domains[variable, label] and not search.supported[axis, label]:
                        _prune(constraints, search, variable, label)
                emptied = emptied if search.counts[variable] else variable
        search.is_waiting[constraint] = False
    return emptied


@subroutine
def _find_support(constraints: _Constraints, search: _Search, constraint: int) -> None:
    """Mark the labels of each entry that is allowed, and whose labels are all still possible."""
    (first, last), digits = _span(constraints.scope_starts, constraint), search.digits
    final, rows = last - first - 1, 1
    for axis in range(final + 1):
        size, digits[axis] = constraints.sizes[constraints.scopes[first + axis]], 0
        rows *= size if axis < final else 1
        for label in range(size):
            search.supported[axis, label] = False
    variable = constraints.scopes[last - 1]
    length = constraints.sizes[variable]
    for row in range(rows):
        is_open, is_met, start = True, False, constraints.origins[constraint] + row * length
        for axis in range(final):
            is_open &= search.domains[constraints.scopes[first + axis], digits[axis]]
        for label in range(length if is_open else 0):
            fits = constraints.allowed[start + label] & search.domains[variable, label]
            search.supported[final, label] |= fits
            is_met |= fits
        search.counters[_EFFORT] += 2 * final + length * is_open
        carry = 1
        for axis in range(final - 1, -1, -1):
            search.supported[axis, digits[axis]] |= is_met
            digits[axis] += carry
            carry = digits[axis] == constraints.sizes[constraints.scopes[first + axis]]
            digits[axis] = 0 if carry else digits[axis]


@subroutine
def _span(starts: np.ndarray, item: int) -> tuple[int, int]:
    return starts[item], starts[item + 1]
