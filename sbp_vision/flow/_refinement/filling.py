"""Edge-aware affine interpolation of the consistent nodes, after EpicFlow (Revaud et al. 2015).

Each node fits an affine motion to the others, with weights that decay along the path to them. The
weighted sums of all fits come from one recursive filter.
"""

from typing import NamedTuple

import cv2
import numpy as np

from ..._runtime.jit import inline, kernel
from .._constants import FlowConstants
from .._matching.descriptors import PyramidLevel
from .._matching.model import NodeMatches, colour_steps

_MOMENTS = 12  # sums of 1, x, y, x², xy and y², and of u and v times 1, x and y
_FILTER_PASSES = 2  # along the rows and the columns, so that a path can turn corners
_LEAST_WEIGHT = 1e-30  # of any node, so that a fit is defined where none is consistent
_STRONGEST_CUT = 12.0  # nats
_LEAST_LEAD = 0.1  # nats
_DROPPED = -(2**15)
_SPECK_STEP = 2  # pixels between neighbours' motions, beyond which they are on different islands
_LEAST_SPECKS = 200  # that would fill a level; on a coarse one a speck is a whole object


class FilledFlow(NamedTuple):
    motions: np.ndarray  # float32 [h, w, 2]
    weights: np.ndarray  # [h, w]: how much each match counted, from 0 where it was rejected to 1


def fill(
    level: PyramidLevel, matches: NodeMatches, errors: np.ndarray, constants: FlowConstants
) -> FilledFlow:
    """Replace the motions that are inconsistent or indistinct, and smooth the rest."""
    is_consistent = _without_specks(
        matches.motions, errors <= constants.consistent_error, constants
    )
    lead = np.maximum(matches.mean_costs - matches.costs, _LEAST_LEAD) ** 2
    weights = is_consistent * lead / (lead + constants.lead_knee**2)
    weights *= np.exp(np.maximum(matches.costs - constants.good_cost, 0) / -constants.poor_cost)
    fitted = affine_fit(level, matches.motions, weights, constants)
    longest = max(level.height, level.width)
    np.clip(fitted, -longest, longest, out=fitted)  # a fit can be extrapolated far
    gap = abs(fitted - matches.motions)
    is_kept = (weights > constants.trusted_weight) & (
        np.maximum(gap[..., 0], gap[..., 1]) > constants.kept_gap
    )
    return FilledFlow(np.where(is_kept[..., None], matches.motions, fitted), weights)


def _without_specks(
    motions: np.ndarray, is_kept: np.ndarray, constants: FlowConstants
) -> np.ndarray:
    """Drop small islands of motion, which agree with the other frame only by chance."""
    most = min(round(constants.speck_nodes), is_kept.size // _LEAST_SPECKS)
    for axis in range(2):
        component = np.where(is_kept, motions[..., axis], _DROPPED).astype(np.int16)
        is_kept = cv2.filterSpeckles(component, _DROPPED, most, _SPECK_STEP)[0] != _DROPPED
    return is_kept


def affine_fit(
    level: PyramidLevel, motions: np.ndarray, weights: np.ndarray, constants: FlowConstants
) -> np.ndarray:
    """Return each node's motion as fitted to the nodes around it; a weight of 0 leaves one out."""
    is_known, links = weights > 0, []
    for axis, step in zip((1, 0), colour_steps(level), strict=True):
        jumps = abs(np.diff(motions, axis=axis))
        both = is_known[:, 1:] & is_known[:, :-1] if axis else is_known[1:] & is_known[:-1]
        jump = np.maximum(jumps[..., 0] + jumps[..., 1] - 1, 0) * both  # 1 is mere rounding
        cut = 1 / constants.fill_reach + step / constants.fill_colour + jump / constants.fill_step
        links.append(np.exp(-np.minimum(cut, _STRONGEST_CUT)))
    moments, fitted = np.empty((*weights.shape, _MOMENTS)), np.empty_like(motions)
    _fit(motions, weights, links[0], links[1], constants.fill_ridge, moments, fitted)
    return fitted


@kernel
def _fit(
    motions: np.ndarray,
    weights: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    ridge: float,
    moments: np.ndarray,
    fitted: np.ndarray,
) -> None:
    rows, columns = weights.shape
    for y in range(rows):
        for x in range(columns):
            w, m = max(np.float64(weights[y, x]), _LEAST_WEIGHT), moments[y, x]
            u, v = w * motions[y, x, 0], w * motions[y, x, 1]
            m[0], m[1], m[2], m[3], m[4], m[5] = w, w * x, w * y, w * x * x, w * x * y, w * y * y
            m[6], m[7], m[8], m[9], m[10], m[11] = u, u * x, u * y, v, v * x, v * y
    for _ in range(_FILTER_PASSES):
        for y in range(rows):
            for x in range(columns - 1):
                _carry(moments[y, x], moments[y, x + 1], across[y, x], False)
            for x in range(columns - 2, -1, -1):
                _carry(moments[y, x + 1], moments[y, x], across[y, x], True)
        for y in range(rows - 1):
            for x in range(columns):
                _carry(moments[y, x], moments[y + 1, x], down[y, x], False)
        for y in range(rows - 2, -1, -1):
            for x in range(columns):
                _carry(moments[y + 1, x], moments[y, x], down[y, x], True)
    for y in range(rows):
        for x in range(columns):
            m = moments[y, x]
            scale = 1 / m[0]
            mean_x, mean_y = m[1] * scale, m[2] * scale
            xx, yy = m[3] * scale - mean_x**2 + ridge, m[5] * scale - mean_y**2 + ridge
            xy, dx, dy = m[4] * scale - mean_x * mean_y, x - mean_x, y - mean_y
            determinant = xx * yy - xy * xy
            lever_x, lever_y = (dx * yy - dy * xy) / determinant, (dy * xx - dx * xy) / determinant
            for axis in range(2):
                mean = m[6 + 3 * axis] * scale
                with_x = m[7 + 3 * axis] * scale - mean * mean_x
                with_y = m[8 + 3 * axis] * scale - mean * mean_y
                fitted[y, x, axis] = mean + with_x * lever_x + with_y * lever_y


@inline
def _carry(source: np.ndarray, target: np.ndarray, link: float, is_returning: bool) -> None:
    """Add a neighbour's sums. On the way back they hold this node's own, which must count once."""
    kept = 1 - np.float64(link) ** 2 if is_returning else 1.0
    for index in range(_MOMENTS):
        target[index] = kept * target[index] + link * source[index]
