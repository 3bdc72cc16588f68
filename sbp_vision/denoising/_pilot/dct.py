"""Sliding-window DCT shrinkage on overlapping 8 × 8 blocks, which gives the pilot estimate.

The lanes of a vector are neighbouring blocks. So that they are contiguous, a row is stored in
*polyphase* form: its columns 0, stride, 2 × stride, …, then 1, stride + 1, …, and so on. All the
blocks of a row share one vertical transform, and one inverse of it.
"""

from typing import Any

import numpy as np

from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH, aligned, at, load, padded, pointer, splat, store
from ..._runtime.threads import run_split
from .._constants import GUIDED
from .._noise.spectrum import BLOCK, DCT, RING_OF

_AREA = BLOCK * BLOCK
_BAND = 32  # rows; the blocks that straddle two bands are computed for both
_, _C1, _C2, _C3, _C4, _C5, _C6, _C7 = DCT[:, 0].tolist()  # cos(kπ/16) / 2


def shrink(
    plane: np.ndarray, spectrum: np.ndarray, deviations: np.ndarray, workers: int, stride: int = 2
) -> np.ndarray:
    """Return a float32 plane, denoised, from blocks that lie `stride` (1, 2 or 4) apart.

    At each pixel the noise's spectrum is `spectrum` times the entry of `deviations`.
    """
    margin, (height, width) = BLOCK - stride, plane.shape
    first = margin // stride  # the place of column 0 in each phase
    count = padded(-(-width // stride) + first) + WIDTH
    rows = _mirrored(np.arange(-margin, height + BLOCK), height)
    columns = _mirrored(np.arange(-margin, count * stride - margin).reshape(count, stride).T, width)
    centres = _mirrored(np.arange(count) * stride - margin + BLOCK // 2, width)
    sharpness = (1 / (GUIDED.threshold * spectrum[RING_OF]) ** 2).astype(np.float32)
    result = np.empty((height, width), np.float32)

    def shrink_band(start: int, stop: int) -> None:
        own = rows[start : stop + -stop % stride + 2 * margin]
        band = plane.take(own, 0).take(columns, 1)
        local = deviations[own[BLOCK // 2 :: stride]].take(centres, 1)
        work = aligned((BLOCK * stride + _AREA + 1, count + WIDTH))
        work.fill(0)
        sums = np.zeros((len(own), stride + 1, count), np.float32)
        _shrink_blocks(band, local, sharpness, work, sums)
        for phase in range(stride):
            target = result[start:stop, phase::stride]
            inner = sums[margin : margin + stop - start, :, first : first + target.shape[1]]
            np.divide(inner[:, phase], inner[:, stride], out=target)

    run_split(shrink_band, height, workers, _BAND)
    return result


def _mirrored(places: np.ndarray, size: int) -> np.ndarray:
    places = places % (2 * size)
    return np.minimum(places, 2 * size - 1 - places)


@kernel
def _shrink_blocks(
    band: np.ndarray,
    deviations: np.ndarray,
    sharpness: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each shrunk block of a ``[rows, phases, count]`` band to `sums`, and its weight last.

    `work` holds the vertical transform, then each block's 64 values after the horizontal inverse,
    then the blocks' weights. Its rows begin with a vector of zeros.
    """
    height, stride, count = band.shape
    pitch, line = work.shape[1], (stride + 1) * count
    columns = pointer(work, WIDTH)
    blocks = pointer(columns, BLOCK * stride * pitch)
    weights, shift = pointer(blocks, _AREA * pitch), stride // 2
    for top in range(0, height - BLOCK + 1, stride):
        for phase in range(stride):
            for x in range(0, count, WIDTH):
                pixels = _load_eight(band, (top * stride + phase) * count + x, stride * count)
                _store_eight(columns, phase * pitch + x, stride * pitch, _forward(pixels))
        for x in range(0, count - WIDTH, WIDTH):
            deviation = load(deviations, (top >> shift) * count + x)
            precision, kept = 1.0 / (deviation * deviation), splat(0)
            for row in range(BLOCK):
                a, b, c, d, e, f, g, h = _forward(_load_block_row(
                    pointer(columns, row * stride * pitch + x), pitch, shift
                ))  # fmt: skip
                for column in range(row * BLOCK, (row + 1) * BLOCK):
                    power = a * a * precision * at(sharpness, column)
                    gain = 1.0 - 1.0 / (power * power * power + 1.0) if column else splat(1)
                    kept = kept + gain * gain
                    a, b, c, d, e, f, g, h = b, c, d, e, f, g, h, a * gain
                shrunk = _inverse((a, b, c, d, e, f, g, h))
                _store_eight(blocks, row * pitch + x, BLOCK * pitch, shrunk)
            store(weights, x, 1.0 / kept)  # a block that keeps fewer coefficients keeps less noise
        for phase in range(stride):
            for x in range(0, count - WIDTH, WIDTH):
                covering = a = b = c = d = e = f = g = h = splat(0)
                for back in range(BLOCK >> shift):
                    weight = load(weights, x - back)
                    start = (back * stride + phase) * BLOCK * pitch + x - back
                    p, q, r, s, t, u, v, w = _load_eight(blocks, start, pitch)
                    a, b, c, d = a + p * weight, b + q * weight, c + r * weight, d + s * weight
                    e, f, g, h = e + t * weight, f + u * weight, g + v * weight, h + w * weight
                    covering = covering + weight
                a, b, c, d, e, f, g, h = _inverse((a, b, c, d, e, f, g, h))
                for row in range(BLOCK):
                    to = (top + row) * line + x
                    store(sums, to + phase * count, load(sums, to + phase * count) + a)
                    if not phase:
                        store(sums, to + stride * count, load(sums, to + stride * count) + covering)
                    a, b, c, d, e, f, g = b, c, d, e, f, g, h


@inline
def _forward(values: Any) -> Any:
    """Return the orthonormal DCT-II of eight vectors, from their even and odd parts."""
    a, b, c, d, e, f, g, h = values
    first, third, fifth, seventh = _odd_part(a - h, b - g, c - f, d - e)
    a, b, c, d = a + h, b + g, c + f, d + e
    outer, inner, far, near = a + d, b + c, a - d, b - c
    zeroth, fourth = (outer + inner) * _C4, (outer - inner) * _C4
    second, sixth = far * _C2 + near * _C6, far * _C6 - near * _C2
    return zeroth, first, second, third, fourth, fifth, sixth, seventh


@inline
def _inverse(coefficients: Any) -> Any:
    zeroth, first, second, third, fourth, fifth, sixth, seventh = coefficients
    h, g, f, e = _odd_part(first, third, fifth, seventh)
    outer, inner = (zeroth + fourth) * _C4, (zeroth - fourth) * _C4
    far, near = second * _C2 + sixth * _C6, second * _C6 - sixth * _C2
    a, b, c, d = outer + far, inner + near, inner - near, outer - far
    return a + h, b + g, c + f, d + e, d - e, c - f, b - g, a - h


@inline
def _odd_part(a: Any, b: Any, c: Any, d: Any) -> Any:
    """The matrix is symmetric, so it serves both directions."""
    return (
        a * _C1 + b * _C3 + c * _C5 + d * _C7,
        a * _C3 - b * _C7 - c * _C1 - d * _C5,
        a * _C5 - b * _C1 + c * _C7 + d * _C3,
        a * _C7 - b * _C5 + c * _C3 - d * _C1,
    )


@inline
def _load_block_row(row: Any, pitch: int, shift: int) -> Any:
    """Return eight neighbouring columns of a polyphase row, whose stride is ``1 << shift``."""
    a = b = c = d = e = f = g = h = splat(0)
    for column in range(BLOCK):
        phase = column - (column >> shift << shift)
        a, b, c, d, e, f, g, h = b, c, d, e, f, g, h, load(row, phase * pitch + (column >> shift))
    return a, b, c, d, e, f, g, h


@inline
def _load_eight(array: Any, first: int, step: int) -> Any:
    a = b = c = d = e = f = g = h = splat(0)
    for index in range(BLOCK):
        a, b, c, d, e, f, g, h = b, c, d, e, f, g, h, load(array, first + index * step)
    return a, b, c, d, e, f, g, h


@inline
def _store_eight(array: Any, first: int, step: int, vectors: Any) -> None:
    a, b, c, d, e, f, g, h = vectors
    for index in range(BLOCK):
        store(array, first + index * step, a)
        a, b, c, d, e, f, g = b, c, d, e, f, g, h
