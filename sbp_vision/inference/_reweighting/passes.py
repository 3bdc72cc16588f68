"""One pass of tree-reweighted max-product: each node in turn sends its messages.

The messages reparametrise the energy as terms that are never negative, plus the constants that were
taken off on the way. The sum of those constants is the lower bound.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, generic, inline, kernel
from ..._runtime.lanes import WIDTH, at, load, minimum, pointer, splat, store
from .._messages.cost_vectors import FORBIDDEN, HARD_COST, within
from .._messages.graph import Graph
from .._messages.min_sum import send_columns, send_least
from .._messages.scratch import Scratch, split_scratch
from .._messages.semirings import Minima, deliver
from .._messages.shapes import Pair, pair_costs
from .._sampling.candidates import CandidateSampler, draw_candidates

SCRATCH_ROWS = 4


class MessageBuffers(NamedTuple):
    """Where a slot's incoming message is read, and where its reply is written."""

    inbox: np.ndarray  # [rows + 1, padded labels]; the last row holds zeros
    inbox_rows: np.ndarray
    outbox: np.ndarray
    outbox_rows: np.ndarray


class PassOptions(NamedTuple):
    sends_back: bool  # to earlier neighbours
    sends_forward: bool  # to later ones
    decodes: bool
    is_inward: bool = False  # on a forest, where a node can give its parent its whole belief
    overrelaxation: float = 0.0  # share of the belief sent beyond the whole; voids the bound


@kernel
def update_nodes(
    sampler: CandidateSampler | None,
    graph: Graph,
    costs: np.ndarray,
    buffers: MessageBuffers,
    pair: Pair,
    options: PassOptions,
    run: np.ndarray,
    labels: np.ndarray,
    memory: np.ndarray,
) -> tuple[float, float, int]:
    """Return a run's part of the bound and of the labels' energy, and a node with no label or -1.

    Messages are exact, or with a `sampler` minima over the columns that it draws.
    """
    scratch, size = split_scratch(memory, pair.size), pair.size
    belief, bound, energy = scratch.rows, 0.0, 0.0
    for index in range(len(run)):
        node = at(run, len(run) - 1 - index if options.sends_back else index)
        first, split, last = (
            at(graph.starts, node),
            at(graph.splits, node),
            at(graph.starts, node + 1),
        )
        own = pointer(costs, node * size)
        later = pointer(scratch.rows, size)
        _add_messages(buffers, own, split, last, size, later)
        least = lanes.least(_add_messages(buffers, later, first, split, size, belief))
        if least > HARD_COST:
            return bound, energy, node
        bound += least
        if options.decodes:
            energy += _decode(graph, pair, node, own, later, labels)
        start, stop = (
            first if options.sends_back else split,
            last if options.sends_forward else split,
        )
        chains = 1 if options.is_inward else max(split - first, last - split, 1)
        share = np.float32(1 + options.overrelaxation) / np.float32(chains)
        columns = _choose_columns(sampler, pair, node, options, belief, least, later)
        for slot in range(start, stop):
            received = pointer(buffers.inbox, at(buffers.inbox_rows, slot) * size)
            bound += _write_source(belief, least, share, received, size, scratch.source)
            _send(sampler, pair, at(graph.arcs, slot), columns, buffers, slot, scratch)
    return bound, energy, -1


@inline
def _add_messages(
    buffers: MessageBuffers, row: Any, first: int, last: int, size: int, total: Any
) -> Any:
    """Write `row` plus the messages of a range of slots, and return the least of each lane."""
    zeros = pointer(buffers.inbox, (len(buffers.inbox) - 1) * size)
    while True:
        a = pointer(buffers.inbox, at(buffers.inbox_rows, first) * size) if first < last else zeros
        b = (
            pointer(buffers.inbox, at(buffers.inbox_rows, first + 1) * size)
            if first + 1 < last
            else zeros
        )
        least = splat(np.inf)
        for k in range(0, size, WIDTH):
            costs = load(row, k) + load(a, k) + load(b, k)
            store(total, k, costs)
            least = minimum(costs, least)
        row, first = total, first + 2
        if first >= last:
            return least


