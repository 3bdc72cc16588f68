"""Propose planes by growing the surface's own small planes over the confident matches."""

from typing import NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, load, maximum, splat, store
from ..._runtime.threads import run_split
from .._refinement.features import sigmoid
from .._refinement.surface import Surface
from .._vectors import plane_change

_POINTS_PER_PLANE, _SEEDS_PER_PLANE = 64, 8
_REACHES = 0.05, 0.12, 0.3, 1.0  # of the grid's side; the seeds take these in turn
_GROWTH = np.array([0.1, 0.2, 0.45, 1, 1], np.float32)  # shares of the reach, as a plane grows
_TOLERANCE = 1.25  # pixels off a plane at which a point stops counting
_RIDGE = 20.0
_SPREAD = 0.7548776662, 0.5698402910  # steps of a sequence that covers a square evenly


class Planes(NamedTuple):
    """Float32 ``[planes]``. The disparity at a node is ``level + slope_x * x + slope_y * y``."""

    level: np.ndarray
    slope_x: np.ndarray
    slope_y: np.ndarray
    x: np.ndarray  # the centre of the points that lie on the plane, in nodes
    y: np.ndarray
    variance_x: np.ndarray
    variance_y: np.ndarray
    brightness: np.ndarray  # their mean
    share: np.ndarray  # of all points


def propose_planes(surface: Surface, brightness: np.ndarray, count: int, workers: int) -> Planes:
    """Return the `count` planes that together explain the most of the surface."""
    height, width = surface.disparity.shape
    index = np.arange(count * _POINTS_PER_PLANE)
    x, y = (
        (index * step % 1 * side).astype(int)
        for step, side in zip(_SPREAD, (width, height), strict=True)
    )
    disparity, logit, slope_x, slope_y = (part[y, x] for part in surface)
    weight = sigmoid(logit) ** 2 + 1e-3
    points = np.stack([x, y, disparity, weight, brightness[y, x]], 1, dtype=np.float32)
    # Seeds are drawn by the root of their weight, so that faintly matched walls get theirs.
    chances, seeds = np.sqrt(weight).cumsum(), count * _SEEDS_PER_PLANE
    chosen = np.searchsorted(chances, (np.arange(seeds) + 0.5) * (chances[-1] / seeds))
    reach = np.resize(_REACHES, seeds) * np.sqrt(height * width) + 4
    planes = np.zeros((len(Planes._fields), seeds), np.float32)
    planes[:6] = *(part[chosen] for part in (disparity, slope_x, slope_y, x, y)), reach
    affinities = np.empty((len(points), seeds), np.float32)
    run_split(
        lambda start, stop: _grow(points, start, stop, planes, affinities),
        seeds,
        workers,
        4 * WIDTH,
    )
    support = np.bincount(affinities.argmax(1), np.sqrt(weight), seeds)
    return Planes(*planes[:, np.argsort(-support, kind="stable")[:count]])


@kernel
def _grow(
    points: np.ndarray, start: int, stop: int, planes: np.ndarray, affinities: np.ndarray
) -> None:
    """Refit each seed to ever farther points near its plane, and write its affinity to each point.

    `planes` comes with each seed's disparity, slopes, place and reach, and leaves as `Planes`.
    """
    seeds = planes.shape[1]
    for first in range(start, stop, WIDTH):
        table = lanes.pointer(planes, first)
        level, slope_x, slope_y = load(table, 0), load(table, seeds), load(table, 2 * seeds)
        x, y, reach = load(table, 3 * seeds), load(table, 4 * seeds), load(table, 5 * seeds)
        mass = sx = sy = sxx = syy = light = splat(0)
        for stage in range(len(_GROWTH)):
            closeness = 1 / (reach * _GROWTH[stage] + 6)
            sx = sy = sxx = sxy = syy = sr = srx = sry = light = splat(0)
            mass = splat(1e-3)
            for index in range(len(points)):
                point = lanes.pointer(points, 5 * index)
                dx, dy = point[0] - x, point[1] - y
                residual = point[2] - level - slope_x * dx - slope_y * dy
                fit = maximum(1 - residual * residual * (1 / _TOLERANCE**2), 0)
                fit *= maximum(1 - (dx * dx + dy * dy) * (closeness * closeness), 0)
                store(affinities, index * seeds + first, fit)
                weight = fit * point[3]
                wx, wy, light = weight * dx, weight * dy, light + weight * point[4]
                mass, sx, sy, sr = mass + weight, sx + wx, sy + wy, sr + weight * residual
                sxx, sxy, syy = sxx + wx * dx, sxy + wx * dy, syy + wy * dy
                srx, sry = srx + wx * residual, sry + wy * residual
            moments = mass, sx, sy, sxx, sxy, syy, sr, srx, sry
            lift, turn_x, turn_y = plane_change(moments, np.float32(_RIDGE))
            level, slope_x, slope_y = level + lift, slope_x + turn_x, slope_y + turn_y
        sx, sy, size = sx / mass, sy / mass, mass / (mass + len(points) / 50)
        for place in range(first, affinities.size, seeds):  # a larger plane is preferred
            store(affinities, place, load(affinities, place) * size)
        variances = maximum(sxx / mass - sx * sx, 1), maximum(syy / mass - sy * sy, 1)
        values = (level - slope_x * x - slope_y * y, slope_x, slope_y, x + sx, y + sy, *variances)
        for row, value in enumerate((*values, light / mass, mass / len(points))):
            store(table, row * seeds, value)
