"""A video as a stack of upright frames in grey or RGB."""

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..limits import decoding
from ..metadata import Metadata
from ..planes import Rewinding, Stack, lazy_stack
from ..source import InputFile
from .clip import CLIP, Clip, probe
from .decoder import decoded
from .pixels import RGB_MATRIX, Colour, Converter, Samples, plane_views, scaling, turning


class Origin(NamedTuple):
    """Where a stack of frames came from."""

    #: As the frames are now: upright, and with any alpha that hides nothing dropped.
    clip: Clip
    #: Seconds from the start of the file to the first frame.
    delay: Fraction


def read(container: str, source: InputFile) -> list[Stack]:
    return [as_stack(probe(container, source), source)]


def as_stack(clip: Clip, source: InputFile) -> Stack:
    """A stack knows its length, so one pass through the video counts and checks the frames."""
    times, end, is_opaque = [], Fraction(0), True
    with decoding("video"):
        convert = _converter(clip, clip.samples)
        for frame, time, duration in decoded(clip):
            times.append(time)
            end = time + duration
            if clip.samples.has_alpha and is_opaque:
                alpha = _as_array(convert(frame), clip.samples)[..., -1]
                is_opaque = alpha.min() == np.iinfo(alpha.dtype).max
    # OpenCV writes an alpha that hides nothing, which would keep the frames out of MP4.
    samples = clip.samples._replace(has_alpha=not is_opaque)
    upright = replace(turned(clip), samples=samples)

    def frames() -> Iterator[np.ndarray]:
        convert = _converter(clip, samples)
        return (_as_array(convert(each.frame), samples) for each in decoded(clip, warns=False))

    metadata = Metadata(
        times=tuple(float(time - times[0]) for time in (*times, end)),
        native={CLIP: Origin(upright, times[0]), **dict.fromkeys(clip.contents)},
    )
    shape, planes = (*upright.size[::-1], _channels(samples)), Rewinding(frames)
    return lazy_stack(
        "T", (len(times),), shape, samples.dtype, source.guarded("video", planes), metadata
    )


def turned(clip: Clip) -> Clip:
    """Return the clip as it is once its display matrix has been applied."""
    if not any(name == "transpose" for name, _ in turning(clip.matrix)):
        return replace(clip, matrix=None)
    return replace(clip, matrix=None, size=clip.size[::-1], aspect=1 / clip.aspect)


def _converter(clip: Clip, samples: Samples) -> Converter:
    target = clip.colour if samples.kind == "gray" else Colour(colorspace=RGB_MATRIX)
    return Converter(scaling(samples.packed, clip.colour, target) + turning(clip.matrix))


def _channels(samples: Samples) -> int:
    return (1 if samples.kind == "gray" else 3) + samples.has_alpha


def _as_array(frame: object, samples: Samples) -> np.ndarray:
    (rows,) = plane_views(frame, samples.dtype, _channels(samples))
    return rows.reshape(len(rows), -1, _channels(samples)).copy()
