"""Planes of the shape ``[count, *shape]`` at another resolution."""

from functools import reduce

import numpy as np


def enlarged(planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Interpolate linearly between pixel centres, as PyTorch does with align_corners=False."""
    for axis in reversed(range(1, planes.ndim)):
        size, length = planes.shape[axis], shape[axis - 1]
        if size != length:
            places = np.clip((np.arange(length) + 0.5) * size / length - 0.5, 0, size - 1)
            below = places.astype(np.intp)
            shares = _along(places - below, planes.ndim - axis)
            steps = np.diff(planes, axis=axis, append=planes.take([-1], axis))
            planes = planes.take(below, axis) + shares * steps.take(below, axis)
    return planes


def reduced(planes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the float32 means of nearly equal blocks."""
    for axis, length in enumerate(shape, 1):
        if length != planes.shape[axis]:
            bounds = np.linspace(0, planes.shape[axis], length + 1).round().astype(np.intp)
            sizes = np.diff(bounds)
            parts = (
                planes.take(bounds[:-1] + offset, axis, mode="clip")
                * _along((offset < sizes) / sizes, planes.ndim - axis)
                for offset in range(sizes.max())
            )
            planes = reduce(np.add, parts)
    return planes.astype(np.float32, copy=False)


def _along(values: np.ndarray, axes: int) -> np.ndarray:
    """Return float32 that runs along the first of an array's last `axes` axes."""
    return values.astype(np.float32).reshape(-1, *(1,) * (axes - 1))
