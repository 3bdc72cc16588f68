"""Momentum with orthogonalised steps (Jordan et al. 2024); PyTorch's takes no convolutions."""

from collections import defaultdict

import torch
from torch import nn

from training.denoising.cpu import FAST_TYPE

_DECAY, _MOMENTUM = 0.03, 0.94
#: Jordan's quintic, of which five rounds bring singular values from 0.002 up to about 1.
_NEWTON_SCHULZ, _ROUNDS = (3.4445, -4.7750, 2.0315), 5


class Muon(torch.optim.Optimizer):
    """For weights whose first axis holds the outputs."""

    def __init__(self, weights: list[nn.Parameter], rate: float) -> None:
        super().__init__(weights, {"lr": rate})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        by_shape = defaultdict(list)
        for weight in group["params"]:
            if not self.state[weight]:
                self.state[weight]["momentum"] = torch.zeros_like(weight)
            momentum = self.state[weight]["momentum"].lerp_(weight.grad, 1 - _MOMENTUM)
            move = weight.grad.lerp(momentum, _MOMENTUM).flatten(1)
            by_shape[weight.shape].append((weight, move.div_(move.norm() + 1e-20).to(FAST_TYPE)))
        for alike in by_shape.values():
            weights, moves = zip(*alike, strict=True)
            for weight, move in zip(weights, _orthogonal(torch.stack(moves)).float(), strict=True):
                weight.mul_(1 - _DECAY * group["lr"])
                weight.sub_(move.reshape(weight.shape), alpha=group["lr"])


def _orthogonal(matrices: torch.Tensor) -> torch.Tensor:
    """Return roughly the polar factors of a batch of matrices of norm 1."""
    if matrices.shape[1] > matrices.shape[2]:
        return _orthogonal(matrices.mT.contiguous()).mT
    linear, cubic, quintic = _NEWTON_SCHULZ
    for _ in range(_ROUNDS):
        gram = matrices @ matrices.mT
        odd = torch.baddbmm(gram, gram, gram, beta=cubic, alpha=quintic)
        matrices = torch.baddbmm(matrices, odd, matrices, beta=linear)
    return matrices
