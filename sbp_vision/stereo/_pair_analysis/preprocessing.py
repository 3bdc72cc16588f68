"""Check two views, and bring them to one form whatever their type, units and exposure."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime import lanes
from ..._runtime.arrays import as_array
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH
from ..._runtime.threads import run_split
from .._vectors import clamp, counting, floats
from .._views import GREY_STEPS, PIXEL_GRAIN, View, Views
from .borders import black_border

_SAMPLES = 4096  # values from which a view's contrast is judged
_TAIL = 0.005  # the share of them, at each end, that may be hot pixels or highlights
_CONTRAST = 230  # grey levels between those two ends
_WILD_ROWS = 2
_LONGEST_SIDE = 65535


def checked_pair(left: ArrayLike, right: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return both views as [H, W, C], without a copy."""
    first, second = _checked("left", left), _checked("right", right)
    if first.shape[:2] != second.shape[:2]:
        sizes = (f"{image.shape[1]} × {image.shape[0]}" for image in (first, second))
        raise ValueError(
            "the views differ in size: the left is {} and the right is {} (width × height), with "
            "the shapes {} and {}; pass the two images of one rectified pair".format(
                *sizes, np.shape(left), np.shape(right)
            )
        )
    return first, second


def prepare_views(pair: tuple[np.ndarray, np.ndarray], stretch: bool, workers: int) -> Views:
    """Convert a checked pair.

    With `stretch` each view gets the same contrast. Without it, white becomes 255 in both.
    """
    sources = [_data_and_mask(image) for image in pair]
    white = None if stretch else _white(sources)
    views = []
    for image, missing in sources:
        black, span = _ends(image, missing) if white is None else (0, white)
        grey, colour = _converted(image, black, (_CONTRAST if stretch else 255) / span, workers)
        if missing is not None:
            _fill(missing, grey, colour)
        views.append(View(grey, colour, missing))
    return Views(*views)


def _checked(side: str, view: ArrayLike) -> np.ndarray:
    if isinstance(view, str | os.PathLike):
        raise TypeError(f"the {side} view must be an array; read files with sv.io.read_image")
    image = as_array(view, f"the {side} view")
    if image.size == 0 or not (image.ndim == 2 or (image.ndim == 3 and image.shape[2] <= 4)):
        raise ValueError(
            f"the {side} view has the shape {image.shape}; pass one image as [H, W], or as "
            "[H, W, C] with 1 to 4 channels last"
        )
    if max(image.shape) > _LONGEST_SIDE:
        raise ValueError(
            f"the {side} view has a side of {max(image.shape)} pixels; the limit is {_LONGEST_SIDE}"
        )
    return image if image.ndim == 3 else image[..., None]


def _data_and_mask(image: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Drop alpha, and find the pixels that are NaN, infinite, masked or a black border."""
    image = image[..., : 3 if image.shape[2] > 2 else 1]
    holes = np.asarray(np.ma.getmask(image))
    image = np.ma.getdata(image)
    if image.dtype.kind == "f":
        holes = holes | ~np.isfinite(image)
    if not holes.any():
        return image, black_border(image)
    missing = np.asarray(holes.any(2))
    if missing.all():
        raise ValueError("a view has no finite pixel; every one is NaN, infinite or masked")
    border = black_border(image)
    return image, missing if border is None or (missing | border).all() else missing | border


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
        dark, bright = _extremes(image, missing)
    return dark, bright - dark or 1.0


def _extremes(image: np.ndarray, missing: np.ndarray | None) -> tuple[float, float]:
    """Return the least and greatest values, but for the few rows that may hold a wild pixel."""
    rows = image if missing is None else (r[~m] for r, m in zip(image, missing, strict=True))
    lows, highs = np.sort([(row.min(), row.max()) for row in rows if row.size], 0).T
    skipped = min(_WILD_ROWS, len(lows) // 4)
    return float(lows[skipped]), float(highs[-1 - skipped])


def _white(sources: list[tuple[np.ndarray, np.ndarray | None]]) -> float:
    """Return 255 for 8-bit views, and else the power of two that the data fill."""
    if all(image.dtype == np.uint8 for image, _ in sources):
        return 255.0
    peak = max(abs(end) for source in sources for end in _extremes(*source))
    return float(2 ** np.ceil(np.log2(peak or 1.0)))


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
