"""Which axes of a classifier's output are space, and which holds the labels."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.arrays import as_array
from .image import image_readings

_ROUNDING_PIXELS = 1.5  # by which a network's strides and padding may change a reduced map's side
_SUM_ROUNDING = 0.02  # of a softmax at half precision
_ROUGHER = 1.5  # how much more values change between labels than between pixels, at the least


class _Reading(NamedTuple):
    channels: np.ndarray
    maps: np.ndarray
    place: str  # of the labels: "first", "last", or "" for one map

    def __str__(self) -> str:
        name = f"{len(self.maps)} labels {self.place}, on maps" if self.place else "one map"
        return f"{name} of {self.maps.shape[1:]}"

    def fits(self, is_exact: bool) -> bool:
        size, full = self.maps.shape[1:], self.channels.shape[1:]
        if is_exact or not all(0 < n <= whole for n, whole in zip(size, full, strict=True)):
            return size == full
        least, most = ((np.add(size, sign * _ROUNDING_PIXELS) / full) for sign in (-1, 1))
        return bool(least.max() <= most.min())


def match_probabilities(
    image: Any, probabilities: Any, spacing: Any, label_axis: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the image as ``[channels, *shape]`` and the maps as ``[maps, *a shape no larger]``."""
    groups, given = image_readings(image, spacing), as_array(probabilities, "probabilities")
    if label_axis == 1 and given.ndim > 3 and len(given) == 1:
        label_axis = 0  # PyTorch's dim=1, after the batch
    if label_axis not in (None, 0, -1):
        raise ValueError(f"label_axis must be 0 (first), -1 (last) or None, not {label_axis!r}")
    shapes = (
        f"probabilities of the shape {given.shape}",
        f"an image of the shape {tuple(np.shape(image))}",
    )
    for is_exact in True, False:
        for group in groups:
            fits = []
            for channels in group:
                readings = _readings(channels, given, label_axis)
                readings = readings if is_exact else _credible(readings)
                fits += [each for each in readings if each.fits(is_exact)]
            if len(fits) == 1:
                return fits[0].channels, fits[0].maps
            if fits:
                cure = "label_axis=0 or -1" if fits[0].channels is fits[1].channels else "spacing"
                raise ValueError(
                    f"{' fit '.join(shapes)} in two ways: as {' or as '.join(map(str, fits))}; "
                    f"pass {cure} to say which"
                )
    channels = groups[0][0]
    readings = _readings(channels, given, label_axis)
    seen = "".join(f" They seem to be {each}." for each in _credible(readings)[:1])
    if any(each.fits(False) for each in readings):
        seen += " If not, pass label_axis=0 or -1."
    raise ValueError(
        f"{' do not fit '.join(shapes)}: they need its size {channels.shape[1:]}, or that reduced "
        f"by one factor, with labels first or last and no batch.{seen} If the network's input was "
        "stretched, resize the maps to the image; if it was padded, crop them"
    )


def _readings(channels: np.ndarray, given: np.ndarray, label_axis: int | None) -> list[_Reading]:
    axes = channels.ndim - 1
    if given.ndim == axes + 2 and len(given) == 1:
        given = given[0]  # a batch of one
    if given.ndim == axes and label_axis is None:
        return [_Reading(channels, given[None], "")]
    if given.ndim != axes + 1 or not given.size:
        return []
    return [
        _Reading(channels, np.moveaxis(given, axis, 0), place)
        for axis, place in [(0, "first"), (-1, "last")]
        if label_axis in (None, axis)
    ]


def _credible(readings: list[_Reading]) -> list[_Reading]:
    """Keep the reading that the values, or else a square map, speak for; or both.

    Proportions alone prove little: (21, 28, 28) also passes for 28 labels of a 4:3 image.
    """
    if len(readings) > 1:
        for test in _is_one_map, sums_to_one, _is_roughest_across_labels, _is_square:
            if len(passed := [each for each in readings if test(each.maps)]) == 1:
                return passed
    return readings


def _is_one_map(maps: np.ndarray) -> bool:
    return len(maps) == 1


def sums_to_one(maps: np.ndarray) -> bool:
    """Whether ``[labels, *shape]`` are a softmax."""
    return bool(maps.min() >= 0 and (abs(maps.sum(0, dtype=float) - 1) < _SUM_ROUNDING).all())


def _is_roughest_across_labels(maps: np.ndarray) -> bool:
    values = np.asarray(maps, np.float32)
    with np.errstate(all="ignore"):  # logits may be infinite
        steps = (np.diff(values, axis=axis) for axis in range(values.ndim))
        squares = [np.square(step[np.isfinite(step)]).sum() / max(step.size, 1) for step in steps]
        return bool(squares[0] > _ROUGHER * max(squares[1:]))


def _is_square(maps: np.ndarray) -> bool:
    return maps.shape[-1] == maps.shape[-2]
