"""The guided model's potentials, which two U-Nets predict: one for luma and one for chroma.

The luma U-Net has 0.49 million parameters, or 0.84 million with the extra blocks of the best
quality. The chroma U-Net has 0.22 million. Their outputs are in units of the local noise level.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import kernel
from ..._runtime.lanes import aligned, at, ramp, store
from ..._runtime.networks.convolution import Activations
from ..._runtime.threads import run_split
from .._constants import GUIDED
from .._pilot.estimate import PilotEstimate
from .._weights import unet

#: The output channels for each plane. Shifts and edge widths have two each: for the edge to the
#: right of a pixel, and for the one below. A width is its least value plus the output's square.
SHIFTS, PRIOR_CENTRE, EDGE_WIDTHS, PRIOR_WIDTH, LOG_GAIN = 0, 2, 3, 5, 6
OUTPUTS = 8  # the last is padding

_BAND = 32  # rows whose features stay in the cache through several steps
_LABELS = GUIDED.labels  # one vector of them
_STEP = np.float32(GUIDED.label_step)
_LEAST_EDGE, _LEAST_NODE = np.float32(GUIDED.least_edge_width), np.float32(GUIDED.least_node_width)


class Potentials(NamedTuple):
    """One plane's Gaussian terms, in labels."""

    costs: np.ndarray  # [H, W, labels]: of the observation and the prior together
    shifts: np.ndarray  # [2, H, W]: of the edges to the right of each pixel, and below it
    widths: np.ndarray  # [2, H, W]
    #: On the error bar, since loopy BP is over-confident.
    log_gain: np.ndarray


def predict_potentials(pilot: PilotEstimate, deep: bool, workers: int) -> Iterator[Potentials]:
    """Yield each plane's potentials; a network runs only when its planes are asked for."""
    inputs, residuals = _features(pilot, workers), iter(pilot.residuals)
    for name in ("luma", "chroma")[: len(pilot.planes)]:
        outputs = unet(name)(inputs, pilot.conditions, workers, deep)
        for first in range(0, outputs.channels, OUTPUTS):
            yield _decode(outputs, first, next(residuals), workers)
        del outputs


def _features(pilot: PilotEstimate, workers: int) -> Activations:
    _, height, width = pilot.planes.shape
    inputs = unet("luma").inputs(height, width)

    def describe(start: int, stop: int) -> None:
        for top in range(start, stop, _BAND):
            features = np.moveaxis(pilot.features(top, min(top + _BAND, stop)), 0, 2)
            inputs.inner[top : top + len(features), :width] = features

    run_split(describe, height, workers, _BAND)
    inputs.inner[height:] = inputs.inner[:, width:] = 0
    return inputs


def _decode(outputs: Activations, first: int, residual: np.ndarray, workers: int) -> Potentials:
    costs, rest = aligned((*residual.shape, _LABELS)), np.empty((5, *residual.shape), np.float32)

    def decode(start: int, stop: int) -> None:
        _write_terms(outputs.array, first, residual, costs, rest, start, stop)

    run_split(decode, len(residual), workers, 16)
    return Potentials(costs, rest[:2], rest[2:4], rest[4])


@kernel
def _write_terms(
    outputs: np.ndarray,
    first: int,
    residual: np.ndarray,
    costs: np.ndarray,
    rest: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Write the unary `costs`; and to `rest` two shifts, two widths and the log gain."""
    _, columns, channels = outputs.shape
    width, one = residual.shape[1], np.float32(1)
    offsets = (ramp() - (_LABELS - 1) / 2) * _STEP
    for y in range(start, stop):
        for x in range(width):
            own = ((y + 1) * columns + x + 1) * channels + first
            for axis in range(2):
                root = at(outputs, own + EDGE_WIDTHS + axis)
                rest[axis, y, x] = at(outputs, own + SHIFTS + axis) / _STEP
                rest[2 + axis, y, x] = (_LEAST_EDGE + root * root) / _STEP
            rest[4, y, x], root = at(outputs, own + LOG_GAIN), at(outputs, own + PRIOR_WIDTH)
            spread = _LEAST_NODE + root * root
            prior = one / (spread * spread)
            centre = at(outputs, own + PRIOR_CENTRE)
            gap = offsets - (residual[y, x] + prior * centre) / (one + prior)
            store(costs, (y * width + x) * _LABELS, gap * gap * (one + prior) * 0.5)
