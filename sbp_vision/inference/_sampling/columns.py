"""The paper's Γ and β: what an SBP message moves toward when a label is drawn."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, generic, inline, kernel
from ..._runtime.lanes import WIDTH, load, pointer, splat, store
from ..._runtime.threads import run_split
from ...mrf._factors import Factors
from ...mrf._terms import Term
from .._messages.cavity import LEAST_POTENTIAL
from .._messages.cost_vectors import grain, sum_of, within
from .._messages.points import move_to_columns
from .._messages.scratch import Scratch, scratch_memory, split_scratch
from .._messages.shapes import Pair, Split, Table
from .._messages.sum_product import send
from .._messages.terms import is_uniform, message_work, prepare_pair
from .ordering import stratum_orders

#: Scales a drawn label's weight, so that a sum of 1 / `LEAST_POTENTIAL` cannot overflow.
_DRAW_WEIGHT = 1e-9


class Stored(NamedTuple):
    """Columns read from memory. Those of a term are all windows on one row of potentials."""

    masses: np.ndarray  # [kinds, padded labels]: each column's mean potential, so β / ψ_u
    kind_mask: int  # an arc's kind is ``arc & kind_mask``
    potentials: np.ndarray
    origin: int
    kind_step: int
    label_step: int


class Computed(NamedTuple):
    """Columns that differ from edge to edge, and would take L² each to store."""

    masses: np.ndarray
    kind_mask: int
    pair: Pair


class Unnormalised(NamedTuple):
    """Columns between each node's own points, whose sums would take L² for every edge.

    So a label is drawn from the cavity alone, and its column is left as it is. The mean of such
    columns is still BP's message.
    """

    masses: np.ndarray  # one row of ones
    kind_mask: int
    pair: Pair


Columns = Stored | Computed | Unnormalised


def prepare_columns(factors: Factors, workers: int) -> Columns:
    pair = prepare_pair(factors, workers)
    table, size = pair.shape, pair.size
    if factors.values is not None:
        return Unnormalised(np.ones((1, size), np.float32), 0, pair)
    if not is_uniform(factors):
        return Computed(_masses(pair, np.arange(2 * len(factors.edges)), workers), -1, pair)
    if isinstance(table, Table):
        masses = table.potentials.sum(2) / np.float32(pair.labels)
        masses = np.pad(masses, ((0, 0), (0, size - pair.labels)))
        return Stored(
            masses, table.kind_mask, table.potentials.ravel(), 0, pair.labels * size, size
        )
    if not isinstance(factors.pairwise, Term):
        return _shared_columns(factors, pair, workers)
    potentials = np.exp(-factors.pair_costs(0, 0, np.arange(-size, size)))
    sums = np.concatenate([[0], potentials.cumsum()])
    starts = size - np.arange(size)
    masses = (sums[starts + pair.labels] - sums[starts]) / pair.labels
    return Stored(masses[None].astype(np.float32), 0, potentials.astype(np.float32), size, 0, -1)


def _shared_columns(factors: Factors, pair: Pair, workers: int) -> Computed:
    """Return columns that are computed, but whose sums are the same along each direction."""
    spans = [edges for edges, _ in factors.parts()]
    firsts = np.array([[2 * edges.start, 2 * edges.start + 1] for edges in spans])
    masses = _masses(pair, firsts.ravel(), workers)
    if not masses[:, : pair.labels].any(1).all():
        raise ValueError(
            "every pair of labels costs more than 87 nats, so that SBP's potentials vanish; "
            "scale the features down, or use BP() or SBP(max_product=True)"
        )
    if len(spans) == 1:
        return Computed(masses, 1, pair)
    per_edge = masses.reshape(len(spans), -1).repeat([len(edges) for edges in spans], 0)
    return Computed(per_edge.reshape(-1, pair.size), -1, pair)


def refuse_vanished(columns: Columns, messages: np.ndarray) -> None:
    """Refuse unnormalised messages that have underflowed whole, and so would cut their edge."""
    if not isinstance(columns, Unnormalised) or _least_potential(columns.pair) > LEAST_POTENTIAL:
        return
    if not (messages[:, : columns.pair.labels].max(1) > LEAST_POTENTIAL).all():
        raise ValueError(
            "on some edge every pair of values that SBP drew costs more than 87 nats, so that its "
            "potentials vanish; give the term a lower cap, or use BP() or TRWS()"
        )


def _least_potential(pair: Pair) -> float:
    if isinstance(pair.shape, Split):
        return min(_least_potential(pair.shape.head), _least_potential(pair.shape.tail))
    return float(pair.floors.min())


def draw_orders(columns: Columns, labels: int, samples: int) -> np.ndarray:
    """Return the orders of labels in which to cut strata, as `stratum_orders` does."""
    size = columns.masses.shape[1]
    if samples > 1 and isinstance(columns, Stored) and columns.kind_step:
        return stratum_orders(columns.potentials.reshape(-1, labels, size))
    return np.empty((0, size), np.int32)


def _masses(pair: Pair, arcs: np.ndarray, workers: int) -> np.ndarray:
    masses = lanes.aligned((len(arcs), pair.size))

    def job(start: int, stop: int) -> None:
        _fill_masses(pair, arcs[start:stop], scratch_memory(pair.size, 0), masses[start:stop])

    run_split(job, len(arcs), workers, grain(message_work(pair)))
    return masses


@kernel
def _fill_masses(pair: Pair, arcs: np.ndarray, memory: np.ndarray, masses: np.ndarray) -> None:
    scratch = split_scratch(memory, pair.size)
    for label in range(pair.labels):
        scratch.source[label] = 1
    for row in range(len(arcs)):
        target = pointer(masses, row * pair.size)
        send(pair, arcs[row] ^ 1, scratch.source, np.float32(pair.labels), target, scratch.taps)


@inline
def masses_of(columns: Any, arc: int) -> Any:
    return pointer(columns.masses, (arc & columns.kind_mask) * columns.masses.shape[1])


@inline
def table_of(columns: Stored, arc: int) -> Any:
    return pointer(
        columns.potentials, columns.origin + (arc & columns.kind_mask) * columns.kind_step
    )


@generic
def move(columns: Any, arc: Any, drawn: Any, step: Any, target: Any, scratch: Any) -> Any:
    """Move a message by `step` toward the mean of the columns in `drawn`: (pointer, count)."""
    moves = {Stored: _move_stored, Computed: _move_computed, Unnormalised: _move_unnormalised}
    return moves[columns.instance_class]


def _move_unnormalised(
    columns: Unnormalised, arc: int, drawn: Any, step: Float, target: Any, scratch: Any
) -> None:
    move_to_columns(columns.pair, arc, drawn, step, target)


def _move_stored(
    columns: Stored, arc: int, drawn: Any, step: Float, target: Any, scratch: Any
) -> None:
    labels, samples = drawn
    masses, size = masses_of(columns, arc), columns.masses.shape[1]
    table = table_of(columns, arc)
    kept, share, sample = np.float32(1) - step, step / np.float32(samples), 0
    while sample < samples:
        if sample + 4 <= samples:  # four columns at once keep more loads from memory in flight
            a, scale_a = _column(columns, table, masses, labels[sample], share)
            b, scale_b = _column(columns, table, masses, labels[sample + 1], share)
            c, scale_c = _column(columns, table, masses, labels[sample + 2], share)
            d, scale_d = _column(columns, table, masses, labels[sample + 3], share)
            for k in range(0, size, WIDTH):
                total = load(target, k) * kept + load(a, k) * scale_a + load(b, k) * scale_b
                store(target, k, total + load(c, k) * scale_c + load(d, k) * scale_d)
            sample += 4
        else:
            a, scale_a = _column(columns, table, masses, labels[sample], share)
            for k in range(0, size, WIDTH):
                store(target, k, load(target, k) * kept + load(a, k) * scale_a)
            sample += 1
        kept = np.float32(1)


@inline
def _column(
    columns: Stored, table: Any, masses: Any, label: int, share: Float
) -> tuple[Any, Float]:
    scale = share / max(masses[label], np.float32(LEAST_POTENTIAL))
    return pointer(table, label * columns.label_step), scale


def _move_computed(
    columns: Computed, arc: int, drawn: Any, step: Float, target: Any, scratch: Scratch
) -> None:
    """Send a source that is zero but for the drawn labels."""
    (labels, samples), pair, masses = drawn, columns.pair, masses_of(columns, arc)
    for k in range(0, pair.size, WIDTH):
        store(scratch.source, k, splat(0))
    for sample in range(samples):
        label = labels[sample]
        scratch.source[label] += np.float32(_DRAW_WEIGHT) / max(
            masses[label], np.float32(LEAST_POTENTIAL)
        )
    send(pair, arc, scratch.source, sum_of(scratch.source, pair.size), scratch.target, scratch.taps)
    tail = pair.size - WIDTH
    store(scratch.target, tail, within(load(scratch.target, tail), tail, pair.labels, 0))
    scale = step / max(sum_of(scratch.target, pair.size) / pair.labels, LEAST_POTENTIAL)
    for k in range(0, pair.size, WIDTH):
        store(target, k, load(target, k) * (np.float32(1) - step) + load(scratch.target, k) * scale)
