"""A video's frames, their times, and what else its file holds.

imageio's own reader rounds the frame rate, evens out the timing and narrows to 8 bits, so its
FFmpeg is asked directly.
"""

import re
import subprocess
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..limits import Refusal, check_size, decoding
from ..metadata import TIMING, Metadata, left_out
from ..planes import Rewinding, Stack, lazy_stack
from ..source import InputFile
from . import ffmpeg

CLIP, SOUND, SUBTITLES = "_video", "the sound", "the subtitles"
TAGS, COLOUR, ASPECT = (
    "the video's tags and chapters",
    "the video's colour space",
    "the pixels' shape",
)
_STREAM = re.compile(r"\[info\] +Stream #0:\d+\S*: (\w+): (\w+)(.*)")
_TAG = re.compile(r"\[info\] {5}(\S[^:]*?) *: |\[info\] +(Chapter) #")
_TRIVIAL_TAGS = {"encoder", "software", "major_brand", "minor_version", "compatible_brands"}
_SHOWN = r"\[Parsed_showinfo_\d+ @ \w+\] \[info\] "
_CONFIG = re.compile(_SHOWN + r"config in time_base: (\d+/\d+), frame_rate: (\d+)/(\d+)")
_FRAME = re.compile(
    _SHOWN + r"n: *\d+ pts: *(\S+) .*?duration: *(-?\d+) .*?fmt:(\w+) "
    r".*?sar:(\d+/\d+) s:(\d+)x(\d+) i:(\w)"
)
_COLOUR = re.compile(r"color_(range|space|primaries|trc):([\w-]+)")
_SIDE_DATA = re.compile(rf"(?:{_SHOWN} *side data - |\[info\] {{7,}})([^:]*)")
# What a stream or its frames may carry beside the pixels, and new frames do not.
_UNCARRIED = {
    "mastering display|content light|ambient viewing|dolby|dovi|hdr": "the HDR metadata",
    "spherical": "the 360° projection",
    "stereo ?3d": "the stereo layout",
    "closed captions": "the closed captions",
    "icc profile": "the video's colour profile",
}
_BROADCAST = "mpegts", "mpeg"  # recordings that may begin in the middle of a picture


@dataclass(frozen=True)
class Clip:
    """Where a video came from, and how it was coded."""

    path: str
    container: str
    codec: str
    pixel_format: str
    colour: dict[str, str]
    aspect: str
    rate: Fraction | None
    #: Seconds from the start of the sound to the first frame.
    delay: float
    has_makers_tags: bool
    #: The kind of each stream, such as "Audio".
    streams: list[str]


class _Frames(NamedTuple):
    times: list[Fraction]
    rate: Fraction | None
    first: tuple[str, ...]
    colour: dict[str, str]
    side_data: set[str]


def read(container: str, source: InputFile) -> list[Stack]:
    """Return the first video stream, upright. One pass through it counts and checks the frames."""
    path = source.on_disk("video")
    if container == "avi" and int.from_bytes(source.head[4:8], "little") + 8 > source.size:
        raise ValueError("the AVI file is truncated")
    opening = ffmpeg.opening(container, path)
    with decoding("video"):
        streams, tags = _header(opening, source)
        frames = _survey(opening, container in _BROADCAST)
    pixel_format, aspect, width, height, scan = frames.first
    bands, dtype, raw_format = _samples(pixel_format)
    shape = int(height), int(width), len(bands)
    if "A" in bands and _is_opaque(_decoded(opening, raw_format, shape, dtype)):
        shape = *shape[:2], len(bands) - 1  # as OpenCV writes; it would keep the frames out of MP4
        raw_format = RAW_FORMATS[shape[2]][dtype.itemsize > 1]
    codec = next(codec for kind, codec in streams if kind == "Video")
    is_makers = any(tag.startswith("com.") for tag in tags)
    start = frames.times[0]
    kinds = [kind for kind, _ in streams]
    coding = codec, pixel_format, frames.colour, aspect, frames.rate
    clip = Clip(path, container, *coding, float(start), is_makers, kinds)
    stated = {
        SOUND: "Audio" in kinds,
        SUBTITLES: "Subtitle" in kinds,
        TAGS: tags - _TRIVIAL_TAGS,
        COLOUR: {frames.colour.get(key, "bt709") for key in ("primaries", "trc")} != {"bt709"},
        ASPECT: aspect not in ("0/1", "1/1"),
        "the further video streams": kinds.count("Video") > 1,
        "the data streams and attachments": {"Data", "Attachment"} & set(kinds),
        "the order of the interlaced fields": scan != "P",
        **dict.fromkeys(sorted(frames.side_data), True),
    }
    native = {CLIP: clip, **{name: None for name, value in stated.items() if value}}
    metadata = Metadata(times=tuple(float(time - start) for time in frames.times), native=native)
    planes = Rewinding(lambda: _decoded(opening, raw_format, shape, dtype))
    count = len(frames.times) - 1
    return [lazy_stack("T", (count,), shape, dtype, source.guarded("video", planes), metadata)]


