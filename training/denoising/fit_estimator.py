"""Train the noise estimator, on simulated sensors and clean images."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from sbp_vision.denoising._noise.blocks import BLOCK_FEATURES, EstimatorInput, block_statistics
from sbp_vision.denoising._noise.brightness import KNOTS
from sbp_vision.denoising._noise.estimator import predict_noise
from sbp_vision.denoising._noise.spectrum import BLOCK, RINGS, ring_powers
from training._checkpoints import checkpoint_path
from training.denoising.mixture import any_sensor
from training.denoising.muon import Muon
from training.denoising.samples import channels_first
from training.denoising.scenes import Scenes, log_uniform, smooth_field
from training.denoising.sensors import normal, scene_in
from training.denoising.true_noise import true_noise

SHARDS, _SHARD = 30, 1000  # of images; a shard has a seed and a file of its own
_KEPT, _READ = 256, 160  # blocks of an image that are stored, and that a step reads
STEPS, _BATCH = 18_000, 32
_WIDTH, _KNOT_WIDTH, _SUMMARY = 64, 16, 128
_SENSOR, _WHITE, _CLEAN = range(3)
#: How much an error in each ring counts.
_RING_WEIGHTS = torch.tensor([0.5, 1, 1.5, 1.5, 1, 0.5])
#: Noise that drowns the scene's detail costs 3 dB if it is taken a third too low, and next to
#: nothing if too high; among strong detail both errors cost alike. So an underestimate is weighted
#: by 1 + an asymmetry between these two values, and an overestimate by 1 − that.
_ASYMMETRIES = 0.75, 0.15


class NoiseTargets(NamedTuple):
    """Amplitudes relative to `BlockStatistics.reference`."""

    spectra: Any  # [3, RINGS]; NaN for the colour of a grey image
    curve: Any  # logs
    floor: Any  # noise below this is the scene's own, and does not count
    kind: Any
    asymmetry: Any  # zero but for sensors


class Estimator(nn.ModuleDict):
    def __init__(self) -> None:
        summed = BLOCK_FEATURES + 2 * _WIDTH + KNOTS * (_KNOT_WIDTH + 1)
        sizes = {
            "block": (BLOCK_FEATURES, _WIDTH),
            "judge": (_WIDTH, _WIDTH),
            "context": (_WIDTH, _WIDTH),
            "score": (_WIDTH, 1),
            "knot": (_WIDTH + 4, _KNOT_WIDTH),
            "summary": (summed, _SUMMARY),
            "ponder": (_SUMMARY, _SUMMARY),
            "output": (_SUMMARY, 3 * RINGS + KNOTS + 1),
        }
        super().__init__({name: nn.Linear(*size) for name, size in sizes.items()})

    def arrays(self) -> dict[str, np.ndarray]:
        named = self.state_dict().items()
        return {key.replace(".", "_"): value.t().half().numpy().copy() for key, value in named}

    def errors(self, inputs: EstimatorInput, targets: NoiseTargets) -> torch.Tensor:
        """Return each image's loss on its spectra, its curve and its whiteness: ``[3, n]``."""
        predicted = predict_noise(inputs, lambda name, values: self[name](values), torch)
        floor, is_known = targets.floor[:, None, None], ~targets.spectra.isnan()
        found = torch.hypot(predicted.spectra.clamp(max=20).exp(), floor).log()
        excess = found - torch.hypot(targets.spectra.nan_to_num(), floor).log()
        weights = is_known * _RING_WEIGHTS * torch.tensor([[2.0], [1], [1]])
        asymmetry = targets.asymmetry[:, None, None] * (excess - 2 * excess.clamp(-1, 0) ** 2)
        spectra = ((_charbonnier(excess) - asymmetry) * weights).sum((1, 2)) / weights.sum((1, 2))
        curve = _charbonnier(
            predicted.curve - targets.curve + targets.curve.mean(1, keepdim=True)
        ).mean(1)
        white = functional.binary_cross_entropy_with_logits(
            predicted.whiteness, (targets.kind == _WHITE).float(), reduction="none"
        )
        is_clean = targets.kind == _CLEAN
        return torch.stack([spectra, curve * ~is_clean, white * ~is_clean])


def _charbonnier(error: torch.Tensor) -> torch.Tensor:
    return (error.square() + 0.02**2).sqrt()


