"""3 × 3 convolutions by Winograd's F(4 × 4, 3 × 3), as in Lavin and Gray (2016).

A tile of 4 × 4 outputs costs 36 products for each pair of channels instead of 144. Activations are
``[rows, columns, channels]`` with a border of zeros, and a tile is named by its corner: the flat
offset of the first of its 6 × 6 inputs. No sum depends on which tiles are computed together.
"""

from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_features

from ..jit import inline, kernel, subroutine
from ..lanes import WIDTH, aligned, at, load, maximum, prefetch, select, splat, store

SIDE = 4  # outputs along a tile
POINTS = 36  # of a transformed tile
GROUP = 6  # rows of a product computed together: with two AVX2 registers each, as many as fit
BATCH = 4 * GROUP  # tiles that stay in the second cache from one transform to the other
#: With AVX-512's 32 registers, twice as many sums fit, and share their loads. No result changes.
_HAS_ROOM_FOR_PAIRS = bool(get_host_cpu_features().get("avx512f"))
_PREFETCHED = 3  # pixels of a row of tiles, for each point: POINTS times this covers a batch

#: What becomes of a convolution: it is written, with a bias and a ReLU; or added; or, in
#: training, written where the target is positive.
RECTIFY, ADD, GATE = range(3)

#: From a filter's three taps to six points.
TO_POINTS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24
_TO_TILE = np.kron(TO_POINTS, TO_POINTS).astype(np.float32)


def pack_filters(weight: np.ndarray) -> np.ndarray:
    """Transform ``[3, 3, inputs, outputs]`` filters, and lay them out for `convolve_tiles`."""
    blocks = weight.reshape(9, weight.shape[2], -1, WIDTH).swapaxes(1, 2)
    packed = aligned((POINTS, *blocks.shape[1:]))
    return np.einsum("pt,tbiw->pbiw", _TO_TILE, np.ascontiguousarray(blocks, "f4"), out=packed)


def tile_corners(height: int, width: int, pitch: int, channels: int) -> np.ndarray:
    """Return the corners of the tiles that cover an image whose rows lie `pitch` floats apart."""
    rows, columns = np.arange(0, height, SIDE), np.arange(0, width, SIDE)
    return np.add.outer(rows * pitch, columns * channels).ravel()


def workspace(channels: int) -> np.ndarray:
    """Return room for a batch's points, one spare point, and one half-transformed tile."""
    work = aligned((POINTS + 3, BATCH * channels + WIDTH))
    work.fill(0)
    return work


@kernel
def convolve_tiles(
    source: np.ndarray,
    filters: np.ndarray,
    bias: np.ndarray,
    target: np.ndarray,
    corners: np.ndarray,
    work: np.ndarray,
    mode: int,
) -> None:
    """Convolve the tiles at `corners`, and put the result into `target` as `mode` says."""
    channels, plane = len(bias), work.shape[1]
    pitch, half = source.shape[1] * channels, (POINTS + 1) * plane
    paired = channels - channels % (2 * WIDTH) if _HAS_ROOM_FOR_PAIRS else 0
    for first in range(0, len(corners), BATCH):
        count = min(BATCH, len(corners) - first)
        for tile in range(count):
            transform_inputs(source, corners[first + tile], work, plane + tile * channels)
        following = corners[min(first + BATCH, len(corners) - 1)]
        # Each point's products overwrite the inputs of the point before it.
        for point in range(POINTS):
            # Meanwhile this batch's targets and the next one's inputs come from memory.
            for part in range(0, _PREFETCHED * channels, WIDTH):
                along = point * _PREFETCHED * channels + part
                for row in range(6):
                    prefetch(source, following + row * pitch + along)
                for row in range(1, SIDE + 1):
                    prefetch(target, corners[first] + row * pitch + along)
            for block in range(0, paired, 2 * WIDTH):
                place = (point * channels + block) * channels
                for row in range(0, count * channels, GROUP * channels):
                    to = point * plane + row
                    one, other = _pair_of_sums(work, to + plane, filters, place, channels)
                    store_six(work, to + block, channels, one)
                    store_six(work, to + block + WIDTH, channels, other)
            for block in range(paired, channels, WIDTH):
                place = (point * channels + block) * channels
                for row in range(0, count * channels, GROUP * channels):
                    to, zero = point * plane + row, splat(0)
                    sums = zero, zero, zero, zero, zero, zero
                    sums = accumulate(sums, work, to + plane, channels, filters, place, channels)
                    store_six(work, to + block, channels, sums)
        for tile in range(count):
            for column in range(6):
                for block in range(0, channels, WIDTH):
                    points = load_six(work, column * plane + tile * channels + block, 6 * plane)
                    a, b, c, d = _to_outputs(points)
                    to = half + column * channels + block
                    store_six(work, to, 6 * channels, (a, b, c, d, d, d))
            for row in range(SIDE):
                for block in range(0, channels, WIDTH):
                    a, b, c, d = _to_outputs(
                        load_six(work, half + 6 * row * channels + block, channels)
                    )
                    to = corners[first + tile] + (row + 1) * pitch + channels + block
                    for _ in range(SIDE):
                        if mode == RECTIFY:
                            store(target, to, maximum(a + load(bias, block), 0.0))
                        elif mode == ADD:
                            store(target, to, a + load(target, to))
                        else:
                            store(target, to, select(load(target, to) > 0.0, a, 0.0))
                        a, b, c, to = b, c, d, to + channels


