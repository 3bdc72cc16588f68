"""Train the noise estimator, on simulated sensors and clean images."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from sbp_vision.denoising._noise.blocks import BLOCK_FEATURES, EstimatorInput
from sbp_vision.denoising._noise.brightness import KNOTS
from sbp_vision.denoising._noise.estimator import (
    EstimatorOutput,
    log_level,
    predict_levels,
    predict_noise,
)
from sbp_vision.denoising._noise.spectrum import RING_SIZES, RINGS
from training._checkpoints import checkpoint_path
from training.denoising.cpu import FAST_TYPE
from training.denoising.examples import (
    CLEAN,
    KEPT,
    SENSOR,
    UNEVEN_SENSOR,
    WHITE,
    NoiseTargets,
    example,
)
from training.denoising.muon import Muon
from training.denoising.scenes import Scenes

_BATCH, _READ = 64, 96  # images in a step, and the blocks of each that it reads
_WIDTH, _KNOT_WIDTH, _IMAGE_WIDTH = 64, 16, 160
_LAST_LAYERS = "score", "output", "level2"
_BY_BLOCK = 0, 1, 2, 4  # the parts of an example that have an axis of blocks
_INPUTS = len(EstimatorInput._fields)
#: How much an error in each ring counts, in luma and in each colour difference.
_RING_WEIGHTS = torch.tensor([0.7, 1, 1.5, 1.5, 1, 0.5]) * torch.tensor([[2.0], [1], [1]])
_RING_SHARES = torch.from_numpy(RING_SIZES / RING_SIZES.sum()).float()
_NEGLIGIBLE = 0.08  # of luma's noise: what a weaker ring or plane holds matters little
_KINDS = {SENSOR: "sensors", UNEVEN_SENSOR: "uneven noise", WHITE: "white noise", CLEAN: "no noise"}


class Schedule(NamedTuple):
    #: A shard has a seed and a file of its own.
    shards: int = 36
    shard: int = 1000  # images
    steps: int = 14_000


class Losses(NamedTuple):
    """Of each image; or their weights in the sum."""

    spectra: torch.Tensor
    curve: torch.Tensor
    whiteness: torch.Tensor
    unevenness: torch.Tensor
    levels: torch.Tensor


_LOSS_WEIGHTS = Losses(*torch.tensor([1, 0.5, 0.15, 0.2, 0.15]))


class Estimator(nn.ModuleDict):
    def __init__(self) -> None:
        sizes = {
            "block1": (BLOCK_FEATURES, _WIDTH),
            "block2": (_WIDTH, _WIDTH),
            "context": (_WIDTH, _WIDTH),
            "score": (_WIDTH, 1),
            "knot": (_WIDTH + 4, _KNOT_WIDTH),
            "image1": (BLOCK_FEATURES + 3 * _WIDTH + KNOTS * (_KNOT_WIDTH + 1), _IMAGE_WIDTH),
            "image2": (_IMAGE_WIDTH, _IMAGE_WIDTH),
            "output": (_IMAGE_WIDTH, 3 * RINGS + KNOTS + 2),
            "level1": (BLOCK_FEATURES + _WIDTH + 1, _WIDTH),
            "prior": (_IMAGE_WIDTH, _WIDTH),
            "level2": (_WIDTH, 2),
        }
        super().__init__({name: nn.Linear(*size) for name, size in sizes.items()})

    def arrays(self) -> dict[str, np.ndarray]:
        named = self.state_dict().items()
        return {key.replace(".", "_"): value.t().half().numpy().copy() for key, value in named}

    def layer(self, name: str, values: torch.Tensor) -> torch.Tensor:
        dtype = FAST_TYPE if name in ("block1", "block2", "level1") else torch.float32
        parts = values, self[name].weight, self[name].bias
        return functional.linear(*(part.to(dtype) for part in parts)).float()

    def losses(self, examples: list[torch.Tensor]) -> Losses:
        parts = [part.float() for part in examples]
        inputs, targets = EstimatorInput(*parts[:_INPUTS]), NoiseTargets(*parts[_INPUTS:])
        predicted = predict_noise(inputs, self.layer, torch)
        curve = predicted.curve - targets.curve + targets.curve.mean(1, keepdim=True)
        is_noisy, is_uneven = targets.kind != CLEAN, targets.kind == UNEVEN_SENSOR
        decision = functional.binary_cross_entropy_with_logits
        white = decision(predicted.whiteness, (targets.kind == WHITE).float(), reduction="none")
        uneven = decision(predicted.unevenness, is_uneven.float(), reduction="none")

        found, log_error = predict_levels(
            EstimatorInput(*(part[is_uneven] for part in inputs)),
            EstimatorOutput(*(part[is_uneven] for part in predicted)),
            self.layer,
            torch,
        )
        true = targets.levels[is_uneven] + log_level(targets.spectra[is_uneven].log())[:, None]
        levels = torch.zeros_like(white)
        levels[is_uneven] = (_charbonnier(found - true) / log_error.exp() + log_error).mean(1)
        return Losses(
            _spectrum_loss(predicted.spectra, targets),
            _charbonnier(curve).mean(1) * is_noisy,
            white * is_noisy,
            uneven,
            levels,
        )


def _spectrum_loss(log_spectra: torch.Tensor, targets: NoiseTargets) -> torch.Tensor:
    true = targets.spectra.nan_to_num()
    luma = (true[:, 0].square() @ _RING_SHARES).sqrt()
    floor = torch.hypot(targets.floor, _NEGLIGIBLE * luma)[:, None, None]
    excess = (torch.hypot(log_spectra.clamp(max=20).exp(), floor) / torch.hypot(true, floor)).log()
    weights = ~targets.spectra.isnan() * _RING_WEIGHTS
    asymmetry = targets.asymmetry[:, None, None] * (excess - 2 * excess.clamp(-1, 0) ** 2)
    return ((_charbonnier(excess) - asymmetry) * weights).sum((1, 2)) / weights.sum((1, 2))


def _charbonnier(error: torch.Tensor) -> torch.Tensor:
    return (error.square() + 0.02**2).sqrt()


def _shard(scenes: Scenes, number: int, size: int, stem: Path) -> list[torch.Tensor]:
    path = Path(f"{stem}-{number}.pt")
    if not path.exists():
        rng = np.random.default_rng([2, number])
        parts = zip(*(example(scenes, rng) for _ in range(size)), strict=True)
        tensors = [torch.from_numpy(np.array(part, np.float32)) for part in parts]
        torch.save([tensors[0].half(), *tensors[1:]], f"{path}.part")
        Path(f"{path}.part").replace(path)
    return torch.load(path)


def fit(
    scenes: Scenes, unseen: Scenes, schedule: Schedule, folder: Path, hashes: Mapping[str, str]
) -> tuple[Estimator, dict[str, float]]:
    """Return the estimator, and its scores on the `unseen` scenes.

    Making the examples takes most of the time, so they are what a stopped run keeps.
    """
    stem = checkpoint_path(
        folder / "examples", code=[example], data=hashes, settings=schedule.shard
    )
    held_out = _shard(unseen, 0, schedule.shard, stem)
    shards = [_shard(scenes, 1 + index, schedule.shard, stem) for index in range(schedule.shards)]
    examples = [torch.cat(parts) for parts in zip(*shards, strict=True)]
    del shards
    torch.manual_seed(0)
    network = Estimator()
    hidden = [layer.weight for name, layer in network.items() if name not in _LAST_LAYERS]
    others = [part for part in network.parameters() if all(part is not other for other in hidden)]
    optimisers = Muon(hidden, 0.02), torch.optim.Adam(others, 0.003, fused=True)
    for step in range(schedule.steps):
        images, blocks = torch.randint(len(examples[0]), (_BATCH,)), torch.randperm(KEPT)[:_READ]
        losses = network.losses(
            [
                part[images[:, None], blocks] if index in _BY_BLOCK else part[images]
                for index, part in enumerate(examples)
            ]
        )
        network.zero_grad()
        (torch.stack(losses).mean(1) @ torch.stack(_LOSS_WEIGHTS)).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True, foreach=True)
        for optimiser in optimisers:
            pace = min((step + 1) / 50, 1 - step / schedule.steps)
            optimiser.param_groups[0]["lr"] = pace * optimiser.defaults["lr"]
            optimiser.step()
    return network, _scores(network, held_out)


@torch.no_grad()
def _scores(network: Estimator, examples: list[torch.Tensor]) -> dict[str, float]:
    losses, kinds = network.losses(examples).spectra, NoiseTargets(*examples[_INPUTS:]).kind
    return {
        f"loss on the log spectrum, on {len(part)} images with {name}": float(part.mean())
        for kind, name in _KINDS.items()
        if len(part := losses[kinds == kind])
    }
