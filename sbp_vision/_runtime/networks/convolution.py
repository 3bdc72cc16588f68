"""Convolutions on ``[height, width, channels]`` activations, the same bits on any thread."""

from typing import Any, NamedTuple

import numpy as np

from ..jit import inline, kernel
from ..lanes import WIDTH, aligned, at, load, maximum, splat, store
from ..threads import run_split

_GROUP = 6  # pixels computed together: with two AVX2 registers each, as many as fit
_SEGMENT = 8 * _GROUP  # pixels of a row that stay in the first cache through `_winograd`
_ROWS = 4  # that `_winograd` gives for the price of six row filters instead of twelve

#: Winograd's F(4, 3), as in Lavin and Gray (2016): from a filter's three rows to six.
_SIX_ROWS = np.array([[6, 0, 0], [-4, -4, -4], [-4, 4, -4], [1, 2, 4], [1, -2, 4], [0, 0, 24]]) / 24


class _Walk(NamedTuple):
    """Where a convolution starts in a flat array, and its steps there."""

    origin: int
    down: int
    across: int


class Planes:
    """Zeros, with a border wide enough for the last pixels' group to overrun."""

    def __init__(self, height: int, width: int, channels: int, workers: int) -> None:
        self.height, self.width, self.channels = height, width, channels
        self.array = array = aligned((height + 1 + _ROWS, width + 2 + 2 * _GROUP, channels))
        self.inner = array[1 : height + 1, 1 : width + 1]
        run_split(lambda start, stop: array[start:stop].fill(0), len(array), workers, 64)

    def walk(self, row: int, column: int, stride: int) -> _Walk:
        pitch = self.array[0].size
        origin = (row + 1) * pitch + (column + 1) * self.channels
        return _Walk(origin, stride * pitch, stride * self.channels)


