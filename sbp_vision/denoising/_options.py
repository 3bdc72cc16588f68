"""The checked options of one call, and its result."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..inference import BP, SBP
from ._noise.model import LAWS
from ._sigma_map import SigmaMap

NOISES = (*LAWS, "stripes", "rician")
QUALITIES = ("draft", "fast", "best")


@dataclass(frozen=True)
class DenoiseOptions:
    """The arguments of `denoise` of the same names, with their defaults resolved."""

    model: str
    solver: BP | SBP
    quality: str
    noise: str
    #: With a map, its root mean square.
    sigma: float | None
    return_std: bool
    #: Bytes, for the work and its results.
    max_memory: int
    workers: int
    sigma_map: SigmaMap | None = None
    #: For luma, and for chroma.
    strength: tuple[float, float] = (1.0, 1.0)
    grain: float = 0.0
    dtype: np.dtype | None = None
    mosaic: str | None = None
    #: Whether the residual is searched for faint sources. A codec's blotches would pass for them.
    keeps_faint_sources: bool = True

    @property
    def law(self) -> str:
        """The noise that the model takes, beside any stripes and the bias of magnitudes."""
        return self.noise if self.noise in LAWS else "gaussian"

    def plain(self) -> "DenoiseOptions":
        """Return the options for a bare posterior mean, under a noise that is assumed already."""
        return replace(
            self, noise=self.law, sigma_map=None, strength=(1.0, 1.0), grain=0.0, dtype=None
        )

    def result_type(self, given: np.dtype) -> np.dtype:
        return given if self.dtype is None else self.dtype


class Denoised(NamedTuple):
    """One plane from `denoise_planes`.

    Attributes
    ----------
    image : array
        In the plane's shape, type and units.
    std : array of float32, or None
        The error bars, if they were asked for.
    sigma : float or None
        The plane's noise, as given or estimated; for several bands, the root of its mean square.
        None for Poisson noise, and where every pixel is missing.
    """

    image: Any
    std: Any
    sigma: float | None
