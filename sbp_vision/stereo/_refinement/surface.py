"""The disparity as a small plane at each node: plane fitting and background fill."""

from typing import Any, NamedTuple

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH, load, load_guarded
from ..._runtime.threads import run_split
from .._vectors import clamp, plane_change
from .features import sigmoid

_NODE_GRAIN = 2**12
_REACH = 6  # nodes; no window is wider
_STEEPEST = 2.0  # pixels of disparity per pixel
_FILL_BELOW = -0.5  # logit
_SLOPE_TOLERANCE = 1.8  # pixels off a node's plane at which a neighbour stops counting
_SMOOTH_TOLERANCE = 1.5  # the same, for smoothing
_SMOOTH_RADIUS = 1.5  # nodes; the standard deviation of the smoothing window
_EDGE = 1.0  # pixels off a node's plane from which a neighbour lies across a depth edge


class Surface(NamedTuple):
    """Float32 maps of the nodes."""

    disparity: np.ndarray  # pixels, at the block's centre
    logit: np.ndarray  # logit that it is within one pixel of the ground truth
    slope_x: np.ndarray  # pixels of disparity per node
    slope_y: np.ndarray


class _Fit(NamedTuple):
    taps: np.ndarray  # [n, 4]: nodes down and across, weight, and 1 / tolerance
    row_starts: np.ndarray  # the first tap of each row of the window, and then n
    ridge: np.float32  # the weight of the slopes that the nodes have already
    steepest: np.float32
    moves: bool  # whether the disparity changes too


def fit_slopes(surface: Surface, block: int, workers: int) -> Surface:
    """Fit each node's slopes to the confident nodes near its plane, in a wide window."""
    dy, dx = np.mgrid[-_REACH : _REACH + 1 : 2, -_REACH : _REACH + 1 : 2].reshape(2, -1)
    distance = np.hypot(dy, dx)
    tolerance = _SLOPE_TOLERANCE * (1 + distance / _REACH)
    taps = np.stack([dy, dx, np.ones(len(dy)), 1 / tolerance], 1)[distance < _REACH + 0.5]
    samples = surface.disparity, sigmoid(surface.logit)
    return _fitted(surface, samples, _fit(taps, 4.0, block, False), workers)


def smooth(
    surface: Surface, targets: np.ndarray, weights: np.ndarray, block: int, workers: int
) -> Surface:
    """Move each node onto the plane through the `targets` of its close neighbours."""
    dy, dx = np.mgrid[-2:3, -2:3].reshape(2, -1)
    weight = np.exp(-(dy**2 + dx**2) / (2 * _SMOOTH_RADIUS**2))
    taps = np.stack([dy, dx, weight, np.full(len(dy), 1 / _SMOOTH_TOLERANCE)], 1)
    fit = _fit(taps[dy**2 + dx**2 < 8], 20.0, block, True)
    return _fitted(surface, (targets, weights), fit, workers)


def _fit(taps: np.ndarray, ridge: float, block: int, moves: bool) -> _Fit:
    starts = np.flatnonzero(np.diff(taps[:, 0], prepend=-np.inf, append=np.inf))
    return _Fit(
        taps.astype(np.float32), starts, np.float32(ridge), np.float32(_STEEPEST * block), moves
    )


