"""Fit the networks that give the guided model its potentials, on Train400 and nothing else.

    python -m training.denoising.fit luma --steps 40000
    python -m training.denoising.fit chroma --steps 20000

The shipped weights took several such runs, each going on from the last (`--start`, with `--pace`
near 0.3), so one run ends a little below them. Needs PyTorch, which the package never imports.
"""

import argparse
import time
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from sbp_vision.denoising._constants import GUIDED
from sbp_vision.denoising._noise.spectrum import RINGS
from sbp_vision.denoising._posterior.potentials import WEIGHTS
from training.denoising.samples import Sample, chroma_sample, luma_sample, training_pictures
from training.denoising.stand_in import sweep

#: For each network: its samples, its input planes, and (channels, layers on the way up) per level.
DESIGNS = {
    "luma": (luma_sample, 3, ((32, 2), (48, 1), (48, 1))),
    "chroma": (chroma_sample, 5, ((16, 1), (32, 1), (32, 1))),
}
BATCH = 5
OUTPUTS, CENTRE = 8, 2  # for each pixel; and which of them is the node's centre
MATRIX_RATE, VECTOR_RATE = 0.01, 0.002


class Layer(nn.Module):
    """A convolution whose bias depends on the noise's spectrum."""

    def __init__(self, inputs: int, outputs: int, size: int, stride: int = 1) -> None:
        super().__init__()
        self.stride, self.padding = stride, (size - 1) // 2
        self.weight = nn.Parameter(torch.randn(outputs, inputs, size, size))
        self.weight.data *= (1.5 / (inputs * size * size)) ** 0.5
        self.bias = nn.Parameter(torch.zeros(1 + RINGS, outputs))

    def forward(self, planes: torch.Tensor, conditions: torch.Tensor) -> torch.Tensor:
        result = functional.conv2d(planes, self.weight, None, self.stride, self.padding)
        return result.add_((conditions @ self.bias)[:, :, None, None])


class Network(nn.Module):
    """The U-shaped network of `sbp_vision.denoising._network`, with the same names of layers."""

    def __init__(self, inputs: int, levels: tuple[tuple[int, int], ...]) -> None:
        super().__init__()
        self.levels, self.layers = levels, nn.ModuleDict()
        for level, (channels, depth) in enumerate(levels):
            self.layers[f"down{level}"] = Layer(inputs, channels, 2 if level else 4, 2)
            for index in range(1 + depth):
                self.layers[f"mix{level}{index}"] = Layer(channels, channels, 3)
            self.layers[f"up{level}"] = Layer(channels, 4 * (inputs if level else OUTPUTS), 1)
            inputs = channels
        head = self.layers["up0"]
        head.weight.data *= 0.05
        head.bias.data[0] = torch.tensor([0, 0, 0, 0.3, 0.3, 0.6, 0.5, 0]).repeat(4)

    def forward(self, planes: torch.Tensor, given: torch.Tensor, level: int = 0) -> torch.Tensor:
        planes = self.layers[f"down{level}"](planes, given).relu_()
        planes = self.layers[f"mix{level}0"](planes, given).relu_()
        if level + 1 < len(self.levels):
            planes = planes + self(planes, given, level + 1)
        for index in range(self.levels[level][1]):
            planes = self.layers[f"mix{level}{index + 1}"](planes, given).relu_()
        cells = self.layers[f"up{level}"](planes, given).permute(0, 2, 3, 1)
        cells = cells.unflatten(3, (2, -1)).transpose(2, 3)
        count, _, height, width = planes.shape
        return cells.reshape(count, 2 * height, 2 * width, -1).permute(0, 3, 1, 2)

    @torch.no_grad()
    def share_centres(self) -> None:
        """Write into the last layer the averaging of centres that `infer` does."""
        head = self.layers["up0"]
        head.weight[CENTRE::OUTPUTS] = head.weight[CENTRE::OUTPUTS].mean(0)
        head.bias[:, CENTRE::OUTPUTS] = head.bias[:, CENTRE::OUTPUTS].mean(1, keepdim=True)

    def save(self, path: Path) -> None:
        self.share_centres()
        arrays = {}
        for name, layer in self.layers.items():
            arrays[f"{name}_weight"] = layer.weight.detach().permute(2, 3, 1, 0).half().numpy()
            arrays[f"{name}_bias"] = layer.bias.detach().half().numpy()
        np.savez_compressed(path.with_suffix(".part.npz"), **arrays)
        path.with_suffix(".part.npz").replace(path)

    def load(self, path: Path) -> None:
        with np.load(path) as arrays:
            for name, layer in self.layers.items():
                weight = torch.from_numpy(arrays[f"{name}_weight"])
                layer.weight.data.copy_(weight.permute(3, 2, 0, 1))
                layer.bias.data.copy_(torch.from_numpy(arrays[f"{name}_bias"]))


