"""What is known of one plane: its values, their noise, and the estimate so far."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._assumed_noise import assumed_noise
from .._checks import colour_channels
from .._finishing import Rounding, blank_result, finish
from .._noise.model import Noise
from .._options import Denoised, DenoiseOptions
from .._outliers import without_outliers
from .._regions import Region, is_all_missing, to_type
from .._stripes import Stripes, bands, find_stripes
from .._tiling.image import plan_tiles, reported_sigma, solve_tiles
from .blocks import padded_shape
from .levels import Levels, deviations, to_levels
from .motion import Track

_IMPULSE = 3.0  # σ from the estimate, beyond which a value is taken to have been hit


class Plane(NamedTuple):
    """An image ``[H, W, 1 to 4]`` of a stack, and what its source already knows about it."""

    image: np.ndarray
    mask: np.ndarray | None = None
    #: A codec's noise, measured from several frames. By default the image's own is measured.
    noise: Noise | None = None
    #: Shared by the planes of one frame. The first of them fills it, and the others `follow` it.
    track: Track | None = None
    follows: bool = False


class Observed(NamedTuple):
    region: Region
    noise: Noise


@dataclass(frozen=True)
class PlaneEstimate:
    """Any part but the first is None if every pixel is missing."""

    plane: Plane
    #: Without stripes and extreme outliers: as the plane came, and after any fusion.
    first: Any = None
    fused: Any = None
    #: Floats ``[H, W, 1 or 3]`` in the image's units.
    clean: Any = None
    std: np.ndarray | None = None
    #: For the neighbours, while an axis is still to be fused.
    levels: Any = None
    track: Any = None
    stripes: Stripes | None = None
    #: The indices of the extreme outliers, which take no part and pass to the result unchanged.
    kept: tuple[np.ndarray, ...] | None = None

    def result(self, options: DenoiseOptions, rounding: Rounding) -> Denoised:
        source = self.plane.image
        if self.first is None:
            return unchanged(source, options)
        region, noise = self.first
        noisy = np.moveaxis(region.values(), 0, 2)
        clean, errors = finish(noisy, self.clean, self.std, noise, options)
        image, std = blank_result(source, options.result_type(source.dtype)), None
        colour_channels(image)[:] = rounding.apply(clean, noise)
        if self.kept is not None:
            colour_channels(image)[self.kept] = to_type(
                colour_channels(source)[self.kept], image.dtype
            )
        if errors is not None:
            std = np.zeros(image.shape, np.float32)
            colour_channels(std)[:] = self.stripes.widened(errors) if self.stripes else errors
        return Denoised(image, std, reported_sigma(noise))


def unchanged(image: np.ndarray, options: DenoiseOptions) -> Denoised:
    """Return the result for a plane of which every pixel is missing."""
    std = np.full(image.shape, np.inf, np.float32) if options.return_std else None
    return Denoised(image.astype(options.result_type(image.dtype)), std, None)


def held_bytes(image: Any, return_std: bool) -> int:
    """Return the memory that such an image's estimate takes."""
    floats = np.result_type(image.dtype, np.float32).itemsize
    height, width, channels = colour_channels(image).shape
    levels = 8 * channels * int(np.prod(padded_shape((height, width))))
    return (
        image.nbytes + image.size + levels + height * width * channels * (floats + 4 * return_std)
    )


def quick(options: DenoiseOptions) -> DenoiseOptions:
    """Return the options for an estimate that only guides the fusion."""
    quality = "fast" if options.quality == "best" else "draft"
    return replace(options, model="guided", quality=quality)


def first_estimate(plane: Plane, options: DenoiseOptions) -> PlaneEstimate:
    """Measure a plane's noise, and denoise it quickly and alone."""
    region, stripes = Region(colour_channels(plane.image), plane.mask), None
    if is_all_missing(region):
        return PlaneEstimate(plane)
    if options.noise == "stripes":
        stripes = find_stripes(*bands(region))
        region = Region(stripes.removed(region.pixels), plane.mask)
    noise = plane.noise or assumed_noise(region, options)
    kept, first = (
        noise.kept_outliers(region),
        Observed(without_outliers(region, noise.fence), noise),
    )
    clean, std = solve(first, options if noise.is_exact else quick(options))
    estimate = PlaneEstimate(plane, first, first, clean, std, stripes=stripes, kept=kept)
    return ready_to_fuse(estimate, plane.track)


def ready_to_fuse(estimate: PlaneEstimate, track: Track | None = None) -> PlaneEstimate:
    """Return the estimate with its levels and its track."""
    if estimate.fused is None:
        return estimate
    (region, noise), clean = estimate.fused, estimate.clean
    observed = np.moveaxis(region.values(), 0, 2)
    if noise.law == "impulse":
        observed[np.abs(observed - clean) > _IMPULSE * noise.sigma] = np.nan
    if noise.law != "poisson" and not noise.is_exact:
        _unclip(observed, clean, noise)
    levels: Levels = to_levels(observed, clean, noise)
    track = track or Track()
    if not estimate.plane.follows:
        track.levels = levels
    return replace(estimate, levels=levels, track=track)


def solve(observed: Observed, options: DenoiseOptions) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the posterior mean as floats, and its error bars if they are wanted."""
    values = np.moveaxis(observed.region.values(), 0, 2)
    tiling = plan_tiles(observed.region, options)
    return solve_tiles(values, None, observed.noise, options.plain(), tiling)


def _unclip(observed: np.ndarray, clean: np.ndarray, noise: Noise) -> None:
    """Move clipped values to where they are expected to have been, so that means are unbiased."""
    for limit, is_clipped, side in zip(noise.extent, noise.clipped, (-1, 1), strict=True):
        if is_clipped and (where := observed == limit).any():
            sigma = deviations(noise, clean)[where]
            room = side * (limit - clean[where]) / sigma
            # The mean excess of a Gaussian over `room`, to a tenth of σ.
            observed[where] += side * sigma * (4 / np.pi) / (np.sqrt(room**2 + 8 / np.pi) + room)
