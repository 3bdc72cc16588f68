"""Measuring the `Noise` of the whole image, once, before any tile is denoised."""

from typing import Any

import numpy as np

from .._checks import check_values
from .._constants import IMPULSES, INPAINTING
from .._interpolation import THUMBNAIL_STEP, interpolate
from .._outliers import tails, value_range, without_outliers
from .._regions import SAMPLE_PIXELS, Region, sample, thumbnail
from .bias import tone_bias
from .colour import SingleTint
from .estimate import NoiseEstimate, WindowLayout, estimate
from .impulses import find_impulses, is_salt_and_pepper
from .model import Anscombe, LinearScale, Noise, Scale
from .spectrum import WHITE, overall

_LEAST_PILE = 1e-4  # the share of pixels at the least or greatest value that shows clipping
_BYTES_PER_VALUE = 40  # of the sample, measured


def measuring_bytes(region: Region) -> int:
    """Return the most memory that measuring the noise takes."""
    height, width, channels = region.pixels.shape
    return _BYTES_PER_VALUE * channels * min(height * width, SAMPLE_PIXELS)


def measure_noise(region: Region, law: str, sigma: float | None) -> Noise:
    return measure_windows(sample(region), thumbnail(region), tails(region), law, sigma)


def measure_windows(
    windows: list[Region], coarse: Region, ends: Any, law: str, sigma: float | None
) -> Noise:
    """Return the noise, given the `sample`, the `thumbnail` and the `tails` of each part."""
    low, high, fence = value_range(ends)
    coarse = without_outliers(coarse, fence)
    check_values(low, high, law, sigma, coarse.pixels.dtype)
    values = [without_outliers(window, fence).values() for window in windows]
    present = np.concatenate([window[~np.isnan(window)] for window in values])
    if not present.size:
        present = np.array([low, high], present.dtype)
    piles = [int(np.count_nonzero(present == end)) - 1 for end in (low, high)]
    plain = _plain_scale(present, low, high)

    found, salt_and_pepper = NoiseEstimate((sigma or 0) / plain.unit), False
    if low < high and (law == "impulse" or (law == "gaussian" and sigma is None)):
        limits = tuple(plain.levels(np.array([low, high], present.dtype)).tolist())
        values = [plain.levels(window) for window in values]
        salt_and_pepper = law == "impulse" and is_salt_and_pepper(values, limits)
        if sigma is None:
            found = (
                _beside_impulses(values, limits, salt_and_pepper)
                if law == "impulse"
                else estimate(values, limits, _layout(windows, coarse))
            )

    if found.is_counted:
        piles = [0, 0]
    scale, contrast = _choose_scale(found, plain, present, law)
    spectra, curve, bias = np.tile(WHITE, (len(values[0]), 1)), found.curve, None
    if found.spectra is not None and curve is not None:
        spectra = found.spectra * np.float32(contrast)
        curve = curve._replace(brightness=curve.brightness * contrast)
        # Only colour is sure to come from a camera. A scanner's skewed noise has the right mean.
        if len(spectra) > 1 and found.tint is None and not found.is_counted:
            levels = [window * np.float32(contrast) for window in values]
            bias = tone_bias(levels, float(scale.levels(np.array(low))), curve)
    return Noise(
        law=law,
        sigma=found.sigma * plain.unit if sigma is None else sigma,
        scale=scale,
        spectra=spectra,
        curve=curve,
        contrast=contrast,
        extent=(low, high),
        clipped=tuple(bool(pile > _LEAST_PILE * present.size) for pile in piles),
        salt_and_pepper=salt_and_pepper,
        thumbnail=_filled_thumbnail(
            scale.levels(coarse.values()), scale.levels(np.array(plain.centre))
        ),
        bias=bias,
        fence=fence,
        is_counted=found.is_counted,
        level_map=found.level_map,
        cross_check=found.cross_check * plain.unit,
        tint=None if found.tint is None else SingleTint(found.tint),
    )


def _layout(windows: list[Region], coarse: Region) -> WindowLayout:
    """The frame's size is taken from the thumbnail, which is near enough for a smooth map."""
    frame = np.maximum(
        np.multiply(coarse.pixels.shape[:2], THUMBNAIL_STEP), windows[0].pixels.shape[:2]
    )
    return WindowLayout([window.corner for window in windows], (int(frame[0]), int(frame[1])))


def _plain_scale(present: np.ndarray, low: float, high: float) -> LinearScale:
    """Return the scale on which the image's contrast is 1, whatever a few wild values do."""
    few = present[:: present.size // 5000 * 6 + 1].astype(float)
    bottom, middle, top = np.percentile(few, (1, 50, 99)).tolist()
    if top == bottom:
        return LinearScale(middle, (high - low) / 4 or 1.0)
    spread = ((few.clip(bottom, top) - middle) / (top - bottom)).std()
    return LinearScale(middle, float(spread) * (top - bottom))


def _beside_impulses(
    windows: list[np.ndarray], limits: tuple[float, float], salt_and_pepper: bool
) -> NoiseEstimate:
    """Estimate the Gaussian noise on the pixels that no impulse has hit."""
    for window in windows:
        window[find_impulses(window, limits, salt_and_pepper, 1.0)] = np.nan
    found = estimate(windows, limits)
    white = found.spectra is None or overall(found.spectra).min() > 0.5 * found.sigma
    return NoiseEstimate(found.sigma if white and found.sigma > IMPULSES.grain else 0.0)


def _choose_scale(
    found: NoiseEstimate, plain: LinearScale, present: np.ndarray, law: str
) -> tuple[Scale, float]:
    """Return the scale, and the image's contrast on it."""
    if law == "poisson":
        return Anscombe(), float(Anscombe().levels(present).std())
    share = found.sigma or INPAINTING.last_noise
    return LinearScale(plain.centre, share * plain.unit), 1 / share


def _filled_thumbnail(levels: np.ndarray, typical: np.ndarray) -> np.ndarray:
    levels[np.isnan(levels).all((1, 2))] = typical
    gaps = np.isnan(levels)
    return interpolate(levels, gaps) if gaps.any() else levels
