"""The guided model's potentials, which two U-Nets predict: one for luma and one for chroma.

The luma U-Net has 0.49 million parameters, or 0.84 million with the extra blocks of the best
quality. The chroma U-Net has 0.22 million. Their outputs are in units of the local noise level.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._runtime.jit import kernel
from ..._runtime.lanes import at
from ..._runtime.networks.convolution import Activations
from ..._runtime.networks.unet import UNet
from ..._runtime.threads import run_split
from .._constants import GUIDED
from .._pilot.estimate import PilotEstimate
from .._weights import unet
from .grids import Edges

#: The output channels for each plane. Shifts and edge widths have two each: for the edge to the
#: right of a pixel, and for the one below. A width is its least value plus the output's square.
SHIFTS, PRIOR_CENTRE, EDGE_WIDTHS, PRIOR_WIDTH, LOG_GAIN = 0, 2, 3, 5, 6
OUTPUTS = 8  # the last is padding

_BAND = 32  # rows whose features stay in the cache through several steps
_LEAST_EDGE, _LEAST_NODE = np.float32(GUIDED.least_edge_width), np.float32(GUIDED.least_node_width)


class Potentials(NamedTuple):
    """One plane's Gaussian terms, on its offsets from the pilot estimate."""

    #: ``[H, W]``: of the observation and the prior together.
    centres: np.ndarray
    precisions: np.ndarray
    shifts: Edges
    widths: Edges
    #: On the error bar, since loopy BP is over-confident.
    log_gain: np.ndarray


def predict_potentials(pilot: PilotEstimate, deep: bool, workers: int) -> Iterator[Potentials]:
    """Yield each plane's potentials; a network runs only when its planes are asked for."""
    inputs, residuals = _features(pilot, workers), iter(pilot.residuals)
    for name in ("luma", "chroma")[: len(pilot.planes)]:
        network = unet(name)
        found = network.trunk(inputs, pilot.conditions, workers, deep)
        own = list(islice(residuals, network.outputs // OUTPUTS))
        planes = _decode(network, found, pilot.conditions, own, workers)
        del found
        while planes:
            yield planes.pop(0)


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


def _decode(
    network: UNet,
    found: Activations,
    conditions: np.ndarray,
    residuals: list[np.ndarray],
    workers: int,
) -> list[Potentials]:
    """Run a network's last layer a band at a time, so that its outputs never leave the cache."""
    height, width = residuals[0].shape
    shapes = (3, height, width), (2, height, width - 1), (2, height - 1, width)
    planes = [[np.empty(shape, np.float32) for shape in shapes] for _ in residuals]

    def decode(start: int, stop: int) -> None:
        band = Activations(_BAND, 2 * found.width, network.outputs)
        for top in range(start, stop, _BAND):
            network.head(found, conditions, band, top, 1)
            for plane, (nodes, across, down) in enumerate(planes):
                first, residual, end = plane * OUTPUTS, residuals[plane], min(top + _BAND, stop)
                _write_terms(band.array, first, residual, nodes, across, down, top, end)

    run_split(decode, height, workers, _BAND if workers > 1 else height)
    return [
        Potentials(nodes[0], nodes[1], (across[0], down[0]), (across[1], down[1]), nodes[2])
        for nodes, across, down in planes
    ]


@kernel
def _write_terms(
    outputs: np.ndarray,
    first: int,
    residual: np.ndarray,
    nodes: np.ndarray,
    across: np.ndarray,
    down: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Write each node's centre, precision and log gain, and each edge's shift and width."""
    _, columns, channels = outputs.shape
    (height, width), one = residual.shape, np.float32(1)
    for y in range(start, stop):
        for x in range(width):
            own = ((y - start + 1) * columns + x + 1) * channels + first
            spread = _LEAST_NODE + at(outputs, own + PRIOR_WIDTH) ** 2
            prior = one / (spread * spread)
            pull = residual[y, x] + prior * at(outputs, own + PRIOR_CENTRE)
            nodes[0, y, x], nodes[1, y, x] = pull / (one + prior), one + prior
            nodes[2, y, x] = at(outputs, own + LOG_GAIN)
            if x < width - 1:
                across[0, y, x] = at(outputs, own + SHIFTS)
                across[1, y, x] = _LEAST_EDGE + at(outputs, own + EDGE_WIDTHS) ** 2
            if y < height - 1:
                down[0, y, x] = at(outputs, own + SHIFTS + 1)
                down[1, y, x] = _LEAST_EDGE + at(outputs, own + EDGE_WIDTHS + 1) ** 2