@inline
def _decode(graph: Graph, pair: Pair, node: int, own: Any, later: Any, labels: np.ndarray) -> float:
    """Choose a label given those of earlier nodes, and return the energy that it adds."""
    first, split = at(graph.starts, node), at(graph.splits, node)
    least, places, added = splat(np.inf), splat(0), splat(0)
    for k in range(0, pair.size, WIDTH):
        edges = splat(0)
        for slot in range(first, split):
            label = at(labels, at(graph.neighbours, slot))
            edges += pair_costs(pair, at(graph.arcs, slot) ^ 1, label, k)
        costs = within(load(later, k) + edges, k, pair.labels, np.inf)
        is_lower = costs < least
        least, places = minimum(costs, least), lanes.select(is_lower, np.float32(k), places)
        added = lanes.select(is_lower, edges, added)
    places = lanes.select(least > lanes.least(least), np.inf, places + lanes.ramp())
    label = int(lanes.least(places))
    labels[node] = label
    return np.float64(own[label]) + lanes.lane(added, label & WIDTH - 1)


@inline
def _write_source(
    belief: Any, least: Float, share: Float, received: Any, size: int, source: Any
) -> Float:
    """Write an edge's share of the belief less its own message, and return the least taken off."""
    lowest = splat(np.inf)
    for k in range(0, size, WIDTH):
        costs = (load(belief, k) - least) * share - load(received, k)
        costs = lanes.select(load(belief, k) > HARD_COST, 2 * FORBIDDEN, costs)
        store(source, k, costs)
        lowest = minimum(costs, lowest)
    offset = lanes.least(lowest)
    for k in range(0, size, WIDTH):
        store(source, k, load(source, k) - offset)
    return offset


@generic
def _choose_columns(
    sampler: Any, pair: Any, node: Any, options: Any, belief: Any, least: Any, rows: Any
) -> Any:
    """Return the columns that the node's messages use, or None for all."""

    def drawn(
        sampler: CandidateSampler,
        pair: Pair,
        node: int,
        options: PassOptions,
        belief: Any,
        least: Float,
        rows: Any,
    ) -> Any:
        counter = 2 * node + options.sends_back
        return draw_candidates(sampler, node, counter, belief, least, pair.size, rows)

    return (
        drawn
        if _is_sampler(sampler)
        else lambda sampler, pair, node, options, belief, least, rows: None
    )


@generic
def _send(
    sampler: Any, pair: Any, arc: Any, columns: Any, buffers: Any, slot: Any, scratch: Any
) -> Any:
    """Send the scratch's source."""

    def exact(
        sampler: None,
        pair: Pair,
        arc: int,
        columns: None,
        buffers: MessageBuffers,
        slot: int,
        scratch: Scratch,
    ) -> None:
        reply = pointer(buffers.outbox, at(buffers.outbox_rows, slot) * pair.size)
        send_least(pair, arc, scratch.source, reply, scratch.taps)

    def drawn(
        sampler: CandidateSampler,
        pair: Pair,
        arc: int,
        columns: Any,
        buffers: MessageBuffers,
        slot: int,
        scratch: Scratch,
    ) -> None:
        send_columns(pair, arc, scratch.source, columns, scratch.target)
        _cap_forbidden(pair, scratch.target)
        place = at(buffers.outbox_rows, slot) * pair.size
        old, new = pointer(buffers.inbox, place), pointer(buffers.outbox, place)
        deliver(Minima(np.float32(1) - sampler.step), pair, scratch.target, old, new)

    return drawn if _is_sampler(sampler) else exact


def _is_sampler(kind: Any) -> bool:
    return getattr(kind, "instance_class", None) is CandidateSampler


@inline
def _cap_forbidden(pair: Pair, message: Any) -> None:
    """Make forbidden labels merely the costliest: a column that was not drawn may allow them."""
    greatest = splat(0)
    for k in range(0, pair.size, WIDTH):
        costs = within(load(message, k), k, pair.labels, 0)
        greatest = lanes.maximum(lanes.select(costs > HARD_COST, 0, costs), greatest)
    ceiling = np.float32(2) * lanes.greatest(greatest) + np.float32(1)
    for k in range(0, pair.size, WIDTH):
        store(message, k, minimum(load(message, k), ceiling))