@subroutine
def transform_inputs(source: np.ndarray, corner: int, work: np.ndarray, to: int) -> None:
    """Write the 36 points of one tile to `work`, one in each of its rows from the offset `to`."""
    _, columns, channels = source.shape
    plane = work.shape[1]
    half, line = (POINTS + 1) * plane, 6 * channels
    for i in range(0, line, WIDTH):
        store_six(
            work, half + i, line, _to_points(load_six(source, corner + i, columns * channels))
        )
    for row in range(6):
        for block in range(0, channels, WIDTH):
            points = _to_points(load_six(work, half + row * line + block, channels))
            store_six(work, to + 6 * row * plane + block, plane, points)


@inline
def _to_points(inputs: Any) -> Any:
    a, b, c, d, e, f = inputs
    even, odd, near, far = e - c * 4.0, d - b * 4.0, e - c, (d - b) * 2.0
    first, last = a * 4.0 - c * 5.0 + e, b * 4.0 - d * 5.0 + f
    return first, even + odd, even - odd, near + far, near - far, last


@inline
def _to_outputs(points: Any) -> Any:
    a, b, c, d, e, f = points
    even, odd, near, far = b + c, b - c, d + e, d - e
    return a + even + near, odd + far * 2.0, even + near * 4.0, odd + far * 8.0 + f


@inline
def accumulate(
    sums: Any, source: np.ndarray, first: int, step: int, weight: np.ndarray, place: int, taps: int
) -> Any:
    """Add products with `taps` vectors of weights to six sums, whose inputs lie `step` apart."""
    a, b, c, d, e, f = sums
    for tap in range(taps):
        factors = load(weight, place + tap * WIDTH)
        a = a + factors * at(source, first + tap)
        b = b + factors * at(source, first + tap + step)
        c = c + factors * at(source, first + tap + 2 * step)
        d = d + factors * at(source, first + tap + 3 * step)
        e = e + factors * at(source, first + tap + 4 * step)
        f = f + factors * at(source, first + tap + 5 * step)
    return a, b, c, d, e, f


@inline
def _pair_of_sums(source: np.ndarray, first: int, weight: np.ndarray, place: int, taps: int) -> Any:
    """Return what `accumulate` gives from zero, for this block of weights and for the next."""
    zero = splat(0)
    one = other = zero, zero, zero, zero, zero, zero
    for tap in range(taps):
        here = place + tap * WIDTH
        one = accumulate(one, source, first + tap, taps, weight, here, 1)
        other = accumulate(other, source, first + tap, taps, weight, here + taps * WIDTH, 1)
    return one, other


@inline
def load_six(array: np.ndarray, first: int, step: int) -> Any:
    a, b, c = load(array, first), load(array, first + step), load(array, first + 2 * step)
    first += 3 * step
    return a, b, c, load(array, first), load(array, first + step), load(array, first + 2 * step)


@inline
def store_six(array: np.ndarray, first: int, step: int, vectors: Any) -> None:
    a, b, c, d, e, f = vectors
    for index in range(6):
        store(array, first + index * step, a)
        a, b, c, d, e = b, c, d, e, f
