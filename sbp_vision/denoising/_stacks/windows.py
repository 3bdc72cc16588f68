"""Images in order, through windows that slide along T and Z and fit into the memory budget."""

import math
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import count, islice
from typing import Any

import numpy as np

from ..._runtime.memory import format_size, require
from .._checks import colour_channels, unit_warnings, warn
from .._finishing import Rounding
from .._noise.measure import measuring_bytes
from .._options import Denoised, DenoiseOptions
from .._posterior.tile import TILE_SIDES, tile_bytes_per_pixel
from .._regions import Region, is_all_missing
from .._tiling.image import denoise_image
from .axes import FUSION_AXES
from .constants import FUSION
from .estimate import (
    Plane,
    PlaneEstimate,
    first_estimate,
    held_bytes,
    quick,
    ready_to_fuse,
    unchanged,
)
from .fusion import fuse
from .jobs import JobPool, with_progress

_LEAST_TILE = 256 * 256  # pixels; smaller tiles would be mostly halo
#: Bytes, measured, during fusion: for each value of each plane, and each value and pixel once.
_ALIGNED_BYTES, _VALUE_BYTES, _PIXEL_BYTES = 8, 60, 150


@dataclass(frozen=True)
class Windows:
    #: Of the axes before the image's. The first length may be unknown.
    letters: str
    lengths: tuple[int | None, ...]
    #: For each fusion axis, the planes that are fused from each side.
    reaches: dict[str, int]
    at_once: int
    #: For each of the images that are worked on at once.
    options: DenoiseOptions
    #: Whether the whole stack is one image.
    is_single: bool
    #: Of the results.
    dtype: np.dtype

    def stride(self, letter: str) -> int:
        """Return the images from one to its neighbour along an axis."""
        return math.prod(size or 1 for size in self.lengths[self.letters.index(letter) + 1 :])


