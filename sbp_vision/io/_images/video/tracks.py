"""A video's other tracks: each is copied, or else converted, or else named in a warning."""

import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import islice
from typing import Any

from ..metadata import left_out
from .clip import TRIVIAL_TAGS, Clip
from .decoder import Clock
from .library import TAG_ERRORS, open_input, pyav

#: For each container, the codecs for sound and for subtitles that cannot be copied.
_FALLBACKS = {
    "mp4": {"audio": "aac", "subtitle": "mov_text"},
    "mov": {"audio": "aac", "subtitle": "mov_text"},
    "matroska": {"audio": "flac", "subtitle": "ass"},
    "webm": {"audio": "libopus", "subtitle": "webvtt"},
    "avi": {"audio": "pcm_s16le"},
}
_TRIAL_PACKETS = 200  # of the file, of which a track's own are tried
_USUAL_SAMPLE_RATE, _BITS_PER_CHANNEL = 48_000, 96_000  # each a second
_SUBTITLE_TICK = Fraction(1, 1000)
_STATISTICS = re.compile("DURATION|BPS|NUMBER_OF_|_STATISTICS|ALPHA_MODE", re.IGNORECASE)

#: Turns a packet of the source, or None at the end, into those of the output.
Carrier = Callable[[Any], list[Any]]


class Tracks:
    """Adds the tracks to an output, and then writes their packets as the frames' times pass.

    `start` is the time in the source at which the output begins.
    """

    def __init__(self, clip: Clip, source: Any, output: Any, container: str, start: Fraction):
        self._clip, self._output, self._start = clip, output, start
        self._carriers: dict[int, Carrier] = {}
        for stream in source.streams:
            if stream.type == "attachment" and container == "matroska":
                output.add_stream_from_template(stream)
            elif stream.type in ("audio", "subtitle"):
                self._add(stream, container)
        self._packets = self._timed(source) if self._carriers else iter(())
        self._next = next(self._packets, None)

    def write_until(self, time: Fraction | None) -> None:
        """Write the packets before a time of the output; with None, all that are left."""
        while self._next and (time is None or self._next[0] < time):
            packet = self._next[1]
            self._output.mux(self._carriers[packet.stream.index](packet))
            self._next = next(self._packets, None)

    def finish(self) -> None:
        for carry in self._carriers.values():
            self._output.mux(carry(None))

    def _add(self, stream: Any, container: str) -> None:
        choices = (None, _FALLBACKS[container].get(stream.type))
        for codec in choices:
            if _is_accepted(self._clip, stream.index, container, codec):
                self._carriers[stream.index] = _carrier(stream, self._output, codec)
                return
        kind = "sound" if stream.type == "audio" else "subtitle"
        coded = stream.codec_context.name if stream.codec_context else "an unknown codec"
        remedy = "; .mkv may" if container != "matroska" and stream.codec_context else ""
        left_out(
            f"the {kind} track {stream.index} ({coded})", f"this container cannot hold it{remedy}"
        )

    def _timed(self, source: Any) -> Iterator[tuple[Fraction, Any]]:
        clocks = {index: Clock(self._clip) for index in self._carriers}
        for packet in source.demux([source.streams[index] for index in clocks]):
            if not packet.size:
                continue
            tick, stamp = Fraction(packet.time_base), packet.pts
            if packet.stream.type == "audio":
                duration = (packet.duration or 0) * tick
                time = clocks[packet.stream.index](stamp and stamp * tick, duration)
            else:  # subtitles may be far apart, or begin together
                time = (stamp or 0) * tick - self._clip.origin
            time -= self._start
            if time < 0 and self._start:
                continue
            packet.pts = packet.dts = round(time / tick)
            yield time, packet


def copy_tags(source: Any, target: Any) -> None:
    """Copy those tags of a file or of a stream that still hold."""
    for key, value in source.metadata.items():
        if key.lower() not in TRIVIAL_TAGS and not _STATISTICS.match(key):
            target.metadata[key] = value


def _is_accepted(clip: Clip, index: int, container: str, codec: str | None) -> bool:
    """Try a moment of a track, so that nothing fails after hours of work."""
    try:
        with (
            open_input(clip.path, clip.container) as source,
            pyav().open(io.BytesIO(), "w", container, metadata_errors=TAG_ERRORS) as output,
        ):
            carry = _carrier(source.streams[index], output, codec)
            output.start_encoding()
            packets = islice(source.demux(), _TRIAL_PACKETS)
            if own := next((p for p in packets if p.stream.index == index and p.size), None):
                own.pts = own.dts = 0
                output.mux(carry(own))
    except (pyav().FFmpegError, ValueError):
        return False
    return True


def _carrier(stream: Any, output: Any, codec: str | None) -> Carrier:
    """Add a stream to the output: a copy, or in another codec."""
    if stream.codec_context is None:
        raise ValueError("its codec is unknown")
    if codec is None:
        target, convert = output.add_stream_from_template(stream), lambda x: [x] if x else []
    else:
        target, convert = (_sound if stream.type == "audio" else _text)(stream, output, codec)
    copy_tags(stream, target)
    target.disposition = stream.disposition

    def carry(packet: Any) -> list[Any]:
        packets = convert(packet)
        for each in packets:
            each.stream = target
        return packets

    return carry


def _sound(stream: Any, output: Any, codec: str) -> tuple[Any, Carrier]:
    rates, channels = pyav().Codec(codec, "w").audio_rates, stream.channels
    rate = stream.rate if not rates or stream.rate in rates else _USUAL_SAMPLE_RATE
    target = output.add_stream(codec, rate, layout=f"{channels}c")
    target.bit_rate = _BITS_PER_CHANNEL * channels
    if codec == "flac" and stream.format.bits > 16:
        target.format = "s32"

    def convert(packet: Any) -> list[Any]:
        if packet is None:
            return target.encode(None)
        frames = []
        with suppress(pyav().InvalidDataError):  # a damaged packet leaves a gap, as in a player
            frames = packet.decode()
        return [each for frame in frames for each in target.encode(frame)]

    return target, convert


def _text(stream: Any, output: Any, codec: str) -> tuple[Any, Carrier]:
    if not stream.codec_context.codec.text_sub:
        raise ValueError("pictures cannot become text")
    stream.codec_context.open(strict=False)
    target = output.add_stream(codec, time_base=_SUBTITLE_TICK)
    target.codec_context.subtitle_header = stream.codec_context.subtitle_header

    def convert(packet: Any) -> list[Any]:
        text = packet and stream.codec_context.decode2(packet)
        if not text:
            return []
        coded = target.codec_context.encode_subtitle(text)
        coded.time_base, coded.duration = packet.time_base, packet.duration
        coded.pts = coded.dts = packet.pts
        return [coded]

    return target, convert
