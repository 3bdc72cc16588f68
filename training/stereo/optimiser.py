"""MLPs in PyTorch, and the optimiser that trains every stereo network."""

import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
import torch

from sbp_vision._runtime.networks.perceptron import CUE_STEPS, CUE_ZERO

Weights = dict[str, np.ndarray]
Tables = dict[str, Any]  # the same, as tensors


def initial_mlp(name: str, *sizes: int) -> Weights:
    """Return the layers ``name.0``, ``name.1``, ..., each with its biases in its last row."""
    random, weights = np.random.default_rng(0), {}
    for index, (inputs, units) in enumerate(pairwise(sizes)):
        is_last = index == len(sizes) - 2
        layer = random.normal(0, (0.2 if is_last else 1.2) * inputs**-0.5, (inputs + 1, units))
        layer[-1] = 0 if is_last else 0.1
        weights[f"{name}.{index}"] = layer.astype(np.float32)
    return weights


def from_bytes(features: np.ndarray) -> Any:
    return torch.from_numpy(features).float().sub_(CUE_ZERO).div_(CUE_STEPS)


def run_mlp(tables: Tables, name: str, features: Any) -> Any:
    """Return ``[outputs, cases]`` for ``[features, cases]``."""
    index = 0
    while (layer := tables.get(f"{name}.{index}")) is not None:
        features = torch.addmm(layer[-1:].T, layer[:-1].T, features.relu() if index else features)
        index += 1
    return features


class _Soap:
    """Adam in the eigenbasis of the gradients' two covariances (SOAP, Vyas et al. 2024).

    On networks this small it costs next to nothing, and needs several times fewer steps than Adam.
    """

    def __init__(self, table: Any) -> None:
        self.table, self.shape = table, (len(table), table[0].numel())
        self.mean, self.square = torch.zeros(self.shape), torch.zeros(self.shape)
        self.covariances = [torch.zeros(side, side) for side in self.shape]
        self.bases: list[Any] = []

    def move(self, step: int, rate: float) -> None:
        gradient = self.table.grad.reshape(self.shape)
        for covariance, part in zip(self.covariances, (gradient, gradient.T), strict=True):
            covariance.addmm_(part, part.T, beta=0.98, alpha=0.02)
        if step < 10 or step % 20 == 0:
            self._turn()
        rows, columns = self.bases
        self.mean.lerp_(gradient, 0.1)
        self.square.lerp_((rows.T @ gradient @ columns) ** 2, 0.02)
        spread = (self.square / (1 - 0.98 ** (step + 1))).sqrt_()
        change = rows @ ((rows.T @ self.mean @ columns) / (spread + 1e-4 * spread.mean() + 1e-12))
        self.table.data.mul_(1 - 0.01 * rate).sub_(
            (change @ columns.T).view_as(self.table), alpha=rate
        )

    def _turn(self) -> None:
        bases = [torch.linalg.eigh(each.double())[1].float() for each in self.covariances]
        if self.bases:
            rows, columns = ((old.T @ new) ** 2 for old, new in zip(self.bases, bases, strict=True))
            self.square = rows.T @ self.square @ columns
        self.bases = bases


def minimise(
    weights: Weights, loss: Callable[[Tables, np.random.Generator], Any], steps: int, rate: float
) -> Weights:
    """Return the weights after `steps` steps down a loss that draws its own cases."""
    random, started = np.random.default_rng(0), time.process_time()
    tables = {name: torch.tensor(table, requires_grad=True) for name, table in weights.items()}
    optimisers, losses, usual = [_Soap(table) for table in tables.values()], [], 1e3
    for step in range(steps):
        value = loss(tables, random)
        value.backward()
        norm = float(torch.nn.utils.clip_grad_norm_(tables.values(), 2 * usual))
        usual = norm if step == 0 else 0.95 * usual + 0.05 * min(norm, 2 * usual)
        for optimiser in optimisers:
            optimiser.move(step, rate * min((step + 1) / 30, 1, 1.4 * (1 - step / steps)))
            optimiser.table.grad = None
        losses.append(value.item())
    course = " ".join(f"{part.mean():.4f}" for part in np.array_split(losses, min(steps, 5)))
    name, seconds = next(iter(weights)).removesuffix(".0"), time.process_time() - started
    print(f"  {name:<22} loss {course} in {seconds:.0f} s", flush=True)
    return {name: table.detach().numpy() for name, table in tables.items()}
