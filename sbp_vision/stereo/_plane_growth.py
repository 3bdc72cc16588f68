"""Grow seed planes over scattered points, by robust least squares in ever wider windows."""

from typing import NamedTuple

import numpy as np

from .._runtime import lanes
from .._runtime.jit import kernel
from .._runtime.lanes import WIDTH, load, maximum, splat, store
from .._runtime.threads import run_split
from ._vectors import plane_change

_GROWTH = np.array([0.1, 0.2, 0.45, 1, 1], np.float32)  # shares of the reach, as a plane grows
_RIDGE = 20.0


class Planes(NamedTuple):
    """Float32 ``[planes]``. The disparity is ``level + slope_x * x + slope_y * y``."""

    level: np.ndarray
    slope_x: np.ndarray
    slope_y: np.ndarray
    x: np.ndarray  # the centre of the points that lie on the plane
    y: np.ndarray
    variance_x: np.ndarray
    variance_y: np.ndarray
    brightness: np.ndarray  # their mean
    share: np.ndarray  # of all points


def grow_planes(
    points: np.ndarray, seeds: np.ndarray, tolerance: float, workers: int
) -> tuple[Planes, np.ndarray]:
    """Return the planes, and how well each point fits each, from 0 to 1, as ``[points, planes]``.

    A row of `points` has x, y, disparity, weight and brightness. The rows of `seeds` fill whole
    vectors, and are their disparity, two slopes, x, y and reach. A point stops counting at
    `tolerance` pixels off a plane.
    """
    planes = np.zeros((len(Planes._fields), seeds.shape[1]), np.float32)
    planes[: len(seeds)] = seeds
    affinities = np.empty((len(points), seeds.shape[1]), np.float32)

    def job(start: int, stop: int) -> None:
        _grow(points, tolerance, start, stop, planes, affinities)

    run_split(job, seeds.shape[1], workers, 4 * WIDTH)
    return Planes(*planes), affinities


@kernel
def _grow(
    points: np.ndarray,
    tolerance: float,
    start: int,
    stop: int,
    planes: np.ndarray,
    affinities: np.ndarray,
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
                fit = maximum(1 - residual * residual * (1 / tolerance**2), 0)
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
        sx, sy = sx / mass, sy / mass
        variances = maximum(sxx / mass - sx * sx, 1), maximum(syy / mass - sy * sy, 1)
        values = (level - slope_x * x - slope_y * y, slope_x, slope_y, x + sx, y + sy, *variances)
        for row, value in enumerate((*values, light / mass, mass / len(points))):
            store(table, row * seeds, value)