class Muon(torch.optim.Optimizer):
    """Momentum with orthogonalised steps (Jordan et al. 2024); PyTorch's takes no convolutions."""

    def __init__(self, weights: list[nn.Parameter], rate: float) -> None:
        super().__init__(weights, {"lr": rate})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            move = weight.grad.lerp(momentum.lerp_(weight.grad, 0.07), 0.93).flatten(1)
            tall = move.shape[0] > move.shape[1]
            move = (move.T if tall else move) / (move.norm() + 1e-12)
            for _ in range(5):
                gram = move @ move.T
                move = 3.4445 * move + (2.0315 * gram @ gram - 4.775 * gram) @ move
            weight *= 1 - 0.02 * group["lr"]
            weight -= group["lr"] * (move.T if tall else move).reshape(weight.shape)


def infer(network: Network, batch: Sample, iterations: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the posterior mean less the guide, and the log of the error bar."""
    features = batch.features.contiguous(memory_format=torch.channels_last)
    outputs = network(features, batch.conditions).contiguous()
    shifts, centre, widths, spread, log_gain, _ = outputs.split([2, 1, 2, 1, 1, 1], 1)
    # One centre serves four pixels, so the finest detail can come only through the edges.
    centre = functional.interpolate(functional.avg_pool2d(centre, 2), scale_factor=2)[:, 0]
    prior = (GUIDED.least_node_width + spread[:, 0] ** 2) ** -2
    widths = GUIDED.least_edge_width + widths**2
    mean, std = sweep(1 + prior, batch.features[:, 0] + prior * centre, shifts, widths, iterations)
    return mean, std.detach().log() + log_gain[:, 0]


def loss(network: Network, batch: Sample, iterations: int) -> torch.Tensor:
    """Return the squared error, plus a little of the loss whose minimum is a 90% interval."""
    mean, log_bar = infer(network, batch, iterations)
    error = mean - batch.target
    excess = (error.detach().abs() / 1.645 + 1e-4).log() - log_bar
    interval = torch.maximum(0.9 * excess, -0.1 * excess).mean()
    return (error.square().mean((1, 2)) * batch.importance).mean() + 0.03 * interval


def collate(samples: list[Sample]) -> Sample:
    return Sample(*(torch.from_numpy(np.stack(part)) for part in zip(*samples, strict=True)))


@torch.no_grad()
def decibels_over_guide(network: Network, batch: Sample) -> str:
    errors = torch.stack([batch.target, infer(network, batch, 1)[0] - batch.target])
    before, after = errors.square().mean((2, 3))
    gains, white = 10 * (before / after).log10(), batch.conditions[:, 1] == 0
    return f"white noise {gains[white].mean():+.3f} dB, camera {gains[~white].mean():+.3f} dB"


def fit(name: str, options: argparse.Namespace) -> None:
    draw, inputs, levels = DESIGNS[name]
    unseen, pictures = training_pictures()
    rng = np.random.default_rng(0)
    held_out = collate([draw(unseen, rng) for _ in range(96)])
    rng = np.random.default_rng(options.steps)
    torch.manual_seed(0)
    network = Network(inputs, levels)
    if options.start:
        network.load(options.start)
    matrices = [layer.weight for key, layer in network.layers.items() if key != "up0"]
    others = [layer.bias for layer in network.layers.values()] + [network.layers["up0"].weight]
    optimisers = Muon(matrices, MATRIX_RATE), torch.optim.Adam(others, VECTOR_RATE, foreach=True)
    for step in range(1, options.steps + 1):
        batch = collate([draw(pictures, rng) for _ in range(BATCH)])
        network.zero_grad()
        # Now and then more sweeps than the default one, so that asking for them does no harm.
        loss(network, batch, 3 if step % 16 == 0 else 1).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        pace = options.pace * min(step / 50, 1.005 - step / options.steps)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = pace * optimiser.defaults["lr"]
            optimiser.step()
        if step % 500 == 0 or step == options.steps:
            report = decibels_over_guide(network, held_out)
            print(f"step {step}, {time.process_time():.0f} s: {report}", flush=True)
            network.save(options.output / f"{name}.npz")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("network", choices=DESIGNS)
    parser.add_argument("--steps", type=int, default=40_000)
    parser.add_argument("--pace", type=float, default=1, help="factor on the learning rates")
    parser.add_argument("--start", type=Path, help="weights to go on from")
    parser.add_argument("--output", type=Path, default=WEIGHTS)
    options = parser.parse_args()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    cv2.setNumThreads(1)
    fit(options.network, options)


if __name__ == "__main__":
    main()
