"""What is known of one plane: its values, their noise, and the estimate so far."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import colour_channels
from .._noise.measure import measure_noise
from .._noise.model import Noise
from .._options import Denoised, DenoiseOptions
from .._outliers import without_outliers
from .._regions import Region, is_all_missing, to_type
from .._stripes import Stripes, bands, find_stripes
from .._tiling.image import plan_tiles, reported_sigma, solve_tiles

_IMPULSE = 3.0  # σ from the estimate, beyond which a value is taken to have been hit


@dataclass(frozen=True)
class PlaneEstimate:
    """The arrays are floats ``[H, W, 1 or 3]`` in the image's units."""

    #: As it came, with its alpha.
    image: np.ndarray
    #: The values to fuse, whose noise has a mean of zero. NaN where they are missing.
    observed: np.ndarray
    clean: np.ndarray
    std: np.ndarray | None
    #: Of the plane as it came. None if all of it is missing.
    noise: Noise | None
    #: The share of the noise's standard deviation that is left in `observed`.
    share: float = 1.0
    stripes: Stripes | None = None
    #: The indices of the extreme outliers, which take no part and pass to the result unchanged.
    kept: tuple[np.ndarray, ...] | None = None

    def result(self, return_std: bool) -> Denoised:
        if self.noise is None:
            return unchanged(self.image, return_std)
        image, std = np.array(self.image, order="C"), None
        colour_channels(image)[:] = to_type(self.clean, image.dtype)
        if self.kept is not None:
            colour_channels(image)[self.kept] = colour_channels(self.image)[self.kept]
        if self.std is not None:
            std = np.zeros(image.shape, np.float32)
            colour_channels(std)[:] = self.stripes.widened(self.std) if self.stripes else self.std
        return Denoised(image, std, reported_sigma(self.noise))


def unchanged(image: np.ndarray, return_std: bool) -> Denoised:
    """Return the result for a plane of which every pixel is missing."""
    std = np.full(image.shape, np.inf, np.float32) if return_std else None
    return Denoised(image.copy(), std, None)


def held_bytes(image: Any, return_std: bool) -> int:
    """Return the memory that such an image's estimate takes."""
    floats = np.result_type(image.dtype, np.float32).itemsize
    return image.nbytes + image.size + colour_channels(image).size * (2 * floats + 4 * return_std)


def estimate_alone(
    image: np.ndarray, mask: np.ndarray | None, options: DenoiseOptions
) -> PlaneEstimate:
    """Denoise a plane as a single image is, but without rounding the result."""
    region, stripes = Region(colour_channels(image), mask), None
    if is_all_missing(region):
        return PlaneEstimate(image, image, image, None, None)
    if options.noise == "stripes":
        stripes = find_stripes(*bands(region))
        region = Region(stripes.removed(region.pixels), mask)
    noise = measure_noise(region, options.law, options.sigma)
    kept, region = noise.kept_outliers(region), without_outliers(region, noise.fence)
    observed = np.ascontiguousarray(np.moveaxis(region.values(), 0, 2))
    clean, std = solve_tiles(observed, None, noise, options, plan_tiles(region, options))
    if noise.law == "impulse":
        observed[np.abs(observed - clean) > _IMPULSE * noise.sigma] = np.nan
    if noise.law != "poisson" and not noise.is_exact:
        _unclip(observed, clean, noise)
    return PlaneEstimate(image, observed, clean, std, noise, stripes=stripes, kept=kept)


def deviations(noise: Noise, clean: np.ndarray) -> np.ndarray:
    """Return the size of one level at each pixel. Times the spectra, it is the noise there."""
    if noise.law == "poisson":
        return np.sqrt(np.maximum(clean, 0) + 0.1 * min(float(clean.mean()), 1) + 1e-6)
    levels = noise.scale.levels(np.moveaxis(clean, 2, 0))
    factors = np.moveaxis(noise.local_factors(levels), 0, 2).astype(clean.dtype)  # for tiny units
    return noise.scale.slope(levels) * factors


def _unclip(observed: np.ndarray, clean: np.ndarray, noise: Noise) -> None:
    """Move clipped values to where they are expected to have been, so that means are unbiased."""
    for limit, is_clipped, side in zip(noise.extent, noise.clipped, (-1, 1), strict=True):
        where = observed == limit
        if is_clipped and where.any():
            sigma = deviations(noise, clean)[where]
            room = side * (limit - clean[where]) / sigma
            # The mean excess of a Gaussian over `room`, to a tenth of σ.
            observed[where] += side * sigma * (4 / np.pi) / (np.sqrt(room**2 + 8 / np.pi) + room)
