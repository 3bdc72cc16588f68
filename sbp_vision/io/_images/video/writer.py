"""A stack of grey or RGB frames into a video."""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any, BinaryIO

import numpy as np

from ..metadata import TIMING, frame_times, left_out
from ..planes import Stack, count_planes
from .clip import ASPECT, ATTACHMENTS, CLIP, COLOUR, FIELDS, SOUND, SUBTITLES, TAGS, Clip
from .coding import Coding, Wishes, choose_coding
from .decoder import TimedFrame
from .encoder import encode
from .library import pyav
from .pixels import FULL, RGB_MATRIX, Colour, Converter, Samples, grey_as_yuv, plane_views, scaling
from .reader import Origin

KEEPS = TIMING, SOUND, SUBTITLES, TAGS, COLOUR, ASPECT, FIELDS, ATTACHMENTS
_EVEN = 1e-4  # seconds, within which frames count as evenly spaced
_BOTTOM_FIRST = 3, 5  # FFmpeg's field orders


def write(container: str, file: BinaryIO, stacks: Sequence[Stack]) -> None:
    (stack,) = stacks
    origin: Origin | None = stack.metadata.native.get(CLIP)
    clip, delay = origin or (None, Fraction(0))
    height, width = stack.pixels.shape[len(stack.leading) :][:2]
    kind = "gray" if len(stack.bands) < 3 else "rgb"
    given = Samples(kind, 8 * stack.pixels.dtype.itemsize, "A" in stack.bands)
    coding = _coding(container, given, (width, height), clip)
    colour = Colour(FULL, RGB_MATRIX) if kind == "rgb" else clip.colour if clip else Colour()
    convert = converter(given, colour, coding, clip)
    rate, times = _times(stack, container, clip)

    def frames() -> Iterator[TimedFrame]:
        for plane, time, end in zip(stack.planes(), times, times[1:], strict=False):
            frame = pyav().VideoFrame(width, height, given.packed)
            plane_views(frame, given.dtype, len(stack.bands))[0][:] = plane.reshape(height, -1)
            yield TimedFrame(convert(frame), delay + time, end - time)

    encode(file.name, container, coding, frames(), rate, clip)


def lack(container: str, stack: Stack) -> str | None:
    origin = stack.metadata.native.get(CLIP)
    is_deep = stack.pixels.dtype.itemsize > 1 and not (origin and origin.clip.samples.bits <= 12)
    if is_deep and container not in ("matroska", "avi"):
        return "16 bits"
    return None if stack.leading else "a single picture"


def converter(
    given: Samples, colour: Colour, coding: Coding, clip: Clip | None
) -> Callable[[Any], Any]:
    """Return the function that turns frames of the `given` samples into those of a coding."""
    fields = []
    if clip and clip.is_interlaced and clip.field_order:
        fields = [("setfield", "bff" if clip.field_order in _BOTTOM_FIRST else "tff")]
    if given.kind == "gray" and coding.samples.is_yuv and not given.has_alpha:
        yuv = given._replace(kind=coding.samples.kind)
        rest = converter(yuv, coding.colour, coding, clip)
        return lambda frame: rest(grey_as_yuv(frame, yuv))
    return Converter(fields + scaling(coding.pixel_format, colour, coding.colour))


def _coding(container: str, given: Samples, size: tuple[int, int], clip: Clip | None) -> Coding:
    """YUV goes back to its own subsampling, depth and tags, unless it is kept losslessly."""
    colour = clip.colour if clip else Colour()
    as_given = colour._replace(colorspace=RGB_MATRIX) if given.kind == "rgb" else colour
    if not clip or (given.kind == "gray") != (clip.samples.kind == "gray"):
        return choose_coding(container, Wishes(), given, as_given, size, clip)
    bits = min(clip.samples.bits, given.bits)
    original = clip.samples._replace(bits=bits, has_alpha=given.has_alpha)
    coding = choose_coding(container, Wishes(), original, colour, size, clip)
    if coding.codec == "ffv1":
        return choose_coding(container, Wishes("ffv1"), given, as_given, size, clip)
    return coding


def _times(stack: Stack, container: str, clip: Clip | None) -> tuple[Fraction, list[Fraction]]:
    """Return the mean rate, and the moments between frames."""
    count = count_planes(stack)
    times = frame_times(stack.metadata, count)
    times = times - times[0] if np.diff(times).max() > 0 else np.arange(count + 1) / 10
    mean = Fraction(count / times[-1]).limit_denominator(10**5)
    rate = clip.rate if clip and abs(clip.rate / mean - 1) < 1e-6 else mean
    if abs(times - np.arange(count + 1) / float(rate)).max() > _EVEN:
        if container != "avi":
            return rate, [Fraction(time) for time in times.tolist()]
        left_out("the duration of each frame", "AVI holds only their mean")
    return rate, [number / rate for number in range(count + 1)]
