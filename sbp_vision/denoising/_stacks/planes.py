"""A stack that comes from a reader, a plane at a time."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np

from .._checks import check_array, check_mask, either
from .._options import Denoised, DenoiseOptions
from .axes import FUSION_AXES, AxisOrder, check_axes, layout, mask_shapes
from .estimate import Plane
from .windows import denoise_images, plan_windows

_Masked = tuple[np.ndarray, np.ndarray | None]  # with its mask


def stream_planes(planes: Any, mask: Any, axes: Any, options: DenoiseOptions) -> Iterator[Denoised]:
    """Check the arguments and the first plane at once, and return the rest of the work."""
    shape = getattr(planes, "shape", None)
    letters = check_axes(axes, shape)
    count = min(letters.index(letter) for letter in "YXS" if letter in letters)
    leading, own = letters[:count], letters[count:]
    if set(own) & set(FUSION_AXES):
        raise ValueError(
            f"to stream, T and Z must come before Y, X and S, but the axes are {axes!r}; "
            "transpose the stack, or pass it to denoise as one array"
        )
    lengths: tuple[int | None, ...]
    if shape is not None:
        if 0 in shape:
            raise ValueError(f"the stack is empty: its shape is {tuple(shape)}")
        lengths = tuple(shape[:count])
        reader = (planes[index] if count else planes for index in np.ndindex(*shape[:count]))
    elif count == 1 and isinstance(planes, Iterable):
        lengths, reader = (None,), (plane for plane in planes)
    else:
        raise TypeError(
            "planes must have the stack's shape, or be an iterable along one leading axis; "
            f"this is a {type(planes).__name__}, and axes={axes!r} has {count} leading"
        )
    checked = _checked(reader, mask, own, lengths)
    first = next(checked, None)
    if first is None:
        return iter(())
    shape, order = first[0].shape, layout(own, first[0].shape)
    bands = order.images(first[0]).shape[:-3]
    image = order.images(first[0])[(0,) * len(bands)]
    held = 3 * first[0].nbytes + 8 * first[0].size * options.return_std
    windows = plan_windows(leading + order.letters, (*lengths, *bands), image, options, held)
    images = chain.from_iterable(_split(*plane, order) for plane in chain([first], checked))
    return _joined(denoise_images(images, windows), shape, order, bands)


def _checked(
    reader: Iterator[Any], mask: Any, axes: str, lengths: tuple[Any, ...]
) -> Iterator[_Masked]:
    """Yield arrays of one shape and type, each with its mask."""
    kind, one_each = None, False
    for number, given in enumerate(reader):
        plane, hidden = check_array(given)
        plane = np.asarray(plane).copy()  # a reader may fill one buffer again and again
        check_axes(axes, plane.shape)
        shapes = mask_shapes(axes, plane.shape)
        if kind is None:
            kind = plane.shape, plane.dtype
            one_each = bool(lengths) and _has_one_each(mask, lengths, shapes)
            mask = mask if mask is None or one_each else check_mask(mask, shapes)
        elif (plane.shape, plane.dtype) != kind:
            raise ValueError(
                f"plane {number} is {plane.shape} of {plane.dtype}, "
                f"but the first is {kind[0]} of {kind[1]}"
            )
        missing = mask
        if one_each:
            index = np.unravel_index(number, mask.shape[: len(lengths)])
            missing = check_mask(mask[tuple(map(int, index))], shapes).copy()
        missing = None if missing is None else missing.reshape(shapes[missing.shape])
        yield plane, either(missing, None if hidden is None else np.array(hidden))


def _has_one_each(mask: Any, lengths: tuple[Any, ...], shapes: Iterable[tuple[int, ...]]) -> bool:
    shape = tuple(getattr(mask, "shape", ()))
    fits = all(length in (None, size) for length, size in zip(lengths, shape, strict=False))
    return fits and shape[len(lengths) :] in shapes


def _split(plane: np.ndarray, mask: np.ndarray | None, order: AxisOrder) -> Iterator[Plane]:
    images = order.images(plane)
    bands = images.shape[:-3]
    if mask is not None:
        mask = np.broadcast_to(order.images(mask), (*bands, *order.images(mask).shape[-3:]))
    for index in np.ndindex(bands):
        yield Plane(images[index], None if mask is None else mask[index])


def _joined(
    results: Iterator[Denoised], shape: tuple[int, ...], order: AxisOrder, bands: tuple[int, ...]
) -> Iterator[Denoised]:
    def join(parts: tuple[np.ndarray, ...]) -> np.ndarray:
        plane = np.empty(shape, parts[0].dtype)
        for index, part in zip(np.ndindex(bands), parts, strict=True):
            order.images(plane)[index] = part
        return plane

    while group := list(islice(results, math.prod(bands))):
        images, stds, sigmas = zip(*group, strict=True)
        known = [sigma for sigma in sigmas if sigma is not None]
        sigma = math.hypot(*known) / math.sqrt(len(known)) if known else None
        yield Denoised(join(images), None if stds[0] is None else join(stds), sigma)