def _fitted(
    surface: Surface, samples: tuple[np.ndarray, np.ndarray], fit: _Fit, workers: int
) -> Surface:
    """`samples` are a disparity and a weight for each node."""
    height, width = surface.disparity.shape
    padded = np.zeros((2, height + 2 * _REACH, width + 2 * _REACH + WIDTH), np.float32)
    inner = padded[:, _REACH : _REACH + height, _REACH : _REACH + width]
    inner[0], inner[1] = samples
    disparity, slope_x, slope_y = np.empty((3, height, width), np.float32)
    fitted = Surface(disparity, surface.logit, slope_x, slope_y)

    def job(start: int, stop: int) -> None:
        _fit_rows(surface, padded, fit, start, stop, fitted)

    run_split(job, height, workers, -(-_NODE_GRAIN // width))
    return fitted


@kernel
def _fit_rows(
    surface: Surface, padded: np.ndarray, fit: _Fit, start: int, stop: int, out: Surface
) -> None:
    """Solve a weighted least-squares problem for the change to each node's plane."""
    width, stride = surface.disparity.shape[1], padded.shape[2]
    for y in range(start, stop):
        for x in range(0, width, WIDTH):
            at, middle = y * width + x, (y + _REACH) * stride + x + _REACH
            own = load_guarded(surface.disparity, at)
            slope_x, slope_y = load_guarded(surface.slope_x, at), load_guarded(surface.slope_y, at)
            mass = lanes.splat(1e-3)
            sx = sy = sxx = sxy = syy = sr = srx = sry = lanes.splat(0)
            for row in range(len(fit.row_starts) - 1):
                first = lanes.at(fit.row_starts, row)
                count = lanes.at(fit.row_starts, row + 1) - first
                taps = lanes.pointer(fit.taps, 4 * first)
                dy = taps[0]
                line = lanes.pointer(padded, middle + int(dy) * stride)
                m, mx, mxx, mr, mrx = _row_moments(
                    line, padded.size // 2, taps, count, own + slope_y * dy, slope_x
                )
                mass, sx, sxx, sr, srx = mass + m, sx + mx, sxx + mxx, sr + mr, srx + mrx
                sy, sxy, syy, sry = sy + m * dy, sxy + mx * dy, syy + m * (dy * dy), sry + mr * dy
            moments = mass, sx, sy, sxx, sxy, syy, sr, srx, sry
            lift, turn_x, turn_y = plane_change(moments, fit.ridge)
            if fit.moves:
                own += lift
            lanes.store_some(out.disparity, at, own, width - x)
            slope_x = clamp(slope_x + turn_x, -fit.steepest, fit.steepest)
            slope_y = clamp(slope_y + turn_y, -fit.steepest, fit.steepest)
            lanes.store_some(out.slope_x, at, slope_x, width - x)
            lanes.store_some(out.slope_y, at, slope_y, width - x)


@inline
def _row_moments(line: Any, to_weights: int, taps: Any, count: int, level: Any, slope: Any) -> Any:
    """Return the weighted sums of 1, dx, dx², the residual, and dx times it, over a row of taps.

    A whole window's nine sums would not fit into the registers of a CPU without AVX-512.
    """
    mass = sx = sxx = sr = srx = lanes.splat(0)
    for index in range(count):
        tap = lanes.pointer(taps, 4 * index)
        dx = tap[1]
        residual = load(line, int(dx)) - level - slope * dx
        miss = residual * tap[3]
        weight = lanes.maximum(1 - miss * miss, 0) * tap[2] * load(line, int(dx) + to_weights)
        wx = weight * dx
        mass, sx, sxx = mass + weight, sx + wx, sxx + wx * dx
        sr, srx = sr + weight * residual, srx + wx * residual
    return mass, sx, sxx, sr, srx


@kernel
def fill_background(surface: Surface) -> None:
    """Give each run of low-confidence nodes in a row the plane of the farther of its two ends."""
    height, width = surface.disparity.shape
    for y in range(height):
        disparity, before = surface.disparity[y], -1
        for after in range(width + 1):
            if after < width and surface.logit[y, after] < _FILL_BELOW:
                continue
            source = before
            if after < width and (before < 0 or disparity[after] < disparity[before]):
                source = after
            if source >= 0:
                for x in range(before + 1, after):
                    disparity[x] = disparity[source]
                    surface.slope_x[y, x] = 0
                    surface.slope_y[y, x] = surface.slope_y[y, source]
            before = after


def at_edges(surface: Surface) -> np.ndarray:
    """Return the nodes whose plane misses one of their four neighbours."""
    disparity, edges = surface.disparity, np.zeros(surface.disparity.shape, bool)
    for flags, level, slope in (
        (edges, disparity, surface.slope_x),
        (edges.T, disparity.T, surface.slope_y.T),
    ):
        steps = abs(level[:, 1:] - level[:, :-1] - slope[:, 1:]) > _EDGE
        flags[:, 1:] |= steps
        flags[:, :-1] |= steps
    return edges


def repeated(values: np.ndarray, side: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return each value over a square of `side`, cut to `shape`."""
    size = values.shape[1] * side, len(values)
    wide = cv2.resize(values, size, interpolation=cv2.INTER_NEAREST)[:, : shape[1]]
    return wide.repeat(side, 0)[: shape[0]]
