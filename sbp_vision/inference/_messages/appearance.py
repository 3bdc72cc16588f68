"""Edge appearance probabilities ρ: how often each edge is in a random spanning tree."""

from dataclasses import replace

import numpy as np

from ..._runtime.jit import kernel
from ...mrf._factors import Factors
from .graph import Graph, is_forest

_LEAST_USES = 8  # trees that hold each edge; more would only make the probabilities more even


def edge_appearances(factors: Factors, graph: Graph) -> np.ndarray:
    """Return ρ in float32, as even as the graph allows; an array of one holds for every edge."""
    nodes, edges = len(factors.costs), factors.edges
    if is_forest(graph):
        return np.ones(1, np.float32)
    if factors.listed_edges is None:  # no part of a grid is denser than the whole
        return np.full(1, (nodes - 1) / len(edges), np.float32)
    uses, trees = np.zeros(len(edges), np.int32), 0
    while uses.min() < _LEAST_USES:
        _grow_forest(edges, np.argsort(uses, kind="stable"), np.arange(nodes), uses)
        trees += 1
    return (uses / trees).astype(np.float32)


def reweighted_model(factors: Factors, appearances: np.ndarray | None) -> Factors:
    """Divide each edge's costs by its ρ; unweighted tables stay unweighted."""
    if appearances is None:
        return factors
    tables = factors.pairwise
    if isinstance(tables, np.ndarray) and (appearances.size == 1 or tables.ndim == 3):
        scale = appearances.astype(float).reshape(-1, *[1] * (tables.ndim - 1))
        return replace(factors, pairwise=tables / scale)
    return replace(factors, weights=factors.weights / appearances)


@kernel
def _grow_forest(
    edges: np.ndarray, order: np.ndarray, parents: np.ndarray, uses: np.ndarray
) -> None:
    """Count a use of each edge that closes no loop, taken in `order`: Kruskal's algorithm."""
    for index in range(len(order)):
        first, second = edges[order[index], 0], edges[order[index], 1]
        while parents[first] != first:
            parents[first] = parents[parents[first]]
            first = parents[first]
        while parents[second] != second:
            parents[second] = parents[parents[second]]
            second = parents[second]
        if first != second:
            parents[max(first, second)] = min(first, second)
            uses[order[index]] += 1
