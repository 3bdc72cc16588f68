"""Learned features, whose dot product is the matching cost that ``quality="best"`` adds."""

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, at, load
from ..._runtime.networks.unet import UNet
from ..._runtime.threads import run_split
from .._constants import COST_UNIT
from .._survey.views import GREY_STEPS, View

INPUTS, FEATURES = 4, 32

#: The guide sees this many of the features beside its own cues, times this gain.
GUIDING_FEATURES, GUIDING_GAIN = 16, 3

#: Nats for two features at right angles, at a share of 1.
FEATURE_COST = 5.0

_ONE_CONDITION = np.ones(1, np.float32)


def network_inputs(view: View) -> np.ndarray:
    """Return ``[H, W, INPUTS]``: bands of detail, squashed so that exposure matters little."""
    grey = view.grey * np.float32(1 / GREY_STEPS)
    channels = view.colour[..., None].view(np.uint8)
    warmth = np.subtract(channels[..., 0], channels[..., 2], dtype=np.float32)
    soft, softer = (cv2.GaussianBlur(grey, (0, 0), sigma) for sigma in (1, 2.5))
    bands = (
        grey - soft,
        soft - softer,
        grey - softer,
        warmth - cv2.GaussianBlur(warmth, (0, 0), 2.5),
    )
    knees = 2, 2, 16, 8  # grey levels
    return cv2.merge(
        [2 * band / (abs(band) + knee) for band, knee in zip(bands, knees, strict=True)]
    )


def learned_features(view: View, network: UNet, workers: int) -> np.ndarray:
    """Return ``[h, FEATURES, WIDTH + W + WIDTH]`` for the 2 × 2 squares at every column.

    Each vector is shorter than 1, and much shorter where there is little to match.
    """
    inputs, (height, width) = network_inputs(view), view.grey.shape
    rows = -(-height // 2)
    features = np.zeros((rows, FEATURES, width + 2 * WIDTH), np.float32)
    for phase in range(min(2, width)):
        planes = network.inputs(height, width)
        planes.inner[:] = 0
        planes.inner[:height, : width - phase] = inputs[:, phase:]
        pixels = network(planes, _ONE_CONDITION, workers).inner
        squares = pixels.reshape(len(pixels) // 2, 2, -1, FEATURES // 2)
        target = features[:, :, WIDTH + phase : WIDTH + width : 2]
        for half in 0, 1:
            part = squares[:rows, half, : target.shape[2]]
            target[:, half * FEATURES // 2 : (half + 1) * FEATURES // 2] = part.transpose(0, 2, 1)
    features *= (1 + np.einsum("yfx,yfx->yx", features, features))[:, None] ** -0.5
    return features


def add_feature_costs(
    costs: np.ndarray,
    features: tuple[np.ndarray, np.ndarray],
    origins: np.ndarray,
    shares: np.ndarray,
    from_left: bool,
    workers: int,
) -> None:
    """Add 1 − the dot product of a node's own features and the other view's, where that sees it."""

    def job(start: int, stop: int) -> None:
        _add_costs(*features, origins, shares, from_left, start, stop, costs)

    run_split(job, len(costs), workers, 4)


@kernel
def _add_costs(
    own: np.ndarray,
    other: np.ndarray,
    origins: np.ndarray,
    shares: np.ndarray,
    from_left: bool,
    start: int,
    stop: int,
    costs: np.ndarray,
) -> None:
    (_, columns, labels), length = costs.shape, own.shape[2]
    width = length - 2 * WIDTH
    for node in range(start * columns, stop * columns):
        x, row = 2 * (node % columns), node // columns * FEATURES * length + WIDTH
        weight = at(shares, node) * np.float32(FEATURE_COST / COST_UNIT)
        for k in range(0, labels, WIDTH):
            shift = -(at(origins, node) + k + WIDTH - 1) if from_left else at(origins, node) + k
            if not -WIDTH <= x + shift < width:
                continue
            even = odd = lanes.splat(0)
            for place in range(row + x, row + FEATURES * length, 2 * length):
                even += load(other, place + shift) * at(own, place)
                odd += load(other, place + length + shift) * at(own, place + length)
            middle = lanes.ramp() + (min(x + 1, width - 1) + shift)
            cost = lanes.select((middle >= 0) & (middle < width), (1 - even - odd) * weight, 0)
            if from_left:
                cost = lanes.reverse(cost)
            total = lanes.minimum(lanes.load_guarded(costs, node * labels + k) + cost + 0.5, 255)
            lanes.store_some(costs, node * labels + k, lanes.convert(total, np.uint8), labels - k)
