"""A series whose planes go from the reader through the denoiser to whoever asks for them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from ...io._files import Spool, complete, current_spool
from ...io._images.planes import LazyPlanes, Rewinding, Stack, count_planes, plane_of
from .._options import Denoised, DenoiseOptions
from .._regions import to_type
from .bands import BandGroup, band_groups, only_measured


@dataclass
class _ByProducts:
    """What a pass over the planes leaves behind."""

    sigma: float | None = None
    largest_sigma: float | None = None
    #: Reads the error bars of each plane so far, which wait on disk.
    stds: list[Callable[[], bytes]] = field(default_factory=list)


class DenoisedPlanes(LazyPlanes):
    """Planes that are denoised as they are read, in order. A step back starts again."""

    def __init__(
        self, stack: Stack, dtype: np.dtype, planes: Rewinding, found: _ByProducts
    ) -> None:
        shape = stack.pixels.shape
        super().__init__(shape, dtype, len(shape) - len(stack.leading), planes)
        self._found = found

    @property
    def sigma(self) -> float | None:
        """The noise of the first plane, as `Denoised` gives it, once that plane has been read."""
        return self._found.sigma

    @property
    def largest_sigma(self) -> float | None:
        """The same for the noisiest of the planes that have been read."""
        return self._found.largest_sigma


def streamed(
    stack: Stack, mask: np.ndarray | None, options: DenoiseOptions, like_std: Stack | None
) -> tuple[DenoisedPlanes, LazyPlanes | None]:
    """Return the planes of the result, and those of the error bars. One pass gives both."""
    found = _ByProducts()
    planes = Rewinding(partial(_planes, stack, mask, options, found), count_planes(stack))
    clean = DenoisedPlanes(stack, options.result_type(stack.pixels.dtype), planes, found)
    if like_std is None:
        return clean, None

    def std(number: int) -> np.ndarray:
        if number >= len(found.stds):
            plane_of(replace(stack, pixels=clean), number)
        return np.frombuffer(found.stds[number](), np.float32)

    shape = like_std.pixels.shape
    return clean, LazyPlanes(shape, np.float32, len(shape) - len(stack.leading), std)


def _planes(
    stack: Stack, mask: np.ndarray | None, options: DenoiseOptions, found: _ByProducts
) -> Iterator[np.ndarray]:
    spool = current_spool() or Spool()
    filled = None if mask is None else mask.reshape(mask.shape[len(stack.leading) :])
    try:
        groups = [group for group in band_groups(stack) if group.has_data()]
        if groups and stack.leading:  # groups that run side by side share the budget
            options = replace(options, max_memory=max(options.max_memory // len(groups), 1))
        streams = [group.denoised(mask, options) for group in groups]
        for number, index in enumerate(np.ndindex(stack.leading)):
            results = [next(stream) for stream in streams]
            if number == count_planes(stack) - 1:  # a stream warns at its end, which no reader sees
                for stream in streams:
                    next(stream, None)
            if results and found.sigma is None:
                found.sigma = results[0].sigma
            sigmas = found.largest_sigma, *(result.sigma for result in results)
            found.largest_sigma = max((s for s in sigmas if s is not None), default=None)
            clean, std = _assembled(stack, index, groups, results, options)
            clean = _with_gaps(stack, index, clean, std, filled)
            if std is not None and number == len(found.stds):
                found.stds.append(spool.keep(only_measured(std, stack).tobytes()))
            yield clean
    except (OSError, ValueError) as error:
        complete(error)  # it is no fault of the file that is being written
        raise


def _assembled(
    stack: Stack,
    index: tuple[int, ...],
    groups: list[BandGroup],
    results: list[Denoised],
    options: DenoiseOptions,
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a plane and its error bars, with the bands that are in no group as they were."""
    is_whole = [group.where for group in groups] == [(...,)]
    dtype = options.result_type(stack.pixels.dtype)
    clean = results[0].image if is_whole else to_type(np.array(stack.pixels[index]), dtype)
    std = np.zeros(clean.shape, np.float32) if options.return_std else None
    for group, result in zip(groups, results, strict=True):
        if stack.metadata.white:
            np.minimum(result.image, stack.metadata.white, out=result.image)
        clean[group.where] = result.image
        if std is not None:
            std[group.where] = result.std
    return clean, std


def _with_gaps(
    stack: Stack,
    index: tuple[int, ...],
    clean: np.ndarray,
    std: np.ndarray | None,
    filled: np.ndarray | None,
) -> np.ndarray:
    """Put back the pixels that held no data, and keep the others from taking their value."""
    missing = stack.metadata.missing
    if (new_gaps := missing(clean)) is None:
        return clean
    noisy = np.asarray(stack.pixels[index])
    gaps = missing(noisy)
    assert gaps is not None
    clean = np.where(
        (gaps if filled is None else gaps & ~filled) | new_gaps, to_type(noisy, clean.dtype), clean
    )
    if std is not None:
        std[missing(clean)] = np.nan
    return clean
