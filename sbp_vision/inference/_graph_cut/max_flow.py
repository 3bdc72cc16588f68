"""Boykov and Kolmogorov's max-flow: two search trees that grow, augment and adopt.

Each arc has a *twin* that runs the other way. A node in a tree names the arc that leads from it
to its parent. Flow runs down the source's tree and up the sink's.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.jit import generic, inline, kernel
from ..._runtime.lanes import at, pointer

_SOURCE, _FREE, _SINK = 1, 0, -1  # the tree that a node is in
_TERMINAL, _ORPHAN = -1, -2  # in place of the arc to a parent
_UNROOTED = 2**31 - 1  # the depth of a node whose line of parents ends at an orphan
_STEPS_PER_CALL = 200_000  # between which Ctrl-C is heard


class GridArcs(NamedTuple):
    """Arc ``node * len(offsets) + k`` leads to ``node + offsets[k]``, and k's twin is ``k ^ 1``."""

    offsets: tuple[int, ...]


class ListedArcs(NamedTuple):
    """The arcs from ``starts[node]`` to ``starts[node + 1]`` leave that node."""

    starts: np.ndarray
    heads: np.ndarray
    twins: np.ndarray


class _Trees(NamedTuple):
    residual: Any  # each arc's spare capacity
    supply: Any  # each node's spare capacity from the source; if negative, to the sink
    tree: Any
    parent: Any
    depth: Any  # arcs to the terminal, as it was at the time in `checked`
    checked: Any
    is_active: Any
    active: Any  # a ring of the nodes from which a tree may still grow
    orphans: Any  # a ring of the nodes that have lost their parent


def maximum_flow(
    arcs: GridArcs | ListedArcs, capacities: np.ndarray, supply: np.ndarray, nodes: range
) -> tuple[float, np.ndarray]:
    """Return the greatest flow, and which nodes the source still reaches.

    The two float64 arrays are used up. Nodes outside `nodes` are padding, with no capacities.
    """
    size = len(supply)
    ring = 1 << size.bit_length()
    search = _Trees(
        capacities,
        supply,
        np.zeros(size, np.int8),
        np.full(size, _TERMINAL, np.int32),
        np.ones(size, np.int32),
        np.zeros(size, np.int64),
        np.zeros(size, np.uint8),
        np.empty(ring, np.int32),
        np.empty(ring, np.int32),
    )
    flow, waiting = _plant(arcs, search, nodes.start, nodes.stop)
    counters = np.array([0, waiting, 0])  # the active ring's front and back, and the time
    while counters[0] < counters[1] and flow < np.inf:
        flow += _advance(arcs, search, counters, _STEPS_PER_CALL)
    return flow, search.tree[nodes.start : nodes.stop] == _SOURCE


@generic
def _leaving(arcs: Any, node: Any) -> Any:
    """Return the first of a node's arcs, and their number."""
    if arcs.instance_class is GridArcs:
        return lambda arcs, node: (node * len(arcs.offsets), len(arcs.offsets))
    return lambda arcs, node: (
        at(arcs.starts, node),
        at(arcs.starts, node + 1) - at(arcs.starts, node),
    )


@generic
def _follow(arcs: Any, node: Any, arc: Any) -> Any:
    """Return the node at which one of `node`'s arcs ends, and the arc's twin."""

    def on_grid(arcs: Any, node: int, arc: int) -> tuple[int, int]:
        direction = np.uintp(arc - node * len(arcs.offsets))
        head = node + arcs.offsets[direction]
        return head, head * len(arcs.offsets) + (int(np.intp(direction)) ^ 1)

    if arcs.instance_class is GridArcs:
        return on_grid
    return lambda arcs, node, arc: (np.intp(at(arcs.heads, arc)), np.intp(at(arcs.twins, arc)))


@inline
def _unchecked(search: _Trees) -> _Trees:
    return _Trees(
        pointer(search.residual, 0),
        pointer(search.supply, 0),
        pointer(search.tree, 0),
        pointer(search.parent, 0),
        pointer(search.depth, 0),
        pointer(search.checked, 0),
        pointer(search.is_active, 0),
        pointer(search.active, 0),
        pointer(search.orphans, 0),
    )


