"""The image formats: how each is recognised, and what each can hold."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from .._files import PathLike
from . import netpbm, npy, pillow, png, tiff
from .channels import has_alpha, without_alpha
from .metadata import Metadata, Picture


@dataclass(frozen=True)
class Format:
    """One kind of file. Without `encode` it is only read; without `dtypes` it holds any."""

    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    decode: Callable[[bytes], Picture]
    encode: Callable[[BinaryIO, np.ndarray, Metadata], None] | None = None
    dtypes: tuple[str, ...] = ()
    channels: tuple[int, ...] = (1, 2, 3, 4)
    longest_side: float = math.inf
    keeps_metadata: bool = False


def _by_pillow(plugin: str) -> tuple[Callable, Callable]:
    return partial(pillow.decode, plugin), partial(pillow.encode, plugin)


_BYTES, _WORDS = ("uint8",), ("uint8", "uint16")
_PFM = netpbm.decode_floats, netpbm.encode_floats, ("float32", "float64", "float16", *_WORDS)

# fmt: off
FORMATS = (
    Format("PNG", (".png",), re.escape(png.SIGNATURE), png.decode, png.encode, _WORDS,
           longest_side=10**6, keeps_metadata=True),
    Format("JPEG", (".jpg", ".jpeg", ".jpe", ".jfif"), rb"\xff\xd8\xff", *_by_pillow("Jpeg"),
           _BYTES, (1, 3), longest_side=65500, keeps_metadata=True),
    Format("TIFF", (".tif", ".tiff"), rb"II[*+]\0|MM\0[*+]", tiff.decode, tiff.encode,
           keeps_metadata=True),
    Format("PGM", (".pgm", ".pnm"), rb"P[1245][\s#]", netpbm.decode, netpbm.encode, _WORDS, (1,)),
    Format("PPM", (".ppm", ".pnm"), rb"P[36][\s#]", netpbm.decode, netpbm.encode_colour, _WORDS,
           (1, 3)),
    Format("PAM", (".pam",), rb"P7\s", netpbm.decode),
    Format("PFM", (".pfm",), rb"P[fF]\s", *_PFM, (1, 3)),
    Format("NumPy", (".npy",), rb"\x93NUMPY", npy.decode, npy.encode),
    Format("WebP", (".webp",), rb"RIFF....WEBP", *_by_pillow("WebP"), _BYTES,
           longest_side=16383, keeps_metadata=True),
    Format("BMP", (".bmp",), rb"BM.{12}[\x0c-\x7c]\0\0\0", *_by_pillow("Bmp"), _BYTES, (1, 3)),
    Format("GIF", (".gif",), rb"GIF8[79]a", partial(pillow.decode, "Gif")),
    Format("AVIF", (".avif",), rb"....ftypavi[fs]", partial(pillow.decode, "Avif")),
    Format("JPEG 2000", (".jp2", ".j2k"), rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51",
           partial(pillow.decode, "Jpeg2K")),
)
# fmt: on
SUFFIXES = frozenset({".pbm"}.union(*(format.suffixes for format in FORMATS)))

_OTHERS = {
    rb"....ftyp(hei|hev|mif1)": "it is a HEIC photograph; convert it to PNG or TIFF first",
    rb"v/1\x01": "it is an OpenEXR image; convert it to float TIFF or PFM first",
    rb"version https://git-lfs": "it is a Git LFS pointer; fetch the image with `git lfs pull`",
    rb".PNG|\x89.NG|\x89P.G|\x89PN.": "its PNG signature is damaged",
}
_CHANNELS = {1: "grey", 2: "grey with alpha", 3: "colour", 4: "colour with alpha"}


def recognise(data: bytes) -> Format:
    """Return the format that the first bytes of a file announce."""
    for format in FORMATS:
        if re.match(format.signature, data, re.DOTALL):
            return format
    for signature, remark in _OTHERS.items():
        if re.match(signature, data, re.DOTALL):
            raise ValueError(remark)
    names = ", ".join(format.name for format in FORMATS)
    raise ValueError(f"it is not an image in a known format ({names})")


def for_writing(path: PathLike, pixels: np.ndarray) -> tuple[Format, np.ndarray]:
    """Return the format that the extension names and what to give it, if nothing is lost."""
    writable = [format for format in FORMATS if format.encode]
    named = [format for format in writable if Path(path).suffix.lower() in format.suffixes]
    cause = "the extension picks the format"
    for format in named:
        if _channels(pixels) not in format.channels and _is_opaque(pixels):
            pixels = without_alpha(pixels)
        if not (lack := _lack(format, pixels)):
            return format, pixels
        cause = f"{format.name} cannot hold {lack}"
    fitting = [format.suffixes[0] for format in writable if not _lack(format, pixels)]
    raise ValueError(f"{cause}; use {', '.join(fitting[:-1])} or {fitting[-1]}")


def natural_suffix(path: Path) -> str:
    """Return an extension whose format holds whatever this file does: its own, if that is true."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return ".png"
        with path.open("rb") as file:
            format = recognise(file.read(32))
    except (OSError, ValueError):  # reported when the file is read
        return ".png"
    if not format.encode:
        return ".png"
    return path.suffix if path.suffix.lower() in format.suffixes else format.suffixes[0]


def _channels(pixels: np.ndarray) -> int:
    return pixels.shape[2] if pixels.ndim == 3 else 1


def _is_opaque(pixels: np.ndarray) -> bool:
    """Say whether there is an alpha channel that hides nothing, as in most screenshots."""
    if not has_alpha(pixels) or pixels.dtype.kind != "u":
        return False
    return bool(pixels[..., -1].min() == np.iinfo(pixels.dtype).max)


def _lack(format: Format, pixels: np.ndarray) -> str | None:
    if format.dtypes and pixels.dtype.name not in format.dtypes:
        return f"{pixels.dtype.name} values"
    if _channels(pixels) not in format.channels:
        return _CHANNELS[_channels(pixels)]
    if max(pixels.shape[:2]) > format.longest_side:
        return f"more than {format.longest_side} pixels on a side"
    return None
