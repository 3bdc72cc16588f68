"""A residual block on the package's own Winograd kernels, over twice as fast as PyTorch's.

Activations are ``[N, H, W, C]``, where H and W are multiples of four.
"""

from functools import cache
from typing import Any

import numpy as np
import torch

from sbp_vision._runtime.jit import inline, kernel
from sbp_vision._runtime.lanes import WIDTH, at, load
from sbp_vision._runtime.networks.winograd import (
    ADD,
    BATCH,
    GATE,
    GROUP,
    POINTS,
    RECTIFY,
    SIDE,
    TO_POINTS,
    convolve_tiles,
    load_six,
    store_six,
    tile_corners,
    transform_inputs,
    workspace,
)

_TO_TILE = torch.from_numpy(np.kron(TO_POINTS, TO_POINTS)).float()


class ResidualBlock(torch.autograd.Function):
    """``x + second * relu(first * x + bias)``, with filters ``[3, 3, inputs, outputs]``."""

    @staticmethod
    def forward(
        context: Any, x: torch.Tensor, first: torch.Tensor, bias: torch.Tensor, second: torch.Tensor
    ) -> torch.Tensor:
        x = _bordered(x.shape, x)
        hidden = _convolve(x, first, bias, _bordered(_inner(x).shape), RECTIFY)
        context.saved = x, hidden, first.detach(), bias.detach(), second.detach()
        return _inner(_convolve(hidden, second, bias, x.clone(), ADD))

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, ...]:
        (x, hidden, first, bias, second), context.saved = context.saved, None
        gradient = _bordered(gradient.shape, gradient)
        by_second = _filter_gradient(hidden, gradient)
        by_hidden = _convolve(gradient, second.flip(0, 1).mT, bias, hidden, GATE)
        by_x = _inner(_convolve(by_hidden, first.flip(0, 1).mT, bias, gradient, ADD))
        return by_x, _filter_gradient(x, by_hidden), by_hidden.sum((0, 1, 2)), by_second


def _bordered(shape: torch.Size, values: torch.Tensor | None = None) -> torch.Tensor:
    count, height, width, channels = shape
    result = torch.empty(count, height + 2, width + 2, channels)
    result[:, :: height + 1] = result[:, :, :: width + 1] = 0
    if values is not None:
        _inner(result).copy_(values)
    return result


def _inner(bordered: torch.Tensor) -> torch.Tensor:
    return bordered[:, 1:-1, 1:-1].detach()


def _convolve(
    source: torch.Tensor, weight: torch.Tensor, bias: torch.Tensor, target: torch.Tensor, mode: int
) -> torch.Tensor:
    filters = _TO_TILE @ weight.unflatten(3, (-1, WIDTH)).transpose(2, 3).reshape(9, -1)
    corners, work, _ = _plan(source.shape)
    arrays = _rows(source), filters.numpy(), bias.detach().numpy(), _rows(target)
    convolve_tiles(*arrays, corners, work, mode)
    return target


def _filter_gradient(source: torch.Tensor, gradient: torch.Tensor) -> torch.Tensor:
    channels = source.shape[3]
    sums = torch.zeros(POINTS, -(-channels // GROUP) * GROUP, channels)
    _correlate(_rows(source), _rows(gradient), *_plan(source.shape), sums.numpy())
    return (_TO_TILE.T @ sums.flatten(1)).reshape(3, 3, -1, channels)[:, :, :channels]


def _rows(batch: torch.Tensor) -> np.ndarray:
    return batch.detach().flatten(0, 1).numpy()


@cache
def _plan(shape: torch.Size) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count, rows, columns, channels = shape
    pitch = columns * channels
    corners = tile_corners(rows - 2, columns - 2, pitch, channels)
    starts = np.arange(count) * rows * pitch
    return np.add.outer(starts, corners).ravel(), workspace(channels), workspace(channels)


@kernel
def _correlate(
    source: np.ndarray,
    gradient: np.ndarray,
    corners: np.ndarray,
    inputs: np.ndarray,
    outputs: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the slope of the transformed filters to `sums`, ``[points, inputs, outputs]``."""
    channels, plane = source.shape[2], inputs.shape[1]
    pitch, half = source.shape[1] * channels, (POINTS + 1) * plane
    for first in range(0, len(corners), BATCH):
        count = min(BATCH, len(corners) - first)
        for tile in range(count):
            corner = corners[first + tile]
            transform_inputs(source, corner, inputs, tile * channels)
            for i in range(0, SIDE * channels, WIDTH):
                points = _spread(gradient, corner + pitch + channels + i, pitch)
                store_six(outputs, half + i, SIDE * channels, points)
            for row in range(6):
                for block in range(0, channels, WIDTH):
                    points = _spread(outputs, half + row * SIDE * channels + block, channels)
                    store_six(outputs, 6 * row * plane + tile * channels + block, plane, points)
        for point in range(POINTS):
            for row in range(0, channels, GROUP):
                for block in range(0, channels, WIDTH):
                    to = (point * sums.shape[1] + row) * channels + block
                    a, b, c, d, e, f = load_six(sums, to, channels)
                    for i in range(point * plane, point * plane + count * channels, channels):
                        factors = load(outputs, i + block)
                        a = a + factors * at(inputs, i + row)
                        b = b + factors * at(inputs, i + row + 1)
                        c = c + factors * at(inputs, i + row + 2)
                        d = d + factors * at(inputs, i + row + 3)
                        e = e + factors * at(inputs, i + row + 4)
                        f = f + factors * at(inputs, i + row + 5)
                    store_six(sums, to, channels, (a, b, c, d, e, f))


@inline
def _spread(array: np.ndarray, first: int, step: int) -> Any:
    """The transpose of the transform from six points to four outputs."""
    a, b = load(array, first), load(array, first + step)
    c, d = load(array, first + 2 * step), load(array, first + 3 * step)
    even, odd, near, far = a + c, b + d, a + c * 4.0, b * 2.0 + d * 8.0
    return a, even + odd, even - odd, near + far, near - far, d