def plan_windows(
    letters: str, lengths: tuple[int | None, ...], first: Any, options: DenoiseOptions, fixed: int
) -> Windows:
    """Return the longest windows that fit beside `fixed` bytes, for images like the `first`."""
    sizes = dict(zip(letters, lengths, strict=True))
    reaches = {
        letter: min(reach, (sizes[letter] or reach + 1) - 1)
        for letter, reach in zip(FUSION_AXES, FUSION.reaches[options.quality], strict=True)
        if sizes.get(letter, 1) != 1
    }
    is_single = all(length == 1 for length in lengths)
    full = windows = Windows(
        letters, lengths, reaches, 1, options, is_single, options.result_type(first.dtype)
    )
    if is_single:
        return full
    while fixed + sum(_bytes(windows, first, _LEAST_TILE)) > options.max_memory:
        if (shorter := _shorter(windows)) is None:
            job = f"denoising a stack of {first.shape[1]} × {first.shape[0]} pixels"
            require(fixed + sum(_bytes(windows, first, _LEAST_TILE)), options.max_memory, job)
        windows = shorter or windows
    if windows is not full:
        enough = format_size(fixed + sum(_bytes(full, first, _LEAST_TILE)))
        warn(
            "fewer planes are fused, so that they fit the memory budget; "
            f"the best result takes a max_memory (--max-memory) of {enough}"
        )
    held, each = _bytes(windows, first, TILE_SIDES[options.model] ** 2)
    room = options.max_memory - fixed - held
    most = math.prod(length or options.workers for length in lengths)
    at_once = max(min(options.workers, most, room // each), 1)
    allowed = room // at_once - _bytes(windows, first, 0)[1]
    own = replace(options, max_memory=allowed, workers=options.workers // at_once)
    return replace(windows, at_once=at_once, options=own)


def _bytes(windows: Windows, first: Any, tile: int) -> tuple[int, int]:
    """Return the memory that the windows hold, and that the work on each image takes."""
    region, options = Region(colour_channels(first), None), windows.options
    height, width, channels = region.pixels.shape
    pixels, estimate = height * width, held_bytes(first, options.return_std)
    work = tile_bytes_per_pixel(options.model, options.solver, channels) * min(pixels, tile)
    work = max(work, measuring_bytes(region)) + 2 * estimate if tile else 0
    held, fusing = 0, 0
    for letter, reach in windows.reaches.items():
        length = windows.lengths[windows.letters.index(letter)] or 2 * reach + 1
        planes = min(2 * reach + 1, length)
        held += min(2 * reach * windows.stride(letter), length * windows.stride(letter)) * estimate
        each = (planes * _ALIGNED_BYTES + _VALUE_BYTES) * channels + _PIXEL_BYTES
        fusing = max(fusing, each * pixels)
    return held, work + fusing + (2 + 2 * len(windows.reaches)) * estimate


def _shorter(windows: Windows) -> Windows | None:
    """Shorten the window that holds most. One fusion axis is always kept."""
    reaches = dict(windows.reaches)
    for letter in sorted(reaches, key=lambda each: -reaches[each] * windows.stride(each)):
        if reaches[letter] > 1:
            return replace(windows, reaches={**reaches, letter: reaches[letter] - 1})
    if len(reaches) < 2:
        return None
    del reaches[max(reaches, key=windows.stride)]
    return replace(windows, reaches=reaches)


def denoise_images(
    images: Iterable[Plane], windows: Windows, wanted: Mapping[str, range] | None = None
) -> Generator[Denoised, None, None]:
    """Yield each image's result. Along an axis in `wanted`, the others are only neighbours."""
    steps = math.prod(length or 0 for length in windows.lengths)
    return with_progress(_results(images, windows, wanted or {}), steps)


def denoise_into(
    outputs: tuple[np.ndarray, np.ndarray | None],
    images: np.ndarray,
    masks: np.ndarray | None,
    windows: Windows,
    wanted: Mapping[str, range] | None = None,
) -> None:
    """Write the denoised ``[..., Y, X, S]``, and their error bars, into `outputs`."""
    lengths = images.shape[:-3]
    if masks is not None:
        masks = np.broadcast_to(masks, (*lengths, *masks.shape[-3:]))
    inputs = (
        Plane(images[index], None if masks is None else masks[index])
        for index in np.ndindex(lengths)
    )
    results = denoise_images(inputs, windows, wanted)
    for index, result in zip(np.ndindex(lengths), results, strict=True):
        for whole, part in zip(outputs, result, strict=False):
            if whole is not None:
                whole[index] = part


def _results(
    images: Iterable[Plane], windows: Windows, wanted: Mapping[str, range]
) -> Generator[Denoised, None, None]:
    options, rounding = windows.options, Rounding(windows.dtype)

    def alone(number: int, plane: Plane) -> Any:
        with unit_warnings(number == 0):
            if windows.reaches:
                return first_estimate(plane, options)
            if windows.is_single or not is_all_missing(Region(colour_channels(plane[0]), plane[1])):
                return denoise_image(plane.image, plane.mask, options)
            return unchanged(plane.image, options)

    def fused(letter: str, own: PlaneEstimate, *sides: list[PlaneEstimate]) -> Any:
        is_last = letter == list(windows.reaches)[-1]
        if not sides:  # a plane of a halo, whose result is not used
            return own.result(options, rounding) if is_last else own
        earlier, later = sides
        if not is_last:
            return ready_to_fuse(fuse(own, earlier, later, letter, quick(options)))
        return fuse(own, earlier, later, letter, options).result(options, rounding)

    with closing(JobPool(windows.at_once)) as pool:
        results = pool.results(partial(alone, *each) for each in enumerate(images))
        for letter in windows.reaches:
            jobs = _slide(results, letter, windows, wanted.get(letter), partial(fused, letter))
            results = pool.results(jobs)
        yield from results
    rounding.warn()


def _slide(
    estimates: Iterator[PlaneEstimate],
    letter: str,
    windows: Windows,
    wanted: range | None,
    work: Callable[..., Any],
) -> Iterator[Callable[[], Any]]:
    """Yield, for each estimate, the job of improving it from its neighbours along one axis."""
    reach, stride = windows.reaches[letter], windows.stride(letter)
    length = windows.lengths[windows.letters.index(letter)] or math.inf
    held: dict[int, PlaneEstimate] = {}
    arriving, read = enumerate(estimates), 0
    for number in count():
        place = int(number // stride % length)
        after = int(min(reach, length - 1 - place))
        held.update(islice(arriving, max(number + after * stride + 1 - read, 0)))
        read = max(read, number + after * stride + 1)
        if number not in held:
            return
        earlier = [held[number - step * stride] for step in range(1, min(reach, place) + 1)]
        later = [held[n] for step in range(1, after + 1) if (n := number + step * stride) in held]
        sides = (earlier, later) if wanted is None or place in wanted else ()
        yield partial(work, held[number], *sides)
        held.pop(number - reach * stride, None)
