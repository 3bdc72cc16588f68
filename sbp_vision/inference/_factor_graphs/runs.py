"""A run of BP or SBP on a factor graph."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._runtime import lanes
from ...mrf._factor_graph import FactorList
from .._feasibility import impossible, ruled_out
from .._sampling.draws import seed_key
from .._solution import Solution
from .._solvers import BP, SBP, TRWS, Solver
from .clusters import join_graph, junction_tree_fits
from .layout import ClusterGraph, Layout, lay_out, message_places
from .updates import FactorBuffers, decode, scratch_for, update_by_draws, update_exactly

#: Without a solver, plain BP is tried for this many sweeps, from messages of up to this many nats.
_TRIAL_ITERATIONS, _TRIAL_NOISE = 8, 2.0
#: A small model has shorter loops and cheaper clusters, so it must pass a shorter trial.
_SMALL_VARIABLES, _SMALL_TRIAL_ITERATIONS = 2**8, 5
#: A small model's junction tree of this size takes milliseconds, and is used whatever the trial.
_CHEAP_ENTRIES = 2**16
#: If the trial fails, a model is solved exactly if that takes at most this many entries (seconds).
_EXACT_ENTRIES = 2**25
#: If not, clusters take up to this many entries each, and about this many in all.
_CLUSTER_ENTRIES, _ALL_ENTRIES = 2**14, 2**23
_LEAST_CLUSTER_ENTRIES = 2**8  # with more variables than allow this, joining takes too long
_DAMPING = 0.5  # on clusters that still form loops

_BATCH_ENTRIES = 2**24  # entries of tables between two chances for Ctrl-C


def begin_on_factors(
    model: FactorList, solver: Solver | None, start: Solution | None
) -> tuple[Solver, "FactorRun", bool]:
    """Return the solver, chosen here if there is none, its run, and whether there is no loop."""
    _refuse_unsuited(solver)
    plain = lay_out(model.sizes, ClusterGraph(model.factors, [scope for scope, _ in model.factors]))
    if solver is None and (plain.is_forest or (start is None and _suits_plain_bp(model, plain))):
        solver = BP()
    entries = getattr(solver, "cluster_entries", 0) if solver else _default_entries(model, start)
    layout = plain
    if entries and not plain.is_forest:
        layout = lay_out(model.sizes, join_graph(model, entries))
    solver = solver or BP(damping=0 if layout.is_forest else _DAMPING, cluster_entries=entries)
    assert not isinstance(solver, TRWS)
    run = FactorRun(model, layout, solver, _starting_messages(start, layout))
    return solver, run, plain.is_forest


def _refuse_unsuited(solver: Solver | None) -> None:
    fault = remedy = ""
    if isinstance(solver, TRWS) or (isinstance(solver, SBP) and solver.max_product):
        fault = "TRWS" if isinstance(solver, TRWS) else "SBP(max_product=True)"
        remedy = "use BP(max_product=True)"
    elif isinstance(solver, BP) and solver.reweighted:
        fault, remedy = "reweighted BP", "use BP() or SBP()"
    elif isinstance(solver, SBP) and solver.keep_draws:
        fault, remedy = "SBP(keep_draws=True)", "use SBP() or BP()"
    if fault:
        raise ValueError(f"{fault} takes a GridMRF or a GraphMRF; for a FactorGraph {remedy}")


def _suits_plain_bp(model: FactorList, layout: Layout) -> bool:
    """Say whether plain BP forgets a random start within a few sweeps, and exactness is not cheap.

    Correlations then decay quickly along loops, so clusters would gain little. A uniform start
    would prove nothing: it is a fixed point of any symmetric model, however strongly coupled.
    """
    messages = np.random.default_rng(0).uniform(0, _TRIAL_NOISE, layout.message_starts[-1])
    trial = FactorRun(model, layout, BP(), messages)
    is_small = len(model.sizes) <= _SMALL_VARIABLES
    for iteration in range(_SMALL_TRIAL_ITERATIONS if is_small else _TRIAL_ITERATIONS):
        trial.iterate(iteration)
        if trial.converged:
            return not (is_small and junction_tree_fits(model, _CHEAP_ENTRIES))
    return False


def _default_entries(model: FactorList, start: Solution | None) -> int:
    """Return the size of the clusters; a run that resumes keeps those of its start."""
    if start is not None and isinstance(state := start._state(), FactorState):
        return getattr(state.solver, "cluster_entries", 0)
    entries = min(_CLUSTER_ENTRIES, _ALL_ENTRIES // len(model.sizes))
    if entries < _LEAST_CLUSTER_ENTRIES:
        return 0
    return _EXACT_ENTRIES if junction_tree_fits(model, _EXACT_ENTRIES) else entries


def _starting_messages(start: Solution | None, layout: Layout) -> np.ndarray:
    if start is None:
        return np.zeros(layout.message_starts[-1])
    state = start._state()
    if not isinstance(state, FactorState) or not all(
        np.array_equal(getattr(state.layout, name), getattr(layout, name))
        for name in ("sizes", "variables", "link_starts", "sepsets")
    ):
        raise ValueError("start solves a model with other variables, factors or clusters")
    return state.buffers.messages.copy()


@dataclass(frozen=True, eq=False)
class FactorState:
    model: FactorList
    layout: Layout
    buffers: FactorBuffers
    solver: BP | SBP
    lower_bound = None

    @cached_property
    def beliefs(self) -> np.ndarray:
        sizes = self.model.sizes
        costs = _padded(self.buffers.beliefs[: sizes.sum()], sizes, lanes.padded(self.model.labels))
        if (least := costs.min(1, keepdims=True)).max() == np.inf:
            raise ruled_out(sizes.shape, int(least.argmax()), "variable")
        return np.exp(least - costs).astype(np.float32)

    def decoded(self) -> np.ndarray | None:
        if not self.solver.max_product:
            return None
        _ = self.beliefs
        labels = np.full(len(self.model.sizes), -1, np.intp)
        decode(self.layout, self.buffers, scratch_for(self.layout), labels)
        return labels.clip(0)

    def messages(self) -> np.ndarray:
        if len(self.layout.sepset_starts) > len(self.model.sizes) + 1 or not np.array_equal(
            self.layout.sepsets, [v for scope, _ in self.model.factors for v in scope]
        ):
            raise AttributeError("factors that were joined have no messages; solve with BP()")
        ruled = np.isinf(self.buffers.beliefs[message_places(self.layout)])
        costs = np.where(ruled, np.inf, self.buffers.messages)
        costs = _padded(costs, np.diff(self.layout.message_starts), self.model.labels)
        potentials = np.exp(costs.min(1, keepdims=True) - costs)
        return (potentials / potentials.sum(1, keepdims=True)).astype(np.float32)

    def log_partition(self) -> float | None:
        """Return Bethe's estimate: the factors' log sums, less those of sepsets that they share."""
        if not isinstance(self.solver, BP) or self.solver.max_product:
            return None
        layout, beliefs = self.layout, self.buffers.beliefs
        spare = FactorBuffers(self.buffers.messages.copy(), beliefs, beliefs.copy())
        _, masses = _update_all(layout, spare, layout.order, self.solver)
        sepsets = np.logaddexp.reduceat(-beliefs, layout.sepset_starts[:-1])
        degrees = np.bincount(layout.sepsets, minlength=len(sepsets))
        return float(masses.sum() - (degrees - 1) @ sepsets - layout.offset)

    def expanded(self) -> "FactorState":
        return self

    def detached(self) -> "FactorState":
        beliefs = self.buffers.beliefs.copy()
        return replace(self, buffers=FactorBuffers(self.buffers.messages.copy(), beliefs, beliefs))


class FactorRun:
    """A run on a factor graph, one iteration at a time."""

    draws = None

    def __init__(
        self, model: FactorList, layout: Layout, solver: BP | SBP, messages: np.ndarray
    ) -> None:
        beliefs = np.zeros(layout.sepset_starts[-1])
        np.add.at(beliefs, message_places(layout), messages)
        self._state = FactorState(model, layout, FactorBuffers(messages, beliefs, beliefs), solver)
        self.change = np.inf

    @property
    def converged(self) -> bool:
        solver = self._state.solver
        if isinstance(solver, SBP):
            return False
        is_exact = (
            solver.schedule == "sweep" and not solver.damping and self._state.layout.is_forest
        )
        return is_exact or self.change <= solver.tolerance

    def state(self) -> FactorState:
        return replace(self._state)  # a new object, which has read no beliefs yet

    def iterate(self, iteration: int) -> None:
        layout, buffers, solver = self._state.layout, self._state.buffers, self._state.solver
        orders = [layout.order[::-1].copy(), layout.order]
        if solver.schedule == "parallel":
            orders, buffers = [layout.order], buffers._replace(known=buffers.beliefs.copy())
        if isinstance(solver, BP):
            self.change = max(_update_all(layout, buffers, order, solver)[0] for order in orders)
            return
        step = min(1.0, solver.step[0] / (iteration + solver.step[1]))
        drawn = np.zeros((np.diff(layout.link_starts).max(initial=0) + 1, solver.samples), np.int64)
        for counter, order in enumerate(orders, 2 * iteration):
            key, scratch = seed_key(solver.seed), scratch_for(layout)
            for factors in _batches(layout, order):
                update_by_draws(layout, buffers, factors, key, counter, step, scratch, drawn)


def _update_all(
    layout: Layout, buffers: FactorBuffers, order: np.ndarray, solver: BP
) -> tuple[float, np.ndarray]:
    """Return the greatest change of a message, and each factor's log sum before its update."""
    scratch, masses, greatest = scratch_for(layout), np.empty(len(order)), 0.0
    settings = bool(solver.max_product), float(solver.damping)
    for factors in _batches(layout, order):
        change, failed = update_exactly(layout, buffers, factors, *settings, scratch, masses)
        if failed >= 0:
            variables = layout.variables[slice(*layout.axis_starts[failed : failed + 2])].tolist()
            whose = f"variables {variables}" if variables else "the observed variables"
            raise impossible(f"its factors together forbid every labelling of {whose}")
        greatest = max(greatest, change)
    return greatest, masses


def _batches(layout: Layout, order: np.ndarray) -> list[np.ndarray]:
    return np.array_split(order, 1 + len(layout.costs) // _BATCH_ENTRIES)


def _padded(values: np.ndarray, lengths: np.ndarray, width: int) -> np.ndarray:
    rows = np.full((len(lengths), width), np.inf)
    rows[np.arange(width) < lengths[:, None]] = values
    return rows
