"""Validation of the arguments, done before anything is computed."""

import math
import numbers
import os
import sys
import traceback
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from .._runtime.arrays import as_array, is_instance, is_lazy

_SHAPES = "[H, W] or [H, W, C] with 1 to 4 channels last (grey, grey and alpha, RGB, RGBA)"

#: A `sigma` under half a grey level is suspect in an integer image with more levels than this.
_FEW_LEVELS = 16
_MOST_STRENGTH = 20

_warns_of_units: ContextVar[bool] = ContextVar("warns_of_units", default=True)


def check_name(what: str, name: Any, accepted: Collection[str]) -> None:
    if not isinstance(name, str) or name not in accepted:
        raise ValueError(f"unknown {what} {name!r}; use one of {', '.join(map(repr, accepted))}")


def check_sigma(sigma: Any, noise: str) -> float | None:
    if sigma is None:
        return None
    if isinstance(sigma, np.ndarray) and sigma.ndim == 0:
        sigma = sigma.item()
    if isinstance(sigma, bool) or not isinstance(sigma, numbers.Real):
        raise TypeError(f"sigma must be one number in the image's units, or None, not {sigma!r}")
    value = float(sigma)
    if not 0 <= value < math.inf:
        raise ValueError(f"sigma must be finite and not negative, or None to estimate it: {value}")
    if noise == "poisson" and value:
        raise ValueError("Poisson noise has no sigma, since the counts set it; leave sigma out")
    if noise == "poisson":
        warn("sigma=0 has no effect with noise='poisson': the counts are denoised; leave sigma out")
    return value


def check_strength(strength: Any) -> tuple[float, float]:
    """Return the factors for luma and for chroma."""
    parts = strength.tolist() if isinstance(strength, np.ndarray) else strength
    parts = parts if isinstance(parts, tuple | list) else (parts, parts)
    if len(parts) != 2:
        raise ValueError(f"strength must be one number, or two for luma and chroma: {strength!r}")
    luma, chroma = (check_factor("strength", part, _MOST_STRENGTH) for part in parts)
    return luma, chroma


