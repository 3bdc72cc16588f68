"""The checked options of one call, and its result."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ..inference import BP, SBP
from ._noise.model import LAWS

NOISES = (*LAWS, "stripes")
QUALITIES = ("fast", "best")


@dataclass(frozen=True)
class DenoiseOptions:
    """The arguments of `denoise` of the same names, with their defaults resolved."""

    model: str
    solver: BP | SBP
    quality: str
    noise: str
    sigma: float | None
    return_std: bool
    #: Bytes, for the work and its results.
    max_memory: int
    workers: int

    @property
    def law(self) -> str:
        """The noise that is left when any stripes are gone."""
        return "gaussian" if self.noise == "stripes" else self.noise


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
