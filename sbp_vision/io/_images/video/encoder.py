"""Frames into a file, each at its own time, with the other tracks of their source."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from fractions import Fraction
from itertools import chain
from typing import Any

from ..metadata import left_out
from .clip import ATTACHMENTS, PROGRESSIVE, TAGS, Clip
from .coding import Coding
from .decoder import TimedFrame
from .library import TAG_ERRORS, open_input, plain_errors, pyav
from .tracks import Tracks, copy_tags

_FINE_RATE = 90_000  # ticks a second, about, so that frames may come unevenly
_LEAST_DURATION = Fraction(1, 1000)  # seconds, which is Matroska's tick


def encode(
    path: str,
    container: str,
    coding: Coding,
    frames: Iterator[TimedFrame],
    rate: Fraction,
    clip: Clip | None,
) -> None:
    """Write frames that are in the coding's pixel format. A part of a clip starts at time 0."""
    first = next(frames)
    is_part = bool(clip and clip.part != (0, None))
    start = first.time if clip and clip.part[0] else Fraction(0)
    with plain_errors(), ExitStack() as cleanup:
        source = cleanup.enter_context(open_input(clip.path, clip.container)) if clip else None
        output = _open_output(path, container, source)
        cleanup.callback(_close_quietly, output)
        stream = _Stream(output, container, coding, first.frame, rate, clip)
        tracks = None
        if clip and source:
            _describe(output, stream.stream, container, clip, source, start)
            tracks = Tracks(clip, source, output, container, start)
        for frame, time, duration in chain([first], frames):
            stream.write(frame, time - start, duration)
            if tracks:
                tracks.write_until(time - start + duration)
        stream.finish()
        if tracks:
            if not is_part or (clip and clip.part[1] is None):
                tracks.write_until(None)
            tracks.finish()
        output.close()


class _Stream:
    """The video stream of an output."""

    def __init__(
        self,
        output: Any,
        container: str,
        coding: Coding,
        first: Any,
        rate: Fraction,
        clip: Clip | None,
    ) -> None:
        self._output, self._coding, self._is_even = output, coding, container == "avi"
        fine = Fraction(1, rate.numerator * max(_FINE_RATE // rate.numerator, 1))
        self._tick = 1 / rate if self._is_even else fine
        self._least = 1 if self._is_even else round(min(_LEAST_DURATION, 1 / rate / 2) / fine) or 1
        self._durations: dict[int, int] = {}
        self._earliest, self._has_moved = 0, False
        options = {**coding.options, **({"bf": "0"} if self._is_even else {})}
        self.stream = output.add_stream(coding.encoder, rate, options, time_base=self._tick)
        context = self.stream.codec_context
        context.width, context.height = first.width, first.height
        context.pix_fmt, context.thread_type = coding.pixel_format, "AUTO"
        coding.colour.put_on(context)
        if coding.codec == "hevc" and container != "matroska":
            context.codec_tag = "hvc1"  # which Apple's players need
        if clip:
            context.sample_aspect_ratio = clip.aspect
            if clip.field_order > PROGRESSIVE:
                context.field_order = clip.field_order
            if clip.matrix:
                self.stream.set_display_matrix(clip.matrix)

    def write(self, frame: Any, time: Fraction, duration: Fraction) -> None:
        stamp = max(round(time / self._tick), self._earliest)
        self._has_moved |= self._is_even and stamp > round(time / self._tick)
        self._earliest = stamp + self._least
        self._durations[stamp] = max(round(duration / self._tick), self._least)
        frame.time_base, frame.pts, frame.duration = self._tick, stamp, self._durations[stamp]
        frame.pict_type = 0  # the encoder chooses anew
        self._coding.colour.put_on(frame)
        self._mux(self.stream.encode(frame))

    def finish(self) -> None:
        self._mux(self.stream.encode(None))
        if self._has_moved:
            left_out("the duration of each frame", "AVI holds only even ones")

    def _mux(self, packets: list[Any]) -> None:
        for packet in packets:
            packet.duration = self._durations.pop(packet.pts, packet.duration)
            self._output.mux(packet)


def _open_output(path: str, container: str, source: Any) -> Any:
    options = {}
    if container in ("mp4", "mov"):
        has_makers_tags = source and any(key.startswith("com.") for key in source.metadata)
        options["movflags"] = "+faststart" + "+use_metadata_tags" * bool(has_makers_tags)
    return pyav().open(
        f"file:{path}", "w", container, container_options=options, metadata_errors=TAG_ERRORS
    )


def _close_quietly(output: Any) -> None:
    """After a failure the file is discarded, and the first error is the one to report."""
    with suppress(pyav().FFmpegError, ValueError):
        output.close()


def _describe(
    output: Any, stream: Any, container: str, clip: Clip, source: Any, start: Fraction
) -> None:
    """Copy the tags of the file and of its video, and its chapters unless only a part is taken."""
    copy_tags(source, output)
    copy_tags(source.streams[clip.index], stream)
    if start and "timecode" in (*output.metadata, *stream.metadata):
        for tags in output.metadata, stream.metadata:
            tags.pop("timecode", None)
        left_out("the timecode", "the part that is written starts later")
    chapters = source.chapters()
    if chapters and clip.part != (0, None):
        left_out("each chapter", "only a part of the video is written")
    elif chapters:
        output.set_chapters(chapters)
    if TAGS in clip.contents and container != clip.container:
        warnings.warn("another container may not hold all of the video's tags", stacklevel=2)
    if ATTACHMENTS in clip.contents and container != "matroska":
        left_out("each attached file", "only .mkv holds them")
