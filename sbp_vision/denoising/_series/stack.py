"""From a `Stack` to the denoised one and its error bars, both computed as they are read."""

import math
from dataclasses import replace
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from ..._runtime.arrays import is_lazy
from ...io._images.metadata import BLANK_PIXEL, HISTORY, RETYPED, VALIDITY, holds_image, with_native
from ...io._images.planes import Stack
from .._checks import check_fit, check_mask
from .._options import DenoiseOptions
from .._stacks.arrays import denoise_stack
from .bands import USUAL_BANDS, measured_bands, only_measured
from .streamed import streamed


def denoise_series(stack: Stack, mask: Any, options: DenoiseOptions) -> tuple[Stack, Stack | None]:
    """Return the result, and its error bars or None. A series that is not an image stays as is."""
    std = _zero_std(stack) if options.return_std else None
    if not holds_image(stack.metadata):
        return stack, std
    mask = None if mask is None else _broadcastable(mask, stack)
    options = replace(options, mosaic=options.mosaic or stack.metadata.mosaic)
    if options.dtype is not None:
        marks = [value or 0 for value in (stack.metadata.no_data, stack.metadata.white)]
        check_fit((min(marks), max(marks)), options.dtype)
    has_marks = {VALIDITY, BLANK_PIXEL} & set(stack.metadata.native)  # which need whole planes
    if is_lazy(stack.pixels) and stack.bands in USUAL_BANDS and not (has_marks or options.mosaic):
        pixels, errors = _as_tasks(stack, mask, options)
    else:
        pixels, errors = streamed(stack, mask, options, std)
    history = *stack.metadata.native.get(HISTORY, ()), _history(options)
    hints = {HISTORY: history} | ({} if options.dtype is None else {RETYPED: True})
    clean = Stack(pixels, stack.axes, with_native(stack.metadata, hints))
    return clean, std and replace(std, pixels=errors)


def _zero_std(stack: Stack) -> Stack:
    """Return zeros in the shape of the error bars, which alpha and copied bands have none of."""
    zeros, measured = np.broadcast_to(np.float32(0), stack.pixels.shape), measured_bands(stack)
    metadata, axes = stack.metadata, stack.axes
    first = zeros[(0,) * len(stack.leading)]
    has_gaps = metadata.no_data is not None or metadata.missing(first) is not None
    if axes.endswith("S") and len(measured) == 1:
        zeros, axes = zeros[..., 0], axes[:-1]
    elif axes.endswith("S"):
        zeros = zeros[..., : len(measured)]
    bands = "".join(stack.bands[n] for n in measured)
    no_data = math.nan if has_gaps else None
    return Stack(zeros, axes, replace(metadata.geometry(), bands=bands, no_data=no_data))


def _broadcastable(mask: Any, stack: Stack) -> np.ndarray:
    """Return a mask ``[H, W]`` with as many axes as the stack has."""
    axes, shape = stack.axes, stack.pixels.shape
    mask = check_mask(mask, [tuple(shape[axes.index(axis)] for axis in "YX")])
    mask = mask if axes.index("Y") < axes.index("X") else mask.T
    return np.expand_dims(mask, tuple(n for n, axis in enumerate(axes) if axis not in "YX"))


def _as_tasks(stack: Stack, mask: np.ndarray | None, options: DenoiseOptions) -> tuple[Any, Any]:
    """Return Dask arrays, whose tasks read and denoise the pieces."""
    import dask.array as da

    noisy, metadata = stack.pixels, replace(stack.metadata, native={})
    absent = None if metadata.no_data is None else noisy.map_blocks(metadata.missing, dtype=bool)
    filled = np.zeros((), bool) if mask is None else mask
    clean, std = denoise_stack(
        noisy, mask if absent is None else absent | filled, stack.axes, options
    )
    if metadata.white:
        clean = da.minimum(clean, clean.dtype.type(metadata.white))
    if absent is not None:
        clean = da.where((absent & ~filled) | (clean == metadata.no_data), noisy, clean)
        clean = clean.astype(options.result_type(noisy.dtype))
        std = None if std is None else da.where(absent & ~filled, np.float32(np.nan), std)
    return clean, None if std is None else only_measured(std, stack)


def _history(options: DenoiseOptions) -> str:
    sigma = "estimated" if options.sigma is None else f"{options.sigma:g}"
    noise = "poisson noise" if options.noise == "poisson" else f"{options.noise}, sigma {sigma}"
    noise += " (the RMS of a map)" * (options.sigma_map is not None)
    noise += ", strength {:g},{:g}".format(*options.strength) * (options.strength != (1, 1))
    noise += f", grain {options.grain:g}" * bool(options.grain)
    return f"Denoised by {_program()}: {options.model}, {options.quality}, {noise}"


@cache
def _program() -> str:
    try:
        return f"sbp-vision {version('sbp-vision')}"
    except PackageNotFoundError:  # run from its source folder
        return "sbp-vision"
