"""Blind estimation of a sensor's noise: its spectrum, and how it depends on brightness."""

from typing import NamedTuple

import numpy as np

from .._weights import estimator_layer
from .blocks import Evidence, survey_blocks
from .brightness import Curve, curve_through
from .colour import colour_axes, single_tint
from .estimator import read_noise
from .spectrum import BLOCK, WHITE, floored, overall


class Estimate(NamedTuple):
    sigma: float
    #: ``[planes, RINGS]``. Both are None for white noise of one strength.
    spectra: np.ndarray | None = None
    curve: Curve | None = None
    tint: np.ndarray | None = None


def estimate(windows: list[np.ndarray], limits: tuple[float, float]) -> Estimate:
    """Estimate the noise in float32 ``[C, h, w]`` windows of contrast 1, clipped at `limits`."""
    if min(windows[0].shape[1:]) < BLOCK:
        return Estimate(_from_differences(windows))
    if (tint := single_tint(windows)) is not None:
        return _tinted(estimate([window[[tint.argmax()]] for window in windows], limits), tint)
    survey = survey_blocks(windows, limits)
    if survey is None:
        return Estimate(0.0)
    reading = read_noise(Evidence(*(part[None] for part in survey.evidence)), estimator_layer, np)
    spectra = floored(survey.reference * np.exp(reading.spectra[0, : len(windows[0])].clip(-9, 5)))
    sigma = float(np.sqrt(np.mean(overall(spectra) ** 2)))
    if reading.whiteness[0] > 0:
        return Estimate(sigma)
    variances = np.exp(2 * reading.curve[0].clip(-5, 5))
    return Estimate(sigma, spectra, curve_through(survey.knot_brightness, variances, survey.seen))


def _tinted(grey: Estimate, tint: np.ndarray) -> Estimate:
    """Return the noise of a picture of one tint, given that of its strongest channel."""
    if not grey.sigma:
        return grey
    spectrum = grey.sigma * WHITE if grey.spectra is None else grey.spectra[0]
    spectra = floored(np.outer(np.abs(colour_axes(3) @ tint), spectrum))
    return Estimate(grey.sigma, spectra, grey.curve or Curve(np.arange(2.0), np.ones(2)), tint)


def _from_differences(windows: list[np.ndarray]) -> float:
    """Return σ from the median second difference, for a picture too thin for blocks."""
    axis = 1 + int(np.argmax(windows[0].shape[1:]))
    bends = np.concatenate([np.diff(window, 2, axis).ravel() for window in windows])
    bends = np.abs(bends[~np.isnan(bends)])
    return float(np.median(bends)) / (0.6745 * 6**0.5) if bends.size else 0.0