@kernel
def _plant(arcs: Any, arrays: _Trees, start: int, stop: int) -> tuple[float, int]:
    """Fill the paths of one arc, and start the trees. Return the flow and the active nodes."""
    s, flow, waiting = _unchecked(arrays), 0.0, 0
    for node in range(start, stop):
        if s.supply[node] > 0:
            first, count = _leaving(arcs, node)
            for k in range(count):
                head, twin = _follow(arcs, node, first + k)
                amount = min(s.supply[node], s.residual[first + k], -s.supply[head])
                if amount == np.inf:
                    return amount, 0
                if amount > 0:
                    s.supply[node] -= amount
                    s.supply[head] += amount
                    s.residual[first + k] -= amount
                    s.residual[twin] += amount
                    flow += amount
    for node in range(start, stop):
        s.tree[node] = _SOURCE if s.supply[node] > 0 else _SINK if s.supply[node] < 0 else _FREE
    for node in range(start, stop):
        first, count = _leaving(arcs, node)
        borders = False
        for k in range(count):
            borders |= s.tree[_follow(arcs, node, first + k)[0]] != s.tree[node]
        if borders and s.tree[node] != _FREE:
            s.is_active[node], s.active[waiting] = 1, node
            waiting += 1
    return flow, waiting


@kernel
def _advance(arcs: Any, arrays: _Trees, counters: np.ndarray, steps: int) -> float:
    """Grow from at most `steps` active nodes, and return the flow that this adds."""
    s, wrap, flow = _unchecked(arrays), len(arrays.active) - 1, 0.0
    front, back, time = counters[0], counters[1], counters[2]
    while front < back and steps > 0:
        steps -= 1
        node, bridge = np.intp(s.active[front & wrap]), -1
        if s.tree[node] != _FREE:
            bridge, back = _grow(arcs, s, node, back, wrap)
        if bridge < 0:
            s.is_active[node] = 0
            front += 1
            continue
        amount, orphans = _augment(arcs, s, node, bridge)
        flow += amount
        if amount == np.inf:
            break
        time += 1
        adopted = 0
        while adopted < orphans:
            orphan = np.intp(s.orphans[adopted & wrap])
            adopted += 1
            if not _adopt(arcs, s, orphan, time):
                back, orphans = _release(arcs, s, orphan, back, orphans, wrap)
        steps -= orphans
    counters[0], counters[1], counters[2] = front, back, time
    return flow


@inline
def _activate(s: _Trees, node: Any, back: int, wrap: int) -> int:
    if s.is_active[node]:
        return back
    s.is_active[node], s.active[back & wrap] = 1, node
    return back + 1


@inline
def _grow(arcs: Any, s: _Trees, node: Any, back: int, wrap: int) -> tuple[int, int]:
    """Take a node's free neighbours into its tree. Return an arc to the other tree, or −1."""
    side = s.tree[node]
    first, count = _leaving(arcs, node)
    for k in range(count):
        head, twin = _follow(arcs, node, first + k)
        if s.residual[first + k if side == _SOURCE else twin] > 0:
            if s.tree[head] == -side:
                return first + k, back
            if s.tree[head] == _FREE:
                s.tree[head] = side
                back = _activate(s, head, back, wrap)
            elif s.checked[head] > s.checked[node] or s.depth[head] <= s.depth[node] + 1:
                continue  # its own parent is as near to the terminal, for all we know
            s.parent[head] = twin
            s.depth[head], s.checked[head] = s.depth[node] + 1, s.checked[node]
    return -1, back