def pack(weight: np.ndarray) -> np.ndarray:
    """Lay ``[rows, columns, inputs, outputs]`` out for the function that takes its size."""
    rows, columns, inputs, outputs = weight.shape
    blocks = weight.reshape(rows, columns * inputs, outputs // WIDTH, WIDTH).transpose(2, 0, 1, 3)
    if rows == 3:
        blocks = np.einsum("kr,brtw->kbtw", _SIX_ROWS, blocks)[:, :, None]
    packed = aligned(blocks.shape)
    packed[:] = blocks
    return packed


def shrink(source: Planes, weight: np.ndarray, bias: np.ndarray, workers: int) -> Planes:
    """Return a rectified 2 × 2 or 4 × 4 convolution, at half the size."""
    target = Planes(source.height // 2, source.width // 2, len(bias), workers)
    reach = weight.shape[1] // 2 - 1
    walks = source.walk(-reach, -reach, 2), target.walk(0, 0, 1)

    def job(start: int, stop: int) -> None:
        _direct(source.array, weight, bias, target.array, walks, (start, stop, target.width), True)

    run_split(job, target.height, workers, 2 * _ROWS)
    return target


def blend(
    source: Planes, weight: np.ndarray, bias: np.ndarray, target: Planes, workers: int
) -> None:
    """Write a rectified 3 × 3 convolution to `target`, which has the shape of `source`."""

    def job(start: int, stop: int) -> None:
        work = aligned((2, 6, _SEGMENT + 2, source.channels))
        _winograd(source.array, weight, bias, target.array, (start, stop, source.width), work)

    run_split(job, source.height, workers, 2 * _ROWS)


def enlarge(
    source: Planes, weight: np.ndarray, bias: np.ndarray, target: Planes, workers: int
) -> None:
    """Add a 1 × 1 convolution to `target`, each cell's outputs to 2 × 2 of its pixels."""
    weights, biases = np.split(weight, 2), np.split(bias, 2)

    def job(start: int, stop: int) -> None:
        for row in 0, 1:
            walks, span = (
                (source.walk(0, 0, 1), target.walk(row, 0, 2)),
                (start, stop, source.width),
            )
            _direct(source.array, weights[row], biases[row], target.array, walks, span, False)

    run_split(job, source.height, workers, 2 * _ROWS)


@kernel
def _direct(
    source: np.ndarray,
    weight: np.ndarray,
    bias: np.ndarray,
    target: np.ndarray,
    walks: tuple[_Walk, _Walk],
    span: tuple[int, int, int],
    rectify: bool,
) -> None:
    """Write the rectified convolution to `target`, or else add the plain one to it."""
    reading, writing = walks
    start, stop, width = span
    blocks, rows, taps, _ = weight.shape
    pitch = source.shape[1] * source.shape[2]
    for y in range(start, stop):
        for block in range(blocks):
            for x in range(0, width, _GROUP):
                offset = load(bias, block * WIDTH)
                sums = offset, offset, offset, offset, offset, offset
                for row in range(rows):
                    first = reading.origin + y * reading.down + x * reading.across + row * pitch
                    place = (block * rows + row) * taps * WIDTH
                    sums = _filter(sums, source, first, reading.across, weight, place, taps)
                a, b, c, d, e, f = sums
                to = writing.origin + y * writing.down + x * writing.across + block * WIDTH
                for _ in range(min(_GROUP, width - x)):
                    store(target, to, maximum(a, 0.0) if rectify else a + load(target, to))
                    a, b, c, d, e = b, c, d, e, f
                    to += writing.across


@kernel
def _winograd(
    source: np.ndarray,
    weight: np.ndarray,
    bias: np.ndarray,
    target: np.ndarray,
    span: tuple[int, int, int],
    work: np.ndarray,
) -> None:
    start, stop, width = span
    _, columns, channels = source.shape
    pitch, line = columns * channels, (_SEGMENT + 2) * channels
    for y in range(start, stop, _ROWS):
        for left in range(0, width, _SEGMENT):
            count, corner = min(_SEGMENT, width - left), y * pitch + left * channels
            groups = (count + _GROUP - 1) // _GROUP
            for i in range(0, (groups * _GROUP + 2) * channels, WIDTH):
                a, b, c, d, e, f = _load_six(source, corner + i, pitch)
                even, odd, near, far = e - c * 4.0, d - b * 4.0, e - c, (d - b) * 2.0
                ends = a * 4.0 - c * 5.0 + e, b * 4.0 - d * 5.0 + f
                _store_six(
                    work,
                    i,
                    line,
                    (ends[0], even + odd, even - odd, near + far, near - far, ends[1]),
                )
            for row in range(6):
                for block in range(0, channels, WIDTH):
                    place = (row * channels + block) * 3 * channels
                    for group in range(groups):
                        first, zero = row * line + group * _GROUP * channels, splat(0)
                        sums = zero, zero, zero, zero, zero, zero
                        sums = _filter(sums, work, first, channels, weight, place, 3 * channels)
                        _store_six(work, 6 * line + first + block, channels, sums)
            for block in range(0, channels, WIDTH):
                offset = load(bias, block)
                for i in range(block, count * channels, channels):
                    a, b, c, d, e, f = _load_six(work, 6 * line + i, line)
                    even, odd, near, far = b + c + offset, b - c + offset, d + e, d - e
                    a, b, c, d = (
                        a + even + near,
                        odd + far * 2.0,
                        even + near * 4.0,
                        odd + far * 8.0 + f,
                    )
                    for row in range(1, 1 + min(_ROWS, stop - y)):
                        store(target, corner + row * pitch + channels + i, maximum(a, 0.0))
                        a, b, c = b, c, d


@inline
def _filter(
    sums: Any, source: np.ndarray, first: int, step: int, weight: np.ndarray, place: int, taps: int
) -> Any:
    """Add one row of a filter to the sums of a group of pixels, which lie `step` apart."""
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
def _load_six(array: np.ndarray, first: int, step: int) -> Any:
    a, b, c = load(array, first), load(array, first + step), load(array, first + 2 * step)
    first += 3 * step
    return a, b, c, load(array, first), load(array, first + step), load(array, first + 2 * step)


@inline
def _store_six(array: np.ndarray, first: int, step: int, vectors: Any) -> None:
    a, b, c, d, e, f = vectors
    for index in range(6):
        store(array, first + index * step, a)
        a, b, c, d, e = b, c, d, e, f
