"""What a video's header and its first frame say."""

import re
import struct
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ..limits import Refusal, check_size, decoding
from ..source import InputFile
from .library import open_input, pyav
from .pixels import BT709, FULL, RGB_MATRIX, UNSTATED, Colour, Samples, samples_of
from .truncation import check_complete

#: The key of the `Clip` in a stack's metadata; then what a warning calls the parts of a video.
CLIP, SOUND, SUBTITLES = "_video", "the sound", "the subtitles"
TAGS, COLOUR = "the video's tags and chapters", "the video's colour space"
ASPECT, FIELDS = "the pixels' shape", "the order of the interlaced fields"
ATTACHMENTS = "the attached files"
TRIVIAL_TAGS = {"encoder", "software", "major_brand", "minor_version", "compatible_brands"}
PROGRESSIVE = 1  # FFmpeg's field order; 0 is unknown, and the higher ones are interlaced

_USUAL_RATE = Fraction(25)
# What frames may carry beside their pixels, and the encoders do not take over.
_UNCARRIED = {
    "MASTERING|CONTENT_LIGHT|AMBIENT|DOVI|HDR": "the HDR metadata",
    "SPHERICAL": "the 360° projection",
    "STEREO3D": "the stereo layout",
    "A53_CC": "the closed captions",
    "ICC_PROFILE": "the video's colour profile",
}


@dataclass(frozen=True)
class Clip:
    """Where a video comes from, and how it is coded."""

    path: str
    container: str
    #: Of the video among the file's streams.
    index: int
    codec: str
    size: tuple[int, int]  # width and height
    samples: Samples
    colour: Colour
    aspect: Fraction
    rate: Fraction
    #: Seconds in a unit of the timestamps, and the time at which the file's first stream starts.
    tick: Fraction
    origin: Fraction
    is_interlaced: bool
    field_order: int
    #: FFmpeg's display matrix, with which a phone says which way is up.
    matrix: tuple[int, ...] | None
    #: The frames that are wanted, and about how many the file has.
    part: tuple[int, int | None]
    count: int
    #: What else the file holds, in a warning's words.
    contents: tuple[str, ...]


def probe(container: str, source: InputFile, part: tuple[int, int | None] = (0, None)) -> Clip:
    """Describe the first video stream. Refuse a file that is plainly truncated or too large."""
    path = source.on_disk("video")
    with decoding("video"), open_input(path, container) as opened:
        videos = [stream for stream in opened.streams.video if not _is_cover(stream)]
        check_complete(container, source, opened, _frame_bytes(videos[0]) if videos else 0)
        if not videos:
            raise Refusal("it holds no video")
        stream, context = videos[0], videos[0].codec_context
        if context is None:
            raise Refusal("PyAV has no decoder for its video; convert it to another codec first")
        if context.width:
            check_size(context.width, context.height)
            source.check_memory((context.height, context.width, 3), np.uint8)
        frame = _first_frame(opened, stream)
        samples, side_data = samples_of(frame.format), _side_data(frame)
        matrix = side_data.get("DISPLAYMATRIX")
        order = getattr(context, "field_order", 0)  # which PyAV tells from release 18 on
        rate = Fraction(stream.guessed_rate or stream.average_rate or _USUAL_RATE)
        seconds = Fraction(opened.duration or 0, pyav().time_base)
        colour, aspect = _colour(frame, samples), Fraction(stream.sample_aspect_ratio or 1)
        is_interlaced = frame.interlaced_frame or order > PROGRESSIVE
        kinds = [each.type for each in opened.streams if not _is_timecode(each)]
        stated = {
            SOUND: "audio" in kinds,
            SUBTITLES: "subtitle" in kinds,
            TAGS: {tag.lower() for tag in opened.metadata} - TRIVIAL_TAGS or opened.chapters(),
            COLOUR: {colour.color_primaries, colour.color_trc} - {BT709, UNSTATED},
            ASPECT: aspect != 1,
            FIELDS: is_interlaced,
            ATTACHMENTS: "attachment" in kinds,
            "the cover picture": len(videos) < kinds.count("video"),
            "the further video streams": videos[1:],
            "the data streams": {"data", "unknown"} & set(kinds),
            "the transparency": {k.lower(): v for k, v in stream.metadata.items()}.get(
                "alpha_mode"
            ),
            **{what: re.search(sign, " ".join(side_data)) for sign, what in _UNCARRIED.items()},
        }
        return Clip(
            path=path,
            container=container,
            index=stream.index,
            codec=context.codec.canonical_name,
            size=(frame.width, frame.height),
            samples=samples,
            colour=colour,
            aspect=aspect,
            rate=rate,
            tick=Fraction(stream.time_base),
            origin=_origin(opened),
            is_interlaced=bool(is_interlaced),
            field_order=order,
            matrix=None if matrix is None else struct.unpack("=9i", bytes(matrix)),
            part=part,
            count=stream.frames or round(seconds * Fraction(stream.average_rate or rate)),
            contents=tuple(name for name, value in stated.items() if value),
        )


def _first_frame(opened: Any, stream: Any) -> Any:
    for packet in opened.demux(stream):
        try:
            for frame in packet.decode():
                return frame
        except pyav().FFmpegError:  # a recording may begin in the middle of a picture
            continue
    raise Refusal("it holds no frames that can be decoded; it may be truncated")


def _origin(opened: Any) -> Fraction:
    starts = (
        stream.start_time * Fraction(stream.time_base)
        for stream in opened.streams
        if stream.type in ("audio", "video") and stream.start_time is not None
    )
    return max(min(starts, default=Fraction(0)), Fraction(0))


def _colour(frame: Any, samples: Samples) -> Colour:
    colour = Colour(*(int(getattr(frame, name)) for name in Colour._fields))
    if samples.kind == "rgb":
        return colour._replace(colorspace=RGB_MATRIX, color_range=FULL)
    if colour.colorspace == RGB_MATRIX:
        colour = colour._replace(colorspace=UNSTATED)
    return colour._replace(color_range=FULL) if frame.format.name.startswith("yuvj") else colour


def _side_data(frame: Any) -> dict[str, Any]:
    """Go by type: the length counts types, so indices miss entries where a type is repeated."""
    kinds = (getattr(each, "type", each) for each in frame.side_data)  # older PyAV gives entries
    return {kind.name: frame.side_data[kind] for kind in kinds}


def _frame_bytes(stream: Any) -> int:
    """Return the size of a planar frame that is not compressed."""
    format = stream.codec_context and stream.codec_context.format
    parts = format.components if format else ()
    return sum(part.width * part.height * -(-part.bits // 8) for part in parts)


def _is_cover(stream: Any) -> bool:
    return bool(stream.disposition & pyav().stream.Disposition.attached_pic)


def _is_timecode(stream: Any) -> bool:
    """Such a track is made anew from the video's tag."""
    return stream.type == "data" and "timecode" in stream.metadata
