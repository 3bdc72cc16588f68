"""Sum-product sweeps on a grid with one volume in place of four messages a pixel.

Memory traffic limits a sweep. A pass along rows needs only each pixel's *evidence*: its own
potential times the two messages from its column. The pass replaces that by the evidence for the
columns, and the last pass by the beliefs.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import generic, inline, kernel
from ..._runtime.lanes import WIDTH, load, pointer, splat, store
from ..._runtime.threads import run_split
from ...mrf._factors import Factors
from .._messages.cost_vectors import grain, least_cost, load_costs, narrowed, within
from .._messages.scratch import margined_row, margined_rows
from .._messages.shapes import Pair
from .._messages.sum_product import begin_send, has_taps, prepare_taps, sent
from .._messages.terms import prepare_pair

#: Lines that advance together. Each message waits for the one before it in its own line only.
_BUNDLE = 4
_AHEAD = 4  # pixels; a column's stride is too long for the CPU to prefetch by itself

#: Nats. With uint8 costs this fine, bfloat16's rounding (0.4%) is lost in that of the costs, and
#: all their potentials fit into float32 without taking off each pixel's least.
_COMPACT_UNIT = 0.15


class Volume(NamedTuple):
    costs: np.ndarray  # [pixels, labels]
    unit: np.float32
    evidence: np.ndarray  # [pixels, padded labels], float32 or bfloat16
    last_costs: np.ndarray  # of the last pixels, with room to read whole vectors past their end


class Walk(NamedTuple):
    """One pass: where the pixels and edges of each line lie."""

    length: int
    pixel_step: int
    line_step: int
    first_edge: int
    edge_line_step: int
    is_first: bool
    is_last: bool


class _Work(NamedTuple):
    kept: np.ndarray  # [length, _BUNDLE, padded labels]: new evidence that lacks the message back
    sources: np.ndarray  # margined rows: for each line, two sources used in turn, and its taps
    taps: np.ndarray  # [length, _BUNDLE, 2 * WIDTH]: with one vector of labels, each edge's taps
    masses: np.ndarray  # per line, the sum of its latest source


def is_compact(costs: np.ndarray, unit: float) -> bool:
    return costs.dtype == np.uint8 and unit <= _COMPACT_UNIT


def sweep_grid(
    factors: Factors, iterations: int, workers: int, advance: Callable[[], None]
) -> np.ndarray:
    """Return unnormalised beliefs as [pixels, padded labels]."""
    height, width = factors.shape
    pair = prepare_pair(factors, workers)
    dtype = np.uint16 if is_compact(factors.costs, factors.cost_unit) else np.float32
    evidence = lanes.aligned((height * width, pair.size), dtype)
    costs = narrowed(factors.costs)
    last_costs = np.pad(costs[-WIDTH:], ((0, WIDTH), (0, 0)))
    volume = Volume(costs, np.float32(factors.cost_unit), evidence, last_costs)
    for iteration in range(iterations):
        rows = Walk(width, 1, width, 0, width - 1, iteration == 0, False)
        columns = Walk(
            height, width, 1, height * (width - 1), 1, False, iteration == iterations - 1
        )
        for walk, lines in (rows, height), (columns, width):
            bundles = grain(4 * _BUNDLE * walk.length * pair.size)
            run_split(partial(_job, volume, pair, walk), lines, workers, _BUNDLE * bundles)
        advance()
    return evidence


def _job(volume: Volume, pair: Pair, walk: Walk, start: int, stop: int) -> None:
    kept = lanes.aligned((walk.length, _BUNDLE, pair.size))
    sources, masses = margined_rows(3 * _BUNDLE, pair.size), np.ones(_BUNDLE, np.float32)
    taps = lanes.aligned((walk.length + 2, _BUNDLE, 2 * WIDTH))
    sweep = _sweep_narrow if pair.size == WIDTH else _sweep
    sweep(volume, pair, walk, _Work(kept, sources, taps, masses), start, stop)


@kernel
def _sweep(volume: Volume, pair: Pair, walk: Walk, work: _Work, start: int, stop: int) -> None:
    _sweep_bundles(volume, pair, walk, work, start, stop)


@kernel
def _sweep_narrow(
    volume: Volume, pair: Pair, walk: Walk, work: _Work, start: int, stop: int
) -> None:
    """As `_sweep`, but compiled for rows of one vector, so that it has no loops over labels."""
    narrow = Pair(pair.shape, pair.labels, WIDTH, *pair[3:])
    _sweep_bundles(volume, narrow, walk, work, start, stop)


@inline
def _sweep_bundles(
    volume: Volume, pair: Pair, walk: Walk, work: _Work, start: int, stop: int
) -> None:
    for first in range(start, stop, _BUNDLE):
        lines = min(_BUNDLE, stop - first)
        for i in range(walk.length):
            for line in range(first, first + lines):
                prepare_taps(pair, _arc(walk, line, i - 1, 0), _taps(pair, work, line, i - 1, 0))
            for line in range(lines):
                _step_forward(volume, pair, walk, work, first + line, i)
        for i in range(walk.length - 1, -1, -1):
            for line in range(first, first + lines):
                _prepare_taps_back(pair, walk, work, line, i + 1)
            for line in range(lines):
                _step_back(volume, pair, walk, work, first + line, i)


@inline
def _step_forward(volume: Volume, pair: Pair, walk: Walk, work: _Work, line: int, i: int) -> None:
    """Receive the message from the pixel before, and make the source of the next."""
    pixel, size = line * walk.line_step + i * walk.pixel_step, pair.size
    evidence, kept, source = _rows(volume, pair, work, pixel, line, i)
    if not walk.is_last:
        _write_potentials(volume, pixel, _AHEAD * walk.pixel_step, pair.size, kept)
        _clear_padding(pair, kept)
    if walk.is_first:
        for k in range(0, size, WIDTH):
            store(evidence, k, load(kept, k))
    parcel, mass = _receive(pair, walk, work, line, i - 1, 0), splat(0)
    ahead = pointer(evidence, _AHEAD * walk.pixel_step * size)
    for k in range(0, size, WIDTH):
        lanes.prefetch(ahead, k)
        incoming = sent(pair, parcel, k) if i > 0 else splat(1)
        product = load(evidence, k) * incoming
        store(kept, k, product if walk.is_last else load(kept, k) * incoming)
        store(source, k, product)
        mass += product
    pointer(work.masses, line & _BUNDLE - 1)[0] = lanes.total(mass)


@inline
def _step_back(volume: Volume, pair: Pair, walk: Walk, work: _Work, line: int, i: int) -> None:
    """Receive the message from the pixel after, make the next source, and replace the evidence."""
    pixel = line * walk.line_step + i * walk.pixel_step
    evidence, kept, source = _rows(volume, pair, work, pixel, line, i)
    parcel, mass = _receive(pair, walk, work, line, i + 1, 1), splat(0)
    for k in range(0, pair.size, WIDTH):
        incoming = sent(pair, parcel, k) if i + 1 < walk.length else splat(1)
        product = load(evidence, k) * incoming
        store(evidence, k, load(kept, k) * incoming)
        store(source, k, product)
        mass += product
    pointer(work.masses, line & _BUNDLE - 1)[0] = lanes.total(mass)


@inline
def _rows(volume: Volume, pair: Pair, work: _Work, pixel: int, line: int, i: int) -> Any:
    """Return a pixel's evidence, its kept row and its source."""
    kept = pointer(work.kept, (i * _BUNDLE + (line & _BUNDLE - 1)) * pair.size)
    return pointer(volume.evidence, pixel * pair.size), kept, _source(pair, work, line, i)


