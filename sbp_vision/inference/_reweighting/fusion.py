"""A fusion move: the better of two labellings, for each connected region where they differ.

Where two labellings differ, they do so in regions that share no edge. Each region can take either
one's labels, whatever the others take.
"""

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH, at
from .._messages.graph import Graph
from .._messages.shapes import Pair, pair_costs


def fused(
    graph: Graph, costs: np.ndarray, pair: Pair, labels: np.ndarray, offered: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return `labels` with each region of `offered` that costs less, and the energy saved."""
    labels, is_open = labels.copy(), labels != offered
    roots = np.flatnonzero(is_open)
    return labels, _fuse(graph, costs, pair, labels, offered, roots, is_open, np.empty_like(roots))


@kernel
def _fuse(
    graph: Graph,
    costs: np.ndarray,
    pair: Pair,
    labels: np.ndarray,
    offered: np.ndarray,
    roots: np.ndarray,
    is_open: np.ndarray,
    region: np.ndarray,
) -> float:
    saved = 0.0
    for index in range(len(roots)):
        root = at(roots, index)
        if not is_open[root]:
            continue
        region[0], is_open[root], visited, size, old, new = root, False, 0, 1, 0.0, 0.0
        while visited < size:
            node, visited = at(region, visited), visited + 1
            old += costs[node, labels[node]]
            new += costs[node, offered[node]]
            for slot in range(at(graph.starts, node), at(graph.starts, node + 1)):
                other, arc = at(graph.neighbours, slot), at(graph.arcs, slot)
                if is_open[other]:
                    region[size], is_open[other], size = other, False, size + 1
                if other > node or labels[other] == offered[other]:  # each edge counts once
                    old += _edge_cost(pair, arc, labels[node], labels[other])
                    new += _edge_cost(pair, arc, offered[node], offered[other])
        if new < old:
            saved += old - new
            for member in range(size):
                labels[region[member]] = offered[region[member]]
    return saved


@inline
def _edge_cost(pair: Pair, arc: int, here: int, there: int) -> float:
    return lanes.lane(pair_costs(pair, arc, here, there & -WIDTH), there & WIDTH - 1)
