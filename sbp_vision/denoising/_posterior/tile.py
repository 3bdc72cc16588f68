"""Denoising one tile, and the memory that this takes."""

from typing import Any

import numpy as np

from ...inference import BP, SBP
from ...inference._solve import bytes_per_pixel
from .._constants import GUIDED
from .._finishing import finish
from .._noise.model import Noise
from .._options import DenoiseOptions
from .._pilot.draft import draft_error
from .._regions import Region
from . import potts
from .blotches import without_blotches
from .observation import Observation
from .self_ensemble import self_ensemble_posterior

#: Pixels along a tile with its halo, for each model.
TILE_SIDES = {"guided": 736, "potts": 224}

_LABELS = {"guided": GUIDED.labels, "potts": potts.LEVELS}
#: Bytes a pixel, measured: for the network, the edges and their copies; and for each channel.
_PLANE_BYTES, _CHANNEL_BYTES = 110, 45
#: Each thread keeps a few lines of labels to itself, which counts in a small tile.
_SCRATCH_SHARE = 0.25


def tile_bytes_per_pixel(model: str, solver: BP | SBP, channels: int) -> int:
    """Return the most memory that a tile takes for each of its pixels."""
    labels = _LABELS[model]
    solving = 4 * labels + bytes_per_pixel(labels, solver)
    return int(solving * (1 + _SCRATCH_SHARE)) + _PLANE_BYTES + channels * _CHANNEL_BYTES


def denoise_tile(
    region: Region, corner: tuple[int, int], noise: Noise, options: DenoiseOptions, workers: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a tile denoised but not rounded, and its error bars if they are wanted."""
    observation = Observation(region, corner, noise, workers, options.quality == "draft")
    if observation.is_clean:
        return region.pixels, np.zeros(region.pixels.shape, np.float32)
    levels, spread = _posterior(observation, options, workers)
    if options.model == "guided" and options.quality != "draft":
        luma, chroma = options.strength
        if options.sigma is None and max(luma, chroma) > 1:
            levels = without_blotches(observation.noisy_levels(), levels, (luma, chroma, chroma))
        if options.keeps_faint_sources:
            levels, spread = observation.checked(levels, spread if options.return_std else None)
    std = observation.errors(levels, spread) if options.return_std else None
    return finish(
        observation.present_values, observation.values(levels), std, noise, options, corner
    )


def _posterior(
    observation: Observation, options: DenoiseOptions, workers: int
) -> tuple[np.ndarray, Any]:
    if options.quality == "draft":
        pilot = observation.noisy_levels().pilot(workers)
        return pilot.levels(), draft_error(pilot) if options.return_std else None
    if options.model == "guided" and options.quality == "best":
        return self_ensemble_posterior(observation.noisy_levels(), options.solver, workers)
    grids = observation.grids(options.model)
    moments = grids.infer(options.solver)
    return grids.mean(moments), grids.std(moments) if options.return_std else None