@inline
def _source(pair: Pair, work: _Work, line: int, i: int) -> Any:
    return margined_row(work.sources, 2 * (line & _BUNDLE - 1) + (i & 1), pair.size)


@inline
def _taps(pair: Pair, work: _Work, line: int, sender: int, back: int) -> Any:
    if pair.size == WIDTH and not back:
        return pointer(work.taps, (2 * ((sender + 1) * _BUNDLE + (line & _BUNDLE - 1)) + 1) * WIDTH)
    return margined_row(work.sources, 2 * _BUNDLE + (line & _BUNDLE - 1), pair.size)


@inline
def _prepare_taps_back(pair: Pair, walk: Walk, work: _Work, line: int, sender: int) -> None:
    """Where the edge's forward taps were kept, mirror them."""
    taps = _taps(pair, work, line, sender, 1)
    if has_taps(pair) and pair.size == WIDTH:
        forward = _taps(pair, work, line, sender - 1, 0)
        store(taps, -WIDTH, lanes.reverse(load(forward, 1)))
        store(taps, 0, lanes.reverse(load(forward, 1 - WIDTH)))
    else:
        prepare_taps(pair, _arc(walk, line, sender, 1), taps)


@inline
def _arc(walk: Walk, line: int, sender: int, back: int) -> int:
    edge = walk.first_edge + line * walk.edge_line_step + (sender - back) * walk.pixel_step
    return 2 * edge + back


@inline
def _receive(pair: Pair, walk: Walk, work: _Work, line: int, sender: int, back: int) -> Any:
    """Begin to send from pixel number `sender` of a line; from beyond its ends comes rubbish."""
    source, mass = _source(pair, work, line, sender), lanes.at(work.masses, line & _BUNDLE - 1)
    return begin_send(
        pair, _arc(walk, line, sender, back), source, mass, _taps(pair, work, line, sender, back)
    )


@inline
def _clear_padding(pair: Pair, row: Any) -> None:
    if pair.labels < pair.size:
        tail = pair.size - WIDTH
        store(row, tail, within(load(row, tail), tail, pair.labels, 0))


@generic
def _write_potentials(volume: Any, pixel: Any, ahead: Any, size: Any, row: Any) -> Any:
    """Write a pixel's own potentials, and prefetch the costs of the pixel `ahead` of it."""

    def rough(volume: Volume, pixel: int, ahead: int, size: int, row: Any) -> None:
        labels = volume.costs.shape[1]
        among_last = pixel - max(len(volume.costs) - WIDTH, 0)
        costs = pointer(volume.costs, pixel * labels)
        if among_last >= 0:
            costs = pointer(volume.last_costs, among_last * labels)
        for k in range(0, size, WIDTH):
            lanes.prefetch(costs, ahead * labels + k)
            store(
                row, k, lanes.rough_exp(load(costs, k), -volume.unit, np.float32(255) * volume.unit)
            )

    def exact(volume: Volume, pixel: int, ahead: int, size: int, row: Any) -> None:
        least = least_cost(volume.costs, pixel)
        for k in range(0, size, WIDTH):
            lanes.prefetch(volume.costs, (pixel + ahead) * volume.costs.shape[1] + k)
            store(row, k, lanes.exp((least - load_costs(volume.costs, pixel, k)) * volume.unit))

    return rough if volume.types[2].dtype.bitwidth == 16 else exact
