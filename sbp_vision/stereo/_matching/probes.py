"""Match a sparse grid of probe nodes over the whole range, and find the dominant slants in it."""

from typing import NamedTuple

import cv2
import numpy as np

from ..._runtime import lanes
from .._plane_growth import Planes, grow_planes
from .census import SCALES, Descriptors, LabelWindows, census_cost_volume
from .slants import Slant

PROBE_STRIDE = 5  # nodes
_PROBE_OUT_OF_VIEW = 60  # about what unrelated pixels cost
_POOLED = 5  # probes along a row or column whose costs are averaged

#: Pixels of disparity for each pixel. Gentler slants match well as they are, and steeper ones are
#: too foreshortened to match. A wall's is across, and a floor's is down.
_LEAST_SLOPE, _STEEPEST_ACROSS, _STEEPEST_DOWN = 0.06, 0.5, 1.5
_TOLERANCE = 2.5  # pixels off a plane at which a probe stops counting
_SEED_SPAN = 20  # pixels between the probes that seed a plane, over which a slope shows
_MOST_BEND = 2  # pixels; the second difference of three such probes
_SEEDS, _MOST_POINTS = 32, 1000  # for each axis
#: Any plane cuts through fronto-parallel surfaces, and so meets about this share of the probes,
#: divided by its slope. A slant must have `_LEAST_SUPPORT` more.
_CHANCE_SUPPORT, _LEAST_SUPPORT = 0.014, 0.03
_SUPPORT_WINDOW = 100  # pixels


class Probes(NamedTuple):
    """The best disparity of each probe, with costs pooled along its row and along its column."""

    along_rows: np.ndarray  # int32
    along_columns: np.ndarray
    block: int


def probe_costs(
    own: Descriptors, other: Descriptors, windows: LabelWindows, from_left: bool, scales: slice
) -> np.ndarray:
    """Return the mean cost of some scales, for windows that have an origin for each probe."""
    count = len(range(len(SCALES))[scales])
    weights = np.full((len(SCALES) + 1, *windows.origins.shape), 0.5 / count, np.float32)
    weights[-1] = _PROBE_OUT_OF_VIEW / 255
    return census_cost_volume(
        own, other, windows, weights, from_left, stride=PROBE_STRIDE, scales=scales
    )


def match_probes(
    own: Descriptors, other: Descriptors, windows: LabelWindows, from_left: bool
) -> Probes:
    origins = np.ascontiguousarray(windows.origins[::PROBE_STRIDE, ::PROBE_STRIDE])
    costs = probe_costs(own, other, LabelWindows(origins, windows.labels), from_left, np.s_[:])

    def best(axis: int) -> np.ndarray:
        lines = np.moveaxis(costs, axis, 0)
        pooled = cv2.blur(lines.reshape(len(lines), -1), (1, _POOLED)).reshape(lines.shape)
        return np.moveaxis(pooled.argmin(2), 0, axis).astype(np.int32) + origins

    return Probes(best(1), best(0), own.block)


def find_slants(probes: Probes, most: int) -> list[Slant]:
    """Return the planes that explain the most probes which no fronto-parallel surface does."""
    candidates = _candidates(probes.along_rows, 0, probes.block, most)
    candidates += _candidates(probes.along_columns, 1, probes.block, most)
    return [slant for _, slant in sorted(candidates, reverse=True)[:most]]


def slant_support(probes: Probes, slant: Slant, shape: tuple[int, ...]) -> np.ndarray:
    """Return a byte for each node: the share of the probes around it that lie on the slant."""
    best = probes.along_rows if abs(slant.slope_y) >= abs(slant.slope_x) else probes.along_columns
    y, x = _positions(best.shape, probes.block)
    miss = slant.level + slant.slope_y * y + slant.slope_x * x - best
    side = _SUPPORT_WINDOW // (2 * PROBE_STRIDE * probes.block) * 2 + 1
    shares = cv2.blur((abs(miss) <= _TOLERANCE) * np.uint8(255), (side, side))
    return cv2.resize(shares, (shape[1], shape[0]))


def _positions(shape: tuple[int, ...], block: int) -> np.ndarray:
    """Return the rows and columns of the probes' centres, in pixels."""
    return np.indices(shape, np.float32) * (PROBE_STRIDE * block) + (block - 1) / 2


def _candidates(best: np.ndarray, axis: int, block: int, most: int) -> list[tuple[float, Slant]]:
    """Return planes that slant mainly along `axis`, each with the share of the probes on it."""
    spacing = PROBE_STRIDE * block
    y, x = _positions(best.shape, block)
    reach = max(1, _SEED_SPAN // spacing)
    if best.shape[axis] <= 2 * reach:
        return []
    lines = np.moveaxis(best, axis, 0)
    before, after = np.zeros((2, *best.shape), np.float32)
    np.moveaxis(before, axis, 0)[reach:] = lines[reach:] - lines[:-reach]
    np.moveaxis(after, axis, 0)[:-reach] = lines[reach:] - lines[:-reach]
    slope = (before + after) / (2 * reach * spacing)
    usable = (x - best > spacing / 2) & (x - best < x[0, -1]) & (before + after != 0)
    seeds = np.flatnonzero(
        usable & (abs(before - after) <= _MOST_BEND) & (before * after > 0) & _is_slant(slope, axis)
    )
    if not seeds.size:
        return []
    seeds = seeds[np.arange(_SEEDS) * len(seeds) // _SEEDS]
    kept = np.flatnonzero(usable)
    skip = -(-len(kept) // _MOST_POINTS)
    kept, level = kept[::skip], best.astype(np.float32)
    points = np.ones((len(kept), 5), np.float32)
    points[:, 0], points[:, 1], points[:, 2] = x.take(kept), y.take(kept), level.take(kept)
    starts = np.zeros((6, lanes.padded(_SEEDS)), np.float32)
    starts[0], starts[2 - axis] = level.take(seeds), slope.take(seeds)
    starts[3], starts[4], starts[5] = x.take(seeds), y.take(seeds), spacing * max(best.shape)
    planes, affinities = grow_planes(points, starts, _TOLERANCE, 1)
    return _strongest(planes, affinities * (skip / best.size), axis, most)


def _is_slant(slope: np.ndarray, axis: int) -> np.ndarray:
    return (abs(slope) >= _LEAST_SLOPE) & (abs(slope) <= (_STEEPEST_DOWN, _STEEPEST_ACROSS)[axis])


def _strongest(
    planes: Planes, shares: np.ndarray, axis: int, most: int
) -> list[tuple[float, Slant]]:
    """Pick planes greedily; `shares` ``[probes, planes]`` count for the first that takes them."""
    along, other = (planes.slope_y, planes.slope_x)[:: 1 - 2 * axis]
    shares *= (
        _is_slant(along, axis)
        & (abs(other) <= abs(along))
        & (abs(planes.slope_x) <= _STEEPEST_ACROSS)
    )
    found = []
    for _ in range(most):
        support = shares.sum(0) - _CHANCE_SUPPORT / np.maximum(abs(along), _LEAST_SLOPE)
        best = support.argmax()
        if support[best] < _LEAST_SUPPORT:
            break
        found.append((float(support[best]), Slant(*(float(part[best]) for part in planes[:3]))))
        shares = shares[shares[:, best] == 0]
    return found
