"""From the posterior mean to the result: Rice's bias, the noise that is put back, and rounding.

Arrays are ``[H, W, 1 or 3]`` in the image's units.
"""

import cv2
import numpy as np

from ._checks import warn_of_data
from ._interpolation import box_mean
from ._noise.model import Noise
from ._options import DenoiseOptions
from ._regions import to_type
from ._rician import rice_error, rice_signal
from ._sigma_map import LEAST_FACTOR

#: σ. With a map, no pixel moves further, so one whose σ is 0 stays as it is.
_MOST_CHANGE = 6
_GRAIN_REACH = 2  # pixels, within which the noise that is put back is measured for the error bar
_APERTURE = 32  # pixels a side, of the regions whose light rounding should keep
_MOST_LOSS = 0.02  # of the light above the image's least value


def finish(
    noisy: np.ndarray,
    clean: np.ndarray,
    std: np.ndarray | None,
    noise: Noise,
    options: DenoiseOptions,
    corner: tuple[int, int] = (0, 0),
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the result as floats, and its error bars. `noisy` is NaN where it has no value."""
    luma, chroma = options.strength
    shares = (options.grain if luma else 1.0), float(not chroma)
    if options.sigma_map is not None:
        reach = _MOST_CHANGE * (
            _local_sigma(noise, corner, clean.shape) - LEAST_FACTOR * noise.sigma
        )
        reach = reach.clip(0).astype(clean.dtype)
        clean = np.fmin(np.fmax(clean, noisy - reach), noisy + reach)
    if noise.is_exact or not (any(shares) or options.noise == "rician"):
        return clean, std
    present, signal = ~np.isnan(noisy), clean
    if options.noise == "rician" and luma:
        signal, std = _without_rice_bias(clean, std, noise, corner)
    if not any(shares):
        return signal, std
    removed = np.where(present, noisy - clean, 0)
    is_grey = clean.shape[2] == 1 or noise.tint is not None
    in_luma = removed if is_grey else removed.mean(2, keepdims=True)
    if shares[0] == 1 and (is_grey or shares[1] == 1) and signal is clean:
        kept, result = removed, noisy
    else:
        kept = shares[0] * in_luma + shares[1] * (removed - in_luma)
        result = (signal + kept).clip(noise.extent[0] if signal is clean else 0, noise.extent[1])
    if std is not None:
        unit = float(noise.scale.slope(np.ones(())))  # keeps the squares within float32's range
        power = box_mean(np.moveaxis(np.square(kept / unit), 2, 0), _GRAIN_REACH)
        std = np.hypot(std, np.moveaxis(np.sqrt(power), 0, 2) * unit, dtype="f4")
    return np.where(present, result, signal), std


def _without_rice_bias(
    mean: np.ndarray, std: np.ndarray | None, noise: Noise, corner: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray | None]:
    sigma = _local_sigma(noise, corner, mean.shape)
    if std is not None:
        std = (sigma * rice_error(mean / sigma, std / sigma)).astype(np.float32)
    return (sigma * rice_signal(mean / sigma)).astype(mean.dtype), std


def _local_sigma(noise: Noise, corner: tuple[int, int], shape: tuple[int, ...]) -> np.ndarray:
    if noise.level_map is None:
        return np.array(noise.sigma)
    factors = noise.level_map.at(corner, shape[:2]).reshape(-1, *shape[:2])
    return noise.sigma * np.moveaxis(factors, 0, 2).astype(float)


def blank_result(image: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return an array like the image in the result's type, with only its alpha channel set."""
    result = np.zeros(image.shape, dtype)
    if image.ndim == 3 and image.shape[2] in (2, 4):
        result[..., -1] = to_type(image[..., -1], dtype)
    return result


class Rounding:
    """Converts the parts of a result to its type, and keeps count of the light that this moves."""

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype = dtype
        self._sums: list[tuple[float, float]] = []  # of each part: the light moved, and all light

    def apply(self, values: np.ndarray, noise: Noise) -> np.ndarray:
        """Return values in the result's type. Several threads may call this."""
        rounded = to_type(values, self._dtype)
        if self._dtype.kind != "f" and not noise.is_exact:
            sparse = np.s_[:: 1 + (len(values) > _APERTURE)]
            light, moved = abs(float(values[sparse].mean()) - noise.extent[0]), 0.0
            if light * _MOST_LOSS < 1:  # in a brighter part, half a level is far too little
                errors = np.float32(rounded - values)
                cells = [-(-size // _APERTURE) for size in values.shape[1::-1]]
                moved = np.abs(cv2.resize(errors, cells, interpolation=cv2.INTER_AREA)).mean()
            self._sums.append((float(moved) * values.size, light * values.size))
        return rounded

    def warn(self) -> None:
        """Warn if the light of small regions has changed by more than a measurement may."""
        moved, light = np.reshape(self._sums, (-1, 2)).sum(0)
        if moved > _MOST_LOSS * light > 0:
            warn_of_data(
                f"rounding to {self._dtype} changes the light by about {moved / light:.0%}, as "
                "the signal spans few levels; to measure on the result, pass dtype=np.float32 "
                "(--dtype float32)"
            )