def _image(scenes: Scenes, rng: np.random.Generator) -> tuple[Any, ...]:
    """Return a ``[C, H, W]`` image, its curve or None, and the rest of its targets."""
    kind = rng.choice(3, p=(0.6, 0.25, 0.15))
    side, channels = rng.choice([64, 128, 192, 256], p=(0.1, 0.25, 0.45, 0.2)), rng.choice([1, 3])
    if kind == _SENSOR:
        shot = any_sensor(rng, channels)(scenes, rng, side, channels)
        noisy, clean = map(channels_first, shot)
        spectra, curve, _ = true_noise(noisy, clean, False)
        blocks = clean[0].reshape(side // BLOCK, BLOCK, -1, BLOCK).swapaxes(1, 2)
        detail = np.median(ring_powers(blocks)[..., 2:4].mean(2)) / np.mean(spectra[0, 2:4] ** 2)
        asymmetry = _ASYMMETRIES[1] + (_ASYMMETRIES[0] - _ASYMMETRIES[1]) / (1 + 3 * detail)
        return noisy, curve, spectra, 0.5, kind, asymmetry
    is_drawn = rng.random() < 0.15
    zoom = max(rng.uniform(-4, 2.5), 1)
    clean = (
        _drawn(scenes, rng, side, channels)
        if is_drawn
        else scene_in(scenes, rng, side, channels, zoom)
    )
    sigma = 0 if kind == _CLEAN else log_uniform(rng, 0.1 if is_drawn else 2, 70)
    noisy = channels_first(clean + sigma * normal(rng, clean))
    is_rounded = rng.random() < 0.5 and not (is_drawn and 0 < sigma < 1.5)
    if is_rounded and np.ptp(clean) < 256:
        noisy = np.rint(noisy).clip(0, 255)
    if kind == _WHITE and rng.random() < 0.12:
        noisy[:, rng.random((side, side)) < rng.uniform(0, 0.55)] = np.nan
    floor = 0.03 if is_drawn and not is_rounded else 0.7
    return noisy, None, np.full((channels, RINGS), sigma), floor, kind, 0


def _drawn(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> np.ndarray:
    """Return a scene with no noise of its own: a specimen, waves, a ramp or an even grey."""
    if rng.random() < 0.4:
        return 255 * np.dstack([scenes.specimen(rng, side) for _ in range(channels)])
    places = np.indices((side, side)).T - side / 2
    ramp = places @ rng.normal(size=(2, channels)) * log_uniform(rng, 0.003, 20)
    waves = np.sin(places @ rng.normal(size=(2, 1)) * log_uniform(rng, 0.03, 1.5))
    clouds = smooth_field(rng, side, int(rng.integers(3, 12)))[..., None]
    heights = rng.uniform(-80, 50, 2).clip(0)
    return (128 + ramp + heights[0] * waves + heights[1] * clouds).astype(np.float32)


def _example(scenes: Scenes, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    while True:
        image, curve, spectra, floor, kind, asymmetry = _image(scenes, rng)
        present = image[~np.isnan(image)]
        contrast = float(present[::7].clip(*np.percentile(present[::7], (1, 99))).std()) + 1e-6
        limits = present.min() / np.float32(contrast), present.max() / np.float32(contrast)
        if statistics := block_statistics([image / np.float32(contrast)], limits):
            break
    *blocks, knots = statistics.inputs
    chosen = np.resize(rng.permutation(len(blocks[0])), _KEPT)
    unit, padded = statistics.reference * contrast, np.full((3, RINGS), np.nan)
    padded[: len(spectra)] = spectra / unit
    variances = (
        np.interp(statistics.knot_brightness * contrast, *curve) if curve else np.ones(KNOTS)
    )
    targets = NoiseTargets(padded, np.log(variances.clip(0.01)) / 2, floor / unit, kind, asymmetry)
    return *(part[chosen] for part in blocks), knots, *targets


def _shard(scenes: Scenes, number: int, path: Path) -> list[torch.Tensor]:
    if not path.exists():
        rng = np.random.default_rng([2, number])
        parts = zip(*(_example(scenes, rng) for _ in range(_SHARD)), strict=True)
        torch.save([torch.from_numpy(np.array(part, np.float32)) for part in parts], f"{path}.part")
        Path(f"{path}.part").replace(path)
    return torch.load(path)


def fit(
    scenes: Scenes, unseen: Scenes, folder: Path, hashes: dict[str, str]
) -> tuple[Estimator, dict[str, float]]:
    """Making the images takes most of the time, so they are what a stopped run keeps."""
    key = checkpoint_path(folder / "shards", code=[fit], data=hashes)
    shards = [_shard(scenes, number, Path(f"{key}-{number}.pt")) for number in range(SHARDS)]
    examples = [torch.cat(parts) for parts in zip(*shards, strict=True)]
    torch.manual_seed(0)
    network = Estimator()
    hidden = [layer.weight for name, layer in network.items() if name not in ("score", "output")]
    others = [part for part in network.parameters() if all(part is not other for other in hidden)]
    optimisers = Muon(hidden, 0.02), torch.optim.Adam(others, 0.003, fused=True)
    for step in range(STEPS):
        chosen = torch.randint(len(examples[0]), (_BATCH,))
        blocks = chosen[:, None], torch.randperm(_KEPT)[:_READ]
        inputs = EstimatorInput._make(
            [*(part[blocks] for part in examples[:3]), examples[3][chosen]]
        )
        errors = network.errors(inputs, NoiseTargets(*(part[chosen] for part in examples[4:])))
        network.zero_grad()
        (errors.mean(1) @ torch.tensor([1, 0.6, 0.15])).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0, error_if_nonfinite=True)
        for optimiser in optimisers:
            pace = min((step + 1) / 50, 1 - step / STEPS)
            optimiser.param_groups[0]["lr"] = pace * optimiser.defaults["lr"]
            optimiser.step()
    shard = _shard(unseen, SHARDS, Path(f"{key}-held-out.pt"))
    with torch.no_grad():
        errors = network.errors(EstimatorInput(*shard[:4]), NoiseTargets(*shard[4:]))
    return network, {f"loss on the spectra of {_SHARD} images": float(errors[0].mean())}
