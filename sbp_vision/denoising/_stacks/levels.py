"""A plane as its neighbours take it: converted once, and then used by each of them."""

from dataclasses import dataclass

import numpy as np

from .._noise.colour import colour_axes, mix
from .._noise.model import Noise
from .._noise.spectrum import overall
from .blocks import with_margins, without_margins

_WILD = 1e6  # σ; beyond this, sums of squares would overflow


@dataclass(frozen=True, eq=False)
class Levels:
    """Float32 luma and any colour differences with margins, each in units of its mean noise."""

    #: The values to fuse, whose noise has a mean of zero. In a gap, the estimate.
    noisy: np.ndarray
    clean: np.ndarray
    #: ``[H, W]`` with margins: 1 where there is a value, else 0. None if there is no gap.
    present: np.ndarray | None
    #: The value of level zero, and for each plane the size of one level, in the image's units.
    centre: float
    units: np.ndarray
    #: Rows and columns, without the margins.
    shape: tuple[int, int]

    def conversion(self, other: "Levels", plane: int) -> tuple[float, float]:
        """Return the gain and the offset that turn another's levels into these."""
        shift = (other.centre - self.centre) * len(self.units) ** 0.5 * (plane == 0)
        return other.units[plane] / self.units[plane], shift / self.units[plane]

    def values(self, changes: np.ndarray, dtype: np.dtype) -> np.ndarray:
        """Return the differences ``[H, W, C]`` in the image's units that `changes` stand for."""
        matrix = (colour_axes(len(self.units)).T * self.units).astype(dtype)
        return np.moveaxis(mix(matrix, without_margins(changes, self.shape)), 0, 2)

    def changes(self, differences: np.ndarray) -> np.ndarray:
        """The inverse of `values`."""
        levels = np.moveaxis(differences / self.units[0].item(), 2, 0).clip(-_WILD, _WILD)
        matrix = colour_axes(len(self.units)) * (self.units[0] / self.units)[:, None]
        return with_margins(mix(matrix.astype(np.float32), levels.astype(np.float32)))

    def errors(self, variances: np.ndarray) -> np.ndarray:
        """Return the standard deviations ``[H, W, C]`` that the planes' variances add up to."""
        matrix = np.square(colour_axes(len(self.units)).T * self.units / self.units[0])
        summed = mix(matrix.astype(np.float32), without_margins(variances, self.shape))
        return np.moveaxis(np.sqrt(summed), 0, 2) * self.units[0]


def to_levels(observed: np.ndarray, clean: np.ndarray, noise: Noise) -> Levels:
    """Convert values ``[H, W, C]``, NaN where missing, that hold this `noise`."""
    few = clean[::8, ::8]
    centre = float(np.median(few))
    unit = float(np.mean(noise.scale.slope(noise.scale.levels(few))))
    amounts = overall(noise.spectra).astype(float)
    axes = (colour_axes(clean.shape[2]) / amounts[:, None]).astype(np.float32)

    def converted(values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            levels = (np.moveaxis(values, 2, 0) - centre) / unit
        levels = levels.clip(-_WILD, _WILD, out=levels).astype(np.float32, order="C", copy=False)
        return with_margins(mix(axes, levels))

    gaps, present = np.isnan(observed), None
    if gaps.any():
        observed = np.where(gaps, clean, observed)
        present = with_margins((~gaps.any(2)).astype(np.float32))
    shape = clean.shape[0], clean.shape[1]
    return Levels(converted(observed), converted(clean), present, centre, unit * amounts, shape)


def deviations(noise: Noise, clean: np.ndarray) -> np.ndarray:
    """Return the size of one level at each pixel. Times the spectra, it is the noise there."""
    if noise.law == "poisson":
        return np.sqrt(np.maximum(clean, 0) + least_rate(clean))
    levels = noise.scale.levels(np.moveaxis(clean, 2, 0))
    factors = np.moveaxis(noise.local_factors(levels), 0, 2).astype(clean.dtype)  # for tiny units
    return noise.scale.slope(levels) * factors


def least_rate(counts: np.ndarray) -> float:
    """Return the variance of counts where none are seen: darkness does not prove a rate of 0."""
    return 0.1 * min(max(float(counts.mean()), 0), 1) + 1e-6
