"""The stereo model of Sun, Zheng and Shum (2003), which the SBP paper solves."""

from dataclasses import dataclass

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, load, maximum, minimum
from ..._runtime.threads import run_split
from ...inference import solve
from ...inference._solvers import Solver
from ...mrf import GridMRF, RobustLinear
from .._disparity_range import DisparityRange
from .._error_bound import bound_from_confidence
from .._maps import DisparityMaps
from .._no_data import mask_cost_volume
from .._views import GREY_STEPS, View, Views


@dataclass(frozen=True)
class SunModel:
    """Both potentials have the form (1 − floor) exp(−|x| / scale) + floor."""

    data_scale: float = 8.0  # σ_d, grey levels
    data_floor: float = 0.01  # e_d
    step_scale: float = 0.6  # σ_p, pixels of disparity
    step_floor: float = 0.05  # e_p


_MODEL = SunModel()
_SCALE, _FLOOR = _MODEL.data_scale, _MODEL.data_floor
_LEAST_ERROR = 1  # pixels; whole labels promise no more
_GRAIN = 2**18  # costs


def match_sun(views: Views, search: DisparityRange, solver: Solver, workers: int) -> DisparityMaps:
    """Return each pixel's likeliest label, and the marginal mass within one label of it."""
    solution = solve(sun_mrf(views, search, workers), solver, workers=workers, copy=False)
    labels = solution.labels
    nearby = labels[..., None] + (-1, 0, 1)
    shares = np.take_along_axis(solution.marginals, nearby.clip(0, search.labels - 1), 2)
    confidence = shares.sum(2, where=(nearby >= 0) & (nearby < search.labels)).clip(0, 1)
    disparity = labels + search.low
    match = np.arange(views.shape[1]) - disparity
    valid = (match >= 0) & (match < views.shape[1])
    error = np.maximum(bound_from_confidence(confidence), _LEAST_ERROR)
    return DisparityMaps(disparity.astype(np.float32), confidence, valid, error)


def sun_mrf(views: Views, search: DisparityRange, workers: int) -> GridMRF:
    """Return the MRF with Birchfield and Tomasi's symmetric dissimilarity in its node costs."""
    costs = lanes.aligned((*views.shape, search.labels))

    def job(start: int, stop: int) -> None:
        left, right = views.rows(slice(start, stop))
        # Reversed, so that a pixel's matches lie in the order of its labels.
        mirrored = np.pad(_intervals(right)[..., ::-1], ((0, 0), (0, 0), (WIDTH, WIDTH)))
        _match_rows(_intervals(left), np.ascontiguousarray(mirrored), search.low, costs[start:stop])

    run_split(job, len(costs), workers, -(-_GRAIN // costs[0].size))
    if views.right.missing is not None:
        origins = np.broadcast_to(search.low, views.shape)
        out_of_view = np.broadcast_to(np.float32(-np.log(_FLOOR)), views.shape)
        mask_cost_volume(costs, origins, out_of_view, views.right.missing, 1, True)
    if views.left.missing is not None:
        costs[views.left.missing] = 0
    return GridMRF(costs, RobustLinear(_MODEL.step_scale, _MODEL.step_floor))


def _intervals(view: View) -> np.ndarray:
    """Return ``[H, 3, W]``: each grey value, and the least and greatest within half a pixel."""
    grey = view.grey / np.float32(GREY_STEPS)
    padded = np.pad(grey, ((0, 0), (1, 1)), "edge")
    samples = grey, (grey + padded[:, :-2]) / 2, (grey + padded[:, 2:]) / 2
    return np.stack([grey, np.minimum.reduce(samples), np.maximum.reduce(samples)], 1)


@kernel
def _match_rows(left: np.ndarray, mirrored: np.ndarray, low: int, costs: np.ndarray) -> None:
    height, width, labels = costs.shape
    length = mirrored.shape[2]
    for y in range(height):
        for x in range(width):
            value, least, greatest = left[y, 0, x], left[y, 1, x], left[y, 2, x]
            for k in range(0, labels, WIDTH):
                first = width - 1 - x + low + k
                at = 3 * y * length + WIDTH + min(max(first, -WIDTH), width)
                other = load(mirrored, at)
                forward = maximum(value - load(mirrored, at + 2 * length), 0)
                forward = maximum(load(mirrored, at + length) - value, forward)
                backward = maximum(maximum(other - greatest, least - other), 0)
                likeness = lanes.exp(minimum(forward, backward) / -_SCALE)
                position = lanes.ramp() + first
                likeness = lanes.select((position >= 0) & (position < width), likeness, 0)
                cost = 0 - lanes.log(likeness * (1 - _FLOOR) + _FLOOR)
                lanes.store_some(costs, (y * width + x) * labels + k, cost, labels - k)
