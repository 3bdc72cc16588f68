"""``denoise`` from a video to a video, in the file's own planes, and the options for that."""

import re
import warnings
from enum import Enum
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import typer

import sbp_vision as sv

from .._options import Sigma

_PANEL = "Video"
_DRAFT_PRESET = "veryfast"
_LEAST_NOISE = 0.15  # codes of 8 bits; less is lost in rounding
_BYTE, _WORD = 255, 65535  # --sigma counts to one of these, as the values of a stack do


class Codec(str, Enum):
    h264 = "h264"
    hevc = "hevc"
    vp9 = "vp9"
    prores = "prores"
    ffv1 = "ffv1"


class Preset(str, Enum):
    ultrafast = "ultrafast"
    superfast = "superfast"
    veryfast = "veryfast"
    faster = "faster"
    fast = "fast"
    medium = "medium"
    slow = "slow"
    slower = "slower"
    veryslow = "veryslow"


class FrameRange(NamedTuple):
    start: int
    stop: int | None


def _parse_frames(text: str) -> FrameRange:
    match = re.fullmatch(r"\s*([0-9]{0,12})\s*:\s*([0-9]{0,12})\s*", text)
    if not match or (match[2] and int(match[2]) <= int(match[1] or 0)):
        raise typer.BadParameter(
            f"{text!r} is not a range of frames; give the first and the one after the last, "
            "counted from 0, such as 100:150, :50 or 100:"
        )
    return FrameRange(int(match[1] or 0), int(match[2]) if match[2] else None)


Frames = Annotated[
    Any,
    typer.Option(
        parser=_parse_frames,
        metavar="A:B",
        rich_help_panel=_PANEL,
        help="Only frames A to B - 1 of a video, counted from 0, to try settings on.",
    ),
]
CodecName = Annotated[
    Codec | None,
    typer.Option(
        metavar="NAME",
        rich_help_panel=_PANEL,
        help="h264, hevc, vp9, prores or ffv1 (lossless). By default, one like the input's.",
    ),
]
RateFactor = Annotated[
    float | None,
    typer.Option(
        min=0,
        max=63,
        metavar="N",
        rich_help_panel=_PANEL,
        help="The codec's constant rate factor; lower is better and larger. By default 14.",
    ),
]
PresetName = Annotated[
    Preset | None,
    typer.Option(
        metavar="NAME",
        rich_help_panel=_PANEL,
        help="The time to spend on compression, as for x264: ultrafast to veryslow. By default "
        "medium, or veryfast for a draft.",
    ),
]


class VideoOptions(NamedTuple):
    frames: FrameRange | None = None
    codec: Codec | None = None
    crf: float | None = None
    preset: Preset | None = None

    def read(self, source: Path, max_memory: int | None) -> "sv.io.Video":
        part = slice(*self.frames) if self.frames else None
        return sv.io.read_video(source, frames=part, max_memory=max_memory)

    def warn_if_idle(self, reason: str) -> None:
        """Name the options of the encoder, for a job that cannot pass them on."""
        for name in "codec", "crf", "preset":
            if getattr(self, name) is not None:
                warnings.warn(f"--{name} has no effect: {reason}", stacklevel=2)


def is_video(path: Path) -> bool:
    kind = sv.io.identify(path)
    return bool(kind and kind.is_video)


def denoise_video(
    video: "sv.io.Video", output: Path, sigma: Sigma | None, coding: VideoOptions, **options: Any
) -> str:
    """Write the denoised video, and return the summary."""
    from .unchanged import explanation  # with NumPy, which --help does not wait for

    per_code = (_WORD if video.white > _BYTE else _BYTE) / video.white
    clean = sv.denoise(video, _in_codes(sigma, video.white, per_code), **options)
    usual = _DRAFT_PRESET if options["quality"] == "draft" else None
    count = sv.io.write_video(
        output,
        clean,
        codec=coding.codec.value if coding.codec else None,
        crf=coding.crf,
        preset=coding.preset.value if coding.preset else usual,
    )
    frames = f"{count} {'interlaced ' * video.is_interlaced}frame{'s' * (count != 1)}"
    summary = f"{frames} of {video.size[0]} × {video.size[1]} {video.pixel_format}"
    summary += f", sigma {clean.sigma * per_code:.4g}{' (estimated)' * (sigma is None)}"
    if not any(options["strength"]) or clean.sigma < video.white / _BYTE * _LEAST_NOISE:
        summary += f"; {explanation(sigma is None and any(options['strength']), False)}"
    return summary


def _in_codes(sigma: Sigma | None, white: int, per_code: float) -> Any:
    if sigma is None:
        return None
    if sigma.map_file:
        return sv.io.read_image(sigma.map_file) / per_code
    value = sigma.value / 100 * white if sigma.per_cent else sigma.value / per_code
    if not sigma.per_cent and 0 < value < white / _BYTE / 2:
        share = 100 * sigma.value / (white if sigma.value >= 1 else 1)
        warnings.warn(
            f"--sigma {sigma.value:g} removes almost nothing from a video whose full scale is "
            f"{white * per_code:.0f}; you may mean {share:.3g}%, which is "
            f"{share / 100 * white * per_code:.4g}",
            stacklevel=2,
        )
    return value
