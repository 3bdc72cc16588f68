"""Learned U-Net descriptors, whose dot product is the matching cost that ``best`` adds."""

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, at, load
from ..._runtime.networks.unet import UNet
from ..._runtime.threads import run_split
from .._constants import COST_UNIT
from .._views import GREY_STEPS, View

INPUTS, EMBEDDING_SIZE = 4, 32

#: The potential network also takes this many channels of the embedding, times this gain.
SHARED_CHANNELS, SHARED_GAIN = 16, 3

#: Nats for two orthogonal embeddings, at a cost weight of 1.
EMBEDDING_COST = 5.0

_ONE_CONDITION = np.ones(1, np.float32)


def network_inputs(view: View) -> np.ndarray:
    """Return ``[H, W, INPUTS]``: band-pass images, compressed so that exposure matters little."""
    grey = view.grey * np.float32(1 / GREY_STEPS)
    channels = view.colour[..., None].view(np.uint8)
    red_less_blue = np.subtract(channels[..., 0], channels[..., 2], dtype=np.float32)
    soft, softer = (cv2.GaussianBlur(grey, (0, 0), sigma) for sigma in (1, 2.5))
    bands = (
        grey - soft,
        soft - softer,
        grey - softer,
        red_less_blue - cv2.GaussianBlur(red_less_blue, (0, 0), 2.5),
    )
    knees = 2, 2, 16, 8  # grey levels
    return cv2.merge(
        [2 * band / (abs(band) + knee) for band, knee in zip(bands, knees, strict=True)]
    )


def learned_embeddings(view: View, network: UNet, workers: int) -> np.ndarray:
    """Return ``[h, EMBEDDING_SIZE, WIDTH + W + WIDTH]`` for the 2 × 2 squares at every column.

    Each vector is shorter than 1, and much shorter where there is little to match.
    """
    inputs, (height, width) = network_inputs(view), view.grey.shape
    rows = -(-height // 2)
    embeddings = np.zeros((rows, EMBEDDING_SIZE, width + 2 * WIDTH), np.float32)
    for phase in range(min(2, width)):
        planes = network.inputs(height, width)
        planes.inner[:] = 0
        planes.inner[:height, : width - phase] = inputs[:, phase:]
        pixels = network(planes, _ONE_CONDITION, workers).inner
        squares = pixels.reshape(len(pixels) // 2, 2, -1, EMBEDDING_SIZE // 2)
        target = embeddings[:, :, WIDTH + phase : WIDTH + width : 2]
        for half in 0, 1:
            part = squares[:rows, half, : target.shape[2]]
            target[:, half * EMBEDDING_SIZE // 2 : (half + 1) * EMBEDDING_SIZE // 2] = (
                part.transpose(0, 2, 1)
            )
    embeddings *= (1 + np.einsum("yfx,yfx->yx", embeddings, embeddings))[:, None] ** -0.5
    return embeddings


def add_embedding_costs(
    costs: np.ndarray,
    embeddings: tuple[np.ndarray, np.ndarray],
    origins: np.ndarray,
    cost_weights: np.ndarray,
    from_left: bool,
    workers: int,
) -> None:
    """Add 1 − the dot product of the two views' embeddings, where the match is in view."""

    def job(start: int, stop: int) -> None:
        _add_costs(*embeddings, origins, cost_weights, from_left, start, stop, costs)

    run_split(job, len(costs), workers, 4)


@kernel
def _add_costs(
    own: np.ndarray,
    other: np.ndarray,
    origins: np.ndarray,
    cost_weights: np.ndarray,
    from_left: bool,
    start: int,
    stop: int,
    costs: np.ndarray,
) -> None:
    (_, columns, labels), length = costs.shape, own.shape[2]
    width = length - 2 * WIDTH
    for node in range(start * columns, stop * columns):
        x, row = 2 * (node % columns), node // columns * EMBEDDING_SIZE * length + WIDTH
        weight = at(cost_weights, node) * np.float32(EMBEDDING_COST / COST_UNIT)
        for k in range(0, labels, WIDTH):
            shift = -(at(origins, node) + k + WIDTH - 1) if from_left else at(origins, node) + k
            if not -WIDTH <= x + shift < width:
                continue
            even = odd = lanes.splat(0)
            for place in range(row + x, row + EMBEDDING_SIZE * length, 2 * length):
                even += load(other, place + shift) * at(own, place)
                odd += load(other, place + length + shift) * at(own, place + length)
            middle = lanes.ramp() + (min(x + 1, width - 1) + shift)
            cost = lanes.select((middle >= 0) & (middle < width), (1 - even - odd) * weight, 0)
            if from_left:
                cost = lanes.reverse(cost)
            total = lanes.minimum(lanes.load_guarded(costs, node * labels + k) + cost + 0.5, 255)
            lanes.store_some(costs, node * labels + k, lanes.convert(total, np.uint8), labels - k)
