"""A classifier's output, matched to its image."""

import warnings
from typing import Any

import numpy as np
from scipy import special

from ..._runtime.arrays import as_array
from .._resampling import enlarged
from .image import image_readings

_ROUNDING_PIXELS = 1.5  # by which a network's strides and padding may change a reduced map's side
_ROUNDING = 1e-3  # by which a probability may exceed 1
_SUM_TOLERANCE = 0.1


def match_probabilities(
    image: Any, probabilities: Any, spacing: Any, label_axis: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the image as ``[channels, *shape]`` and the maps as ``[maps, *a shape no larger]``."""
    groups, given = image_readings(image, spacing), as_array(probabilities, "probabilities")
    if label_axis not in (None, 0, -1):
        raise ValueError(f"label_axis must be 0 (first), -1 (last) or None, not {label_axis!r}")
    shapes = f"probabilities of the shape {given.shape}", f"an image of the shape {np.shape(image)}"
    for is_exact in True, False:
        for group in groups:
            fits = [
                (channels, maps, name)
                for channels in group
                for name, maps in _map_readings(given, channels.ndim - 1, label_axis).items()
                if _fits(maps.shape[1:], channels.shape[1:], is_exact)
            ]
            if len(fits) == 1:
                return fits[0][:2]
            if fits:
                ways = " or as ".join(f"{name} of {maps.shape[1:]}" for _, maps, name in fits)
                cure = "label_axis=0 or -1" if fits[0][0] is fits[1][0] else "spacing"
                raise ValueError(
                    f"{' fit '.join(shapes)} in two ways: as {ways}; pass {cure} to say which"
                )
    raise ValueError(
        f"{' do not fit '.join(shapes)}: they need its size {groups[0][0].shape[1:]}, or that "
        "reduced by one factor, with labels first or last; resize them, and pass no batch"
    )


def _map_readings(given: np.ndarray, axes: int, label_axis: int | None) -> dict[str, np.ndarray]:
    if given.ndim == axes + 2 and len(given) == 1:
        given = given[0]  # a batch of one
    if given.ndim == axes and label_axis is None:
        return {"one map": given[None]}
    if given.ndim != axes + 1 or not given.size:
        return {}
    return {
        f"{given.shape[axis]} labels {place}, on maps": np.moveaxis(given, axis, 0)
        for axis, place in [(0, "first"), (-1, "last")]
        if label_axis in (None, axis)
    }


def _fits(size: tuple[int, ...], full: tuple[int, ...], is_exact: bool) -> bool:
    if is_exact or not all(0 < n <= whole for n, whole in zip(size, full, strict=True)):
        return size == full
    least, most = ((np.add(size, sign * _ROUNDING_PIXELS) / full) for sign in (-1, 1))
    return bool(least.max() <= most.min())


def full_probabilities(maps: np.ndarray, shape: tuple[int, ...], logits: bool) -> np.ndarray:
    """Return float32 ``[labels, *shape]`` that sum to 1 at each pixel."""
    if np.ma.is_masked(maps) or np.isnan(maps).any():
        raise ValueError(
            "probabilities hold NaN or masked values; where nothing is known, make all labels equal"
        )
    planes = _from_logits(maps) if logits else _in_unit_range(maps)
    if len(planes) == 1:
        planes = np.concatenate([1 - planes, planes])
    sums = planes.sum(0)
    if np.mean(abs(sums - 1) > _SUM_TOLERANCE) > 0.5:
        warnings.warn(
            f"the {len(planes)} labels' probabilities sum to {np.median(sums):.2g} at a typical "
            "pixel, and were scaled to 1; if the background has no map, add one, "
            "and if they are logits, pass logits=True",
            stacklevel=3,
        )
    if not sums.all():
        planes[:, sums == 0], sums[sums == 0] = 1, len(planes)
    planes /= sums
    return enlarged(planes, shape)


def _from_logits(maps: np.ndarray) -> np.ndarray:
    limit = np.finfo(np.float32).max / 2
    planes = np.clip(maps.astype(np.float32, order="C"), -limit, limit)
    return special.expit(planes) if len(planes) == 1 else special.softmax(planes, 0)


def _in_unit_range(maps: np.ndarray) -> np.ndarray:
    low, high = float(maps.min()), float(maps.max())
    if low < -_ROUNDING:
        raise ValueError(
            f"probabilities hold negative values, down to {low:.3g}; "
            "if they are logits or log-probabilities, pass logits=True"
        )
    white = 1
    if maps.dtype.kind == "u" and maps.itemsize <= 2 and high > np.iinfo(maps.dtype).max / 2:
        white = np.iinfo(maps.dtype).max
    if high > white + _ROUNDING:
        raise ValueError(
            f"probabilities lie between 0 and 1, but these reach {high:.3g}; for logits pass "
            "logits=True, and for label numbers their masks: labels[..., None] == range(L)"
        )
    planes = np.divide(maps, white, dtype=np.float32, order="C")
    return planes.clip(0, 1, out=planes)
