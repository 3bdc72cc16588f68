"""Propose planes by growing the surface's own small planes over the confident matches."""

import numpy as np

from .._plane_growth import Planes, grow_planes
from .._refinement.features import sigmoid
from .._refinement.surface import Surface

_POINTS_PER_PLANE, _SEEDS_PER_PLANE = 64, 8
_REACHES = 0.05, 0.12, 0.3, 1.0  # of the grid's side; the seeds take these in turn
_TOLERANCE = 1.25  # pixels off a plane at which a point stops counting
_SMALL_PLANE = 0.02  # the share of the points at which a plane's claim to them is halved
_SPREAD = 0.7548776662, 0.5698402910  # steps of a sequence that covers a square evenly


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
    starts = np.array([*(part[chosen] for part in (disparity, slope_x, slope_y, x, y)), reach])
    planes, affinities = grow_planes(points, starts, _TOLERANCE, workers)
    affinities *= planes.share / (planes.share + _SMALL_PLANE)
    support = np.bincount(affinities.argmax(1), np.sqrt(weight), seeds)
    strongest = np.argsort(-support, kind="stable")[:count]
    return Planes(*(part[strongest] for part in planes))
