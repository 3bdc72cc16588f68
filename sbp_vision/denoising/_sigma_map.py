"""A `sigma` for each pixel, as the caller gives it."""

import math
from typing import Any, NamedTuple

import numpy as np

from ._checks import check_array, colour_channels
from ._noise.level_map import LevelMap

LEAST_FACTOR = 2**-10  # of the map's RMS; the model divides by the noise level


class SigmaMap(NamedTuple):
    #: ``[H, W, 1 or 3]`` in the image's units; a NumPy or a Dask array.
    values: Any
    #: Their root mean square.
    overall: float

    def check_shape(self, shape: tuple[int, ...]) -> None:
        """Refuse an image, ``[H, W, 1 or 3]``, that the map does not cover."""
        if self.values.shape not in (shape, (*shape[:2], 1)):
            given = self.values.shape[: 2 if self.values.shape[2] == 1 else 3]
            raise ValueError(
                f"the map of sigma has shape {given}, but the image has {shape[0]} rows, "
                f"{shape[1]} columns and {shape[2]} colour channel{'s' * (shape[2] > 1)}; give one "
                "value for each pixel, or for each channel of each"
            )

    def level_map(self) -> LevelMap:
        factors = np.moveaxis(np.asarray(self.values) / (self.overall or 1), 2, 0)
        return LevelMap(np.maximum(factors, LEAST_FACTOR, dtype=np.float32), factors.shape[1:])


def checked_sigma_map(sigma: Any) -> SigmaMap:
    """Return an array of standard deviations as a map. A Dask array is read once, to check it."""
    try:
        values, hidden = check_array(sigma)
    except TypeError:
        raise TypeError(
            f"sigma must be a number, an array of them or None, not {sigma!r}"
        ) from None
    if values.ndim < 2:
        raise TypeError(
            f"sigma must be one number, or one for each pixel, not an array of {values.shape}; to "
            "treat luma and chroma differently, pass a pair as strength"
        )
    if values.ndim > 3 or (values.ndim == 3 and values.shape[2] > 4):
        raise ValueError(
            f"a map of sigma has the shape [H, W] or [H, W, C], not {values.shape}; "
            "in a stack, one map serves every plane"
        )
    values = colour_channels(values)
    floats = values.astype(float)
    least, power = np.asarray(np.stack([floats.min(), np.square(floats).mean()])).tolist()
    if not (least >= 0 and power < math.inf) or (hidden is not None and hidden.any()):
        raise ValueError(
            "the map of sigma must be finite and not negative at every pixel; "
            "give a pixel that has no data any sigma, and name it in mask (--mask)"
        )
    return SigmaMap(values, math.sqrt(power))
