"""Frames into a video, each at its own time, with the sound of the file that they came from."""

import os
import re
import struct
import subprocess
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import BinaryIO

import numpy as np

from ..._files import writing_programs
from ..metadata import TIMING, frame_times, left_out
from ..planes import Stack, count_planes
from . import ffmpeg
from .reader import ASPECT, CLIP, COLOUR, SOUND, SUBTITLES, TAGS, Clip

KEEPS = TIMING, SOUND, SUBTITLES, TAGS, COLOUR, ASPECT
#: For each container, the codecs for sound and subtitles that cannot be copied.
CONTAINERS = {
    "mp4": ("aac", "mov_text"),
    "mov": ("aac", "mov_text"),
    "matroska": ("flac", "ass"),
    "webm": ("libopus", "webvtt"),
    "avi": ("pcm_s16le", None),
}
_LOSSLESS = "ffv1", "rawvideo", "huffyuv", "ffvhuff", "png", "utvideo", "magicyuv", "qtrle"
_FINE_RATE = Fraction(90_000)  # ticks a second, for frames that come unevenly
_TUPLE_TYPES = {1: "GRAYSCALE", 2: "GRAYSCALE_ALPHA", 3: "RGB", 4: "RGB_ALPHA"}
_MATRICES = "bt709", "bt470bg", "smpte170m", "smpte240m", "fcc", "bt2020nc"


def write(container: str, file: BinaryIO, stacks: Sequence[Stack]) -> None:
    (stack,) = stacks
    clip = stack.metadata.native.get(CLIP)
    rate, stamps = _stamps(stack, container)
    # IVF is the simplest stream that gives each frame its own time.
    arguments = ["-r", str(rate)] if rate != _FINE_RATE else []
    arguments += ["-f", "ivf", "-c:v", "pam", "-i", "pipe:0"]
    if clip:
        arguments += ffmpeg.opening(clip.container, clip.path)
    arguments += ["-map", "0:v", *_coding(stack, container)]
    arguments += _timing(rate, stamps, clip.delay if clip else 0)
    arguments += _accompaniment(stack, container, clip) if clip else []
    arguments += ["-f", container, "-y", f"file:{file.name}"]
    with ffmpeg.running(*arguments, stdin=subprocess.PIPE) as (process, log):
        writing_programs.add(process)
        try:
            with suppress(BrokenPipeError):  # its messages say why
                for part in _stream(stack, rate, stamps):
                    process.stdin.write(part)
                process.stdin.close()
            if process.wait():
                raise ValueError(f"FFmpeg failed ({ffmpeg.first_problem(log) or 'it was stopped'})")
        finally:
            writing_programs.discard(process)


def lack(container: str, stack: Stack) -> str | None:
    is_deep = stack.pixels.dtype.itemsize > 1 and _bits(stack.metadata.native.get(CLIP)) > 12
    if is_deep and container not in ("matroska", "avi"):
        return "16 bits"
    return None if stack.leading else "a single picture"


def _bits(clip: Clip | None) -> int:
    stated = re.search(r"(\d\d|9)[lb]e$", clip.pixel_format) if clip else None
    return min(int(stated[1]), 16) if stated else 16


def _stamps(stack: Stack, container: str) -> tuple[Fraction, np.ndarray]:
    """Return the ticks to a second, and the ticks between frames: one to a frame, if steady."""
    count, clip = count_planes(stack), stack.metadata.native.get(CLIP)
    times = frame_times(stack.metadata, count)
    times = times - times[0] if np.diff(times).max() > 0 else np.arange(count + 1) / 10
    mean = Fraction(count / times[-1]).limit_denominator(10**5)
    rate = clip.rate if clip and clip.rate and abs(clip.rate / mean - 1) < 1e-6 else mean
    if abs(times - np.arange(count + 1) / float(rate)).max() > 1e-4:
        if container != "avi":
            stamps = (times * float(_FINE_RATE)).round().astype(np.int64)
            order = 90 * np.arange(count + 1)  # a frame lasts at least Matroska's millisecond
            return _FINE_RATE, np.maximum.accumulate(stamps - order) + order
        left_out("the duration of each frame", "AVI holds only their mean")
    return rate, np.arange(count + 1)


