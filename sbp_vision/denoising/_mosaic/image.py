"""Denoising a mosaic with all four sites together.

Demosaicing keeps each measured value, so the colour model's estimate at each pixel's own colour is
the denoised mosaic. The model is told the spectra that demosaicing gives to white noise.
"""

import math
from collections.abc import Iterator
from contextvars import copy_context
from dataclasses import replace
from typing import Any

import cv2
import numpy as np

from ..._runtime.arrays import is_lazy
from ..._runtime.progress import task
from .._assumed_noise import assumed_noise
from .._checks import (
    check_array,
    check_fit,
    check_image,
    check_mask,
    check_values,
    unit_warnings,
    warn,
)
from .._interpolation import interpolate
from .._noise.brightness import FLAT
from .._options import Denoised, DenoiseOptions
from .._regions import Region, to_type
from .._stacks.axes import check_axes
from .._tiling.image import denoise_image, plan_tiles, solve_tiles
from .demosaicing import demosaic, demosaiced_spectra, remosaic
from .pattern import SITES, confirmed
from .sensor_noise import PHOTONS, SensorNoise, estimate_sensor_noise

#: On the spectra. Demosaicing follows edges, and adds less noise along them than in flat areas.
_SPECTRUM_FACTOR = 0.94
_LIGHT_WINDOW = 25  # pixels a side in a site's plane, over which the mean is kept
_SATURATED = 1e-4  # the share of pixels at the greatest value that shows saturation
_BYTES_PER_PIXEL, _STD_BYTES = 34, 12  # the values, two colour images and the result
_FAR = 1e7  # σ; float32 cannot resolve the noise beyond it


def denoise_mosaics(
    planes: Any, mask: Any, axes: str, options: DenoiseOptions
) -> Iterator[Denoised]:
    """Yield the result for each plane of ``[..., Y, X]``. `mask` is of one plane or of them all."""
    if not axes.endswith("YX"):
        raise ValueError(
            f"a mosaic has one value a pixel, so its axes end in YX, but these are {axes}; "
            "leave mosaic (--mosaic) out for an image that has been demosaiced"
        )
    leading = planes.shape[:-2]
    if any(axis in "TZ" and size > 1 for axis, size in zip(axes, leading, strict=False)):
        warn("mosaics are denoised one by one: the neighbours along T and Z are not fused")
    # The progress task is open between results, and must not be the caller's meanwhile.
    context, results = copy_context(), _each_alone(planes, mask, options)
    try:
        while (result := context.run(next, results, None)) is not None:
            yield result
    finally:
        context.run(results.close)


def _each_alone(planes: Any, mask: Any, options: DenoiseOptions) -> Any:
    leading = planes.shape[:-2]
    with task("Denoising", math.prod(leading)) as advance:
        for index in np.ndindex(leading):
            with unit_warnings(not any(index)):
                own = mask if np.ndim(mask) <= 2 else mask[index]
                result = denoise_mosaic(*check_image(planes[index], own), options)
            advance()
            yield result


