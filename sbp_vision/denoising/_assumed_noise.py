"""The noise that a call assumes: as measured or given, then as its options change it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ._checks import check_fit, warn_of_data
from ._noise.brightness import FLAT
from ._noise.measure import measure_windows
from ._noise.model import Noise
from ._noise.spectrum import overall
from ._options import DenoiseOptions
from ._outliers import tails, without_outliers
from ._regions import Region, sample, thumbnail
from ._rician import rice_curve, rice_sigma, without_blanks

_LEAST_STRENGTH = 1e-3  # a smaller one would overflow the levels, and change nothing more
_MOSTLY_EMPTY = 0.6  # the share of counts that are 0; half a photon a pixel
#: An estimate is doubtful below this share of the cross-check's σ,
_DOUBTFUL_SHARE = 0.15
#: if that exceeds this share of the image's range; a clean photograph's texture gives less.
_PLAIN_NOISE = 0.06


def assumed_noise(region: Region, options: DenoiseOptions) -> Noise:
    """Return the noise of an image in memory."""
    noise = assumed_from_windows(sample(region), thumbnail(region), tails(region), options)
    if options.sigma_map is None:
        return noise
    options.sigma_map.check_shape(region.pixels.shape)
    return replace(noise, level_map=options.sigma_map.level_map())


def assumed_from_windows(
    windows: list[Region], coarse: Region, ends: Any, options: DenoiseOptions
) -> Noise:
    """Return the noise from the arguments of `measure_windows`, but without a given map."""
    if options.noise == "rician" and options.sigma is None:
        windows = [without_blanks(window) for window in windows]
    noise = measure_windows(windows, coarse, ends, options.law, options.sigma)
    if noise.law == "poisson" and _is_mostly_empty(windows):
        # Anscombe's transform fails here, and the noise of few photons has a model of its own.
        found = measure_windows(windows, coarse, ends, "gaussian", None)
        noise = found if found.is_counted else noise
    if options.dtype is not None:
        check_fit(noise.extent, options.dtype)
    if options.noise == "rician" and not noise.is_exact:
        noise = _as_rician(noise, windows, coarse, ends, options.sigma is None)
    if options.sigma_map is not None and noise.curve is None:
        noise = replace(noise, curve=FLAT)
    if options.sigma is None and options.law == "gaussian":
        _warn_if_doubtful(noise)
    return with_strength(noise, options.strength)


def with_strength(noise: Noise, strength: tuple[float, float]) -> Noise:
    """Return the noise with its spectra multiplied. A single tint counts as luma alone."""
    if strength == (1, 1):
        return noise
    # A part that is to be left alone still guides the other, so it keeps its true noise.
    luma, chroma = (max(part or 1, _LEAST_STRENGTH) for part in strength)
    factors = [luma] * 3 if noise.tint is not None else [luma, chroma, chroma]
    spectra = noise.spectra * np.array(factors[: len(noise.spectra)], np.float32)[:, None]
    bias = noise.bias
    if bias is not None:
        bias = bias._replace(deficits=bias.deficits * np.float32(min(luma, 1)))
    return replace(noise, spectra=spectra, bias=bias)


def _is_mostly_empty(windows: list[Region]) -> bool:
    return float(np.mean([np.mean(window.pixels == 0) for window in windows])) > _MOSTLY_EMPTY


def _as_rician(
    found: Noise, windows: list[Region], coarse: Region, ends: Any, is_estimated: bool
) -> Noise:
    """Return the noise whose `sigma` is that of each of the two Gaussian parts."""
    if found.extent[0] < 0:
        raise ValueError(
            f"noise='rician' takes magnitudes, 0 or more, but the image holds {found.extent[0]:g}; "
            "use noise='gaussian' for a real or an imaginary part"
        )
    noise = found
    if is_estimated:
        values = [without_outliers(window, found.fence).values() for window in windows]
        sigma = rice_sigma(values, found.sigma)
        shapes = found.spectra / overall(found.spectra)[:, None].astype(np.float32)
        noise = replace(measure_windows(windows, coarse, ends, "gaussian", sigma), spectra=shapes)
    curve = rice_curve(float(noise.scale.levels(np.array(0.0))))
    return replace(noise, curve=curve, clipped=(False, noise.clipped[1]))


def _warn_if_doubtful(noise: Noise) -> None:
    low, high = noise.extent
    if max(noise.sigma / _DOUBTFUL_SHARE, _PLAIN_NOISE * (high - low)) < noise.cross_check:
        warn_of_data(
            f"almost nothing is removed: the noise was estimated at σ = {noise.sigma:.2g}, but a "
            f"simpler estimate, which also counts texture, gives {noise.cross_check:.3g}; if the "
            f"image is noisy, pass sigma={noise.cross_check:.3g} (--sigma {noise.cross_check:.3g})"
        )
