"""Faint changes that are wide enough to be real, which a filter on small blocks would smear.

A cell that brightens by half the noise is invisible in any 8 × 8 block, and plain in its mean. So
the window is tested, at wider scales, for a flash in its reference plane and for an onset just
before or after it. Where one stands out, the estimate gets back the smooth part of its residual.
There the light is nearly that of the plane itself, with less bias and more noise.
"""

from collections.abc import Iterator

import cv2
import numpy as np

from .blocks import MARGIN, STEP, block_products, blurred, to_pixels
from .constants import TRANSIENTS

_MEDIAN_DEVIATION = 0.6745  # σ: the median absolute value of Gaussian noise
_INNER = np.s_[MARGIN // STEP : -MARGIN // STEP, MARGIN // STEP : -MARGIN // STEP]  # of the grid
_BRIGHT = 0.9  # the quantile from which blocks show a lamp's flicker


def change_scores(
    noisy: np.ndarray, weights: np.ndarray, own: int, clean: np.ndarray
) -> np.ndarray:
    """Return each block's highest standard score for a change at plane `own`.

    The planes and their weights are ``[K, H, W]`` with margins, and `clean` is that plane's first
    estimate. All are in units of the noise.
    """
    ones = np.ones_like(clean)
    sums = np.array([block_products(*pair) for pair in zip(noisy, weights, strict=True)])
    masses, light = (
        np.array([block_products(x, ones) for x in weights]),
        block_products(clean, ones),
    )
    scores = np.zeros_like(light)
    for sides in _comparisons(len(noisy), own):
        (one, two), (first, second) = (np.einsum("sk,kyx->syx", sides, x) for x in (sums, masses))
        # For white noise this has a standard deviation of about 1 / STEP, or less at a mismatch.
        contrast = (one * second - two * first) / np.sqrt(first * second * (first + second) + 0.01)
        contrast = _without_flicker(contrast, light)
        for width in TRANSIENTS.widths:
            smooth = blurred(contrast, width)
            white = 1 / np.sqrt(4 * np.pi * width**2 + STEP**2)
            # A real sensor's slow noise is measured here, and not assumed.
            spread = max(_spread(smooth[_INNER]), TRANSIENTS.least_spread * float(white))
            scores = np.maximum(scores, np.abs(smooth) / spread)
    return scores - TRANSIENTS.short_cost * max(TRANSIENTS.full_window - len(noisy), 0)


def restored(residual: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return what to add to an estimate with this `residual`, and the variance that this adds.

    The variance also holds what the estimate still lacks, where the data disagree with it.
    """
    added, variance = np.zeros((2, *residual.shape), np.float32)
    peaks = cv2.dilate(scores, np.ones((3, 3), np.uint8))
    for width, low, high in TRANSIENTS.stages:
        smooth = cv2.GaussianBlur(residual - added, (0, 0), width)
        chance = _spread(smooth[::STEP, ::STEP][_INNER]) ** 2
        shares = to_pixels(blurred(((peaks - low) / (high - low)).clip(0, 1), TRANSIENTS.edge))
        added += shares * smooth
        variance = np.maximum(variance, np.square(shares) * chance)
    left = np.square(smooth * (1 - shares))
    variance += np.square(TRANSIENTS.restored_error * added)
    return added, variance + np.maximum(left - TRANSIENTS.disagreement * chance, 0)


def _comparisons(count: int, own: int) -> Iterator[np.ndarray]:
    """Yield the weights ``[2, K]`` of the two sets of planes that each test compares."""
    places = np.arange(count)
    yield np.array([places == own, places != own], np.float32)
    for onset in own, own + 1:
        if 0 < onset < count:
            fading = (places >= onset) * TRANSIENTS.decay ** np.abs(places - onset)
            yield np.array([fading, places < onset], np.float32)


def _without_flicker(contrast: np.ndarray, light: np.ndarray) -> np.ndarray:
    """Take out an offset and a small gain that most of the plane shares."""
    contrast, light = (each - np.median(each[_INNER]) for each in (contrast, light))
    bright = light[_INNER] >= np.quantile(light[_INNER], _BRIGHT)
    gain = np.median(contrast[_INNER][bright]) / (np.median(light[_INNER][bright]) + 1e-3)
    return contrast - light * float(gain.clip(-TRANSIENTS.most_flicker, TRANSIENTS.most_flicker))


def _spread(values: np.ndarray) -> float:
    return float(np.median(np.abs(values - np.median(values)))) / _MEDIAN_DEVIATION
