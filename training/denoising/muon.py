"""Momentum with orthogonalised steps (Jordan et al. 2024); PyTorch's takes no convolutions."""

import torch
from torch import nn

_DECAY = 0.03


class Muon(torch.optim.Optimizer):
    """For weights whose last axis holds the outputs."""

    def __init__(self, weights: list[nn.Parameter], rate: float) -> None:
        super().__init__(weights, {"lr": rate})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            move = weight.grad.lerp(momentum.lerp_(weight.grad, 0.06), 0.94).flatten(0, -2)
            move = _orthogonal(move) if len(move) >= move.shape[1] else _orthogonal(move.T).T
            weight.mul_(1 - _DECAY * group["lr"]).sub_(
                move.reshape(weight.shape), alpha=group["lr"]
            )


def _orthogonal(tall: torch.Tensor) -> torch.Tensor:
    """Return the polar factor, with the weakest directions damped, from the small Gram matrix."""
    powers, axes = torch.linalg.eigh(tall.T @ tall)
    scales = (powers.clamp(0) + 1e-5 * powers[-1] + 1e-30).rsqrt()
    return tall @ (axes * scales @ axes.T)
