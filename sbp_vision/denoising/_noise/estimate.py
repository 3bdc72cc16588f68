"""Blind estimation of noise: its spectrum, and how its level depends on brightness and place."""

from typing import NamedTuple

import numpy as np

from .._weights import estimator_layer
from .blocks import BlockStatistics, EstimatorInput, block_statistics
from .brightness import FLAT, NoiseLevelFunction, curve_through
from .colour import colour_axes, single_tint
from .estimator import log_level, predict_levels, predict_noise
from .level_map import LevelMap, smooth_map
from .oversampling import enlarged_spectra, is_oversampled
from .photons import photon_noise
from .speckle import COARSE_EXCESS, is_speckle
from .spectrum import BLOCK, WHITE, floored, overall
from .wavelets import wavelet_estimate

_MEDIAN_DEVIATION = 0.6745  # σ: the median absolute value of Gaussian noise
#: The network is overruled if it reads less than this share of noise that is plainly there,
_COLLAPSED = 0.5
#: or less than this share of what it finds in an oversampled image at half the size.
_TOO_WIDE = 0.7
_ONE_GRAIN = 0.15  # colour noise below this share of luma's means one grain in all channels


class WindowLayout(NamedTuple):
    """Where the windows lie."""

    corners: list[tuple[int, int]]
    frame: tuple[int, int]
    #: The distance between a window's pixels, in those of the frame.
    step: int = 1


class NoiseEstimate(NamedTuple):
    sigma: float
    #: ``[planes, RINGS]``. Both are None for white noise of one strength.
    spectra: np.ndarray | None = None
    curve: NoiseLevelFunction | None = None
    tint: np.ndarray | None = None
    level_map: LevelMap | None = None
    #: Whether the values count photons, so that none of them is clipped and their mean is right.
    is_counted: bool = False
    #: σ by the wavelet estimate.
    cross_check: float = 0.0


def estimate(
    windows: list[np.ndarray], limits: tuple[float, float], layout: WindowLayout | None = None
) -> NoiseEstimate:
    """Estimate the noise in float32 ``[C, h, w]`` windows of contrast 1, clipped at `limits`.

    Without their `layout`, the noise is taken to be even across the frame.
    """
    if min(windows[0].shape[1:]) < BLOCK:
        return NoiseEstimate(_from_differences(windows))
    if (tint := single_tint(windows)) is not None:
        strongest = [window[[tint.argmax()]] for window in windows]
        return _tinted(estimate(strongest, limits, layout), tint)
    simple = wavelet_estimate(windows)
    if (photons := photon_noise(windows, limits)) is not None:
        spectra = np.tile(photons.sigma * WHITE, (len(windows[0]), 1))
        found = NoiseEstimate(photons.sigma, spectra, photons.curve, is_counted=True)
    elif (statistics := block_statistics(windows, limits)) is not None:
        found = _by_network(statistics, len(windows[0]), layout)
        found = _with_one_grain(found, windows, limits)
        if found.spectra is not None and is_speckle(windows, found.sigma):
            found = found._replace(spectra=found.spectra * COARSE_EXCESS)
        if simple.is_plain and found.sigma < _COLLAPSED * simple.sigma:
            found = NoiseEstimate(simple.sigma)
    else:
        found = NoiseEstimate(0.0)
    if is_oversampled(windows):
        coarse = _at_half_size(windows, limits, layout)
        found = coarse if found.sigma < _TOO_WIDE * coarse.sigma else found
    return found._replace(cross_check=simple.sigma)


def _by_network(
    statistics: BlockStatistics, planes: int, layout: WindowLayout | None
) -> NoiseEstimate:
    inputs = EstimatorInput(*(part[None] for part in statistics.inputs))
    predicted = predict_noise(inputs, estimator_layer, np)
    log_spectra, level_map = predicted.spectra[0, :planes], None
    if layout is not None and predicted.unevenness[0] > 0:
        (log_levels,), (log_errors,) = predict_levels(inputs, predicted, estimator_layer, np)
        window, *places = np.nonzero(statistics.usable)
        within = layout.step * (BLOCK * (np.array(places) + 1) - 2)
        centres = np.array(layout.corners)[window].T + within
        level_map, level = smooth_map(centres, log_levels, np.exp(-2 * log_errors), layout.frame)
        log_spectra = log_spectra + (np.log(level) - log_level(predicted.spectra))
    spectra = floored(statistics.reference * np.exp(log_spectra.clip(-9, 5)))
    sigma = float(np.sqrt(np.mean(overall(spectra) ** 2)))
    if level_map is None and predicted.whiteness[0] > 0:
        return NoiseEstimate(sigma)
    variances = np.exp(2 * predicted.curve[0].clip(-5, 5))
    curve = curve_through(statistics.knot_brightness, variances, statistics.seen)
    return NoiseEstimate(sigma, spectra, curve, level_map=level_map)


def _with_one_grain(
    found: NoiseEstimate, windows: list[np.ndarray], limits: tuple[float, float]
) -> NoiseEstimate:
    """Measure one white grain in all channels on the grey image, where texture misleads less.

    In colour the network leans on the colour differences, and here those hold no noise.
    """
    if found.spectra is None or found.curve is None or len(found.spectra) == 1:
        return found
    luma, *colours = overall(found.spectra)
    if max(colours) > _ONE_GRAIN * luma or found.level_map is not None:
        return found
    statistics = block_statistics([window.mean(0, keepdims=True) for window in windows], limits)
    if statistics is None or (grey := _by_network(statistics, 1, None)).spectra is not None:
        return found
    # White noise is given as it was before clipping: the level in the middle of the curve.
    sigma = grey.sigma / max(float(np.median(found.curve.variances[2:-2])), 1) ** 0.5
    spectra = floored(np.vstack([3**0.5 * sigma * WHITE, found.spectra[1:]]))
    return found._replace(sigma=sigma, spectra=spectra)


def _at_half_size(
    windows: list[np.ndarray], limits: tuple[float, float], layout: WindowLayout | None
) -> NoiseEstimate:
    """Estimate the noise from every other pixel, and describe it at the full size."""
    halves = [np.ascontiguousarray(window[:, ::2, ::2]) for window in windows]
    found = estimate(halves, limits, layout and layout._replace(step=2 * layout.step))
    if not found.sigma:
        return found
    white = np.tile(found.sigma * WHITE, (len(windows[0]), 1))
    spectra = floored(enlarged_spectra(white if found.spectra is None else found.spectra))
    return found._replace(spectra=spectra, curve=found.curve or FLAT)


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
