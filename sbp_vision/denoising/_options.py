"""What a call asks for, once it is checked, and what it gets."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ._noise.model import LAWS
from ._request import Request

NOISES = (*LAWS, "stripes")


@dataclass(frozen=True)
class DenoiseOptions:
    request: Request
    noise: str
    sigma: float | None
    #: Bytes, for the work and its results.
    allowed: int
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
