"""Sum-product along the lines of a grid, forward and backward, in place on one volume.

A pass needs only each pixel's *evidence*: its own potential times its messages from other
directions. It replaces that by the two messages along the line, times a *factor* of choice.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import generic, inline, kernel
from ..._runtime.lanes import WIDTH, load, pointer, splat, store
from .._messages.cost_vectors import least_cost, load_costs, within
from .._messages.scratch import margined_row, margined_rows
from .._messages.shapes import Pair
from .._messages.sum_product import begin_send, has_taps, prepare_taps, sent

#: Lines that advance together. Each message waits for the one before it in its own line only.
BUNDLE = 4
_LARGEST_COST = 255  # of uint8 costs; its potential is scaled to 1
_AHEAD = 4  # pixels; a column's stride is too long for the CPU to prefetch by itself

#: The factors: each pixel's own potential, its evidence (which gives its belief), or none.
OWN, EVIDENCE, ONE = range(3)


class Volume(NamedTuple):
    costs: np.ndarray  # [pixels, labels]
    unit: np.float32
    evidence: np.ndarray  # [pixels, padded labels], float32 or bfloat16
    last_costs: np.ndarray  # of the last pixels, with room to read whole vectors past their end


class Walk(NamedTuple):
    """One pass: where the pixels and edges of each line lie."""

    length: int
    pixel_step: int
    first_pixel: int
    line_step: int
    first_edge: int
    edge_line_step: int
    factor: int = OWN
    is_first: bool = False  # the evidence is not yet written, and is the own potential


def pass_along(volume: Volume, pair: Pair, walk: Walk, start: int, stop: int) -> None:
    """Pass along the lines from `start` to before `stop`."""
    is_narrow = pair.size == WIDTH
    kept = lanes.aligned((walk.length + 2, BUNDLE, 3 * WIDTH if is_narrow else pair.size))
    rows = margined_rows(3 * BUNDLE + 1, pair.size)
    (_pass_narrow if is_narrow else _pass)(volume, pair, walk, kept, rows, start, stop)


@kernel
def _pass(
    volume: Volume, pair: Pair, walk: Walk, kept: Any, rows: Any, start: int, stop: int
) -> None:
    _pass_bundles(volume, pair, walk, kept, rows, start, stop, False)


@kernel
def _pass_narrow(
    volume: Volume, pair: Pair, walk: Walk, kept: Any, rows: Any, start: int, stop: int
) -> None:
    """As `_pass`, but compiled for rows of one vector, so that it has no loops over labels."""
    narrow = Pair(pair.shape, pair.labels, WIDTH, *pair[3:])
    _pass_bundles(volume, narrow, walk, kept, rows, start, stop, True)


@inline
def _pass_bundles(
    volume: Volume,
    pair: Pair,
    walk: Walk,
    kept: np.ndarray,
    rows: np.ndarray,
    start: int,
    stop: int,
    is_narrow: bool,
) -> None:
    """Run the forward and the backward pass, in one function because that compiles faster.

    `kept` holds each pixel's factor times its message from before, and where rows are narrow its
    edge's taps. `rows` holds each line's two sources, used in turn, its taps, and last their sums.
    """
    size, length, row_step = pair.size, walk.length, rows.shape[1]
    sources, ahead = margined_row(rows, 0, size), _AHEAD * walk.pixel_step
    masses, kept_step = pointer(sources, 3 * BUNDLE * row_step), kept.shape[2]
    for first in range(start, stop, BUNDLE):
        lines = min(BUNDLE, stop - first)
        for step in range(2 * length):
            back = np.intp(step >= length)
            i = 2 * length - 1 - step if back else step
            pixel = walk.first_pixel + first * walk.line_step + i * walk.pixel_step
            edge = walk.first_edge + first * walk.edge_line_step + (i + back - 1) * walk.pixel_step
            evidence, half = (
                pointer(volume.evidence, pixel * size),
                pointer(kept, i * BUNDLE * kept_step),
            )
            old = pointer(sources, (step & 1) * BUNDLE * row_step)
            new = pointer(sources, (~step & 1) * BUNDLE * row_step)
            taps, tap_step = pointer(sources, 2 * BUNDLE * row_step), row_step
            if is_narrow:
                taps, tap_step = pointer(half, back * BUNDLE * kept_step + 2 * WIDTH), kept_step
            for line in range(lines if has_taps(pair) else 0):
                own = pointer(taps, line * tap_step)
                if is_narrow and back:  # the same edge's, mirrored
                    above, below = load(own, 1), load(own, 1 - WIDTH)
                    store(own, -WIDTH, lanes.reverse(above))
                    store(own, 0, lanes.reverse(below))
                else:
                    prepare_taps(pair, 2 * (edge + line * walk.edge_line_step) + back, own)
            for line in range(0 if back else lines):
                here, factor = (
                    pointer(evidence, line * walk.line_step * size),
                    pointer(half, line * kept_step),
                )
                if walk.factor == OWN:
                    write_potentials(volume, pixel + line * walk.line_step, ahead, size, factor)
                else:
                    for k in range(0, size, WIDTH):
                        store(factor, k, load(here, k) if walk.factor == EVIDENCE else splat(1))
                for k in range(0, size if walk.is_first else 0, WIDTH):
                    store(here, k, load(factor, k))
            for line in range(lines):
                operands, mass = (
                    begin_send(pair, 2 * edge + back, old, masses[line], taps),
                    splat(0),
                )
                if step == back * length:
                    for k in range(0, size, WIDTH):
                        store(new, k, load(evidence, k))
                        mass += load(evidence, k)
                        if back:
                            store(evidence, k, load(half, k))
                elif back:
                    for k in range(0, size, WIDTH):
                        incoming = sent(pair, operands, k)
                        product = load(evidence, k) * incoming
                        store(evidence, k, load(half, k) * incoming)
                        store(new, k, product)
                        mass += product
                else:
                    for k in range(0, size, WIDTH):
                        lanes.prefetch(evidence, ahead * size + k)
                        incoming = sent(pair, operands, k)
                        product = load(evidence, k) * incoming
                        store(half, k, load(half, k) * incoming)
                        store(new, k, product)
                        mass += product
                masses[line], edge = lanes.total(mass), edge + walk.edge_line_step
                evidence, half = pointer(evidence, walk.line_step * size), pointer(half, kept_step)
                old, new, taps = (
                    pointer(old, row_step),
                    pointer(new, row_step),
                    pointer(taps, tap_step),
                )


@generic
def write_potentials(volume: Any, pixel: Any, ahead: Any, size: Any, row: Any) -> Any:
    """Write a pixel's own potentials, and prefetch the costs of the pixel `ahead` of it."""

    def rough(volume: Volume, pixel: int, ahead: int, size: int, row: Any) -> None:
        pixels, labels = volume.costs.shape
        among_last = pixel - max(pixels - WIDTH, 0)
        costs = pointer(volume.costs, pixel * labels)
        if among_last >= 0:
            costs = pointer(volume.last_costs, among_last * labels)
        for k in range(0, size, WIDTH):
            lanes.prefetch(costs, ahead * labels + k)
            store(
                row,
                k,
                lanes.rough_exp(
                    load(costs, k), -volume.unit, np.float32(_LARGEST_COST) * volume.unit
                ),
            )
        if labels < size:
            store(row, size - WIDTH, within(load(row, size - WIDTH), size - WIDTH, labels, 0))

    def exact(volume: Volume, pixel: int, ahead: int, size: int, row: Any) -> None:
        least = least_cost(volume.costs, pixel)
        for k in range(0, size, WIDTH):
            lanes.prefetch(volume.costs, (pixel + ahead) * volume.costs.shape[1] + k)
            store(row, k, lanes.exp((least - load_costs(volume.costs, pixel, k)) * volume.unit))

    return rough if volume.types[2].dtype.bitwidth == 16 else exact
