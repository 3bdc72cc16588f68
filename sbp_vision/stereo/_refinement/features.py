"""Turn maps of the nodes into the input features of the MLPs, which are bytes."""

import cv2
import numpy as np

from ..._runtime.networks.perceptron import CUE_ZERO, blank_cues
from .._matching.results import SolvedViews

_GAP_STEPS = 8  # bytes to a pixel
_GAPS = (np.arange(256) - CUE_ZERO) / _GAP_STEPS
_SIGNED = np.rint(CUE_ZERO + 127 * _GAPS / (abs(_GAPS) + 3)).astype(np.uint8)
_UNSIGNED = np.rint(255 * abs(_GAPS) / (abs(_GAPS) + 1)).astype(np.uint8)


def stack_features(*features: np.ndarray) -> np.ndarray:
    return np.stack(features, out=blank_cues(len(features), features[0].shape))


def to_bytes(values: np.ndarray, steps: float, zero: float = CUE_ZERO) -> np.ndarray:
    """Return ``values * steps + zero``, rounded and clipped to bytes."""
    return cv2.addWeighted(values, steps, values, 0, zero, dtype=cv2.CV_8U)


def difference_features(pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a difference of disparities with its sign, and its size, both squashed."""
    levels = to_bytes(pixels, _GAP_STEPS)
    return cv2.LUT(levels, _SIGNED), cv2.LUT(levels, _UNSIGNED)


def difference_byte(pixels: float) -> int:
    """Return the unsigned feature that `difference_features` gives for a difference."""
    return int(_UNSIGNED[CUE_ZERO + round(pixels * _GAP_STEPS)])


def uncertainty_feature(mass: np.ndarray) -> np.ndarray:
    """Return log(1 − p) for probabilities p."""
    return to_bytes(np.log(np.float32(1.001) - np.minimum(mass, 1)), 36, 255)


def box_mean(feature: np.ndarray, radius: int) -> np.ndarray:
    return cv2.blur(feature, (2 * radius + 1,) * 2)


def sigmoid(log_odds: np.ndarray) -> np.ndarray:
    return np.tanh(log_odds * 0.5) * 0.5 + 0.5


def right_nodes(solved: SolvedViews, disparity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat index of the node that each node matches, and how far inside that lies."""
    height, width = disparity.shape
    position = np.arange(0.5, width, dtype=np.float32) - disparity * (1 / solved.block)
    nodes = position.clip(0, width - 1).astype(np.intp)
    nodes += np.arange(0, height * width, width)[:, None]
    return nodes, np.minimum(position, width - position)


def excess_cost(solved: SolvedViews, disparity: np.ndarray) -> np.ndarray:
    """Return each node's cost at a disparity, less that of its likeliest label."""
    costs, labels = solved.costs, solved.costs.shape[2]
    label = np.subtract(disparity + 0.5, solved.origins, dtype=np.float32).clip(0, labels - 1)
    places = label.astype(np.intp) + np.arange(0, costs.size, labels).reshape(label.shape)
    return costs.take(places) - solved.left.cost