def _timing(rate: Fraction, stamps: np.ndarray, delay: float) -> list[str]:
    """Return arguments that neither drop nor repeat a frame, and start in step with the sound."""
    arguments = ["-enc_time_base:v", f"{rate.denominator}/{rate.numerator}"]
    arguments += ["-fps_mode", "passthrough"]
    shift = f"round({delay:.6f}/TB)"
    changes = f"setts=pts=PTS+{shift}:dts=DTS+{shift}"
    if rate == _FINE_RATE:  # no later frame says how long the last one lasts
        last, ticks = len(stamps) - 2, stamps[-1] - stamps[-2]
        changes += rf":duration=if(eq(N\,{last})\,{ticks}/{rate}/TB\,DURATION)"
        arguments += ["-bf", "0"]
    return [*arguments, "-bsf:v", changes]


def _stream(stack: Stack, rate: Fraction, stamps: np.ndarray) -> Iterator[bytes | memoryview]:
    height, width = stack.pixels.shape[len(stack.leading) :][:2]
    depth, dtype = len(stack.bands), stack.pixels.dtype
    clock = rate.numerator, rate.denominator
    yield struct.pack(
        "<4sHH4sHHIIII", b"DKIF", 0, 32, b"PAM ", width, height, *clock, len(stamps) - 1, 0
    )
    header = (
        f"P7\nWIDTH {width}\nHEIGHT {height}\nDEPTH {depth}\nMAXVAL {np.iinfo(dtype).max}\n"
        f"TUPLTYPE {_TUPLE_TYPES[depth]}\nENDHDR\n"
    ).encode()
    for plane, stamp in zip(stack.planes(), stamps, strict=False):
        yield struct.pack("<IQ", len(header) + plane.nbytes, stamp) + header
        yield np.ascontiguousarray(plane, dtype.newbyteorder(">")).data.cast("B")


def _coding(stack: Stack, container: str) -> list[str]:
    """Return the codec and the colour: lossless where the container allows and the source was."""
    clip: Clip | None = stack.metadata.native.get(CLIP)
    height, width = stack.pixels.shape[len(stack.leading) :][:2]
    is_deep, has_alpha = stack.pixels.dtype.itemsize > 1, "A" in stack.bands
    colour = dict(clip.colour) if clip else {}
    was_lossy = clip and clip.codec not in _LOSSLESS and _bits(clip) * is_deep <= 12
    stated = re.match(r"yuv[aj]?(4\d\d)", clip.pixel_format) if clip else None
    chroma = stated[1] if stated and stated[1] in ("422", "444") else "420"
    chroma = "444" if width % 2 or (height % 2 and chroma == "420") else chroma
    pixels = f"yuv{chroma}p" + "10le" * is_deep
    if container in ("matroska", "avi") and (has_alpha or not was_lossy):
        codec = ["ffv1", "-level", "3"] if min(height, width) > 15 else ["ffv1"]
        names = (
            ("gray", "gray16le"),
            ("ya8", "gbrap16le"),
            ("bgr0", "gbrp16le"),
            ("bgra", "gbrap16le"),
        )
        pixels = names[len(stack.bands) - 1][is_deep]
    elif container == "mov" and (has_alpha or (clip and clip.codec == "prores")):
        is_full = has_alpha or chroma == "444"
        codec = ["prores_ks", "-profile:v", "4444" if is_full else "hq"]
        pixels = f"yuv{'a' * has_alpha}{'444' if is_full else '422'}p10le"
    elif container == "webm":
        codec = ["libvpx-vp9", "-crf", "15", "-b:v", "0", "-cpu-used", "4"]
    elif clip and clip.codec == "hevc" and container != "avi" and min(height, width) >= 16:
        codec = ["libx265", "-crf", "14", "-x265-params", "log-level=error"]
        codec += ["-tag:v", "hvc1"] if container != "matroska" else []
    else:
        codec = ["libx264", "-crf", "14", *(["-bf", "0"] if container == "avi" else [])]
    if is_deep and "10" in pixels and _bits(clip) > 10:
        left_out("the depth beyond 10 bits", "use .mkv, from a lossless source, to keep it")
    filters = (
        _colour_filters(pixels, colour) + f",setsar=sar={clip.aspect if clip else 1}:max=65535"
    )
    return ["-vf", filters, "-c:v", *codec, "-pix_fmt", pixels]


