"""Layers on ``[height, width, channels]`` activations, the same bits on any thread."""

import numpy as np

from ..jit import kernel
from ..lanes import WIDTH, aligned, load, padded, store
from ..threads import run_split
from .winograd import BATCH, GROUP, SIDE, accumulate, convolve_tiles, tile_corners, workspace

#: Where a layer starts in a flat array, and its steps there: down, and across.
_Walk = tuple[int, int, int]

_ROWS = 16  # the fewest that are worth a thread's while


class Activations:
    """Unset values, in a border of zeros that the last group or tile of pixels may overrun."""

    def __init__(self, height: int, width: int, channels: int) -> None:
        self.height, self.width, self.channels = height, width, channels
        self.array = aligned((height + 1 + SIDE, width + 2 * GROUP, channels))
        self.inner = self.array[1 : height + 1, 1 : width + 1]
        self.clear_border()

    def clear_border(self) -> None:
        array = self.array
        array[0] = array[self.height + 1 :] = array[:, 0] = array[:, self.width + 1 :] = 0

    def walk(self, row: int, stride: int) -> _Walk:
        pitch = self.array[0].size
        return (row + 1) * pitch + self.channels, stride * pitch, stride * self.channels


def pack(weight: np.ndarray) -> np.ndarray:
    """Lay ``[rows, columns, inputs, outputs]`` out for `shrink`, `enlarge` or `dense`."""
    rows, columns, inputs, outputs = weight.shape
    wide = np.pad(weight, [(0, 0)] * 3 + [(0, padded(outputs) - outputs)])
    blocks = wide.reshape(rows, columns * inputs, -1, WIDTH).transpose(2, 0, 1, 3)
    packed = aligned(blocks.shape)
    packed[:] = blocks
    return packed


def dense(values: np.ndarray, weight: np.ndarray, bias: np.ndarray) -> np.ndarray:
    """Return ``values @ weight + bias``, without the threads of BLAS."""
    count, inputs, outputs = values[..., 0].size, values.shape[-1], padded(len(bias))
    source = np.zeros((1, count + GROUP, inputs), np.float32)
    target = np.empty((1, count, outputs), np.float32)
    source[0, :count] = values.reshape(count, inputs)
    offsets = np.pad(bias, (0, outputs - len(bias)))
    _products(
        source, weight, offsets, target, (0, 0, inputs), (0, 0, outputs), (0, 1, count), False
    )
    return target[0, :, : len(bias)].reshape(*values.shape[:-1], -1)


def shrink(source: Activations, weight: np.ndarray, bias: np.ndarray, workers: int) -> Activations:
    """Return a 2 × 2 convolution, at half the size."""
    target = Activations(source.height // 2, source.width // 2, len(bias))
    walks = source.walk(0, 2), target.walk(0, 1)

    def job(start: int, stop: int) -> None:
        _products(
            source.array, weight, bias, target.array, *walks, (start, stop, target.width), False
        )

    run_split(job, target.height, workers, _ROWS)
    return target


def enlarge(
    source: Activations,
    weight: np.ndarray,
    bias: np.ndarray,
    target: Activations,
    adds: bool,
    workers: int,
    top: int = 0,
) -> None:
    """Write or add a 1 × 1 convolution to `target`, each cell's outputs to 2 × 2 of its pixels.

    `target` may be a band, which begins at the row `top` of `source`.
    """
    weights, biases = weight.reshape(2, -1, *weight.shape[1:]), bias.reshape(2, -1)

    def job(start: int, stop: int) -> None:
        for row in 0, 1:
            walks, span = (source.walk(top, 1), target.walk(row, 2)), (start, stop, source.width)
            _products(source.array, weights[row], biases[row], target.array, *walks, span, adds)

    run_split(job, min(source.height - top, target.height // 2), workers, _ROWS)


def convolve(
    source: Activations,
    filters: np.ndarray,
    bias: np.ndarray,
    target: Activations,
    mode: int,
    workers: int,
) -> None:
    """Put a 3 × 3 convolution into `target`, which has the shape of `source`, as `mode` says."""
    height, width, channels = source.inner.shape
    corners = tile_corners(height, width, source.array[0].size, channels)

    def job(start: int, stop: int) -> None:
        work = workspace(channels)
        convolve_tiles(source.array, filters, bias, target.array, corners[start:stop], work, mode)

    run_split(job, len(corners), workers, 4 * BATCH if workers > 1 else len(corners))
    target.clear_border()


@kernel
def _products(
    source: np.ndarray,
    weight: np.ndarray,
    bias: np.ndarray,
    target: np.ndarray,
    reading: _Walk,
    writing: _Walk,
    span: tuple[int, int, int],
    adds: bool,
) -> None:
    start, stop, width = span
    blocks, rows, taps, _ = weight.shape
    pitch = source.shape[1] * source.shape[2]
    for y in range(start, stop):
        for x in range(0, width, GROUP):
            for block in range(blocks):
                offset = load(bias, block * WIDTH)
                sums = offset, offset, offset, offset, offset, offset
                for row in range(rows):
                    first = reading[0] + y * reading[1] + x * reading[2] + row * pitch
                    place = (block * rows + row) * taps * WIDTH
                    sums = accumulate(sums, source, first, reading[2], weight, place, taps)
                a, b, c, d, e, f = sums
                to = writing[0] + y * writing[1] + x * writing[2] + block * WIDTH
                for _ in range(min(GROUP, width - x)):
                    store(target, to, a + load(target, to) if adds else a)
                    a, b, c, d, e = b, c, d, e, f
                    to += writing[2]
