"""Measure and correct the epipolar error: the vertical offset that rectification left."""

from typing import NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, load_guarded
from ..._runtime.threads import run_split
from .._vectors import load_colours
from .._views import PIXEL_GRAIN, View
from .corners import CornerMatches

#: Fewer matches than this say nothing about a pair.
LEAST_MATCHES = 12

_CAUCHY_SCALES = 2.0, 1.0, 0.5, 0.25, 0.15, 0.15  # pixels; the robust fit narrows through these
_RIDGE = np.diag([1e-6, 0.02, 0.02, 1.0, 1.0, 1.0])  # damps poorly constrained terms
_NEGLIGIBLE = 0.1  # pixels


class EpipolarAlignment(NamedTuple):
    """How much lower the right view lies, as a quadratic in coordinates from −1 to 1."""

    coefficients: np.ndarray  # of 1, x, y, xy, x², y², in pixels
    inliers: np.ndarray  # bool, for each match
    offset: float  # pixels; the 90th percentile of its size at the inliers


def fit_alignment(matches: CornerMatches, shape: tuple[int, int]) -> EpipolarAlignment:
    if len(matches.y_offset) < LEAST_MATCHES:
        return EpipolarAlignment(np.zeros(6), np.zeros(len(matches.y_offset), bool), 0.0)
    y, x = 2 * matches.y / shape[0] - 1, 2 * matches.x / shape[1] - 1
    terms = np.stack([np.ones_like(x), x, y, x * y, x * x, y * y], 1)
    residuals = matches.y_offset - np.sort(matches.y_offset)[len(x) // 2]
    for scale in _CAUCHY_SCALES:
        weighted = terms.T / (1 + (residuals / scale) ** 2)
        coefficients = np.linalg.solve(weighted @ terms + _RIDGE, weighted @ matches.y_offset)
        residuals = matches.y_offset - terms @ coefficients
    inliers = abs(residuals) < max(0.5, shape[1] / 2000)
    if inliers.sum() < max(LEAST_MATCHES, len(x) / 2):
        return EpipolarAlignment(np.zeros(6), np.zeros(len(x), bool), 0.0)
    offsets = np.sort(abs(terms[inliers] @ coefficients))
    return EpipolarAlignment(coefficients, inliers, float(offsets[len(offsets) * 9 // 10]))


def align(right: View, alignment: EpipolarAlignment, workers: int) -> View:
    """Return the right view with its rows moved onto the left view's."""
    if alignment.offset < _NEGLIGIBLE:
        return right
    moved = View(np.empty_like(right.grey), np.empty_like(right.colour), right.missing)
    height, width = right.grey.shape

    def job(start: int, stop: int) -> None:
        _resample(right[:2], alignment.coefficients, start, stop, moved[:2])

    run_split(job, height, workers, -(-PIXEL_GRAIN // width))
    if right.missing is None:
        return moved
    # The mask follows the nearest pixel, as the colours do.
    mask = right._replace(colour=right.missing.astype(np.int32), missing=None)
    return moved._replace(missing=align(mask, alignment, workers).colour > 0)


@kernel
def _resample(
    source: tuple[np.ndarray, ...],
    c: np.ndarray,
    start: int,
    stop: int,
    target: tuple[np.ndarray, ...],
) -> None:
    """Interpolate grey by a Catmull–Rom spline, and take the nearest colour."""
    grey, colour = source
    height, width = grey.shape
    for row in range(start, stop):
        y = 2 * row / height - 1
        for column in range(0, width, WIDTH):
            x = (2 * column + WIDTH) / width - 1
            y_offset = c[0] + c[1] * x + c[2] * y + c[3] * x * y + c[4] * x * x + c[5] * y * y
            position = min(max(row + y_offset, 0), height - 1)
            base, t = int(position), position - int(position)
            weights = (
                ((2 - t) * t - 1) * t / 2,
                ((3 * t - 5) * t * t + 2) / 2,
                ((4 - 3 * t) * t + 1) * t / 2,
                (t - 1) * t * t / 2,
            )
            value = lanes.splat(0.5)
            for tap in range(4):
                at = min(max(base + tap - 1, 0), height - 1) * width + column
                value += load_guarded(grey, at) * weights[tap]
            steps = lanes.convert(lanes.convert(value, np.int32), np.int16)
            lanes.store_some(target[0], row * width + column, steps, width - column)
            nearest = int(position + 0.5) * width + column
            packed = load_colours(colour, nearest)
            lanes.store_some(target[1], row * width + column, packed, width - column)
