"""Frames that Pillow reads, and their delays in a format's own steps."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from ..exif import reset_orientation, turned, upright
from ..limits import Refusal, check_size, decoding
from ..metadata import LOOPS, Metadata, frame_times, left_out, with_native
from ..photos import pillow
from ..planes import Stack, image_stack, lazy_stack
from ..source import InputFile


def read(source: InputFile, image: Any, metadata: Metadata, plays: int) -> list[Stack]:
    """Return an open image's picture, or its frames. It `plays` so many times; 0 is for ever."""
    with decoding(image.format):
        if (count := getattr(image, "n_frames", 1)) == 1:
            return [image_stack(*upright(pillow.shown_pixels(image), metadata))]
        source.check_memory((image.height, image.width, 4), np.uint8)
        mode, milliseconds = _survey(image, count)
    metadata, orientation = reset_orientation(metadata)
    times = tuple(moment / 1000 for moment in accumulate(milliseconds, initial=0))
    metadata = with_native(replace(metadata, times=times), {LOOPS: plays} if plays else {})

    def frame(number: int) -> np.ndarray:
        image.seek(number)
        return turned(pillow.shown_pixels(image, mode), orientation)

    shape = turned(np.broadcast_to(0, (image.height, image.width, len(mode))), orientation).shape
    planes = source.guarded(image.format, frame)
    return [lazy_stack("T", (count,), shape, np.uint8, planes, metadata)]


def _survey(image: Any, count: int) -> tuple[str, list[float]]:
    """Return a mode that suits every frame, and each one's milliseconds."""
    size, is_grey, is_opaque, durations = image.size, image.format == "GIF", True, []
    for number in range(count):
        image.seek(number)
        if image.size != size:
            check_size(*image.size)
            raise Refusal("a frame lies outside the picture")
        pixels = pillow.shown_pixels(image, "RGBA")
        is_opaque = is_opaque and pixels[..., 3].min() == 255
        is_grey = is_grey and bool((pixels[..., 1:3] == pixels[..., :1]).all())
        durations.append(image.info.get("duration", 100))
    return ("L" if is_grey else "RGB") + ("" if is_opaque else "A"), durations


def delays(metadata: Metadata, count: int, per_second: int, limit: int) -> Iterator[int]:
    """Round the moments, not the delays, so that the errors do not add up."""
    moments = frame_times(metadata, count) * per_second
    steps = np.diff(moments.round()).clip(0, limit - 1)
    if abs(steps - np.diff(moments)).max() > 0.0015 * per_second:
        left_out("the exact timing", f"this format counts in steps of 1/{per_second} second")
    return map(int, steps)
