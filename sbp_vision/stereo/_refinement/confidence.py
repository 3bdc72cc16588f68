"""Input features of the confidence network, and what its two outputs stand for."""

from typing import Any

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from .._constants import LEFT_RIGHT_TOLERANCE
from .._matching.census import SCALES
from .._matching.potentials import TEXTURE_FEATURES
from .._matching.results import SolvedViews
from .features import (
    box_mean,
    difference_byte,
    difference_features,
    right_nodes,
    sigmoid,
    stack_features,
    to_bytes,
    uncertainty_feature,
)

#: The first confidence features describe a node's surroundings. Later networks take them too.
CONTEXT_FEATURES = len(TEXTURE_FEATURES) + 4

_INCONSISTENT = difference_byte(LEFT_RIGHT_TOLERANCE)
_SLOPE_STEPS = 500  # bytes to a slope of one pixel for each pixel
_OUT_OF_VIEW_ERROR = 8  # pixels of left-right error that a match outside the right view counts as

#: Pixels of epipolar error at which the confidence starts to be discounted, and is fully so.
_EPIPOLAR_ERRORS = 0.25, 0.5
_DISCOUNT_GAIN, _DISCOUNT_SHIFT = 0.5, 0.25  # on the logit; chosen on road scenes
_MISCALIBRATION = 1.2  # pixels that the error bound then allows for; chosen on the same

#: Bounds above a pixel are raised to this power. The rendered scenes' gross errors are larger than
#: real ones, so that such bounds held for 91 to 95% on Middlebury 2006 and KITTI.
_WIDE_BOUND_POWER = 0.85
_LARGEST_LOG_BOUND = 8


def _miscalibrated(epipolar_error: float) -> float:
    """Return how far a rig counts as miscalibrated, from 0 to 1."""
    return float(np.interp(epipolar_error, _EPIPOLAR_ERRORS, (0, 1)))


def confidence(log_odds: np.ndarray, epipolar_error: float) -> np.ndarray:
    """Return the probability of being within a pixel of the ground truth.

    A rig with a vertical calibration error has a horizontal one too, which no match can reveal.
    """
    if share := _miscalibrated(epipolar_error):
        log_odds = log_odds * (1 + share * (_DISCOUNT_GAIN - 1)) - share * _DISCOUNT_SHIFT
    return sigmoid(log_odds)


def error_bound(log_bound: np.ndarray, epipolar_error: float) -> np.ndarray:
    """Return the pixels within which the error lies nine times in ten."""
    bound = np.exp(np.minimum(log_bound, _WIDE_BOUND_POWER * log_bound.clip(0, _LARGEST_LOG_BOUND)))
    if share := _miscalibrated(epipolar_error):
        return np.sqrt(bound * bound + (share * _MISCALIBRATION) ** 2)
    return bound


def confidence_features(solved: SolvedViews) -> np.ndarray:
    """Return bytes ``[features, h, w]``: context, marginal shape and left-right consistency."""
    left, right = solved.left, solved.right
    disparity = left.disparity
    match, inside = right_nodes(solved, disparity)
    gap = right.disparity.take(match) - disparity
    gap[inside < 0] = _OUT_OF_VIEW_ERROR
    signed, left_right_error = difference_features(gap)
    padded = cv2.copyMakeBorder(disparity, 0, 1, 0, 1, cv2.BORDER_REPLICATE)
    across, down = solved.slopes
    steps = abs(padded[:-1, 1:] - disparity - across) + abs(padded[1:, :-1] - disparity - down)
    jump = difference_features(steps)[1]
    uncertainty, spread = uncertainty_feature(left.mass), to_bytes(left.spread, 380, 0)
    share = to_bytes(np.sqrt(solved.potentials.terms[0]), 255, 0)
    cost = to_bytes(left.cost / (solved.potentials.terms[: len(SCALES)].sum(0) + 0.01), 2, 0)
    sizes = np.empty(disparity.shape, np.float32)
    parents = np.empty(sizes.size, np.int32)
    _region_sizes(
        disparity, left_right_error, np.float32(solved.block / 2), parents, sizes.reshape(-1)
    )
    return stack_features(
        *(solved.potentials.features[index] for index in TEXTURE_FEATURES),
        *(
            box_mean(left_right_error, 2),
            box_mean(left_right_error, 10),
            box_mean(spread, 3),
            box_mean(share, 3),
        ),
        *(signed, left_right_error, jump, uncertainty, spread, share, cost),
        *(box_mean(feature, radius) for feature in (jump, uncertainty, cost) for radius in (2, 8)),
        to_bytes(inside, 16),
        uncertainty_feature(right.mass).take(match),
        to_bytes(np.log(sizes), 22, 0),
        to_bytes(abs(across) + abs(down), _SLOPE_STEPS / solved.block, 0),
    )


@kernel
def _region_sizes(
    disparity: np.ndarray,
    left_right_error: np.ndarray,
    step: Any,
    parents: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Count the nodes of each smooth region that passes the left-right check, by union-find."""
    height, width = disparity.shape
    values, errors, tree = (
        lanes.pointer(disparity, 0),
        lanes.pointer(left_right_error, 0),
        lanes.pointer(parents, 0),
    )
    for y in range(height):
        for node in range(y * width, (y + 1) * width):
            root = node
            if errors[node] < _INCONSISTENT:
                if node > y * width and _joins(values, errors, node, node - 1, step):
                    root = tree[node - 1]
                above = node - width
                if y and tree[above] != root and _joins(values, errors, node, above, step):
                    tree[node] = root
                    first, second = _root(tree, root), _root(tree, above)
                    root = min(first, second)
                    tree[max(first, second)] = root
            tree[node] = root
    counts = lanes.pointer(sizes, 0)
    for node in range(len(parents)):  # a parent always comes before its child
        tree[node] = tree[tree[node]]
        counts[node] = 0
        counts[tree[node]] += 1
    for node in range(len(parents)):
        counts[node] = counts[tree[node]]


@inline
def _joins(disparity: Any, left_right_error: Any, node: int, other: int, step: float) -> bool:
    return (
        left_right_error[other] < _INCONSISTENT and abs(disparity[node] - disparity[other]) <= step
    )


@inline
def _root(parents: Any, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node
