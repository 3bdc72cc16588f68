"""Updates on costs: max-product's minimum, and sum-product where potentials would underflow."""

from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, generic, inline, subroutine
from ..._runtime.lanes import WIDTH, load, minimum, splat, store
from .cost_vectors import FORBIDDEN, least_of, within
from .shapes import (
    Features,
    Linear,
    Pair,
    Points,
    Profile,
    Quadratic,
    Split,
    Steps,
    Table,
    band,
    clamped,
    of_arc,
    pair_costs,
    receiver_features,
    sender_features,
    shape_class,
    shift_of,
)

_TRUSTED_SUM = 1e-28  # below this, terms that underflowed may have mattered
_NEGLIGIBLE = 25.0  # nats above the least, from which a term adds nothing to a float32 sum


@generic
def send_least(pair: Any, arc: Any, source: Any, target: Any, taps: Any) -> Any:
    """Write ``target[j] = min(source[i] + cost(i, j))``.

    The least of `source` is zero, and its padding and margins are forbidden.
    """
    return {
        Profile: _least_profile,
        Steps: _least_steps,
        Linear: _least_linear,
        Quadratic: _least_quadratic,
        Table: _least_table,
        Points: _least_table,
        Features: _least_features,
        Split: _least_split,
    }.get(shape_class(pair), _least_band)


def _least_split(pair: Pair, arc: int, source: Any, target: Any, taps: Any) -> None:
    if arc < pair.shape.boundary:
        send_least(pair.shape.head, arc, source, target, taps)
    else:
        send_least(pair.shape.tail, arc, source, target, taps)


def _least_profile(pair: Pair, arc: int, source: Any, target: Any, taps: Any) -> None:
    weight, costs = of_arc(pair.weights, arc), lanes.pointer(pair.shape.costs, pair.size)
    ceiling, same = pair.ceiling * weight, costs[0] * weight
    for k in range(0, pair.size, WIDTH):
        least = minimum(load(source, k) + same, ceiling)
        for distance in range(1, pair.shape.radius + 1):
            nearest = minimum(load(source, k - distance), load(source, k + distance))
            least = minimum(nearest + costs[distance] * weight, least)
        store(target, k, least)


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


def _least_features(pair: Pair, arc: int, source: Any, target: Any, taps: Any) -> None:
    count = 0
    for label in range(pair.labels):
        taps[count] = label
        count += source[label] < FORBIDDEN
    send_columns(pair, arc, source, (taps, count), target)


@generic
def send_columns(pair: Any, arc: Any, source: Any, chosen: Any, target: Any) -> Any:
    """As `send_least`, over the labels in `chosen` alone: (pointer to floats, count)."""
    return {Features: _feature_columns, Split: _split_columns}.get(shape_class(pair), _any_columns)


def _split_columns(pair: Pair, arc: int, source: Any, chosen: Any, target: Any) -> None:
    if arc < pair.shape.boundary:
        send_columns(pair.shape.head, arc, source, chosen, target)
    else:
        send_columns(pair.shape.tail, arc, source, chosen, target)


def _any_columns(pair: Pair, arc: int, source: Any, chosen: Any, target: Any) -> None:
    labels, count = chosen
    for k in range(0, pair.size, WIDTH):
        store(target, k, splat(FORBIDDEN))
    for index in range(count):
        i = int(labels[index])
        for k in range(0, pair.size, WIDTH):
            store(target, k, minimum(pair_costs(pair, arc, i, k) + source[i], load(target, k)))


def _feature_columns(pair: Pair, arc: int, source: Any, chosen: Any, target: Any) -> None:
    """Compute four columns at a time, for a vector of labels whose features stay in the cache."""
    (labels, count), weight = chosen, of_arc(pair.weights, arc)
    for k in range(0, pair.size, WIDTH):
        there, least = receiver_features(pair, arc, k), splat(FORBIDDEN)
        for index in range(0, count, 4):
            a, b = int(labels[index]), int(labels[min(index + 1, count - 1)])
            c, d = int(labels[min(index + 2, count - 1)]), int(labels[min(index + 3, count - 1)])
            # A distance is never negative, so costlier labels cannot lower any of these minima.
            if lanes.count_true(least > min(source[a], source[b], source[c], source[d])):
                to_a, to_b, to_c, to_d = _four_distances(pair, arc, (a, b, c, d), there)
                first = minimum(to_a * weight + source[a], to_b * weight + source[b])
                second = minimum(to_c * weight + source[c], to_d * weight + source[d])
                least = minimum(minimum(first, second), least)
        store(target, k, least)


@inline
def _four_distances(pair: Pair, arc: int, labels: tuple[int, int, int, int], there: Any) -> Any:
    a, b = sender_features(pair, arc, labels[0]), sender_features(pair, arc, labels[1])
    c, d = sender_features(pair, arc, labels[2]), sender_features(pair, arc, labels[3])
    to_a = to_b = to_c = to_d = splat(0)
    for feature in range(pair.shape.senders.shape[2]):
        values = load(there, feature * WIDTH)
        gap_a, gap_b = values - a[feature], values - b[feature]
        gap_c, gap_d = values - c[feature], values - d[feature]
        to_a, to_b = gap_a * gap_a + to_a, gap_b * gap_b + to_b
        to_c, to_d = gap_c * gap_c + to_c, gap_d * gap_d + to_d
    return to_a, to_b, to_c, to_d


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
