"""The codec and the pixel format of an output: the source's own, as far as they can be."""

from typing import NamedTuple

from ..metadata import left_out
from .clip import Clip
from .library import pyav
from .pixels import BT601, BT709, FULL, LIMITED, RGB_MATRIX, Colour, Samples

#: The codecs that each container may be given, and FFmpeg's encoder for each.
CODECS = {
    "mp4": ("h264", "hevc", "vp9"),
    "mov": ("h264", "hevc", "prores"),
    "matroska": ("h264", "hevc", "vp9", "prores", "ffv1"),
    "webm": ("vp9",),
    "avi": ("h264", "ffv1"),
}
_ENCODERS = {"h264": "libx264", "hevc": "libx265", "vp9": "libvpx-vp9", "prores": "prores_ks"}
#: From the fastest. Each has libvpx's speed that is most like it.
PRESETS = {
    "ultrafast": 8, "superfast": 7, "veryfast": 6, "faster": 5, "fast": 5, "medium": 4, "slow": 2,
    "slower": 1, "veryslow": 0,
}  # fmt: skip
#: The constant rate factor: by default, and at most.
_RATE_FACTORS = {"h264": (14, 51), "hevc": (14, 51), "vp9": (15, 63)}
_LOSSLESS = "ffv1", "rawvideo", "huffyuv", "ffvhuff", "png", "utvideo", "magicyuv", "qtrle", "v210"
_NEXT_SUBSAMPLING = {"gray": "420", "rgb": "420", "410": "420", "411": "422", "440": "444"}
_LEAST_SIDE = 16  # pixels, for HEVC and for FFV1's slices
_LARGEST_SD = 1279, 576  # pixels; players take a larger video without tags for BT.709


class Wishes(NamedTuple):
    """The arguments of `write_video`."""

    codec: str | None = None
    crf: float | None = None
    preset: str | None = None


class Coding(NamedTuple):
    codec: str
    encoder: str
    options: dict[str, str]
    samples: Samples
    colour: Colour

    @property
    def pixel_format(self) -> str:
        packed = {
            "gbrp": "bgr0",
            "gbrap": "bgra",
            "gray": "ya8" if self.samples.has_alpha else "gray",
        }
        return packed.get(self.samples.planar, self.samples.planar)


def choose_coding(
    container: str,
    wishes: Wishes,
    samples: Samples,
    colour: Colour,
    size: tuple[int, int],
    clip: Clip | None,
) -> Coding:
    """Return how to write frames that hold these `samples` and stem from `clip`."""
    codec = wishes.codec or _usual_codec(container, wishes, samples, size, clip)
    if codec not in CODECS[container]:
        *others, last = CODECS[container]
        known = f"{', '.join(others)} or {last}" if others else last
        raise ValueError(f"this container takes the codec {known}, and not {codec!r}")
    encoder = _ENCODERS.get(codec, codec)
    if encoder not in pyav().codecs_available:
        raise ValueError(f"this build of PyAV cannot write {codec}; choose another codec")
    is_interlaced = bool(clip and clip.is_interlaced)
    stored = _stored_samples(codec, encoder, samples, size, is_interlaced)
    options = _options(codec, wishes, stored, size)
    if is_interlaced and codec in ("h264", "prores", "ffv1") and not size[1] % 2:
        options["flags"] = "+ildct+ilme"
    if clip and clip.codec == "mjpeg" and stored.is_yuv:
        options["chroma_sample_location"] = "center"
    if stored.is_yuv and colour.colorspace == RGB_MATRIX:
        is_large = size[0] > _LARGEST_SD[0] or size[1] > _LARGEST_SD[1]
        colour = colour._replace(colorspace=BT709 if is_large else BT601, color_range=LIMITED)
    elif stored.is_yuv and samples.kind == "gray":
        colour = colour._replace(color_range=colour.color_range or FULL)
    elif stored.kind == "rgb":
        colour = colour._replace(colorspace=RGB_MATRIX, color_range=FULL)
    return Coding(codec, encoder, options, stored, colour)


def _usual_codec(
    container: str, wishes: Wishes, samples: Samples, size: tuple[int, int], clip: Clip | None
) -> str:
    """Lossless where the container allows and the source was, unless a rate factor is asked for."""
    source = clip.codec if clip else "rawvideo"
    if wishes.crf is None:
        is_exact = source in _LOSSLESS or samples.bits > 12 or samples.has_alpha
        if container in ("matroska", "avi") and is_exact:
            return "ffv1"
        if container == "mov" and (samples.has_alpha or source == "prores"):
            return "prores"
    if container == "webm":
        return "vp9"
    is_hevc = clip and source == "hevc" and not clip.is_interlaced and min(size) >= _LEAST_SIDE
    return "hevc" if is_hevc and container != "avi" else "h264"


def _stored_samples(
    codec: str, encoder: str, samples: Samples, size: tuple[int, int], is_interlaced: bool
) -> Samples:
    known = {format.name for format in pyav().Codec(encoder, "w").video_formats}
    if codec == "ffv1":
        is_deep_grey = samples.kind == "gray" and samples.has_alpha and samples.bits > 8
        samples = samples._replace(kind="rgb") if is_deep_grey else samples
        is_held = samples.bits == 8 or samples.planar in known
        return samples if is_held else samples._replace(bits=16)
    kind = _NEXT_SUBSAMPLING.get(samples.kind, samples.kind)
    is_odd = size[0] % 2 or (kind == "420" and size[1] % (4 if is_interlaced else 2))
    if is_odd and (codec != "vp9" or is_interlaced):  # VP9 subsamples any size
        kind = "444"
    stored = Samples(kind, samples.bits, False)
    if codec == "prores":
        is_full = samples.has_alpha or kind == "444"
        stored = Samples("444" if is_full else "422", 10, samples.has_alpha)
    elif stored.planar not in known:
        stored = stored._replace(bits=10)
    if stored.bits < samples.bits:
        left_out("the depth beyond 10 bits", "use .mkv with the codec ffv1 to keep it")
    return stored


def _options(codec: str, wishes: Wishes, stored: Samples, size: tuple[int, int]) -> dict[str, str]:
    if wishes.preset is not None and wishes.preset not in PRESETS:
        raise ValueError(f"the preset must be one of {', '.join(PRESETS)}, not {wishes.preset!r}")
    if codec not in _RATE_FACTORS:
        if wishes.crf is not None:
            raise ValueError(f"{codec} has no rate factor; leave crf (--crf) or the codec out")
        if codec == "prores":
            return {"profile": "4444" if stored.kind == "444" else "hq"}
        return {"level": "3"} if min(size) >= _LEAST_SIDE else {}
    usual, most = _RATE_FACTORS[codec]
    crf, preset = usual if wishes.crf is None else wishes.crf, wishes.preset or "medium"
    if not 0 <= crf <= most:
        raise ValueError(
            f"crf (--crf) must be from 0, the best, to {most} for {codec}, not {crf:g}"
        )
    if codec == "vp9":
        return {"crf": str(round(crf)), "b": "0", "cpu-used": str(PRESETS[preset]), "row-mt": "1"}
    quiet = {"x265-params": "log-level=error"} if codec == "hevc" else {}
    return {"crf": str(crf), "preset": preset, **quiet}
