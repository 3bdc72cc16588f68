"""Train the two U-Nets that predict the guided model's potentials, end to end through BP."""

import time
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from sbp_vision.denoising._constants import GUIDED
from sbp_vision.denoising._pilot.estimate import PLANE_FEATURES
from sbp_vision.denoising._posterior.potentials import OUTPUTS, PRIOR_CENTRE
from training.denoising.gaussian_bp import sweep
from training.denoising.muon import Muon
from training.denoising.samples import Sample, patches
from training.denoising.scenes import Scenes
from training.denoising.unet import UNet

#: A round draws its patches from a seed of its own, so a resumed run gives the same weights.
ROUNDS, _STEPS = 135, 100
_GREY, _COLOUR = 7, 5  # patches in a batch
_DEEP = 5  # of them, those with white noise first, that go through the extra blocks too
_MATRIX_RATE, _VECTOR_RATE = 0.008, 0.0004
_WARM_UP, _COOL_DOWN = 100, 0.65  # steps; and the share of the run over which the rates fall

#: The error bar is trained so that this share of the errors lies within this many bars.
_COVERAGE, _INTERVAL = 0.9, 1.645


class Potentials(nn.ModuleDict):
    def __init__(self) -> None:
        luma = UNet(((48, 1, 1, 1), (64, 1, 1, 2), (96, 1, 0, 1)), OUTPUTS)
        chroma = UNet(((32, 0, 1, 0), (48, 1, 1, 0), (64, 1, 0, 0)), 2 * OUTPUTS)
        super().__init__({"luma": luma, "chroma": chroma})
        start = torch.tensor([0, 0, 0, 0.3, 0.3, 0.6, 0.5, 0])
        for network in luma, chroma:
            network.weights["up0_bias"].data[0].view(-1, OUTPUTS)[:] = start

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        """Return one network's weights, with the averaging of centres written into the last."""
        arrays = {key: value.detach().numpy().copy() for key, value in self[name].weights.items()}
        for key in "up0_weight", "up0_bias":
            cells = arrays[key].reshape(-1, 4, arrays[key].shape[-1] // 4)
            centres = cells[..., PRIOR_CENTRE::OUTPUTS]
            centres[:] = centres.mean(1, keepdims=True)
        return {key: value.astype(np.float16) for key, value in arrays.items()}


def infer(
    network: UNet, batch: Sample, first: int, iterations: int, deep: int = 0
) -> tuple[torch.Tensor, torch.Tensor]:
    """Return the posterior mean less the pilot, and the log error bar, of planes from `first`."""
    outputs = network(batch.features.permute(0, 2, 3, 1), batch.conditions, deep)
    outputs = outputs.permute(0, 3, 1, 2).contiguous().view(-1, OUTPUTS, *outputs.shape[1:3])
    planes = len(outputs) // len(batch.features)
    residuals = batch.features[:, ::PLANE_FEATURES][:, first : first + planes].flatten(0, 1)
    shifts, centre, widths, spread, log_gain, _ = outputs.split([2, 1, 2, 1, 1, 1], 1)
    # One centre serves four pixels, so the finest detail can come only through the edges.
    centre = functional.interpolate(functional.avg_pool2d(centre, 2), scale_factor=2)[:, 0]
    prior = (GUIDED.least_node_width + spread[:, 0] ** 2) ** -2
    widths = GUIDED.least_edge_width + widths**2
    mean, std = sweep(1 + prior, residuals + prior * centre, shifts, widths, iterations)
    log_bar = std.detach().log() + log_gain[:, 0]
    return mean.unflatten(0, (-1, planes)), log_bar.unflatten(0, (-1, planes))


def loss(network: UNet, batch: Sample, first: int, iterations: int, deep: int = 0) -> torch.Tensor:
    """Return the squared error, plus a little of the pinball loss that calibrates the error bar."""
    mean, log_bar = infer(network, batch, first, iterations, deep)
    error = mean - batch.target
    excess = (error.detach().abs() / _INTERVAL + 1e-4).log() - log_bar
    interval = torch.maximum(_COVERAGE * excess, (_COVERAGE - 1) * excess).mean()
    return (error.square() * batch.importance).mean() + 0.1 * interval


def is_white(sample: Sample) -> Any:
    return abs(sample.conditions[..., 1]) < 1e-4


def collate(samples: list[Sample], planes: slice) -> Sample:
    cut = [s._replace(target=s.target[planes], importance=s.importance[planes]) for s in samples]
    return Sample(*(torch.from_numpy(np.stack(part)) for part in zip(*cut, strict=True)))


@torch.no_grad()
def decibels_over_pilot(network: UNet, batch: Sample, first: int, deep: int = 0) -> str:
    errors = torch.stack([batch.target, infer(network, batch, first, 1, deep)[0] - batch.target])
    before, after = (errors.square() * batch.importance).mean((2, 3, 4))
    white = is_white(batch)
    gains = [10 * (before[part].sum() / after[part].sum()).log10() for part in (white, ~white)]
    return f"white {gains[0]:+.3f} dB, sensors {gains[1]:+.3f} dB"


def fit(data: Path, checkpoint: Path) -> Potentials:
    torch.manual_seed(0)
    networks, scenes, unseen = Potentials(), Scenes(data), Scenes(data, held_out=True)
    rng = np.random.default_rng(0)
    luma_test = collate(patches(unseen, rng, 1, 600)[:120], slice(0, 1))
    chroma_test = collate(patches(unseen, rng, 3, 400)[:60], slice(1, 3))
    named = dict(networks.named_parameters())
    hidden = [key for key in named if key.endswith("_weight") and "up0" not in key]
    others = [weight for key, weight in named.items() if key not in hidden]
    optimisers = (
        Muon([named[key] for key in hidden], _MATRIX_RATE),
        torch.optim.Adam(others, _VECTOR_RATE, (0.9, 0.99), fused=True),
    )
    parts: tuple[Any, ...] = networks, *optimisers
    done = 0
    if checkpoint.exists():
        done, *states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    for number in range(done, ROUNDS):
        _fit_round(networks, optimisers, scenes, number)
        torch.save([number + 1, *(part.state_dict() for part in parts)], f"{checkpoint}.part")
        Path(f"{checkpoint}.part").replace(checkpoint)
        if number % 10 == 0 or number == ROUNDS - 1:
            luma = decibels_over_pilot(networks["luma"], luma_test, 0)
            deep = decibels_over_pilot(networks["luma"], luma_test, 0, len(luma_test.target))
            chroma = decibels_over_pilot(networks["chroma"], chroma_test, 1)
            figures = f"luma: {luma}; deep: {deep}; chroma: {chroma}"
            print(f"round {number}, {time.process_time():.0f} s, held out; {figures}", flush=True)
    return networks


def _fit_round(
    networks: Potentials, optimisers: tuple[torch.optim.Optimizer, ...], scenes: Scenes, number: int
) -> None:
    rng = np.random.default_rng([1, number])
    grey = patches(scenes, rng, 1, _GREY * _STEPS)
    colour = patches(scenes, rng, 3, _COLOUR * _STEPS)
    for index in range(_STEPS):
        step = number * _STEPS + index + 1
        # Now and then more sweeps than the default one, so that asking for them does no harm.
        iterations = 3 if step % 16 == 0 else 1
        networks.zero_grad()
        both = grey[index::_STEPS] + colour[index::_STEPS]
        order = np.argsort([(not is_white(patch)) + 1.1 * rng.random() for patch in both])
        luma = collate([both[place] for place in order], slice(0, 1))
        loss(networks["luma"], luma, 0, iterations, _DEEP).backward()
        loss(
            networks["chroma"], collate(colour[index::_STEPS], slice(1, 3)), 1, iterations
        ).backward()
        for network in networks.values():
            nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True)
        pace = min(step / _WARM_UP, 1, (1.003 - step / (ROUNDS * _STEPS)) / _COOL_DOWN) ** 1.5
        for optimiser, rate in zip(optimisers, (_MATRIX_RATE, _VECTOR_RATE), strict=True):
            optimiser.param_groups[0]["lr"] = pace * rate
            optimiser.step()
