"""One tile on its way from values to a model, and from the model's marginals back to values."""

import numpy as np

from .._constants import GUIDED, IMPULSES
from .._guide.guide import UNCLIPPED, guide_of
from .._noise.impulses import find_impulses
from .._noise.model import LinearScale, Noise
from .._noise.spectrum import overall
from .._tiling.regions import Region
from . import likelihoods as _likelihoods
from .filling import fill, filling_error
from .grids import PlaneGrids
from .guided import GuidedGrids, NoisyLevels
from .potts import PottsGrids


class Observation:
    """A tile whose top left pixel lies at `corner` in the picture. Arrays are ``[C, H, W]``."""

    def __init__(self, region: Region, corner: tuple[int, int], noise: Noise) -> None:
        self._noise, self._corner, self._dtype = noise, corner, region.pixels.dtype
        self._values = region.values()
        self._levels = noise.scale.levels(self._values)
        ends = np.array(noise.extent, self._values.dtype)
        self._limits = tuple(noise.scale.levels(ends).tolist())
        self._gaps = np.isnan(self._levels)
        if noise.law == "impulse" and noise.extent[0] < noise.extent[1]:
            self._gaps |= find_impulses(self._levels, self._limits, noise.salted, noise.contrast)
        self._has_gaps = bool(self._gaps.any())

    @property
    def is_clean(self) -> bool:
        """Whether there is nothing to remove and nothing to fill."""
        return self._noise.is_exact and not self._has_gaps

    def grids(self, model: str, workers: int) -> PlaneGrids:
        noise = self._noise
        if model == "guided":
            noisy = self.noisy_levels(workers)
            return GuidedGrids(noisy, False, workers)
        ends = np.array([0, 255], np.float32) if self._dtype == np.uint8 else np.array(noise.extent)
        low, high = noise.scale.levels(ends).tolist()
        sigma = float(overall(noise.spectra).mean())
        return PottsGrids(self._filled(workers), sigma, (low, high), workers)

    def noisy_levels(self, workers: int) -> NoisyLevels:
        noise, levels = self._noise, self._filled(workers)
        if noise.curve is not None:
            # A measured bias includes that of clipping, which the networks would undo once more.
            clipped = noise.clipped if noise.bias is None else False
            low, high = np.where(clipped, self._limits, UNCLIPPED).tolist()
            spectra = noise.spectra
            if noise.tint is not None:  # the strongest channel alone is solved
                self._colours, levels = levels, levels[[noise.tint.argmax()]]
                spectra = np.linalg.norm(spectra, axis=0)[None] / np.linalg.norm(noise.tint)
            return NoisyLevels(levels, spectra, noise.curve.deviations(levels), (low, high))
        likelihoods = []
        if noise.is_white and self._has_gaps:
            likelihoods.append(_likelihoods.missing(self._gaps))
        if noise.law == "poisson":
            likelihoods.append(_likelihoods.poisson(~self._gaps))
        elif noise.is_white and not noise.is_exact and any(noise.clipped):
            levels, clipping = self._unclip(levels, workers)
            likelihoods += clipping
        return NoisyLevels(levels, noise.spectra, likelihoods=likelihoods)

    def _filled(self, workers: int) -> np.ndarray:
        noise, levels = self._noise, self._levels
        if self._has_gaps:
            levels = fill(levels, self._gaps, self._corner, noise, workers)
        if noise.salted and not noise.is_exact:
            clipped = self._gaps & (np.abs(levels - self._levels) < IMPULSES.clipping_reach)
            levels, self._gaps = np.where(clipped, self._levels, levels), self._gaps & ~clipped
        return levels

    def values(self, levels: np.ndarray) -> np.ndarray:
        """Return the picture ``[H, W, C]`` that estimated levels stand for, as floats."""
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
        return np.moveaxis(values, 0, 2)

    def errors(self, levels: np.ndarray, std: np.ndarray) -> np.ndarray:
        """Return the error bars ``[H, W, C]`` in values, given the model's in levels."""
        levels = self._in_all_channels(levels)
        if self._noise.is_exact:
            std = np.where(self._gaps, std, 0)
        if self._noise.curve is not None:
            usual = np.sqrt(np.mean(overall(self._noise.spectra) ** 2))
            std = np.hypot(std, GUIDED.unseen_error * usual * self._noise.unevenness(levels))
        if self._noise.tint is not None:
            std = std * np.abs(self._noise.tint)[:, None, None]
        if self._has_gaps:
            std = np.hypot(std, filling_error(levels, self._gaps, self._noise.contrast))
        return np.moveaxis(std * self._noise.scale.slope(levels), 0, 2).astype(np.float32)

    def _in_all_channels(self, levels: np.ndarray) -> np.ndarray:
        """Let the other channels of a single tint follow the one that was solved."""
        if (tint := self._noise.tint) is None or len(levels) == len(tint):
            return levels
        return self._colours + tint[:, None, None] * (levels - self._colours[tint.argmax()])

    def _unclip(
        self, levels: np.ndarray, workers: int
    ) -> tuple[np.ndarray, list[_likelihoods.Likelihood]]:
        """Move clipped pixels to where they are expected to have been, and return their law."""
        likelihoods, smooth = [], None
        for limit, clipped, side in zip(self._limits, self._noise.clipped, (-1, 1), strict=True):
            where = (self._levels == limit) & ~self._gaps
            if clipped and where.any():
                if smooth is None:
                    smooth = guide_of(levels, self._noise.spectra, None, workers, stride=4).levels()
                    levels = levels.copy()
                room = side * (limit - smooth[where])
                levels[where] += side * _likelihoods.expected_overshoot(room)
                likelihoods.append(_likelihoods.clipped(where, limit, side))
        return levels, likelihoods
