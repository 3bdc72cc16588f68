"""The guided model's potentials, which two small networks read off the guide: luma's and colour's.

For each pixel of a plane they give, in deviations of the noise there: the shifts of the edges to
its right and below it, the centre of its prior, the widths of those three, and the log of its error
bar's gain. An eighth output pads them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import kernel
from ..._runtime.lanes import aligned, at, ramp, store
from ..._runtime.networks.convolution import Activations
from ..._runtime.threads import run_split
from .._constants import GUIDED
from .._guide.guide import Guide
from .._weights import unet

OUTPUTS = 8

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


def read_potentials(guide: Guide, deep: bool, workers: int) -> Iterator[Potentials]:
    """Yield each plane's potentials; a network runs only when its planes are asked for."""
    inputs, residuals = _features(guide, workers), iter(guide.residuals)
    for name in ("luma", "chroma")[: len(guide.planes)]:
        outputs = unet(name)(inputs, guide.conditions, workers, deep)
        for first in range(0, outputs.channels, OUTPUTS):
            yield _decode(outputs, first, next(residuals), workers)
        del outputs


def _features(guide: Guide, workers: int) -> Activations:
    _, height, width = guide.planes.shape
    inputs = unet("luma").inputs(height, width)

    def describe(start: int, stop: int) -> None:
        for top in range(start, stop, _BAND):
            features = np.moveaxis(guide.features(top, min(top + _BAND, stop)), 0, 2)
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
    _, columns, channels = outputs.shape
    width, one = residual.shape[1], np.float32(1)
    offsets = (ramp() - (_LABELS - 1) / 2) * _STEP
    for y in range(start, stop):
        for x in range(width):
            own = ((y + 1) * columns + x + 1) * channels + first
            for axis in range(2):
                root = at(outputs, own + 3 + axis)
                rest[axis, y, x] = at(outputs, own + axis) / _STEP
                rest[2 + axis, y, x] = (_LEAST_EDGE + root * root) / _STEP
            rest[4, y, x], root = at(outputs, own + 6), at(outputs, own + 5)
            spread = _LEAST_NODE + root * root
            prior = one / (spread * spread)
            gap = offsets - (residual[y, x] + prior * at(outputs, own + 2)) / (one + prior)
            store(costs, (y * width + x) * _LABELS, gap * gap * (one + prior) * 0.5)