def _header(opening: list[str], source: InputFile) -> tuple[list[tuple[str, str]], set[str]]:
    """Return each stream's kind and codec, and the names of the file's tags."""
    with ffmpeg.running("-nofind_stream_info", *opening, level="info") as (process, log):
        process.wait()
        lines, problem = list(ffmpeg.lines(log)), ffmpeg.first_problem(log)
    streams = []
    for match in filter(None, map(_STREAM.match, lines)):
        kind = "Attachment" if "attached pic" in match[3] else match[1]
        streams.append((kind, match[2]))
        if kind == "Video" and (size := re.search(r", (\d+)x(\d+)\b", match[3])):
            check_size(int(size[1]), int(size[2]))
            source.check_memory((int(size[2]), int(size[1]), 3), np.uint8)
    if not any(line.startswith("[info] Input #0") for line in lines):
        raise ValueError(problem)
    if not any(kind == "Video" for kind, _ in streams):  # in some containers, found only later
        with ffmpeg.running(*opening, level="info") as (process, log):
            process.wait()
            streams = [(m[1], m[2]) for m in map(_STREAM.match, ffmpeg.lines(log)) if m]
    if not any(kind == "Video" for kind, _ in streams):
        raise Refusal("it holds no video")
    return streams, {(m[1] or m[2]).lower() for m in map(_TAG.match, lines) if m}


def _survey(opening: list[str], forgives: bool) -> _Frames:
    output = ["-map", "0:V:0", "-vf", "showinfo=checksum=0", "-fps_mode", "passthrough"]
    output += ["-enc_time_base", "demux", "-f", "null", "-"]
    strict = [] if forgives else ["-xerror"]
    with ffmpeg.running(*strict, *opening, *output, level="info") as (process, log):
        failed, problem = process.wait(), ffmpeg.first_problem(log)
        if failed or (problem and not forgives):
            raise ValueError(problem)
        if problem:
            warnings.warn(f"parts of the recording are damaged ({problem})", stacklevel=2)
        first: tuple[str, ...] = ()
        tick, rate, colour = Fraction(1), None, dict[str, str]()
        stamps, last, carried = [], 0, set()
        for line in ffmpeg.lines(log):
            if match := _SIDE_DATA.match(line):
                carried.add(match[1].lower())
            elif match := _CONFIG.match(line):
                tick = Fraction(match[1])
                rate = Fraction(int(match[2]), int(match[3])) if int(match[2]) else None
            elif match := _FRAME.match(line):
                stamps.append(int(match[1]) * tick if match[1] != "NOPTS" else None)
                first, last = first or match.groups()[2:], int(match[2])
                if match.groups()[4:6] != first[2:4]:
                    raise Refusal("its frames change in size; cut it where they do")
            elif not colour and re.match(_SHOWN, line):
                colour = dict(_COLOUR.findall(line))
    if not stamps:
        raise Refusal("it holds no frames")
    known = {key: value for key, value in colour.items() if value not in ("unknown", "reserved")}
    lost = {what for sign, what in _UNCARRIED.items() if re.search(sign, "\n".join(carried))}
    return _Frames(*_times(stamps, last * tick, rate, tick), first, known, lost)


def _times(
    stamps: list, last: Fraction, rate: Fraction | None, tick: Fraction
) -> tuple[list[Fraction], Fraction | None]:
    """Return each frame's start and the end of the last, and the rate if that is steady."""
    is_rising = None not in stamps and all(a < b for a, b in pairwise(stamps))
    steady = [(stamps[0] or 0) + n / (rate or Fraction(25)) for n in range(len(stamps) + 1)]
    if not is_rising:
        left_out(f"{TIMING} of single frames", "their times are out of order, so they are evened")
        return steady, rate
    slack = min(tick, Fraction(1, 1000))  # Matroska rounds to milliseconds
    if rate and all(abs(a - b) <= slack for a, b in zip(stamps, steady, strict=False)):
        return steady, rate
    usual = (stamps[-1] - stamps[0]) / (len(stamps) - 1) if stamps[1:] else Fraction(1, 25)
    return [*stamps, stamps[-1] + (last if last > 0 else usual)], None


def _samples(pixel_format: str) -> tuple[str, np.dtype, str]:
    """Return the bands, the type and FFmpeg's name for frames that lose nothing of this format."""
    is_deep = bool(re.search(r"(9|1[0246]|32|48|64)[lb]e$", pixel_format))
    has_alpha = bool(re.match(r"ya|yuva|gbrap|a?(rgb|bgr)a|argb|abgr", pixel_format))
    bands = ("L" if re.match("gray|ya|mono", pixel_format) else "RGB") + "A" * has_alpha
    return bands, np.dtype("<u2" if is_deep else "u1"), RAW_FORMATS[len(bands)][is_deep]


RAW_FORMATS = {
    1: ("gray", "gray16le"),
    2: ("ya8", "ya16le"),
    3: ("rgb24", "rgb48le"),
    4: ("rgba", "rgba64le"),
}


def _is_opaque(frames: Iterator[np.ndarray]) -> bool:
    return all(frame[..., -1].min() == np.iinfo(frame.dtype).max for frame in frames)


def _decoded(
    opening: list[str], raw_format: str, shape: tuple[int, ...], dtype: np.dtype
) -> Iterator[np.ndarray]:
    output = ["-map", "0:V:0", "-vf", f"scale={ffmpeg.SCALING}", "-fps_mode", "passthrough"]
    output += ["-enc_time_base", "demux", "-pix_fmt", raw_format, "-f", "rawvideo", "pipe:1"]
    with ffmpeg.running(*opening, *output, stdout=subprocess.PIPE) as (process, _):
        while True:
            frame = np.empty(shape, dtype)
            if process.stdout.readinto(frame.data.cast("B")) < frame.nbytes:
                return
            yield frame
