"""The sum-product update: multiply a row by an edge's potentials, one way for each shape."""

from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, generic, inline
from ..._runtime.lanes import WIDTH, load, splat, store, window
from .points import send_points
from .shapes import (
    Features,
    Geometric,
    Pair,
    Points,
    Robust,
    Split,
    Steps,
    Table,
    band,
    clamped,
    curve,
    distances,
    of_arc,
    pair_costs,
    robust_potentials,
    shape_class,
    shift_of,
    table_row,
)

_ONE = np.float32(1)
_SMALL_TABLE = 96  # labels; a larger one leaves the first-level cache, and is best read by rows


@generic
def send(pair: Any, arc: Any, source: Any, mass: Any, target: Any, taps: Any) -> Any:
    """Write ``target[j] = Σ source[i] ψ(i, j) / mass``, where `mass` is the sum of `source`.

    `source` has zeros in its padding and margins. The target's padding is arbitrary but finite.
    """
    return _send_split if shape_class(pair) is Split else _send_whole


def _send_split(pair: Pair, arc: int, source: Any, mass: Float, target: Any, taps: Any) -> None:
    if arc < pair.shape.boundary:
        send(pair.shape.head, arc, source, mass, target, taps)
    else:
        send(pair.shape.tail, arc, source, mass, target, taps)


def _send_whole(pair: Pair, arc: int, source: Any, mass: Float, target: Any, taps: Any) -> None:
    prepare_taps(pair, arc, taps)
    operands = begin_send(pair, arc, source, mass, taps)
    for k in range(0, pair.size, WIDTH):
        store(target, k, sent(pair, operands, k))


@generic
def has_taps(pair: Any) -> Any:
    """Say whether `send` is a convolution, which `prepare_taps` must come before."""
    return (lambda pair: True) if _is_band(pair) else (lambda pair: False)


@generic
def prepare_taps(pair: Any, arc: Any, taps: Any) -> Any:
    """Do the part of `send` that does not wait for the source."""
    return _prepare_band if _is_band(pair) else lambda pair, arc, taps: None


def _is_band(pair: Any) -> bool:
    return shape_class(pair) not in (Steps, Geometric, Table, Features, Points)


@generic
def begin_send(pair: Any, arc: Any, source: Any, mass: Any, taps: Any) -> Any:
    """Return what `sent` needs. The two are apart so that a caller can fuse `send` with its use."""
    beginners = {Steps: _begin_steps, Geometric: _send_geometric, Table: _send_table}
    computed = {Features: _send_features, Points: send_points}
    return {**beginners, **computed}.get(shape_class(pair), _begin_band)


@generic
def sent(pair: Any, operands: Any, k: Any) -> Any:
    """Return the message's labels from `k` on."""
    if shape_class(pair) in (Geometric, Table, Features, Points):
        return lambda pair, operands, k: load(operands, k)
    return _sent_steps if shape_class(pair) is Steps else _sent_band


def _begin_steps(pair: Pair, arc: int, source: Any, mass: Float, taps: Any) -> Any:
    far, scale = of_arc(pair.floors, arc), _ONE / mass
    same, near = (_ONE - far) * scale, (of_arc(pair.shape.near_potentials, arc) - far) * scale
    if pair.shape.is_shifted:
        source = lanes.pointer(source, -clamped(pair, shift_of(pair, arc)))
    return source, splat(same), splat(near), splat(far)


def _sent_steps(pair: Pair, operands: Any, k: int) -> Any:
    source, same, near, far = operands
    return load(source, k) * same + ((load(source, k - 1) + load(source, k + 1)) * near + far)


def _send_geometric(pair: Pair, arc: int, source: Any, mass: Float, target: Any) -> Any:
    """Take a running sum from each end; within a vector, by doubling the distance summed over."""
    floor, powers, zero = pair.shape.floor, pair.shape.powers, splat(0)
    carried = zero
    for k in range(0, pair.size, WIDTH):
        sums = load(source, k)
        sums += window(zero, sums, 15) * powers[0]
        sums += window(zero, sums, 14) * powers[1]
        sums += window(zero, sums, 12) * powers[3]
        sums += window(zero, sums, 8) * powers[7]
        sums += carried * load(powers, 0)
        store(target, k, sums)
        carried = splat(lanes.lane(sums, WIDTH - 1))
    carried, scale = zero, (_ONE - floor) / mass
    for k in range(pair.size - WIDTH, -1, -WIDTH):
        sums = load(source, k + 1) * powers[0]
        sums += window(sums, zero, 1) * powers[0]
        sums += window(sums, zero, 2) * powers[1]
        sums += window(sums, zero, 4) * powers[3]
        sums += window(sums, zero, 8) * powers[7]
        sums += carried * load(powers, WIDTH)
        store(target, k, (load(target, k) + sums) * scale + floor)
        carried = splat(lanes.lane(sums, 0))
    return target


