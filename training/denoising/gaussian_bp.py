"""A differentiable stand-in for the engine: Gaussian belief propagation on the same schedule.

The guided model's terms are Gaussian, so with finely spaced labels the two agree.
"""

from typing import Any

import numpy as np
import torch
from numba import njit


def sweep(
    precision: torch.Tensor,
    pull: torch.Tensor,
    shifts: tuple[torch.Tensor, torch.Tensor],
    widths: tuple[torch.Tensor, torch.Tensor],
    iterations: int,
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the marginals' means and standard deviations, ``[N, H, W]``.

    A node's potential is exp(pull · x − precision · x² / 2). `shifts` and `widths` are
    pairs, for the edges to the right of each pixel and below it.
    """
    node = torch.stack([precision, pull])
    columns = torch.zeros_like(node)
    for _ in range(iterations):
        rows = _line_messages(node + columns, shifts[0], widths[0], -1)
        columns = _line_messages(node + rows, shifts[1], widths[1], -2)
    precision, pull = node + rows + columns
    return pull / precision, precision.rsqrt()


def _line_messages(
    node: torch.Tensor, shifts: torch.Tensor, widths: torch.Tensor, axis: int
) -> torch.Tensor:
    lines = torch.cat([node, shifts[None], widths[None] ** 2]).movedim(axis, 1)
    messages = _Chain.apply(lines.flatten(2).contiguous())
    return messages.unflatten(2, lines.shape[2:]).movedim(1, axis)


class _Chain(torch.autograd.Function):
    """From (precision, pull, shift, variance), each [position, line], to the incoming messages."""

    @staticmethod
    def forward(context: Any, terms: torch.Tensor) -> torch.Tensor:
        context.terms = terms.detach().numpy()
        context.messages = [_send(context.terms, step) for step in (1, -1)]
        return torch.from_numpy(sum(context.messages))

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> torch.Tensor:
        result = np.zeros_like(context.terms)
        for step, messages in zip((1, -1), context.messages, strict=True):
            _send_back(context.terms, messages, gradient.contiguous().numpy().copy(), step, result)
        return torch.from_numpy(result)


@njit(fastmath=True, error_model="numpy")
def _send(terms: np.ndarray, step: int) -> np.ndarray:
    _, length, lines = terms.shape
    messages = np.zeros((2, length, lines), np.float32)
    for i in range(length - 1) if step > 0 else range(length - 1, 0, -1):
        edge = min(i, i + step)
        for k in range(lines):
            precision = terms[0, i, k] + messages[0, i, k]
            pull = terms[1, i, k] + messages[1, i, k]
            share = 1 / (1 + precision * terms[3, edge, k])
            messages[0, i + step, k] = precision * share
            messages[1, i + step, k] = (pull + precision * step * terms[2, edge, k]) * share
    return messages


@njit(fastmath=True, error_model="numpy")
def _send_back(
    terms: np.ndarray, messages: np.ndarray, gradient: np.ndarray, step: int, result: np.ndarray
) -> None:
    _, length, lines = terms.shape
    for i in range(length - 2, -1, -1) if step > 0 else range(1, length):
        edge, to = min(i, i + step), i + step
        for k in range(lines):
            precision = terms[0, i, k] + messages[0, i, k]
            share = 1 / (1 + precision * terms[3, edge, k])
            direct, by_pull = gradient[0, to, k] * share, gradient[1, to, k] * share
            by_divisor = -direct * messages[0, to, k] - by_pull * messages[1, to, k]
            by_precision = direct + by_pull * step * terms[2, edge, k]
            by_precision += by_divisor * terms[3, edge, k]
            gradient[0, i, k] += by_precision
            gradient[1, i, k] += by_pull
            result[0, i, k] += by_precision
            result[1, i, k] += by_pull
            result[2, edge, k] += by_pull * precision * step
            result[3, edge, k] += by_divisor * precision
