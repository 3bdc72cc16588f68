"""Train the two U-Nets that predict the guided model's potentials, end to end through BP.

The baseline is the same pair of U-Nets, trained on the same batches to predict the image directly.
"""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from sbp_vision.denoising._constants import GUIDED
from sbp_vision.denoising._pilot.estimate import PLANE_FEATURES
from sbp_vision.denoising._posterior.potentials import OUTPUTS, PRIOR_CENTRE
from training.denoising.cpu import FAST_TYPE
from training.denoising.gaussian_bp import sweep
from training.denoising.muon import Muon
from training.denoising.samples import Sample, patches
from training.denoising.scenes import Scenes
from training.denoising.unet import UNet

_GREY, _COLOUR = 7, 5  # patches in a batch
_DEEP = 5  # of them, those with white noise first, that go through the extra blocks too
_MATRIX_RATE, _VECTOR_RATE = 0.008, 0.0004
_WARM_UP, _COOL_DOWN = 100, 0.65  # steps; and the share of the run over which the rates fall
_PLANES = {"luma": slice(0, 1), "chroma": slice(1, 3)}
_REPORT_EVERY = 10  # rounds

#: The error bar is trained so that this share of the errors lies within this many bars.
_COVERAGE, _INTERVAL = 0.9, 1.645

#: From outputs ``[OUTPUTS, N, H, W]``, residuals ``[N, H, W]`` and a number of sweeps, to the
#: estimate less the pilot and the log of its error bar.
ReadOut = Callable[[torch.Tensor, torch.Tensor, int], tuple[torch.Tensor, torch.Tensor]]


class Schedule(NamedTuple):
    #: A round draws its patches from a seed of its own, so a resumed run gives the same weights.
    rounds: int
    steps: int = 100  # in a round
    held_out: int = 240  # patches that score each network


def through_mrf(
    outputs: torch.Tensor, residuals: torch.Tensor, iterations: int
) -> tuple[torch.Tensor, torch.Tensor]:
    """Take the outputs as potentials, and return the posterior's mean and log error bar."""
    across, down, centre, across_root, down_root, node_root, log_gain, _ = outputs.unbind()
    # One centre serves four pixels, so the finest detail can come only through the edges.
    centre = functional.interpolate(functional.avg_pool2d(centre, 2)[None], scale_factor=2)[0]
    prior = (GUIDED.least_node_width + node_root**2) ** -2
    widths = GUIDED.least_edge_width + across_root**2, GUIDED.least_edge_width + down_root**2
    mean, std = sweep(1 + prior, residuals + prior * centre, (across, down), widths, iterations)
    return mean, std.detach().log() + log_gain


def directly(
    outputs: torch.Tensor, residuals: torch.Tensor, iterations: int
) -> tuple[torch.Tensor, torch.Tensor]:
    """Take the first output as the estimate, and the second as its log error bar."""
    mean, log_bar, *_ = outputs.unbind()
    return mean, log_bar - 1


