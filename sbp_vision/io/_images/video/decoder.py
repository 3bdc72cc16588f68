"""A video's frames in order, each with its own time, and warnings of what could not be decoded."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import closing
from fractions import Fraction
from itertools import islice
from typing import Any, NamedTuple

from ..limits import Refusal
from ..metadata import TIMING, left_out
from .clip import Clip
from .library import open_input, pyav
from .truncation import warn_of_early_end

#: Recordings whose clock may jump, and the seconds beyond which a step ahead is such a jump.
_BROADCAST, _LONGEST_STEP = ("mpegts", "mpeg"), 10
_LONGEST_SLIP = Fraction(1, 2)  # seconds; a longer step back is a jump, in any container
_ROUNDING = Fraction(1, 1000)  # seconds, to which Matroska rounds
_MISSING_END = Fraction(1, 2)  # seconds, by which a file may fall short of its stated duration


class TimedFrame(NamedTuple):
    """One of PyAV's frames. Times are seconds from the start of the file."""

    frame: Any
    time: Fraction
    duration: Fraction


class Clock:
    """Makes one stream's times rise, across the jumps of a recording that was paused or joined."""

    def __init__(self, clip: Clip) -> None:
        self._may_leap, self._offset = clip.container in _BROADCAST, -clip.origin
        self._last: Fraction | None = None
        self._next = Fraction(0)
        #: Whether a time was out of order, and was replaced.
        self.has_slipped = False

    def __call__(self, stamp: Fraction | None, duration: Fraction) -> Fraction:
        time = self._next if stamp is None else stamp + self._offset
        if self._last is not None:
            step = time - self._last
            if step < -_LONGEST_SLIP or (self._may_leap and step > _LONGEST_STEP):
                self._offset += self._next - time
                time = self._next
            elif step <= 0:
                time, self.has_slipped = self._last + _ROUNDING, True
        self._last, self._next = time, time + duration
        return time


def decoded(clip: Clip, warns: bool = True) -> Generator[TimedFrame, None, None]:
    """Yield the frames of the part that is wanted."""
    with (
        open_input(clip.path, clip.container) as opened,
        closing(_timed(clip, opened, warns)) as all,
    ):
        start, stop = clip.part
        count = sum(1 for _ in islice(all, start))
        for frame in islice(all, None if stop is None else stop - start):
            count += 1
            yield frame
        if count <= start:
            raise Refusal(f"it has {count} frames, so none from number {start} on")
        if stop is not None and count < stop and warns:
            warnings.warn(f"the video ends after {count} frames, before {stop}", stacklevel=2)


def _timed(clip: Clip, opened: Any, warns: bool) -> Generator[TimedFrame, None, None]:
    clock, period, slack = Clock(clip), 1 / clip.rate, min(clip.tick, _ROUNDING)
    # AVI stamps packets in the order of decoding, and the frames come a little after their packets.
    by_packet, lag = clip.container == "avi" and opened.streams[clip.index].has_b_frames, None
    steady: Fraction | None = None
    for frame in _frames(clip, opened, warns):
        if (frame.width, frame.height) != clip.size:
            raise Refusal("its frames change in size; cut it where they do")
        stamp = frame.dts if by_packet else frame.pts
        if by_packet and stamp is not None:
            lag = stamp if lag is None else lag
            stamp -= lag
        duration = frame.duration * clip.tick
        duration = duration if duration > 0 and abs(duration - period) > slack else period
        time = clock(None if stamp is None else stamp * clip.tick, duration)
        if steady is not None and abs(time - steady) <= slack < period / 4:
            time = steady
        steady = time + period
        yield TimedFrame(frame, time, duration)
    if clock.has_slipped and warns:
        left_out(f"{TIMING} of single frames", "their times are out of order")


def _frames(clip: Clip, opened: Any, warns: bool) -> Iterator[Any]:
    stream = opened.streams[clip.index]
    stream.thread_type = "AUTO"
    pending, damaged, end = set[int](), 0, Fraction(0)
    first: int | None = None
    try:
        for packet in opened.demux():
            if packet.pts is not None:
                end = max(end, (packet.pts + (packet.duration or 0)) * Fraction(packet.time_base))
            if packet.stream is not stream or (not packet.size and packet.dts is not None):
                continue  # an empty packet with a time stands for a frame that was dropped
            if packet.pts is not None and not packet.is_discard:
                pending.add(packet.pts)
            try:
                frames, is_damaged = packet.decode(), packet.is_corrupt
            except pyav().FFmpegError:
                frames, is_damaged = [], True
            damaged += is_damaged or any(frame.is_corrupt for frame in frames)
            for frame in frames:
                first = frame.pts if first is None else first
                pending.discard(frame.pts)
                yield frame
        # Frames before the first one lack their references, in a clip that was trimmed. Each field
        # may have a packet of its own.
        lost = 0 if clip.is_interlaced else sum(stamp > (first or 0) for stamp in pending)
        stated = Fraction(opened.duration or 0, pyav().time_base)
        if warns and end and end < stated - _MISSING_END:
            warn_of_early_end(f"it states {float(stated):.1f} seconds, and has {float(end):.1f}")
        if warns and lost and not damaged:
            warnings.warn(f"{lost} packets of the video gave no frame", stacklevel=2)
    finally:
        if warns and damaged:
            warnings.warn(
                f"the video is damaged or cut short in {damaged} place{'s' * (damaged > 1)}; "
                "frames there are flawed or missing, and the others keep their times",
                stacklevel=2,
            )