@inline
def _augment(arcs: Any, s: _Trees, node: Any, bridge: int) -> tuple[float, int]:
    """Fill the path through an arc between the trees. Return its flow and the number of orphans."""
    other, twin = _follow(arcs, node, bridge)
    if s.tree[node] == _SINK:
        node, other, bridge, twin = other, node, twin, bridge
    amount = min(
        s.residual[bridge], _bottleneck(arcs, s, node, _SOURCE), _bottleneck(arcs, s, other, _SINK)
    )
    if amount == np.inf:
        return amount, 0
    s.residual[bridge] -= amount
    s.residual[twin] += amount
    orphans = _push(arcs, s, node, _SOURCE, amount, 0)
    orphans = _push(arcs, s, other, _SINK, amount, orphans)
    # Those nearest to a terminal go first, so that their descendants can find a root through them.
    for low in range(orphans // 2):
        high = orphans - 1 - low
        s.orphans[low], s.orphans[high] = s.orphans[high], s.orphans[low]
    return amount, orphans


@inline
def _bottleneck(arcs: Any, s: _Trees, node: Any, side: int) -> float:
    least = np.inf
    while s.parent[node] != _TERMINAL:
        arc = s.parent[node]
        node, twin = _follow(arcs, node, arc)
        least = min(least, s.residual[twin if side == _SOURCE else arc])
    return min(least, side * s.supply[node])


@inline
def _push(arcs: Any, s: _Trees, node: Any, side: int, amount: float, orphans: int) -> int:
    """Send flow between a node and its terminal; a node whose arc is filled becomes an orphan."""
    while True:
        arc = head = np.intp(s.parent[node])
        if arc == _TERMINAL:
            s.supply[node] -= side * amount
            spare = s.supply[node]
        else:
            head, twin = _follow(arcs, node, arc)
            along, against = (twin, arc) if side == _SOURCE else (arc, twin)
            s.residual[along] -= amount
            s.residual[against] += amount
            spare = s.residual[along]
        if spare == 0:
            s.parent[node], s.orphans[orphans] = _ORPHAN, node
            orphans += 1
        if arc == _TERMINAL:
            return orphans
        node = head


@inline
def _rooted_depth(arcs: Any, s: _Trees, start: Any, time: int) -> int:
    """Return a node's depth, and note it along the way so that no path is walked twice."""
    node, depth = start, 0
    while s.checked[node] != time:
        arc = s.parent[node]
        if arc == _ORPHAN:
            return _UNROOTED
        if arc == _TERMINAL:
            s.depth[node], s.checked[node] = 1, time
            break
        node = _follow(arcs, node, arc)[0]
        depth += 1
    depth += s.depth[node]
    node, remaining = start, depth
    while s.checked[node] != time:
        s.depth[node], s.checked[node] = remaining, time
        node = _follow(arcs, node, s.parent[node])[0]
        remaining -= 1
    return depth


@inline
def _adopt(arcs: Any, s: _Trees, orphan: Any, time: int) -> bool:
    """Give an orphan the parent that is nearest to its terminal, if there is any."""
    side, best, least = s.tree[orphan], -1, _UNROOTED
    first, count = _leaving(arcs, orphan)
    for k in range(count):
        head, twin = _follow(arcs, orphan, first + k)
        if s.tree[head] == side and s.residual[twin if side == _SOURCE else first + k] > 0:
            depth = _rooted_depth(arcs, s, head, time)
            if depth < least:
                best, least = first + k, depth
    if best >= 0:
        s.parent[orphan], s.depth[orphan], s.checked[orphan] = best, least + 1, time
    return best >= 0


@inline
def _release(
    arcs: Any, s: _Trees, orphan: Any, back: int, orphans: int, wrap: int
) -> tuple[int, int]:
    """Free an orphan. Its children become orphans, and neighbours that could regain it, active."""
    side = s.tree[orphan]
    s.tree[orphan] = _FREE
    first, count = _leaving(arcs, orphan)
    for k in range(count):
        head, twin = _follow(arcs, orphan, first + k)
        if s.tree[head] == side:
            if s.residual[twin if side == _SOURCE else first + k] > 0:
                back = _activate(s, head, back, wrap)
            if s.parent[head] == twin:
                s.parent[head], s.orphans[orphans & wrap] = _ORPHAN, head
                orphans += 1
    return back, orphans