class Denoiser(nn.ModuleDict):
    """The U-Nets of luma and of the colour differences, and how their outputs become an image."""

    def __init__(self, read_out: ReadOut) -> None:
        luma = UNet(((48, 1, 1, 1), (64, 1, 1, 2), (96, 1, 0, 1)), OUTPUTS)
        chroma = UNet(((32, 0, 1, 0), (48, 1, 1, 0), (64, 1, 0, 0)), 2 * OUTPUTS)
        super().__init__({"luma": luma, "chroma": chroma})
        self.read_out = read_out
        start = torch.tensor([0, 0, 0, 0.3, 0.3, 0.6, 0.5, 0])
        for network in luma, chroma:
            network.weights["up0_bias"].data[0].view(-1, OUTPUTS)[:] = start

    def arrays(self, name: str) -> dict[str, np.ndarray]:
        """Return one network's weights, with the averaging of centres written into the last."""
        arrays = self[name].arrays()
        for key in "up0_weight", "up0_bias":
            cells = arrays[key].reshape(-1, 4, arrays[key].shape[-1] // 4)
            centres = cells[..., PRIOR_CENTRE::OUTPUTS]
            centres[:] = centres.mean(1, keepdims=True)
        return {key: value.astype(np.float16) for key, value in arrays.items()}

    def infer(
        self, name: str, batch: Sample, iterations: int, deep: int, dtype: torch.dtype = FAST_TYPE
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """Return the estimate less the pilot, and the log error bar: ``[N, planes, H, W]``."""
        outputs = self[name](batch.features, batch.conditions, deep, dtype)
        outputs = outputs.unflatten(0, (-1, OUTPUTS)).transpose(0, 1).flatten(1, 2)
        residuals = batch.features[:, ::PLANE_FEATURES][:, _PLANES[name]].transpose(0, 1)
        mean, log_bar = (
            part.unflatten(0, residuals.shape[:2]).transpose(0, 1)
            for part in self.read_out(outputs, residuals.flatten(0, 1), iterations)
        )
        return mean, log_bar

    def loss(self, name: str, batch: Sample, iterations: int, deep: int) -> torch.Tensor:
        """Return the squared error, plus a little of the pinball loss of the error bar."""
        mean, log_bar = self.infer(name, batch, iterations, deep)
        error = mean - batch.target
        excess = (error.detach().abs() / _INTERVAL + 1e-4).log() - log_bar
        interval = (excess.relu() + (_COVERAGE - 1) * excess).mean()
        return (error.square() * batch.importance).mean() + 0.1 * interval

    @torch.no_grad()
    def scores(self, name: str, samples: list[Sample]) -> dict[str, float]:
        """Return the decibels gained over the pilot estimate."""
        found = {}
        for kind, white in ("white noise", True), ("simulated sensors", False):
            chosen = [sample for sample in samples if sample.is_white == white]
            if not chosen:
                continue
            batch = collate(chosen, name)
            for form, deep in (("default", 0), ("deep", len(chosen)))[: 1 + (name == "luma")]:
                errors = batch.target, self.infer(name, batch, 1, deep)[0] - batch.target
                before, after = ((error.square() * batch.importance).mean() for error in errors)
                label = f"dB over the pilot estimate, {form}, on {len(chosen)} patches of {kind}"
                found[label] = 10 * float((before / after).log10())
        return found


def collate(samples: list[Sample], name: str) -> Sample:
    planes = _PLANES[name]
    cut = [s._replace(target=s.target[planes], importance=s.importance[planes]) for s in samples]
    return Sample(*(torch.from_numpy(np.stack(part)) for part in zip(*cut, strict=True)))


def fit(
    scenes: Scenes, unseen: Scenes, read_out: ReadOut, schedule: Schedule, checkpoint: Path
) -> tuple[Denoiser, dict[str, dict[str, float]]]:
    """Return the networks, and the scores of each on the `unseen` scenes."""
    torch.manual_seed(0)
    networks, rng, count = Denoiser(read_out), np.random.default_rng(0), schedule.held_out
    tests = {
        name: patches(unseen, rng, channels, 3 * count)[:count]
        for name, channels in (("luma", 1), ("chroma", 3))
    }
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
    for number in range(done, schedule.rounds):
        _fit_round(networks, optimisers, scenes, schedule, number)
        torch.save([number + 1, *(part.state_dict() for part in parts)], f"{checkpoint}.part")
        Path(f"{checkpoint}.part").replace(checkpoint)
        if number % _REPORT_EVERY == 1:
            gains = [gain for name in tests for gain in networks.scores(name, tests[name]).values()]
            progress = f"{checkpoint.stem}, round {number + 1}, {time.process_time():.0f} s"
            print(f"{progress}; held out, dB: {np.round(gains, 3)}", flush=True)
    return networks, {name: networks.scores(name, tests[name]) for name in tests}


def _fit_round(
    networks: Denoiser,
    optimisers: tuple[torch.optim.Optimizer, ...],
    scenes: Scenes,
    schedule: Schedule,
    number: int,
) -> None:
    rng, steps = np.random.default_rng([1, number]), schedule.steps
    grey = patches(scenes, rng, 1, _GREY * steps)
    colour = patches(scenes, rng, 3, _COLOUR * steps)
    for index in range(steps):
        step = number * steps + index + 1
        # Now and then more sweeps than the default one, so that asking for them does no harm.
        iterations = 3 if step % 16 == 0 else 1
        networks.zero_grad()
        both = grey[index::steps] + colour[index::steps]
        order = np.argsort([(not patch.is_white) + 1.1 * rng.random() for patch in both])
        luma = collate([both[place] for place in order], "luma")
        networks.loss("luma", luma, iterations, _DEEP).backward()
        networks.loss("chroma", collate(colour[index::steps], "chroma"), iterations, 0).backward()
        for network in networks.values():
            nn.utils.clip_grad_norm_(
                network.parameters(), 1.0, error_if_nonfinite=True, foreach=True
            )
        left = 1.003 - step / (schedule.rounds * steps)
        pace = min(step / _WARM_UP, 1, left / _COOL_DOWN) ** 1.5
        for optimiser, rate in zip(optimisers, (_MATRIX_RATE, _VECTOR_RATE), strict=True):
            optimiser.param_groups[0]["lr"] = pace * rate
            optimiser.step()