def denoise_mosaic_stack(
    image: Any, mask: Any, axes: str, options: DenoiseOptions
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return an array of mosaics denoised, and its error bars or None."""
    values, hidden = check_array(image)
    _refuse_lazy(values)
    axes = check_axes(axes, values.shape)
    if mask is not None:
        mask = check_mask(mask, [values.shape[-2:], values.shape])
    clean = np.empty(values.shape, options.result_type(values.dtype))
    std = np.empty(values.shape, np.float32) if options.return_std else None
    planes = values if hidden is None else np.ma.MaskedArray(values, hidden)
    results = denoise_mosaics(planes, mask, axes, options)
    for index, result in zip(np.ndindex(values.shape[:-2]), results, strict=True):
        clean[index] = result.image
        if std is not None:
            std[index] = result.std
    return clean, std


def denoise_mosaic(image: np.ndarray, mask: np.ndarray | None, options: DenoiseOptions) -> Denoised:
    """Denoise ``[H, W]``, given a mask ``[H, W, 1]``."""
    _check(image, options)
    if options.noise not in ("gaussian", "poisson") or options.model != "guided":
        return _site_by_site(image, mask, options)
    held = image.size * (_BYTES_PER_PIXEL + _STD_BYTES * options.return_std)
    like = np.broadcast_to(np.float32(0), (*image.shape[:2], 3))
    tiling = plan_tiles(Region(like, None), options, held)
    values, gaps = _filled(image, mask, options)
    assert options.mosaic
    pattern, dtype = confirmed(options.mosaic, values), options.result_type(image.dtype)
    noises = _site_noises(values, pattern, options)
    if noises is None:
        std = np.zeros(image.shape, np.float32) if options.return_std else None
        return Denoised(to_type(values, dtype).reshape(image.shape), std, 0.0)

    levels = np.empty(values.shape, np.float32)
    for site, noise in zip(SITES, noises, strict=True):
        levels[site] = noise.stabilised(values[site]).clip(-_FAR, _FAR)
    colour = demosaic(levels, pattern)
    del levels
    missing = None if gaps is None else gaps[..., None]
    sigma_map = options.sigma_map
    inner = replace(options, noise="gaussian", sigma=1.0, dtype=None, sigma_map=None)
    with unit_warnings(False):
        assumed = assumed_noise(Region(colour, missing), inner)
    spectra = assumed.spectra * demosaiced_spectra() * np.float32(_SPECTRUM_FACTOR)
    level_map = None if sigma_map is None else sigma_map.level_map()
    assumed = replace(assumed, spectra=spectra, curve=FLAT, level_map=level_map)
    colour, errors = solve_tiles(colour, missing, assumed, inner, tiling)

    clean = remosaic(colour, pattern).astype(values.dtype, copy=False)
    std = None if errors is None else remosaic(errors, pattern)
    del colour, errors
    variance = 0.0
    for site, noise in zip(SITES, noises, strict=True):
        clean[site] = _with_light_of(values[site], noise.restored(clean[site]), noise)
        variances = noise.variance(clean[site])
        variance += float(variances.mean()) / len(SITES)
        if std is not None:
            std[site] *= np.sqrt(variances)
    kept = _kept(values, noises[0])
    np.copyto(clean, values, where=kept if gaps is None else kept & ~gaps)
    sigma = None if options.noise == "poisson" else math.sqrt(variance)
    std = None if std is None else std.reshape(image.shape)
    return Denoised(to_type(clean, dtype).reshape(image.shape), std, sigma)


def _site_by_site(image: np.ndarray, mask: np.ndarray | None, options: DenoiseOptions) -> Denoised:
    """Demosaicing would smear impulses and stripes, and the Potts model takes only white noise."""
    clean = np.empty(image.shape, options.result_type(image.dtype))
    std = np.empty(image.shape, np.float32) if options.return_std else None
    for site in SITES:
        own = options.sigma_map and options.sigma_map._replace(
            values=options.sigma_map.values[site]
        )
        missing = None if mask is None else mask[site]
        result = denoise_image(image[site], missing, replace(options, sigma_map=own))
        clean[site] = result.image
        if std is not None:
            std[site] = result.std
    return Denoised(clean, std, result.sigma)


def _refuse_lazy(image: Any) -> None:
    if is_lazy(image):
        raise ValueError("a mosaic is denoised in memory; call the Dask array's compute() first")


def _check(image: Any, options: DenoiseOptions) -> None:
    _refuse_lazy(image)
    if image.shape[2:] not in ((), (1,)) or min(image.shape[:2]) < 2:
        raise ValueError(
            f"a mosaic has the shape [H, W], at least 2 × 2, not {image.shape}; "
            "leave mosaic (--mosaic) out for an image that has been demosaiced"
        )
    if options.sigma_map is not None:
        options.sigma_map.check_shape((*image.shape[:2], 1))


def _filled(
    image: np.ndarray, mask: np.ndarray | None, options: DenoiseOptions
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return floats in which each gap is filled from its own site, and where the gaps are."""
    values = Region(image.reshape(*image.shape[:2], 1), mask).values()[0]
    low, high = (float(end.reduce(values, None)) for end in (np.fmin, np.fmax))
    check_values(low, high, options.law, options.sigma, image.dtype)
    if options.dtype is not None:
        check_fit((low, high), options.dtype)
    if not (gaps := np.isnan(values)).any():
        return values, None
    for site in SITES:
        if gaps[site].all():
            values[site] = np.nanmedian(values)
        elif gaps[site].any():
            filled = interpolate(values[site][None].astype(np.float32), gaps[site][None])[0]
            values[site] = np.where(gaps[site], filled, values[site])
    return values, gaps


def _site_noises(
    values: np.ndarray, pattern: str, options: DenoiseOptions
) -> list[SensorNoise] | None:
    """Return None if no noise is to be removed."""
    if options.strength == (0, 0) or values.min() == values.max():
        return None
    if options.noise == "poisson":
        return [PHOTONS] * len(SITES)
    if options.sigma is not None:
        centre = float(np.median(values[::7, ::7]))
        return [SensorNoise(centre, options.sigma**2, 0)] * len(SITES) if options.sigma else None
    if (found := estimate_sensor_noise(values, pattern)) is None:
        warn("nothing is removed: the mosaic is too small or flat to show noise; give sigma")
    return found


def _with_light_of(noisy: np.ndarray, clean: np.ndarray, noise: SensorNoise) -> np.ndarray:
    """Restore the local mean, which the square root lowers, so that no colour shifts."""
    reach = 4 * np.sqrt(noise.variance(clean))  # more is a wild value, which must not spread
    lost = np.clip(noisy - clean, -reach, reach)
    for _ in range(2):
        lost = cv2.blur(lost, (_LIGHT_WINDOW, _LIGHT_WINDOW))
    return clean + lost


def _kept(values: np.ndarray, noise: SensorNoise) -> np.ndarray:
    """Find saturated pixels, which a developer knows by their value, and wild ones."""
    saturated = values == values.max()
    is_pile = np.count_nonzero(saturated) > max(_SATURATED * values.size, len(SITES))
    far = noise.restored(np.array([-_FAR, _FAR]))
    with np.errstate(over="ignore"):
        return (saturated & is_pile) | (values <= float(far[0])) | (values >= float(far[1]))
