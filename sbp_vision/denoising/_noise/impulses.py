"""Which pixels an impulse has replaced. Planes are ``[C, H, W]`` levels, with NaN where missing."""

import numpy as np

from .._constants import IMPULSES
from .._interpolation import box_mean, interpolate

_REACH = 2  # pixels, within which black and white ones are counted
_CROWD_REACH = 7  # pixels, within which the density of impulses is measured
_ROUNDS = 4
_MIDDLE_TWO = slice(3, 5)  # of eight sorted neighbours


def is_salt_and_pepper(windows: list[np.ndarray], limits: tuple[float, float]) -> bool:
    """Say whether most pixels that stand out lie at the limits. The contrast must be 1."""
    wild = np.concatenate([w[np.abs(w - box_mean(np.nan_to_num(w), 1)) > 1] for w in windows])
    return bool(2 * np.isin(wild, limits).sum() > wild.size)


def find_impulses(
    levels: np.ndarray, limits: tuple[float, float], salt_and_pepper: bool, contrast: float
) -> np.ndarray:
    """Return the hit pixels; with `salt_and_pepper`, they all lie at the `limits`."""
    if salt_and_pepper:
        return _salt_and_pepper(levels, limits)
    # One channel at a time, because sorting each pixel's neighbours takes much memory.
    return np.concatenate([_outliers(plane[None], contrast) for plane in levels])


def _salt_and_pepper(levels: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    """Return the black and white pixels, but for those where the image is that colour itself."""
    black, white = levels <= limits[0], levels >= limits[1]
    blacks, whites = box_mean(black, _REACH), box_mean(white, _REACH)
    return (black & (blacks - whites < 0.5)) | (white & (whites - blacks < 0.5))


def _outliers(levels: np.ndarray, contrast: float) -> np.ndarray:
    """Return the pixels far from their neighbours' median."""
    gaps = np.isnan(levels)
    hit = np.zeros_like(gaps)
    for _ in range(_ROUNDS):
        cleaned = interpolate(levels, gaps | hit)
        neighbours = _neighbours(cleaned)
        median = np.sort(neighbours, 0)[_MIDDLE_TWO].mean(0)
        roughness = box_mean(np.sort(np.abs(neighbours - median), 0)[_MIDDLE_TWO].mean(0), 1)
        allowed = IMPULSES.outlier_roughness * roughness + IMPULSES.outlier_contrast * contrast
        allowed /= 1 + IMPULSES.crowding * box_mean(hit, _CROWD_REACH)
        # A pixel on a thin line is far from the median too, but two neighbours are like it.
        isolation = np.sort(np.abs(neighbours - levels), 0)[1]
        hit = (np.abs(levels - median) > allowed) & (isolation > allowed / 3)
    return hit


def _neighbours(planes: np.ndarray) -> np.ndarray:
    _, height, width = planes.shape
    padded = np.pad(planes, ((0, 0), (1, 1), (1, 1)), "reflect")
    places = [(y, x) for y in range(3) for x in range(3) if (y, x) != (1, 1)]
    return np.stack([padded[:, y : y + height, x : x + width] for y, x in places])
