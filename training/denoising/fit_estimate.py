"""Fit the perceptron that tells correlated noise from texture, on Train400 and synthetic noise.

    python -m training.denoising.fit_estimate

Needs PyTorch, which the package itself never imports.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np
import torch
from torch import nn

from sbp_vision.denoising._noise.blocks import usable_blocks
from sbp_vision.denoising._noise.model import colour_axes, mix
from sbp_vision.denoising._noise.spectrum import BLOCK, RINGS, overall, ring_powers
from sbp_vision.denoising._noise.texture import evidence, log_strengths
from sbp_vision.denoising._posterior.potentials import WEIGHTS
from training.denoising.camera import colourise, compress, photograph
from training.denoising.samples import training_pictures

SIDE = 320
HIDDEN = 64
#: Nats. The least correction to learn: where there is no noise, a fifth of the texture is harmless.
LEAST_CORRECTION = -1.6
#: Of the contrast. Removing this much does not show, so it is removed when in doubt.
HARMLESS = 0.03
#: Denoising does best when told a little more than the mean strength of uneven noise.
MARGIN = 1.1
#: Whoever asks for denoising expects noise, so too low an estimate counts this many times.
CAUTION = 5


def scene(pictures: list[np.ndarray], zoom: float, rng: np.random.Generator) -> np.ndarray:
    """Return a colour picture of four quarters, which come from one, two or four pictures."""
    side = min(round(SIDE / 2 / zoom), min(pictures[0].shape))
    sources = rng.integers(len(pictures), size=rng.choice([1, 2, 4]))
    quarters = []
    for index in np.resize(sources, 4):
        top, left = rng.integers(np.subtract(pictures[index].shape, side - 1))
        grey, other = (
            pictures[i][top : top + side, left : left + side] for i in (index, index - 1)
        )
        quarters.append(colourise(grey, other, rng))
    whole = np.vstack([np.hstack(quarters[:2]), np.hstack(quarters[2:])])
    whole = cv2.resize(whole, (SIDE, SIDE), interpolation=cv2.INTER_CUBIC).clip(0, 255)
    if rng.random() < 0.5:  # a lens can be sharper than an enlargement: fine detail in one part
        sharp = pictures[rng.integers(len(pictures))]
        detail = colourise(sharp, pictures[rng.integers(len(pictures))], rng)
        rows = rng.integers(SIDE // 5, SIDE * 2 // 3)
        whole[:rows] = np.pad(detail, ((0, SIDE), (0, SIDE), (0, 0)), "symmetric")[:rows, :SIDE]
    return whole


def draw(pictures: list[np.ndarray], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return a picture and its truth: from a camera, clean, or with plain or blurred noise."""
    kind = rng.random()
    if kind < 0.5:
        return photograph(scene(pictures, rng.uniform(1.2, 4), rng), rng)
    clean = scene(pictures, max(rng.uniform(0, 2), 1), rng)
    if kind < 0.85:
        stored = np.rint(clean).astype(np.uint8)
        stored = compress(stored, rng) if rng.random() < 0.6 else stored
        return stored, stored
    noise = rng.standard_normal(clean.shape, np.float32)
    noise = cv2.GaussianBlur(noise, (0, 0), max(rng.uniform(-0.5, 1.5), 0.1))
    noise *= np.exp(rng.uniform(np.log(2), np.log(25))) / noise.std()
    noisy = np.rint(clean + noise).clip(0, 255).astype(np.uint8)
    return compress(noisy, rng) if rng.random() < 0.3 else noisy, clean


def example(noisy: np.ndarray, clean: np.ndarray) -> np.ndarray | None:
    """Return the perceptron's inputs followed by the corrections that it should give."""
    contrast = np.float32(noisy.std() + 1)
    seen, truth = (np.moveaxis(x, 2, 0).astype(np.float32) / contrast for x in (noisy, clean))
    blocks = usable_blocks([seen], (float(seen.min()), float(seen.max())))
    if blocks is None:
        return None
    flat = blocks.flattest()
    errors = mix(colour_axes(len(seen)), seen - truth) * MARGIN
    cells = errors.reshape(len(seen), SIDE // BLOCK, BLOCK, -1, BLOCK).swapaxes(2, 3)
    wanted = log_strengths(ring_powers(cells).mean((1, 2))) - log_strengths(flat**2)
    harmless = np.log(np.minimum(HARMLESS / (overall(flat[0]) + 1e-9), 1))
    return np.append(evidence(blocks, flat), np.maximum(wanted, max(harmless, LEAST_CORRECTION)))


def examples(pictures: list[np.ndarray], count: int, seed: int) -> torch.Tensor:
    rng, rows = np.random.default_rng(seed), []
    for _ in range(count):
        pair = draw(pictures, rng)
        rows += [example(*pair), example(*(np.rint(x.mean(2, keepdims=True)) for x in pair))]
    return torch.tensor(np.array([row for row in rows if row is not None]), dtype=torch.float32)


def fit(table: torch.Tensor, held_out: torch.Tensor, steps: int = 3000) -> nn.Sequential:
    torch.manual_seed(0)
    sizes = table.shape[1] - 2 * RINGS, 2 * RINGS
    network = nn.Sequential(
        *(nn.LinearScale(sizes[0], HIDDEN), nn.ReLU(), nn.LinearScale(HIDDEN, HIDDEN), nn.ReLU()),
        nn.LinearScale(HIDDEN, sizes[1]),
    )
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 4e-3, total_steps=steps)
    for _ in range(steps):
        inputs, wanted = table[torch.randint(len(table), (128,))].split(sizes, 1)
        # Jitter keeps it from leaning on details of the simulated camera that real ones lack.
        guess = network(inputs + 0.25 * torch.randn_like(inputs))
        optimiser.zero_grad()
        (torch.where(guess < wanted, CAUTION, 1) * (guess - wanted) ** 2).mean().backward()
        optimiser.step()
        schedule.step()
    inputs, wanted = held_out.split(sizes, 1)
    before, after = wanted.std(0).mean(), (network(inputs) - wanted).std(0).mean()
    print(f"held-out error in nats: {before:.3f} without the perceptron, {after:.3f} with it")
    return network


def save(network: nn.Sequential, path: Path) -> None:
    layers = [torch.column_stack([layer.weight, layer.bias]) for layer in network[::2]]
    np.savez_compressed(path, *(layer.detach().half().numpy() for layer in layers))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--pictures", type=int, default=1500, help="how many to simulate")
    parser.add_argument("--output", type=Path, default=WEIGHTS / "texture.npz")
    options = parser.parse_args()
    torch.set_num_threads(1)
    held_out, fitted = training_pictures()
    table = examples(fitted, options.pictures, seed=0)
    save(fit(table, examples(held_out, options.pictures // 20, seed=1)), options.output)


if __name__ == "__main__":
    main()
