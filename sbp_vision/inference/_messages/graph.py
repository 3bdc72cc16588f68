"""Where messages are stored.

A node has one *slot* for each neighbour, which holds the message from that neighbour. Nodes are
put in an order (by rows on a grid, else breadth first), and the slots of a node's earlier
neighbours come before those of its later ones.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jit import kernel
from ...mrf._factors import Factors

_MOST_SLOTS = 2**31 - 2


class Graph(NamedTuple):
    order: np.ndarray  # the nodes
    starts: np.ndarray  # per node, its first slot; then the number of slots
    splits: np.ndarray  # per node, the slot of its first later neighbour
    neighbours: np.ndarray  # per slot
    arcs: np.ndarray  # per slot, the arc that leads to its neighbour
    opposites: np.ndarray  # per slot, the neighbour's slot for this node
    slots: np.ndarray  # per arc, its sender's slot


def check_size(factors: Factors) -> None:
    """Refuse a model whose slots would overflow int32. A grid's edges are counted, not built."""
    nodes, edges = len(factors.costs), factors.edge_count
    if max(nodes, 2 * edges) > _MOST_SLOTS:
        raise ValueError(
            f"this model has {edges:,} edges and {nodes:,} nodes, but the limits are "
            f"{_MOST_SLOTS // 2:,} and {_MOST_SLOTS:,}; solve it in parts"
        )


def build_graph(factors: Factors) -> Graph:
    check_size(factors)
    nodes, senders = len(factors.costs), factors.edges.ravel()
    starts = np.concatenate([[0], np.bincount(senders, minlength=nodes).cumsum()], dtype=np.int32)
    per_slot = np.empty((4, len(senders)), np.int32)
    graph = Graph(np.arange(nodes, dtype=np.int32), starts, starts[1:].copy(), *per_slot)
    ranks = graph.order.copy()
    _fill_slots(graph, senders, ranks, starts.copy())
    if factors.listed_edges is not None:
        ranks.fill(-1)
        _order_breadth_first(graph, ranks)
        _fill_slots(graph, senders, ranks, starts.copy())
    return graph


def is_forest(graph: Graph) -> bool:
    """Say whether the graph has no loop: in its order, no node then has two earlier neighbours."""
    return bool((graph.splits - graph.starts[:-1]).max() <= 1)


def greatest_degree(graph: Graph) -> int:
    return int(np.diff(graph.starts).max())


def levels_of(graph: Graph) -> np.ndarray:
    """Return for each node a level above those of its earlier neighbours."""
    levels = np.zeros(len(graph.order), np.int32)
    _fill_levels(graph, levels)
    return levels


@kernel
def _fill_slots(graph: Graph, senders: np.ndarray, ranks: np.ndarray, free: np.ndarray) -> None:
    for later in range(2):
        for arc in range(len(senders)):
            node, neighbour = senders[arc], senders[arc ^ 1]
            if (ranks[neighbour] > ranks[node]) == later:
                slot = graph.slots[arc] = free[node]
                graph.arcs[slot], graph.neighbours[slot] = arc, neighbour
                free[node] += 1
        if not later:
            for node in range(len(ranks)):
                graph.splits[node] = free[node]
    for slot in range(len(senders)):
        graph.opposites[slot] = graph.slots[graph.arcs[slot] ^ 1]


@kernel
def _order_breadth_first(graph: Graph, ranks: np.ndarray) -> None:
    queued = visited = 0
    for root in range(len(ranks)):
        if ranks[root] < 0:
            graph.order[queued], ranks[root] = root, queued
            queued += 1
        while visited < queued:
            node = graph.order[visited]
            visited += 1
            for slot in range(graph.starts[node], graph.starts[node + 1]):
                neighbour = graph.neighbours[slot]
                if ranks[neighbour] < 0:
                    graph.order[queued], ranks[neighbour] = neighbour, queued
                    queued += 1


@kernel
def _fill_levels(graph: Graph, levels: np.ndarray) -> None:
    for rank in range(len(levels)):
        node = graph.order[rank]
        for slot in range(graph.starts[node], graph.splits[node]):
            levels[node] = max(levels[node], levels[graph.neighbours[slot]] + 1)
