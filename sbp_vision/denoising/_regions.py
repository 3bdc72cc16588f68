"""Parts of an image, cut by slicing alone, so that a Dask array serves as a NumPy one does."""

import math
from typing import Any, NamedTuple

import numpy as np

from ._interpolation import THUMBNAIL_STEP

SAMPLE_PIXELS = 600_000
_WINDOW = 96  # pixels a side, in an image too large to measure whole
_MOST_WINDOWS = 64


class Region(NamedTuple):
    """Part of an image, ``[h, w, C]``, with the part of the mask that lies over it."""

    pixels: Any
    mask: Any
    #: Where its top left pixel lies in the image, if it is one of a `sample`.
    corner: tuple[int, int] = (0, 0)

    def cut(self, rows: slice, columns: slice) -> "Region":
        mask = None if self.mask is None else self.mask[rows, columns]
        return Region(self.pixels[rows, columns], mask)

    def values(self) -> np.ndarray:
        """Return new floats ``[C, h, w]``, with NaN wherever a value is missing."""
        dtype = np.float32 if np.can_cast(self.pixels.dtype, np.float32) else np.float64
        values = np.array(np.moveaxis(self.pixels, 2, 0), dtype, order="C")
        if self.pixels.dtype.kind == "f":
            values[np.isinf(values)] = np.nan
        if self.mask is not None:
            hidden = np.moveaxis(self.mask[..., : len(values)], 2, 0)
            np.copyto(values, np.nan, where=hidden)
        return values


def to_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Return values in the given type, rounded and within its range if that is an integer type."""
    if dtype.kind == "f" or values.dtype == dtype:
        return values.astype(dtype, copy=False)
    limits = np.iinfo(dtype)
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    wide = np.float32 if dtype.itemsize < 4 else np.float64  # holds both limits
    return np.rint(values, dtype=np.result_type(values, wide)).clip(limits.min, top).astype(dtype)


def is_all_missing(region: Region) -> bool:
    rows = max(1, SAMPLE_PIXELS // region.pixels[0].size)
    tops = range(0, len(region.pixels), rows)
    bands = (region.cut(slice(top, top + rows), slice(None)) for top in tops)
    return all(np.isnan(band.values()).all() for band in bands)


def sample(region: Region) -> list[Region]:
    """Return windows spread evenly over the image."""
    height, width, _ = region.pixels.shape
    if height * width <= SAMPLE_PIXELS:
        return [region]
    tall, wide = min(height, _WINDOW), min(width, _WINDOW)
    count = min(SAMPLE_PIXELS // (tall * wide), _MOST_WINDOWS)
    down = min(max(round(math.sqrt(count * height / width)), 1), height // tall, count)
    across = min(count // down, width // wide)

    def starts(size: int, side: int, number: int) -> list[int]:
        return [(size - side) * (2 * index + 1) // (2 * number) // 8 * 8 for index in range(number)]

    return [
        region.cut(slice(top, top + tall), slice(left, left + wide))._replace(corner=(top, left))
        for top in starts(height, tall, down)
        for left in starts(width, wide, across)
    ]


def thumbnail(region: Region) -> Region:
    return region.cut(*[slice(None, None, THUMBNAIL_STEP)] * 2)