def check_factor(name: str, value: Any, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number from 0 to {most:g}, not {value!r}")
    if not 0 <= float(value) <= most:
        raise ValueError(f"{name} must be from 0 to {most:g}, not {value}; it is no percentage")
    return float(value)


def check_dtype(dtype: Any) -> np.dtype | None:
    with suppress(TypeError, ValueError):
        if dtype is None or (dtype := np.dtype(dtype)).kind in "uif":
            return dtype
    raise TypeError(f"dtype must be a type of integers or floats, such as float32, not {dtype!r}")


def check_fit(extent: tuple[float, float], dtype: np.dtype) -> None:
    """Refuse a result's type that cannot hold the image's values, which are never rescaled."""
    limits: Any = np.finfo(dtype) if dtype.kind == "f" else np.iinfo(dtype)
    least, most = float(limits.min), float(limits.max)
    if extent[0] < least - 0.5 or extent[1] > most + 0.5:
        raise ValueError(
            f"{dtype} holds {least:g} to {most:g}, but the image's values run from {extent[0]:g} "
            f"to {extent[1]:g}; dtype (--dtype) rescales nothing, so choose a wider type"
        )


def check_image(image: Any, mask: Any) -> tuple[Any, Any]:
    """Return one image as an array, and its mask as None or booleans ``[H, W, 1 or C]``.

    Dask arrays stay lazy.
    """
    image, hidden = check_array(image)
    if image.ndim not in (2, 3) or (image.ndim == 3 and image.shape[2] > 4):
        raise ValueError(
            f"the image must have shape {_SHAPES}, not {image.shape}; for a stack, for channels "
            "first or for more bands, name each axis, as in axes='TYX', 'SYX' or 'YXC' (--axes)"
        )
    if mask is not None:
        shapes = image.shape[:2], (*image.shape[:2], 1), image.shape
        mask = with_channels(check_mask(mask, shapes, is_lazy(image)))
    return image, either(mask, None if hidden is None else with_channels(hidden))


def check_array(image: Any) -> tuple[Any, Any]:
    """Return a NumPy or Dask array of numbers, and what it masks itself or None."""
    image, hidden = _unmask(image if is_lazy(image) else as_array(image))
    if image.dtype.kind not in "uif":
        raise TypeError(f"the image must be an array of integers or floats, not of {image.dtype}")
    if any(math.isnan(size) for size in image.shape):
        raise ValueError("the Dask array's size is unknown; call its compute_chunk_sizes() first")
    if 0 in image.shape:
        raise ValueError(f"the image is empty: its shape is {image.shape}")
    return image, hidden


def check_mask(mask: Any, shapes: Collection[tuple[int, ...]], lazy: bool = False) -> Any:
    """Return booleans of one of the shapes. Where the mask is masked itself, they are true."""
    if is_instance(mask, "PIL.Image", "Image") and mask.mode == "P":
        mask = mask.convert("L")
    mask, hidden = _unmask(mask if lazy and is_lazy(mask) else as_array(mask, "the mask"))
    if mask.dtype.kind not in "buif":
        raise TypeError(f"the mask must hold booleans or numbers, not {mask.dtype}")
    if mask.shape not in shapes:
        accepted = " or ".join(map(str, dict.fromkeys(shapes)))
        raise ValueError(f"the mask has shape {mask.shape}; this image takes one of {accepted}")
    return either(mask.astype(bool, copy=False), hidden)


def either(first: Any, second: Any) -> Any:
    """Join two masks, of which each may be None."""
    return second if first is None else first if second is None else first | second


def check_values(low: float, high: float, law: str, sigma: float | None, dtype: np.dtype) -> None:
    if math.isnan(low):
        raise ValueError(
            "every pixel is missing (masked, NaN or infinite); "
            "the mask must be true only where a pixel is missing"
        )
    if law == "poisson" and low < 0:
        raise ValueError(
            f"noise='poisson' takes counts, 0 or more, but the image holds {low:g}; "
            "add the black level back, or use noise='gaussian'"
        )
    if law == "poisson" and dtype.kind == "f" and 0 < high <= 1:
        warn_of_data(
            "noise='poisson' takes counts, but no value exceeds 1; was the image rescaled?"
        )
    if sigma and dtype.kind in "iu" and sigma < 0.5 and high - low > _FEW_LEVELS:
        white = np.iinfo(dtype).max if dtype.itemsize <= 2 else high
        warn_of_data(
            f"sigma={sigma:g} is in the image's own units, so it is less than one grey level; for "
            f"{100 * sigma:g}% of full scale pass {sigma * white:g} (--sigma {100 * sigma:g}%)"
        )
    elif sigma and sigma > high - low > 0:
        warn_of_data(
            f"sigma={sigma:g} exceeds the image's whole range, {low:g} to {high:g}; it is in the "
            "image's own units, such as 0.1 for floats from 0 to 1"
        )


def with_channels(image: Any) -> Any:
    return image[..., None] if image.ndim == 2 else image


def colour_channels(image: Any) -> Any:
    """Return a view ``[H, W, 1 or 3]`` without the alpha channel."""
    image = with_channels(image)
    return image[..., : 3 if image.shape[2] > 2 else 1]


@contextmanager
def unit_warnings(enabled: bool) -> Iterator[None]:
    """Turn this thread's warnings about units on or off; a stack warns for its first plane only."""
    token = _warns_of_units.set(enabled)
    try:
        yield
    finally:
        _warns_of_units.reset(token)


def warn(message: str) -> None:
    """Warn at the line that called into this package."""
    folder = os.path.dirname(__file__)
    inside = [
        frame.f_code.co_filename.startswith(folder)
        for frame, _ in traceback.walk_stack(sys._getframe())
    ]
    warnings.warn(message, stacklevel=[*inside, False].index(False) + 1)


def warn_of_data(message: str) -> None:
    """Warn of what an image's values show, unless `unit_warnings` has turned that off."""
    if _warns_of_units.get():
        warn(message)


def _unmask(array: Any) -> tuple[Any, Any]:
    if is_lazy(array) and np.ma.isMaskedArray(array._meta):
        import dask.array as da

        return da.ma.getdata(array), da.ma.getmaskarray(array)
    return (array.data, array.mask) if np.ma.isMaskedArray(array) else (array, None)
