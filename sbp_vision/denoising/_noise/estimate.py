"""Blind estimation of a sensor's noise: its spectrum, and how it depends on brightness."""

from typing import NamedTuple

import numpy as np

from .._weights import estimator_layer
from .blocks import EstimatorInput, block_statistics
from .brightness import FLAT, NoiseLevelFunction, curve_through
from .colour import colour_axes, single_tint
from .estimator import predict_noise
from .photons import photon_noise
from .spectrum import BLOCK, WHITE, floored, overall

_MEDIAN_DEVIATION = 0.6745  # σ: the median absolute value of Gaussian noise


class NoiseEstimate(NamedTuple):
    sigma: float
    #: ``[planes, RINGS]``. Both are None for white noise of one strength.
    spectra: np.ndarray | None = None
    curve: NoiseLevelFunction | None = None
    tint: np.ndarray | None = None
    #: Whether the values count photons, so that none of them is clipped and their mean is right.
    is_counted: bool = False


def estimate(windows: list[np.ndarray], limits: tuple[float, float]) -> NoiseEstimate:
    """Estimate the noise in float32 ``[C, h, w]`` windows of contrast 1, clipped at `limits`."""
    if min(windows[0].shape[1:]) < BLOCK:
        return NoiseEstimate(_from_differences(windows))
    if (tint := single_tint(windows)) is not None:
        return _tinted(estimate([window[[tint.argmax()]] for window in windows], limits), tint)
    if (photons := photon_noise(windows, limits)) is not None:
        spectra = np.tile(photons.sigma * WHITE, (len(windows[0]), 1))
        return NoiseEstimate(photons.sigma, spectra, photons.curve, is_counted=True)
    statistics = block_statistics(windows, limits)
    if statistics is None:
        return NoiseEstimate(0.0)
    predicted = predict_noise(
        EstimatorInput(*(part[None] for part in statistics.inputs)), estimator_layer, np
    )
    spectra = floored(
        statistics.reference * np.exp(predicted.spectra[0, : len(windows[0])].clip(-9, 5))
    )
    sigma = float(np.sqrt(np.mean(overall(spectra) ** 2)))
    if predicted.whiteness[0] > 0:
        return NoiseEstimate(sigma)
    variances = np.exp(2 * predicted.curve[0].clip(-5, 5))
    return NoiseEstimate(
        sigma, spectra, curve_through(statistics.knot_brightness, variances, statistics.seen)
    )


def _tinted(grey: NoiseEstimate, tint: np.ndarray) -> NoiseEstimate:
    """Return the noise of an image of one tint, given that of its strongest channel."""
    if not grey.sigma:
        return grey
    spectrum = grey.sigma * WHITE if grey.spectra is None else grey.spectra[0]
    spectra = floored(np.outer(np.abs(colour_axes(3) @ tint), spectrum))
    return grey._replace(spectra=spectra, curve=grey.curve or FLAT, tint=tint)


def _from_differences(windows: list[np.ndarray]) -> float:
    """Return σ from the median second difference, for an image too thin for blocks."""
    axis = 1 + int(np.argmax(windows[0].shape[1:]))
    bends = np.concatenate([np.diff(window, 2, axis).ravel() for window in windows])
    bends = np.abs(bends[~np.isnan(bends)])
    return float(np.median(bends)) / (_MEDIAN_DEVIATION * 6**0.5) if bends.size else 0.0
