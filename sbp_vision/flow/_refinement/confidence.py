"""The probability that the flow is within a pixel: an MLP on features of each node."""

from functools import cache
from pathlib import Path

import cv2
import numpy as np

from ..._runtime.networks.perceptron import Perceptron, blank_cues, evaluate
from .._constants import NODE
from .._matching.descriptors import HALF_RANGE, MARGIN, PyramidLevel
from .._matching.model import NodeMatches
from .consistency import forward_backward_error
from .filling import FilledFlow

WEIGHTS = Path(__file__).parents[1] / "weights" / "confidence.npz"

_NEAR, _AROUND, _FAR = 3, 9, 31  # nodes a side, of the windows that features are averaged over


def confidence_features(
    own: PyramidLevel,
    other: PyramidLevel,
    matches: list[NodeMatches],
    filled: FilledFlow,
    flow: np.ndarray,
) -> np.ndarray:
    """Return bytes ``[features, h, w]``. `matches` are both frames', and `flow` is refined."""
    ours, size = matches[0], filled.weights.shape[::-1]
    y, x = (
        np.minimum(NODE * np.arange(n) + NODE // 2, side - 1)
        for n, side in zip(size[::-1], flow.shape, strict=False)
    )
    final = np.ascontiguousarray(flow[y][:, x])
    round_trip = _squashed(forward_backward_error(own, other, final, matches[1].motions), 1)
    correction = _squashed(_length(final - ours.motions), 1)
    lead = _squashed(np.maximum(ours.mean_costs - ours.costs, 0), 5)
    strong, weak = (_squashed(gradient, 15) for gradient in _structure(own))
    is_matched = (filled.weights > 0).astype(np.float32)
    features = [
        *(_squashed(ours.costs, 15), filled.weights, is_matched, round_trip, correction, lead),
        *(strong, weak, _squashed(_length(final - filled.motions), 0.5)),
        *(_squashed(_spread(final, side), side / 2) for side in (_NEAR, _AROUND)),
        _mean(_squashed(_spread(ours.motions, _NEAR), 3), _AROUND),
        *(_mean(each, _NEAR) for each in (is_matched, round_trip, correction)),
        *(_mean(each, _AROUND) for each in (filled.weights, round_trip, correction, weak)),
        *(_mean(each, _FAR) for each in (filled.weights, is_matched, correction)),
    ]
    planes = blank_cues(len(features), size[::-1])
    for plane, feature in zip(planes, features, strict=True):
        plane[:] = cv2.convertScaleAbs(feature, alpha=255)
    return planes


def predict_confidence(features: np.ndarray, shape: tuple[int, ...], workers: int) -> np.ndarray:
    """Return the confidence of each pixel of a frame of this shape."""
    (nodes,) = evaluate(_network(), features, workers, probabilities=True)
    pixels = cv2.resize(nodes, None, fx=NODE, fy=NODE)
    return np.ascontiguousarray(pixels[: shape[0], : shape[1]])


@cache
def _network() -> Perceptron:
    with np.load(WEIGHTS) as layers:
        return Perceptron.of([layers[name] for name in sorted(layers)])


def _squashed(values: np.ndarray, knee: float) -> np.ndarray:
    """Map 0 to inf onto 0 to 1, with one half at `knee`."""
    return 1 - knee / (values + np.float32(knee))


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(vectors[..., 0]) + np.square(vectors[..., 1]))


def _mean(values: np.ndarray, side: int) -> np.ndarray:
    return cv2.blur(values, (side, side))


def _spread(motions: np.ndarray, side: int) -> np.ndarray:
    return _length(cv2.morphologyEx(motions, cv2.MORPH_GRADIENT, np.ones((side, side), np.uint8)))


def _structure(level: PyramidLevel) -> tuple[np.ndarray, np.ndarray]:
    """Return the RMS gradient in each node's strongest direction and in its weakest, in steps."""
    rows, columns = level.node_colour.shape
    pixels = level.descriptors[MARGIN:, MARGIN:][: NODE * rows : 2, : NODE * columns : 2]
    x, y = ((pixels >> shift & 255).astype(np.float32) - HALF_RANGE for shift in (0, 8))
    xx, xy, yy = (
        _mean(cv2.resize(product, (columns, rows), interpolation=cv2.INTER_AREA), _NEAR)
        for product in (x * x, x * y, y * y)
    )
    middle, half_gap = (xx + yy) / 2, np.sqrt(np.square((xx - yy) / 2) + np.square(xy))
    return np.sqrt(abs(middle + half_gap)), np.sqrt(abs(middle - half_gap))
