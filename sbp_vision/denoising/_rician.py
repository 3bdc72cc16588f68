"""Rician noise: the magnitude of a signal with complex Gaussian noise, as in MRI.

A magnitude is denoised as any image is, which estimates the mean of its Rice distribution. That
mean is then inverted (Koay and Basser 2006). Signals and means are in units of σ, the standard
deviation of each of the two Gaussian parts.
"""

import math
from functools import cache

import cv2
import numpy as np

from ._noise.brightness import NoiseLevelFunction
from ._regions import Region

_RAYLEIGH_MEAN = math.sqrt(math.pi / 2)  # the mean where there is no signal
_TABLE_END = 12  # σ; beyond it the mean's square is the signal's plus 1, to within 2e-4 σ
_PHASES = 256  # of the integral that gives the mean
_WINDOW = 9  # pixels a side, of the local means that show the background
_MODE_REACH = 0.15  # σ on each side of the background's mean; two standard errors of a local mean
_LEAST_BACKGROUND = 0.02  # of the pixels
_MOST_CORRECTION = 0.15  # of σ; a mode that is further from where it should be is no background
_BLANK = np.ones((3, 3), np.uint8)  # noise leaves single zeros, but no such patch of them
_ROUNDS = 12
_INTERVAL = 1.645  # error bars that hold nine errors in ten


def rice_signal(mean: np.ndarray) -> np.ndarray:
    """Return the signal whose magnitudes have this mean; 0 below the background's."""
    signals, means = _table()
    squares = np.interp(mean, means, signals**2)
    return np.sqrt(np.where(mean > means[-1], np.square(mean, dtype=float) - 1, squares))


def rice_error(mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    """Return the error bar of `rice_signal`, from the longer side of the mean's interval."""
    low, middle, high = (rice_signal(mean + side * _INTERVAL * std) for side in (-1, 0, 1))
    return np.maximum(high - middle, middle - low) / _INTERVAL


def rice_curve(zero: float) -> NoiseLevelFunction:
    """Return the variance against the mean, for levels in σ on which 0 lies at `zero`."""
    means = np.linspace(0, _TABLE_END, 4 * _TABLE_END + 1)
    return NoiseLevelFunction(zero + means, _variance(means))


def without_blanks(region: Region) -> Region:
    """Mask the areas that were set to zero, as outside a brain. They and their rim are no noise."""
    zeros = (region.pixels == 0).all(2).astype(np.uint8)
    blank = cv2.morphologyEx(zeros, cv2.MORPH_OPEN, _BLANK)[..., None] > 0
    return region._replace(mask=blank if region.mask is None else blank | region.mask)


def rice_sigma(windows: list[np.ndarray], deviation: float) -> float:
    """Return σ, given the RMS `deviation` of the noise in ``[C, h, w]`` magnitudes."""
    planes = (np.float32(plane / deviation) for window in windows for plane in window)
    parts = [cv2.sepFilter2D(plane, -1, *[np.full(_WINDOW, 1 / _WINDOW)] * 2) for plane in planes]
    means = np.concatenate([part[::2, ::2].ravel() for part in parts])
    means = means[means > 0]  # neither missing, nor masked out by the scanner
    if not means.size:
        return deviation
    sigma = 1.0
    for _ in range(_ROUNDS):
        sigma = 1 / math.sqrt(_variance(np.maximum(means / sigma, _RAYLEIGH_MEAN)).mean())
    return deviation * _from_background(means, sigma)


def _from_background(means: np.ndarray, sigma: float) -> float:
    """Refine σ by the mode of the background, if there is one: its bias is sensitive to σ."""
    mode = _RAYLEIGH_MEAN * sigma
    for _ in range(_ROUNDS):
        near = means[np.abs(means - mode) < _MODE_REACH * sigma]
        if near.size < _LEAST_BACKGROUND * means.size:
            return sigma
        mode = float(near.mean())
    found = mode / _RAYLEIGH_MEAN
    return found if abs(found / sigma - 1) < _MOST_CORRECTION else sigma


def _variance(mean: np.ndarray) -> np.ndarray:
    """A magnitude's mean square is the signal's square plus 2."""
    mean = np.clip(mean, _RAYLEIGH_MEAN, _TABLE_END)
    return rice_signal(mean) ** 2 + 2 - mean**2


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    """Return signals and their means, √(π/2) L½(−signal²/2), by the Bessel functions' integrals."""
    signals = np.linspace(0, _TABLE_END, 40 * _TABLE_END + 1)
    quarter = signals[:, None] ** 2 / 4
    cosines = np.cos((np.arange(_PHASES) + 0.5) * np.pi / _PHASES)
    terms = np.exp(quarter * (cosines - 1)) * (1 + 2 * quarter * (1 + cosines))
    return signals, _RAYLEIGH_MEAN * terms.mean(1)
