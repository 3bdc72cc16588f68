"""Join factors into clusters, inside which loops are summed exactly.

Variables are eliminated one by one, as for a junction tree. Where the tables that hold a variable
would make too large a cluster, they are split into mini-buckets, which share only that variable:
the join graph of Mateescu, Kask, Gogate and Dechter (2010).
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..._runtime.memory import MemoryBudgetError, budget, format_size
from ...mrf._factor_graph import Factor, FactorList
from .layout import ClusterGraph

_MOST_COUNTED = 64  # neighbours; with more, counting the fill-in takes too long
_BYTES_PER_ENTRY = 64  # of a cluster's table, with its copies, messages and working rows


@dataclass(frozen=True, eq=False)
class _BucketEntry:
    """A factor, or what a cluster passes on once its variable is eliminated."""

    number: int
    scope: frozenset[int]
    factor: Factor | None = None
    cluster: int = -1


@dataclass
class _Cluster:
    scope: frozenset[int]
    factors: list[Factor] = field(default_factory=list)
    links: list[int] = field(default_factory=list)


def join_graph(model: FactorList, most_entries: int) -> ClusterGraph:
    """Return the model as clusters of at most `most_entries`, or of one larger factor."""
    sizes, factors = model.sizes.tolist(), _conditioned(model)
    buckets = _Buckets(len(sizes), factors)
    clusters = [_Cluster(frozenset(), [factor]) for factor in factors if not factor[0]]
    separators: list[tuple[int, ...]] = []
    for variable, bucket in buckets.eliminate():
        for scope, group in _mini_buckets(bucket, sizes, most_entries):
            cluster = _Cluster(scope, links=[variable])
            for entry in group:
                if entry.factor is not None:
                    cluster.factors.append(entry.factor)
                else:
                    for end in cluster, clusters[entry.cluster]:
                        end.links.append(len(sizes) + len(separators))
                    separators.append(tuple(sorted(entry.scope)))
            buckets.add(scope - {variable}, cluster=len(clusters))
            clusters.append(cluster)
    entries = sum(math.prod(sizes[v] for v in cluster.scope) for cluster in clusters)
    if _BYTES_PER_ENTRY * entries > budget(None):
        raise MemoryBudgetError(
            f"these clusters need {format_size(_BYTES_PER_ENTRY * entries)} of memory, which is "
            "more than the machine has; lower cluster_entries"
        )
    tables = [_summed(cluster, sizes) for cluster in clusters]
    return ClusterGraph(tables, [cluster.links for cluster in clusters], separators)


def junction_tree_fits(model: FactorList, entries: int) -> bool:
    """Say whether a whole junction tree takes at most this many entries, and fits the machine."""
    sizes, left = model.sizes.tolist(), min(entries, budget(None) // (2 * _BYTES_PER_ENTRY))
    buckets = _Buckets(len(sizes), _conditioned(model))
    for variable, bucket in buckets.eliminate():
        scope = frozenset().union(*(entry.scope for entry in bucket))
        left -= math.prod(sizes[member] for member in scope)
        if left < 0:
            return False
        buckets.add(scope - {variable})
    return True


class _Buckets:
    """For each variable, the tables that hold it and are not yet in a cluster."""

    def __init__(self, variables: int, factors: list[Factor]) -> None:
        self._holding: list[dict[int, _BucketEntry]] = [{} for _ in range(variables)]
        self._count = 0
        for factor in factors:
            self.add(frozenset(factor[0]), factor)

    def add(self, scope: frozenset[int], factor: Factor | None = None, cluster: int = -1) -> None:
        entry = _BucketEntry(self._count, scope, factor, cluster)
        self._count += 1
        for variable in scope:
            self._holding[variable][entry.number] = entry

    def eliminate(self) -> Iterator[tuple[int, list[_BucketEntry]]]:
        """Yield each variable with its bucket, in the order of the min-fill heuristic."""
        near = [self._neighbours(variable) for variable in range(len(self._holding))]
        scores = {variable: _fill_in(variable, near) for variable in range(len(near))}
        heap = sorted((score, variable) for variable, score in scores.items())
        while heap:
            score, variable = heapq.heappop(heap)
            if scores.get(variable) != score:
                continue
            del scores[variable]
            bucket = list(self._holding[variable].values())
            for entry in bucket:
                for member in entry.scope:
                    del self._holding[member][entry.number]
            yield variable, bucket
            touched = near[variable] & scores.keys()
            for other in touched:
                near[other].discard(variable)
                if len(near[other]) <= _MOST_COUNTED:
                    near[other] = self._neighbours(other)
            for other in touched:
                scores[other] = _fill_in(other, near)
                heapq.heappush(heap, (scores[other], other))

    def _neighbours(self, variable: int) -> set[int]:
        return set().union(*(entry.scope for entry in self._holding[variable].values()))


def _fill_in(variable: int, near: list[set[int]]) -> tuple[int, int]:
    """Return the fill-in that eliminating a variable would cause, and then its degree."""
    own = near[variable]
    pairs = (
        len(own) ** 2 if len(own) > _MOST_COUNTED else sum(len(own - near[other]) for other in own)
    )
    return pairs, len(own)


def _mini_buckets(
    bucket: list[_BucketEntry], sizes: list[int], most_entries: int
) -> list[tuple[frozenset[int], list[_BucketEntry]]]:
    """Put each entry, the largest first, into the group that it makes grow least."""

    def entries(scope: frozenset[int]) -> int:
        return math.prod(sizes[variable] for variable in scope)

    scopes: list[frozenset[int]] = []
    groups: list[list[_BucketEntry]] = []
    for entry in sorted(bucket, key=lambda entry: -entries(entry.scope)):
        fits = [
            (entries(entry.scope - scope), index)
            for index, scope in enumerate(scopes)
            if entry.scope <= scope or entries(scope | entry.scope) <= most_entries
        ]
        if fits:
            _, index = min(fits)
            scopes[index] |= entry.scope
            groups[index].append(entry)
        else:
            scopes.append(entry.scope)
            groups.append([entry])
    return list(zip(scopes, groups, strict=True))


def _conditioned(model: FactorList) -> list[Factor]:
    """Return the factors with each variable that has one allowed label cut out of larger ones."""
    known = dict.fromkeys(np.flatnonzero(model.sizes == 1).tolist(), 0)
    for variables, costs in model.factors:
        if len(variables) == 1 and np.isfinite(costs).sum() == 1:
            known[variables[0]] = int(costs.argmin())
    return [
        (
            tuple(variable for variable in variables if variable not in known),
            np.asarray(costs[tuple(known.get(variable, slice(None)) for variable in variables)]),
        )
        if len(variables) > 1
        else (variables, costs)
        for variables, costs in model.factors
    ]


def _summed(cluster: _Cluster, sizes: list[int]) -> Factor:
    scope = tuple(sorted(cluster.scope))
    total = np.zeros([sizes[variable] for variable in scope])
    for variables, costs in cluster.factors:
        shape = [sizes[variable] if variable in variables else 1 for variable in scope]
        total += costs.transpose(np.argsort(variables)).reshape(shape)
    return scope, total
