"""Planes with a margin, and their grid of 4 × 4 blocks, on which motion and weights are held.

All pixels of a block move together, so a warp is a short separable filter on whole vectors.
"""

import cv2
import numpy as np

from ..._runtime.jit import kernel
from ..._runtime.lanes import (
    WIDTH,
    aligned,
    at,
    filled,
    load,
    load_raw,
    maximum,
    minimum,
    splat,
    store,
    store_raw,
    total,
)

STEP = 4  # pixels along a block
MARGIN = 3 * STEP  # pixels on each side of a plane; the temporal filter reads that far

_TAPS, _PHASES = 8, 64  # of the interpolation: pixels, and positions between two of them
_BEFORE = _TAPS // 2 - 1
_SPAN = STEP + _TAPS - 1
_WILD = 1e6  # σ; beyond this, sums of squares would overflow
_COARSE = 3.0  # a blur of this width or more is made of box filters


def _lanczos() -> np.ndarray:
    """Lanczos's kernel keeps the finest detail, and keeps the noise as it was."""
    distances = np.arange(_TAPS) - _BEFORE - np.arange(_PHASES)[:, None] / _PHASES
    taps = np.sinc(distances) * np.sinc(distances / (_TAPS // 2))
    taps[0] = distances[0] == 0
    return (taps / taps.sum(1, keepdims=True)).astype(np.float32)


_LANCZOS = _lanczos()


def padded_shape(shape: tuple[int, ...]) -> tuple[int, int]:
    """Return the size of ``[H, W]`` with its margins: whole blocks down, whole vectors across."""
    height, width = (size + 2 * MARGIN for size in shape)
    return height + -height % STEP, width + -width % WIDTH


def with_margins(planes: np.ndarray) -> np.ndarray:
    """Return ``[..., H, W]`` mirrored into its margins."""
    sizes = zip(padded_shape(planes.shape[-2:]), planes.shape[-2:], strict=True)
    margins = [(MARGIN, whole - size - MARGIN) for whole, size in sizes]
    return np.pad(planes, [(0, 0)] * (planes.ndim - 2) + margins, "symmetric")


def without_margins(planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return planes[..., MARGIN : MARGIN + shape[0], MARGIN : MARGIN + shape[1]]


def to_pixels(grid: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Interpolate a value for each block to one for each pixel."""
    return cv2.resize(grid, (grid.shape[1] * STEP, grid.shape[0] * STEP), out)


def blurred(grid: np.ndarray, width: float) -> np.ndarray:
    """Return a grid under a Gaussian whose standard deviation is about `width` pixels."""
    if width < _COARSE * STEP:
        return cv2.GaussianBlur(grid, (0, 0), width / STEP)
    side = 2 * round(width / STEP) + 1
    for _ in range(3):
        grid = cv2.blur(grid, (side, side))
    return grid


def block_products(first: np.ndarray, second: np.ndarray, most: float = _WILD) -> np.ndarray:
    """Return each block's mean product of two planes, whose values are clipped to ±`most`."""
    means = np.empty((len(first) // STEP, first.shape[1] // STEP), np.float32)
    _block_products(first, second, np.float32(most), means)
    return means


def warped_difference(
    plane: np.ndarray,
    flow: np.ndarray | None,
    base: np.ndarray,
    scale: np.ndarray,
    gain: float = 1.0,
    offset: float = 0.0,
    out: np.ndarray | None = None,
) -> np.ndarray:
    """Return ``(gain * plane[p + flow] + offset - base[p]) * scale[p]`` at each pixel p.

    `flow` has each block's x and y. A block that would leave the margins stops at their edge.
    """
    out = np.empty_like(base) if out is None else out
    if flow is None:
        flow = np.zeros((len(base) // STEP, base.shape[1] // STEP, 2), np.float32)
    rows = aligned((STEP, WIDTH))
    _warp(plane, flow, base, scale, np.float32(gain), np.float32(offset), _LANCZOS, rows, out)
    return out


@kernel
def _warp(
    plane: np.ndarray,
    flow: np.ndarray,
    base: np.ndarray,
    scale: np.ndarray,
    gain: np.float32,
    offset: np.float32,
    taps: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    height, width = plane.shape
    for y in range(flow.shape[0]):
        for x in range(flow.shape[1]):
            across = int(flow[y, x, 0] * _PHASES + (x * STEP * _PHASES + 0.5))
            down = int(flow[y, x, 1] * _PHASES + (y * STEP * _PHASES + 0.5))
            left, top = across // _PHASES, down // _PHASES
            in_x, in_y = across % _PHASES * _TAPS, down % _PHASES * _TAPS
            is_whole = in_x == 0 and in_y == 0
            reach, span = (0, STEP) if is_whole else (_BEFORE, _SPAN)
            corner = min(max(top - reach, 0), height - span) * width
            corner += min(max(left - reach, 0), width - span)
            if not is_whole:
                # Down first, on whole vectors. The lanes past the span are read and never used.
                corner = min(corner, plane.size - (_SPAN - 1) * width - WIDTH)
                first = second = third = fourth = splat(0)
                for tap in range(_TAPS):
                    source, weight = corner + tap * width, at(taps, in_y + tap)
                    first = first + load(plane, source) * weight
                    second = second + load(plane, source + width) * weight
                    third = third + load(plane, source + 2 * width) * weight
                    fourth = fourth + load(plane, source + 3 * width) * weight
                store(rows, 0, first)
                store(rows, WIDTH, second)
                store(rows, 2 * WIDTH, third)
                store(rows, 3 * WIDTH, fourth)
            for row in range(STEP):
                line = filled(0, np.float32, STEP)
                if is_whole:
                    line = load_raw(plane, corner + row * width, STEP)
                else:
                    for tap in range(_TAPS):
                        values = load_raw(rows, row * WIDTH + tap, STEP)
                        line = line + values * at(taps, in_x + tap)
                to = (y * STEP + row) * width + x * STEP
                line = (line * gain + offset - load_raw(base, to, STEP)) * load_raw(scale, to, STEP)
                store_raw(out, to, minimum(maximum(line, -_WILD), _WILD))


@kernel
def _block_products(
    first: np.ndarray, second: np.ndarray, most: np.float32, means: np.ndarray
) -> None:
    width = first.shape[1]
    for y in range(means.shape[0]):
        for x in range(means.shape[1]):
            sums = filled(0, np.float32, STEP)
            for row in range(y * STEP, (y + 1) * STEP):
                one = minimum(maximum(load_raw(first, row * width + x * STEP, STEP), -most), most)
                two = minimum(maximum(load_raw(second, row * width + x * STEP, STEP), -most), most)
                sums = sums + one * two
            means[y, x] = total(sums) * np.float32(1 / STEP**2)
