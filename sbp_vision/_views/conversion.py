"""Check an image, and bring it to one form whatever its type, units and exposure."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._runtime import lanes
from .._runtime.arrays import as_array
from .._runtime.jit import kernel
from .._runtime.lanes import WIDTH
from .._runtime.threads import run_split
from .vector_math import clamp, counting, floats
from .view import GREY_STEPS, PIXEL_GRAIN, View

_SAMPLES = 4096  # values from which a view's contrast is judged
_TAIL = 0.005  # the share of them, at each end, that may be hot pixels or highlights
_CONTRAST = 230  # grey levels between those two ends
_WILD_ROWS = 2
_LONGEST_SIDE = 65535


def checked_image(name: str, view: ArrayLike) -> np.ndarray:
    """Return [H, W, C], without a copy; `name` is for messages, such as "the left view"."""
    if isinstance(view, str | os.PathLike):
        raise TypeError(f"{name} must be an array; read files with sv.io.read_image")
    image = as_array(view, name)
    if image.size == 0 or not (image.ndim == 2 or (image.ndim == 3 and image.shape[2] <= 4)):
        raise ValueError(
            f"{name} has the shape {image.shape}; pass one image as [H, W], or as "
            "[H, W, C] with 1 to 4 channels last"
        )
    if max(image.shape) > _LONGEST_SIDE:
        raise ValueError(
            f"{name} has a side of {max(image.shape)} pixels; the limit is {_LONGEST_SIDE}"
        )
    return image if image.ndim == 3 else image[..., None]


def data_and_holes(image: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Drop alpha, and find the pixels that are NaN, infinite or masked."""
    image = image[..., : 3 if image.shape[2] > 2 else 1]
    holes = np.asarray(np.ma.getmask(image))
    image = np.ma.getdata(image)
    if image.dtype.kind == "f":
        holes = holes | ~np.isfinite(image)
    return image, np.asarray(holes.any(2)) if holes.any() else None


def to_view(
    image: np.ndarray, missing: np.ndarray | None, white: float | None, workers: int
) -> View:
    """Convert an image so that `white` becomes 255; with None, to a standard contrast."""
    black, span = _ends(image, missing) if white is None else (0, white)
    grey, colour = _converted(image, black, (_CONTRAST if white is None else 255) / span, workers)
    if missing is not None:
        _fill(missing, grey, colour)
    return View(grey, colour, missing)


def _fill(missing: np.ndarray, *planes: np.ndarray) -> None:
    """Give each missing pixel its nearest neighbour's value, so that filters see no false edge."""
    from scipy.ndimage import distance_transform_edt

    y, x = distance_transform_edt(missing, return_distances=False, return_indices=True)
    for plane in planes:
        plane[missing] = plane[y[missing], x[missing]]


def _ends(image: np.ndarray, missing: np.ndarray | None) -> tuple[float, float]:
    """Return the dark end of a view's values, and the distance to their bright end."""
    step = max(1, round((image.size / _SAMPLES) ** 0.5))
    sample = image[::step, ::step]
    if missing is not None:
        known = ~missing[::step, ::step]
        sample = sample[known] if known.any() else image[~missing]
    values = np.sort(sample.astype(np.float32 if image.itemsize < 4 else float), None)
    tail = max(int(_TAIL * len(values)), min(image.shape[2], len(values) // 8))
    dark, bright = float(values[tail]), float(values[-1 - tail])
    if dark == bright:
        dark, bright = extremes(image, missing)
    return dark, bright - dark or 1.0


def extremes(image: np.ndarray, missing: np.ndarray | None) -> tuple[float, float]:
    """Return the least and greatest values, but for the few rows that may hold a wild pixel."""
    rows = image if missing is None else (r[~m] for r, m in zip(image, missing, strict=True))
    lows, highs = np.sort([(row.min(), row.max()) for row in rows if row.size], 0).T
    skipped = min(_WILD_ROWS, len(lows) // 4)
    return float(lows[skipped]), float(highs[-1 - skipped])


def _converted(
    image: np.ndarray, black: float, gain: float, workers: int
) -> tuple[np.ndarray, np.ndarray]:
    height, width, channels = image.shape
    grey, colour = np.empty((height, width), np.int16), np.empty((height, width), np.int32)
    rows_at_once = -(-PIXEL_GRAIN // width)

    def job(start: int, stop: int) -> None:
        for top in range(start, stop, rows_at_once):
            rows = slice(top, min(top + rows_at_once, stop))
            part, scale = image[rows], (black, gain)
            if part.dtype != np.uint8:  # in float64, which holds any units
                with np.errstate(over="ignore"):
                    part = ((part.astype(float) - black) * gain).clip(-1e4, 1e4).astype(np.float32)
                part[np.isnan(part)] = 0
                scale = 0, 1
            values = np.ascontiguousarray(part).reshape(-1, channels)
            values.flags.writeable = False  # one compiled version then serves every input
            _convert(values, np.float32(scale[0]), np.float32(scale[1]), grey[rows], colour[rows])

    run_split(job, height, workers, rows_at_once)
    return grey, colour


@kernel
def _convert(
    values: np.ndarray, black: Any, gain: Any, grey: np.ndarray, colour: np.ndarray
) -> None:
    count, channels = values.shape
    for pixel in range(0, count, WIDTH):
        first = counting(pixel, count - 1) * channels
        red = (floats(lanes.gather(values, first)) - black) * gain
        green = (floats(lanes.gather(values, first + channels // 2)) - black) * gain
        blue = (floats(lanes.gather(values, first + (channels - 1))) - black) * gain
        # Half of int16's range is left free, for differences and interpolation.
        level = clamp(red * 0.299 + green * 0.587 + blue * 0.114, -256, 767)
        steps = lanes.convert((level + 256) * GREY_STEPS + 0.5, np.int32) - 256 * GREY_STEPS
        lanes.store_some(grey, pixel, lanes.convert(steps, np.int16), count - pixel)
        packed = lanes.convert(clamp(red, 0, 255) + 0.5, np.int32)
        packed |= lanes.convert(clamp(green, 0, 255) + 0.5, np.int32) << 8
        packed |= lanes.convert(clamp(blue, 0, 255) + 0.5, np.int32) << 16
        lanes.store_some(colour, pixel, packed, count - pixel)
