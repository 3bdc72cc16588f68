"""What is known of an image's noise: one description, shared by all of its tiles."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._outliers import find_outliers
from .._regions import Region
from .bias import ToneBias
from .brightness import NoiseLevelFunction
from .colour import SingleTint
from .level_map import LevelMap

LAWS = ("gaussian", "poisson", "impulse")


class Scale(Protocol):
    """A variance-stabilising transform from values to levels, in which the noise's σ is about 1."""

    def levels(self, values: np.ndarray) -> np.ndarray: ...

    def values(self, levels: np.ndarray) -> np.ndarray:
        """Return the clean values whose noisy observations have these mean levels."""

    def slope(self, levels: np.ndarray) -> np.ndarray | float:
        """Return the derivative of values by levels."""


@dataclass(frozen=True)
class LinearScale:
    """Gaussian noise, or a sensor's. Near `centre`, float32 levels are most precise."""

    centre: float
    unit: float

    def levels(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            levels = (values - self.centre) / self.unit
        # Beyond this, squares overflow, and the noise is far below float32's resolution anyway.
        return levels.clip(-1e8, 1e8).astype(np.float32, copy=False)

    def values(self, levels: np.ndarray) -> np.ndarray:
        return levels * self.unit + self.centre

    def slope(self, levels: np.ndarray) -> float:
        return self.unit


@dataclass(frozen=True)
class Anscombe:
    """Poisson counts, with the unbiased inverse of Mäkitalo and Foi (2011) in closed form."""

    def levels(self, values: np.ndarray) -> np.ndarray:
        return (2 * np.sqrt(values + 3 / 8)).astype(np.float32, copy=False)

    def values(self, levels: np.ndarray) -> np.ndarray:
        root = 1.5**0.5
        inverse = 1 / np.maximum(levels, root)
        correction = inverse * (root / 4 + inverse * (5 / 8 * root * inverse - 11 / 8))
        return np.maximum(0.25 / inverse**2 - 1 / 8 + correction, 0)

    def slope(self, levels: np.ndarray) -> np.ndarray:
        return np.maximum(levels, 1.5**0.5) / 2


@dataclass(frozen=True)
class Noise:
    """A noise model with its level, and the facts about the whole image that a tile needs."""

    law: str
    #: Of the Gaussian noise, in the image's units.
    sigma: float
    scale: Scale
    #: ``[planes, RINGS]``, in levels.
    spectra: np.ndarray
    #: How a sensor's noise depends on brightness, in levels; None for even, white noise.
    curve: NoiseLevelFunction | None
    #: The standard deviation of the image itself, in levels.
    contrast: float
    #: The least and the greatest value in the image, but for extreme outliers.
    extent: tuple[float, float]
    #: For each of those two, whether pixels pile up at it.
    clipped: tuple[bool, ...]
    #: Whether impulses take only those two values.
    salt_and_pepper: bool
    #: A coarse image without gaps, ``[channels, h, w]``, for the middle of large holes.
    thumbnail: np.ndarray
    #: What a tone curve has taken from the mean of a camera's noisy values, in levels.
    bias: ToneBias | None = None
    #: Set if the image varies in one colour alone.
    tint: SingleTint | None = None
    #: Values beyond these two are extreme outliers. None if the image has none.
    fence: tuple[float, float] | None = None
    #: Set if the level varies across the frame. There is then a `curve` too, if only a flat one.
    level_map: LevelMap | None = None
    #: σ by a second, simple method, in the image's units. Texture adds to it, and it sees only the
    #: finest noise. Zero unless the noise was estimated.
    cross_check: float = 0.0
    #: Whether the values were recognised as counts of few photons above the least value.
    is_counted: bool = False

    def local_factors(self, levels: np.ndarray, corner: tuple[int, int] = (0, 0)) -> np.ndarray:
        """Return the factor on the spectra at each of a tile's ``[C, H, W]`` levels."""
        if self.curve is None:
            return np.broadcast_to(np.float32(1), levels.shape)
        tint = self.tint if len(levels) > 1 else None
        factors = self.curve.deviations(levels if tint is None else tint.to_grey(levels))
        if self.level_map is not None:
            factors *= self.level_map.at(corner, levels.shape[1:])
        return factors if tint is None else factors.repeat(len(levels), 0)

    def kept_outliers(self, region: Region) -> tuple[np.ndarray, ...] | None:
        """Return the indices of the extreme outliers that pass to the result unchanged."""
        if self.fence is None or self.law == "impulse":
            return None
        return np.nonzero(find_outliers(region, self.fence))

    @property
    def is_exact(self) -> bool:
        """Whether the pixels that are present need no change."""
        return self.extent[0] == self.extent[1] or (self.sigma == 0 and self.law != "poisson")
