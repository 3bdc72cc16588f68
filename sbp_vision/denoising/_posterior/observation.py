"""Converting one tile's values to a model, and the model's estimate back to values."""

from typing import Any

import numpy as np

from .._constants import GUIDED, IMPULSES
from .._noise.impulses import find_impulses
from .._noise.model import LinearScale, Noise
from .._noise.spectrum import overall
from .._outliers import without_outliers
from .._pilot.estimate import UNCLIPPED, pilot_estimate
from .._regions import Region
from . import likelihoods as _likelihoods
from .faint import with_faint_sources
from .flux import with_counted_light
from .grids import PlaneGrids
from .guided import GuidedGrids, NoisyLevels
from .inpainting import inpaint, inpainting_error
from .potts import PottsGrids

_FEW_PHOTONS = 5  # levels, which is six counts


class Observation:
    """A tile whose top left pixel lies at `corner` in the image. Arrays are ``[C, H, W]``."""

    def __init__(
        self,
        region: Region,
        corner: tuple[int, int],
        noise: Noise,
        workers: int,
        is_draft: bool = False,
    ) -> None:
        self._noise, self._workers, self._dtype = noise, workers, region.pixels.dtype
        self._corner = corner
        self._noisy: NoisyLevels | None = None
        self._pixels, self._kept = region.pixels, noise.kept_outliers(region)
        self._values = without_outliers(region, noise.fence).values()
        self._levels = noise.scale.levels(self._values)
        ends = np.array(noise.extent, self._values.dtype)
        self._limits = tuple(noise.scale.levels(ends).tolist())
        self._gaps = np.isnan(self._levels)
        if noise.law == "impulse" and noise.extent[0] < noise.extent[1]:
            self._gaps |= find_impulses(
                self._levels, self._limits, noise.salt_and_pepper, noise.contrast
            )
        self._has_gaps = bool(self._gaps.any())
        self._filled = self._levels
        if self._has_gaps:
            self._filled = inpaint(self._levels, self._gaps, corner, noise, workers, is_draft)
        if noise.salt_and_pepper and not noise.is_exact:
            # A black or white pixel close to its filled value was clipped, and is no impulse.
            clipped = self._gaps & (np.abs(self._filled - self._levels) < IMPULSES.clipping_reach)
            self._filled = np.where(clipped, self._levels, self._filled)
            self._gaps &= ~clipped

    @property
    def is_clean(self) -> bool:
        """Whether there is nothing to remove and nothing to fill."""
        return self._noise.is_exact and not self._has_gaps

    @property
    def present_values(self) -> np.ndarray:
        """The values ``[H, W, C]``, with NaN for those that are missing or were hit."""
        values = np.where(self._gaps, np.nan, self._values) if self._has_gaps else self._values
        return np.moveaxis(values, 0, 2)

    def grids(self, model: str) -> PlaneGrids:
        noise = self._noise
        if model == "guided":
            return GuidedGrids(self.noisy_levels(), False, self._workers)
        ends = np.array([0, 255], np.float32) if self._dtype == np.uint8 else np.array(noise.extent)
        low, high = noise.scale.levels(ends).tolist()
        sigma = float(overall(noise.spectra).mean())
        return PottsGrids(self._filled, sigma, (low, high), self._workers)

    def checked(self, mean: np.ndarray, std: np.ndarray | None) -> tuple[np.ndarray, Any]:
        """Return the guided model's mean and error bar, with the faint sources that it missed."""
        if self._noise.is_exact:
            return mean, std
        return with_faint_sources(self.noisy_levels(), mean, std)

    def noisy_levels(self) -> NoisyLevels:
        self._noisy = self._noisy or self._for_the_guided_model()
        return self._noisy

    def _for_the_guided_model(self) -> NoisyLevels:
        noise, levels = self._noise, self._filled
        if noise.curve is not None:
            # A measured bias includes that of clipping, which the networks would undo once more.
            clipped = noise.clipped if noise.bias is None else False
            low, high = np.where(clipped, self._limits, UNCLIPPED).tolist()
            spectra = noise.spectra
            if noise.tint is not None:
                levels, spectra = noise.tint.to_grey(levels), noise.tint.grey_spectra(spectra)
            factors = noise.local_factors(levels, self._corner)
            return NoisyLevels(levels, spectra, factors, (low, high))
        likelihoods = []
        if self._has_gaps:
            likelihoods.append(_likelihoods.missing(self._gaps))
        if noise.law == "poisson":
            likelihoods.append(_likelihoods.poisson(~self._gaps))
        elif not noise.is_exact and any(noise.clipped):
            levels, clipping = self._unclip(levels)
            likelihoods += clipping
        return NoisyLevels(levels, noise.spectra, likelihoods=likelihoods)

    def values(self, levels: np.ndarray) -> np.ndarray:
        """Return the image ``[H, W, C]`` that estimated levels stand for, as floats."""
        noise, levels = self._noise, self._in_all_channels(levels)
        if noise.bias is not None:
            levels = noise.bias.corrected(levels)
        if not isinstance(noise.scale, LinearScale):
            values = noise.scale.values(levels)
        else:
            # Only the change passes through float32, so a wide type keeps its precision.
            change = (levels - self._levels).astype(self._values.dtype, copy=False)
            values = self._values + change * (0 if noise.is_exact else noise.scale.unit)
            if self._has_gaps:
                filled = noise.scale.values(levels.astype(values.dtype, copy=False))
                values = np.where(self._gaps, filled, values)
        if noise.law != "poisson":
            values.clip(*noise.extent, out=values)
        if (black := self._black_of_few_photons()) is not None:
            counts = self._values - black
            values = black + with_counted_light(values.astype(counts.dtype) - black, counts)
        values = np.moveaxis(values, 0, 2)
        if self._kept is not None:
            values = values.astype(self._values.dtype, copy=False)
            values[self._kept] = self._pixels[self._kept]
        return values

    def errors(self, levels: np.ndarray, std: np.ndarray) -> np.ndarray:
        """Return the error bars ``[H, W, C]`` in values, given the model's in levels."""
        levels = self._in_all_channels(levels)
        if self._noise.is_exact:
            std = np.where(self._gaps, std, 0)
        if self._noise.curve is not None:
            usual = np.sqrt(np.mean(overall(self._noise.spectra) ** 2))
            factors = self._noise.local_factors(levels, self._corner)
            std = np.hypot(std, GUIDED.unseen_error * usual * factors)
        if self._noise.tint is not None:
            std = std * np.abs(self._noise.tint.shares)[:, None, None]
        if self._has_gaps:
            std = np.hypot(std, inpainting_error(levels, self._gaps, self._noise.contrast))
        return np.moveaxis(std * self._noise.scale.slope(levels), 0, 2).astype(np.float32)

    def _black_of_few_photons(self) -> float | None:
        """Return the value of no light, if the image has a few photons a pixel or less."""
        noise = self._noise
        if noise.is_exact:
            return None
        if noise.law == "poisson":
            return 0 if np.median(noise.thumbnail) < _FEW_PHOTONS else None
        return noise.extent[0] if noise.is_counted else None

    def _in_all_channels(self, levels: np.ndarray) -> np.ndarray:
        """Let the other channels of a single tint follow the one that was solved."""
        if (tint := self._noise.tint) is None or len(levels) > 1:
            return levels
        return tint.to_colour(levels, self._filled)

    def _unclip(self, levels: np.ndarray) -> tuple[np.ndarray, list[_likelihoods.Likelihood]]:
        """Move clipped pixels to their expected unclipped values, and return their likelihoods."""
        likelihoods, smooth = [], None
        for limit, clipped, side in zip(self._limits, self._noise.clipped, (-1, 1), strict=True):
            where = (self._levels == limit) & ~self._gaps
            if clipped and where.any():
                if smooth is None:
                    white = np.ones_like(self._noise.spectra)  # whatever strength is asked for
                    pilot = pilot_estimate(levels, white, None, self._workers, stride=4)
                    smooth, levels = pilot.levels(), levels.copy()
                    del pilot
                room = side * (limit - smooth[where])
                levels[where] += side * _likelihoods.expected_overshoot(room)
                likelihoods.append(_likelihoods.clipped(where, limit, side))
        return levels, likelihoods
