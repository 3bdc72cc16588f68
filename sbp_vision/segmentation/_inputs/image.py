"""An image or a volume of any type and range, as colour features on one scale."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import ndimage

from ..._runtime.arrays import as_array
from ...mrf._checks import check_number

MOST_COLOURS = 4  # an axis up to this long holds colours, unless `spacing` says that it is space
_MOST_BANDS = 16  # and one up to this long may
_FEATURES = 3  # more channels are reduced to their principal components
_SAMPLES = 8192  # pixels on which statistics are taken
_CHROMA_GAIN = 2.5  # against luma, which shadows and shading change within one object
_OPPONENTS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_WILD_RANGES = 4  # values further than this many ranges beyond the bulk are clipped
_TOLERATED_NOISE = 0.3  # of the image's standard deviation; more is smoothed away
_MOST_SMOOTHING = 1.2  # pixels
_MEDIAN_GAP = 0.954  # between two samples of unit Gaussian noise


@dataclass(frozen=True)
class ColourField:
    """An image's colours, with a total variance of 1."""

    planes: np.ndarray  # [1 to 3, *shape], float32
    spacing: tuple[float, ...]  # along each axis, in units of the finest

    @property
    def shape(self) -> tuple[int, ...]:
        return self.planes.shape[1:]

    @property
    def extent(self) -> float:
        """The side of a square or cube of the same size, in units of the finest spacing."""
        sides = [n * step for n, step in zip(self.shape, self.spacing, strict=True) if n > 1]
        return math.prod(sides) ** (1 / max(len(sides), 1))

    @cached_property
    def contrasts(self) -> list[np.ndarray]:
        """For each axis, the squared colour difference along each edge, over its mean."""
        gaps = (np.diff(self.planes, axis=axis) for axis in range(1, self.planes.ndim))
        squares = [np.einsum("c...,c...->...", gap, gap) for gap in gaps]
        return [each / np.float32(each.mean() if each.any() else 1) for each in squares]


def image_readings(image: Any, spacing: Any) -> list[list[np.ndarray]]:
    """Return the ways to read an image as ``[channels, *shape]``, in groups, the likeliest first.

    Readings within one group are equally likely.
    """
    array = as_array(image)
    if array.ndim == 5 and len(array) == 1:
        array = array[0]  # a batch of one volume
    if array.ndim not in (2, 3, 4) or not array.size:
        raise ValueError(
            "the image must have the shape (H, W), (H, W, C), (D, H, W) or (D, H, W, C), "
            f"with no empty axis, not {array.shape}"
        )
    axes = _checked_axes(spacing)
    if array.ndim == 4 and len(array) == 1 and array.shape[-1] > MOST_COLOURS and axes != 3:
        array = array[0]  # a batch of one
    last, first, grey = np.moveaxis(array, -1, 0), array, array[None]
    has_bands = MOST_COLOURS < len(last) <= _MOST_BANDS or axes == array.ndim - 1
    groups = [
        [last] * (len(last) <= MOST_COLOURS),
        [first] * (len(first) <= MOST_COLOURS),
        [grey] * (array.ndim == 2 or len(last) > MOST_COLOURS or axes == 3) + [last] * has_bands,
    ]
    allowed = (2, 3) if axes is None else (axes,)
    groups = [[each for each in group if each.ndim - 1 in allowed] for group in groups]
    if not any(groups):
        raise ValueError(
            f"an image of the shape {array.shape} has no reading with "
            f"{' or '.join(map(str, allowed))} axes of space and its channels last; "
            "move the channels last, and give spacing one number for each axis of space"
        )
    return [group for group in groups if group]


def _checked_axes(spacing: Any) -> int | None:
    if spacing is None:
        return None
    if np.ndim(spacing) != 1 or len(spacing) not in (2, 3):
        raise ValueError(
            f"spacing must be a pixel's (height, width) or a voxel's (depth, height, width), "
            f"not {spacing!r}"
        )
    for step in np.asarray(spacing).tolist():
        check_number("spacing", step, above=0)
    return len(spacing)


def sample(planes: np.ndarray) -> np.ndarray:
    """Return ``[channels, samples]`` of an image's pixels, always from the same places."""
    flat = planes.reshape(len(planes), -1)
    if flat.shape[1] <= _SAMPLES:
        return flat.copy()
    return flat.take(np.random.default_rng(0).integers(flat.shape[1], size=_SAMPLES), 1)


def colour_field(channels: np.ndarray, spacing: Any) -> ColourField:
    """Return the features of an image that is given as ``[channels, *shape]``."""
    steps = np.ones(channels.ndim - 1) if spacing is None else np.asarray(spacing, float)
    steps = steps / steps.min()
    planes = _decorrelated(_in_unit_range(channels))
    spread = math.sqrt(sample(planes).var(1).sum()) or 1
    noise = _noise(planes) / spread
    if noise > _TOLERATED_NOISE:
        width = min(0.5 * math.sqrt(noise / _TOLERATED_NOISE), _MOST_SMOOTHING)
        planes = ndimage.gaussian_filter(planes, (0, *(width / steps)))
        spread = math.sqrt(sample(planes).var(1).sum()) or 1
    planes /= np.float32(spread)
    return ColourField(planes, tuple(steps.tolist()))


def _in_unit_range(channels: np.ndarray) -> np.ndarray:
    """Return float32 whose bulk spans 0 to 1. A missing pixel takes its nearest neighbour's."""
    missing = np.ma.getmask(channels)
    channels = np.ma.getdata(channels)
    if channels.dtype.kind == "f":
        missing = missing | ~np.isfinite(channels)
    if missing.any():
        if (holes := missing.any(0)).all():
            raise ValueError("the image has no data: every pixel is NaN, infinite or masked")
        nearest = ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
        channels = channels[(slice(None), *nearest)]
    low, high = np.percentile(sample(channels).astype(float), [1, 99]).tolist()
    if low == high:
        low, high = float(channels.min()), float(channels.max())
    exact = np.result_type(channels.dtype, np.float32)
    planes = np.subtract(channels, low, dtype=exact, order="C")
    with np.errstate(over="ignore"):
        planes /= high - low or 1
    return planes.clip(-_WILD_RANGES, 1 + _WILD_RANGES, out=planes).astype(np.float32, copy=False)


def _decorrelated(planes: np.ndarray) -> np.ndarray:
    if len(planes) == _FEATURES + 1 and planes[-1].min() == planes[-1].max():
        planes = planes[:-1]  # an opaque alpha
    if len(planes) < _FEATURES:
        return planes
    if len(planes) == _FEATURES:
        basis = _OPPONENTS * [[1], [_CHROMA_GAIN], [_CHROMA_GAIN]]
    else:
        pixels = sample(planes).astype(float)
        pixels -= pixels.mean(1, keepdims=True)
        basis = np.linalg.eigh(pixels @ pixels.T)[1].T[-_FEATURES:]
    return np.einsum("fc,c...->f...", basis.astype(np.float32), planes)


def _noise(planes: np.ndarray) -> float:
    """Return the standard deviation of white noise, over all channels, from gaps along rows."""
    rows = planes.reshape(len(planes), -1, planes.shape[-1])
    gaps = np.diff(rows[:, :: max(1, rows[0].size // _SAMPLES)]).reshape(len(planes), -1)
    return float(np.linalg.norm(np.median(abs(gaps), 1))) / _MEDIAN_GAP if gaps.size else 0.0