def _colour_filters(pixels: str, colour: dict[str, str]) -> str:
    """Convert with the matrix that the frames were decoded with, and state the same colours."""
    stated = {f"color_{key}": colour[key] for key in ("primaries", "trc") if key in colour}
    scale = f"scale={ffmpeg.SCALING}"
    if pixels.startswith("yuv"):
        # FFmpeg decodes a video that names no matrix with that of BT.601.
        matrix = colour["space"] if colour.get("space") in _MATRICES else "smpte170m"
        extent = "pc" if colour.get("range") == "pc" and colour.get("space") != "gbr" else "tv"
        scale += f":out_color_matrix={matrix}:out_range={extent}"
        stated |= {"range": extent, "colorspace": matrix}
        if colour and "space" not in colour:  # and players guess by its size, as they did before
            stated["colorspace"] = "unknown"
    settings = ":".join(f"{key}={value}" for key, value in stated.items())
    return f"{scale},format={pixels}" + (f",setparams={settings}" if settings else "")


def _accompaniment(stack: Stack, container: str, clip: Clip) -> list[str]:
    """Return the arguments that take the sound, subtitles and tags from the second input."""
    native, (sound, subtitles) = stack.metadata.native, CONTAINERS[container]
    arguments = ["-map_metadata", "1", "-map_chapters", "1"]
    # Once the frames are given the tags of their stream, no other stream gets its own unasked.
    arguments += ["-map_metadata:s:v:0", "1:s:V:0"]
    for kind, letter in ("Audio", "a"), ("Subtitle", "s"):
        for number in range(clip.streams.count(kind)):
            arguments += [f"-map_metadata:s:{letter}:{number}", f"1:s:{letter}:{number}"]
    if TAGS in native and container != clip.container:
        warnings.warn("another container may not hold all of the video's tags", stacklevel=2)
    if container in ("mp4", "mov"):
        arguments += ["-movflags", "+faststart" + "+use_metadata_tags" * clip.has_makers_tags]
    for name, kind, fallback in (SOUND, "a", sound), (SUBTITLES, "s", subtitles):
        if name not in native:
            continue
        choices = (["-map", f"1:{kind}", f"-c:{kind}", c] for c in ("copy", fallback) if c)
        if choice := next((each for each in choices if _is_accepted(clip, container, each)), None):
            arguments += choice
        elif name == SOUND:
            raise ValueError("its sound cannot be put into this container; use .mkv")
        else:
            left_out("each subtitle", "this container cannot hold them; .mkv can")
    return arguments


def _is_accepted(clip: Clip, container: str, choice: list[str]) -> bool:
    """Try a moment of a stream, so that nothing fails after hours of work."""
    with tempfile.TemporaryDirectory() as folder:
        trial = [option.replace("1:", "0:") for option in choice] + ["-t", "0.2", "-f", container]
        opening = ffmpeg.opening(clip.container, clip.path)
        target = f"file:{os.path.join(folder, 'trial')}"
        with ffmpeg.running(*opening, *trial, target) as (process, _):
            return not process.wait()
