"""Updates on costs: max-product's minimum, and sum-product where potentials would underflow."""

from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, generic, inline, subroutine
from ..._runtime.lanes import WIDTH, load, minimum, splat, store
from .cost_vectors import FORBIDDEN, least_of, within
from .terms import (
    Linear,
    Pair,
    Quadratic,
    Steps,
    Table,
    band,
    clamped,
    of_arc,
    pair_costs,
    shape_class,
    shift_of,
)

_TRUSTED_SUM = 1e-28  # below this, terms that underflowed may have mattered
_NEGLIGIBLE = 25.0  # nats above the least


@generic
def send_least(pair: Any, arc: Any, source: Any, target: Any, taps: Any) -> Any:
    """Write ``target[j] = min(source[i] + cost(i, j))``.

    The least of `source` is zero, and its padding and margins are forbidden.
    """
    senders = {Steps: _least_steps, Linear: _least_linear, Quadratic: _least_quadratic}
    return {**senders, Table: _least_table}.get(shape_class(pair), _least_band)


def _least_steps(pair: Pair, arc: int, source: Any, target: Any, taps: Any) -> None:
    weight = of_arc(pair.weights, arc)
    source = lanes.pointer(source, -clamped(pair, shift_of(pair, arc)))
    for k in range(0, pair.size, WIDTH):
        near = minimum(load(source, k - 1), load(source, k + 1)) + pair.shape.near * weight
        store(target, k, minimum(minimum(load(source, k), near), pair.ceiling * weight))


def _least_linear(pair: Pair, arc: int, source: Any, target: Any, taps: Any) -> None:
    """Take the distance transform in two passes, then read it at the shifted labels."""
    weight, shift, last = of_arc(pair.weights, arc), shift_of(pair, arc), pair.labels - 1
    slope = min(pair.shape.slope * weight / of_arc(pair.widths, arc), np.float32(FORBIDDEN))
    for i in range(last):
        source[i + 1] = min(source[i + 1], source[i] + slope)
    for i in range(last, 0, -1):
        source[i - 1] = min(source[i - 1], source[i] + slope)
    for j in range(pair.labels):
        x = np.float32(j) - shift
        below = min(max(clamped(pair, x), 0), last)
        above = min(below + 1, last)
        least = min(source[below] + slope * abs(x - below), source[above] + slope * abs(x - above))
        target[j] = min(least, pair.ceiling * weight)


def _least_quadratic(pair: Pair, arc: int, source: Any, target: Any, taps: Any) -> None:
    """Take the lower envelope of parabolas (Felzenszwalb and Huttenlocher, 2006)."""
    weight = np.float64(of_arc(pair.weights, arc))
    curvature = pair.shape.curvature * weight / of_arc(pair.widths, arc) ** 2
    ceiling, count = pair.ceiling * weight, 0
    vertices, starts = lanes.pointer(taps, -pair.size), taps
    for i in range(pair.labels):
        if source[i] < min(ceiling, FORBIDDEN):
            start = -np.inf
            while count:
                other = int(vertices[count - 1])
                rise = np.float64(source[i]) - source[other]
                start = (rise / (curvature * (i - other)) + i + other) / 2
                if start > starts[count - 1]:
                    break
                count, start = count - 1, -np.inf
            vertices[count], starts[count] = i, start
            count += 1
    piece = 0
    for j in range(pair.labels):
        x, target[j] = j - shift_of(pair, arc), ceiling
        while piece + 1 < count and starts[piece + 1] < x:
            piece += 1
        if count:
            i = int(vertices[piece])
            target[j] = min(source[i] + curvature * (x - i) ** 2, ceiling)


def _least_band(pair: Pair, arc: int, source: Any, target: Any, taps: Any) -> None:
    low, high = band(pair, arc)
    for difference in range(max(low - WIDTH, -pair.size), min(high + WIDTH, pair.size), WIDTH):
        store(taps, difference, pair_costs(pair, arc, 0, difference))
    for k in range(0, pair.size, WIDTH):
        least = splat(pair.ceiling * of_arc(pair.weights, arc))
        for i in range(max(k - high, 0), min(k + WIDTH - low, pair.labels)):
            least = minimum(load(taps, k - i) + source[i], least)
        store(target, k, least)


def _least_table(pair: Pair, arc: int, source: Any, target: Any, taps: Any) -> None:
    for k in range(0, pair.size, WIDTH):
        store(target, k, splat(FORBIDDEN))
    for i in range(pair.labels):
        if source[i] < FORBIDDEN:
            for k in range(0, pair.size, WIDTH):
                store(target, k, minimum(pair_costs(pair, arc, i, k) + source[i], load(target, k)))


@inline
def sums_to_costs(pair: Pair, arc: int, cavity: Any, mass: Float, sums: Any) -> None:
    """Turn the sum-product update of ``exp(least − cavity) / mass`` into costs, in place."""
    for k in range(0, pair.size, WIDTH):
        values = load(sums, k)
        if lanes.count_true(within(values, k, pair.labels, 1) < _TRUSTED_SUM):
            store(sums, k, _soft_minimum(pair, arc, cavity, k))
        else:
            store(sums, k, 0 - lanes.log(values * mass))


@subroutine
def _soft_minimum(pair: Pair, arc: int, cavity: Any, k: int) -> Any:
    """Return ``−ln Σ exp(least − cavity[i] − cost(i, j))`` for a vector of j, the slow way."""
    offset, least, total = least_of(cavity, pair.size), splat(FORBIDDEN), splat(1)
    for i in range(pair.labels):
        costs = pair_costs(pair, arc, i, k) + (cavity[i] - offset)
        if lanes.count_true(costs < least + _NEGLIGIBLE):
            smaller = lanes.exp(0 - lanes.magnitude(costs - least))
            total = lanes.select(costs < least, total * smaller + 1, total + smaller)
            least = minimum(costs, least)
    return least - lanes.log(total)