def _prepare_band(pair: Pair, arc: int, taps: Any) -> None:
    """Write the part of the potential that stands above its floor, by label difference."""
    (low, high), size = _band(pair, arc), pair.size
    floor, weight = of_arc(pair.floors, arc), of_arc(pair.weights, arc)
    for difference in range(max(low - WIDTH - 3, -size), min(high + WIDTH + 3, size), WIDTH):
        store(taps, difference, _potentials(pair, distances(pair, arc, difference), weight) - floor)


@inline
def _band(pair: Pair, arc: int) -> tuple[int, int]:
    # With fixed bounds the loops unroll, which for one vector outweighs any zeros in them.
    return (-pair.size, pair.size) if pair.size == WIDTH else band(pair, arc)


def _begin_band(pair: Pair, arc: int, source: Any, mass: Float, taps: Any) -> Any:
    return source, taps, _band(pair, arc), _ONE / mass, of_arc(pair.floors, arc)


def _sent_band(pair: Pair, operands: Any, k: int) -> Any:
    source, taps, (low, high), scale, floor = operands
    a = b = c = d = splat(0)  # four sums, because each must wait for its previous term
    for i in range(max(k - high, 0) & ~3, min(k + WIDTH - low, pair.size), 4):
        a += load(taps, k - i) * source[i]
        b += load(taps, k - i - 1) * source[i + 1]
        c += load(taps, k - i - 2) * source[i + 2]
        d += load(taps, k - i - 3) * source[i + 3]
    return ((a + b) + (c + d)) * scale + floor


@generic
def _potentials(pair: Any, distance: Any, weight: Any) -> Any:
    def any_term(pair: Pair, distance: Any, weight: Float) -> Any:
        return lanes.exp(curve(pair, distance) * -weight)

    def robust(pair: Pair, distance: Any, weight: Float) -> Any:
        potentials = robust_potentials(pair.shape, distance)
        return potentials if weight == 1 else lanes.exp(curve(pair, distance) * -weight)

    return robust if shape_class(pair) is Robust else any_term


def _send_table(pair: Pair, arc: int, source: Any, mass: Float, target: Any) -> Any:
    if pair.shape.potentials.size and pair.size <= _SMALL_TABLE:
        _sum_strips(pair, arc, source, _ONE / mass, target)
        return target
    for k in range(0, pair.size, WIDTH):
        store(target, k, splat(0))
    if pair.shape.potentials.size:
        _add_stored_rows(pair, arc, source, _ONE / mass, target)
    else:
        _add_weighted_rows(pair, arc, source, _ONE / mass, target)
    return target


@inline
def _sum_strips(pair: Pair, arc: int, source: Any, scale: Float, target: Any) -> None:
    """Go down the table one vector wide, with the sums in registers."""
    table, size, whole = table_row(pair, pair.shape.potentials, arc, 0), pair.size, pair.labels & ~3
    for k in range(0, size, WIDTH):
        a = b = c = d = splat(0)
        for i in range(0, whole, 4):
            strip = lanes.pointer(table, i * size + k)
            a += load(strip, 0) * source[i]
            b += load(strip, size) * source[i + 1]
            c += load(strip, 2 * size) * source[i + 2]
            d += load(strip, 3 * size) * source[i + 3]
        for i in range(whole, pair.labels):
            a += load(table, i * size + k) * source[i]
        store(target, k, ((a + b) + (c + d)) * scale)


@inline
def _add_stored_rows(pair: Pair, arc: int, source: Any, scale: Float, target: Any) -> None:
    """Add four rows at a time; past the last label the source is zero, so any row will do."""
    table, size, last = table_row(pair, pair.shape.potentials, arc, 0), pair.size, pair.labels - 1
    for i in range(0, pair.labels, 4):
        a, b = i * size, min(i + 1, last) * size
        c, d = min(i + 2, last) * size, min(i + 3, last) * size
        p, q = source[i] * scale, source[i + 1] * scale
        r, s = source[i + 2] * scale, source[i + 3] * scale
        for k in range(0, size if p + q + r + s > 0 else 0, WIDTH):
            total = load(target, k) + load(table, a + k) * p + load(table, b + k) * q
            store(target, k, total + load(table, c + k) * r + load(table, d + k) * s)


@inline
def _add_weighted_rows(pair: Pair, arc: int, source: Any, scale: Float, target: Any) -> None:
    for i in range(pair.labels):
        if source[i] > 0:  # SBP's sources are zero but for the drawn labels
            for k in range(0, pair.size, WIDTH):
                potentials = lanes.exp(0 - pair_costs(pair, arc, i, k))
                store(target, k, potentials * (source[i] * scale) + load(target, k))


def _send_features(pair: Pair, arc: int, source: Any, mass: Float, target: Any) -> Any:
    """Go by vectors of the receiver's labels, so that their features stay in the cache."""
    for k in range(0, pair.size, WIDTH):
        total = splat(0)
        for i in range(pair.labels):
            if source[i] > 0:
                total += lanes.exp(0 - pair_costs(pair, arc, i, k)) * source[i]
        store(target, k, total / mass)
    return target
