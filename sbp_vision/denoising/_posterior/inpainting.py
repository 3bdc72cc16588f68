"""Inpainting, since the pilot estimate needs a value at every pixel. Arrays are in levels."""

import numpy as np

from .._constants import INPAINTING
from .._interpolation import THUMBNAIL_STEP, box_mean, interpolate
from .._noise.model import Noise
from .._noise.spectrum import overall
from .guided import GuidedGrids, NoisyLevels
from .solvers import ONE_SWEEP


def inpaint(
    levels: np.ndarray,
    gaps: np.ndarray,
    corner: tuple[int, int],
    noise: Noise,
    workers: int,
    is_draft: bool,
) -> np.ndarray:
    """Fill a tile smoothly, then sharpen the filling by denoising it at ever lower noise."""
    top, left = (place // THUMBNAIL_STEP for place in corner)
    height, width = (-(-size // THUMBNAIL_STEP) for size in gaps.shape[1:])
    levels = interpolate(levels, gaps, noise.thumbnail[:, top : top + height, left : left + width])
    own = float(overall(noise.spectra).max())
    first = max(INPAINTING.first_noise * noise.contrast, own)
    last = max(INPAINTING.last_noise * noise.contrast, own)
    rounds = round(np.interp(gaps.mean(), (0, INPAINTING.many), INPAINTING.rounds))
    # Deep in a hole there is nothing to sharpen, and the drift would differ from tile to tile.
    update_weights = gaps * np.minimum(
        box_mean(~gaps, INPAINTING.depth) / INPAINTING.least_known, 1
    )
    for done, sigma in enumerate(np.geomspace(first, last, rounds), 1):
        noisy = NoisyLevels(levels, np.full_like(noise.spectra, sigma))
        move = _denoised(noisy, workers, is_draft) - levels
        levels += (INPAINTING.overshoot if done < rounds else 1) * move * update_weights
    return levels


def _denoised(noisy: NoisyLevels, workers: int, is_draft: bool) -> np.ndarray:
    if is_draft:
        return noisy.pilot(workers).levels()
    grids = GuidedGrids(noisy, False, workers)
    return grids.mean(grids.infer(ONE_SWEEP))


def inpainting_error(levels: np.ndarray, gaps: np.ndarray, contrast: float) -> np.ndarray:
    """Return the error of filled pixels beyond the model's, which takes them for data."""
    roughness = box_mean(np.abs(levels - box_mean(levels, 1)), 1)
    among_known = INPAINTING.error_roughness * roughness / np.maximum(1 - box_mean(gaps, 2), 0.2)
    in_a_hole = INPAINTING.error_contrast * contrast * box_mean(gaps, 4) ** 12
    return (among_known + in_a_hole) * gaps
