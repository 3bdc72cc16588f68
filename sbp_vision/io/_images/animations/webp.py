"""WebP, still or moving."""

import io
import struct
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np

from ..metadata import LOOPS
from ..photos import pillow
from ..planes import Stack, count_planes
from ..source import InputFile
from . import frames

_LOSSLESS = {"lossless": True, "exact": True}


def read(source: InputFile) -> list[Stack]:
    source.check_memory((source.size,), np.uint8)  # libwebp takes the whole file
    image = pillow.open_image("WebP", source.read())
    return frames.read(source, image, pillow.read_metadata(image), image.info.get("loop", 0))


def write(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    """Write losslessly, frame by frame. Pillow would hold every frame, and merge equal ones."""
    (stack,) = stacks
    count, metadata = count_planes(stack), stack.metadata
    if count == 1:
        extras = {"exif": metadata.exif, "icc_profile": metadata.icc_profile, "xmp": metadata.xmp}
        pillow.save("WEBP", file, next(stack.planes()), **extras, **_LOSSLESS)
        return
    height, width = stack.pixels.shape[len(stack.leading) :][:2]
    size = _three_bytes(width - 1) + _three_bytes(height - 1)
    stated = metadata.icc_profile, "A" in stack.bands, metadata.exif, metadata.xmp, True
    flags = sum(32 >> bit for bit, value in enumerate(stated) if value)
    file.write(b"RIFF\0\0\0\0WEBP" + _riff(b"VP8X", struct.pack("<I", flags) + size))
    file.write(_riff(b"ICCP", metadata.icc_profile))
    file.write(_riff(b"ANIM", struct.pack("<IH", 0, min(metadata.native.get(LOOPS, 0), 65535))))
    delays = frames.delays(metadata, count, 1000, 2**24)
    for plane, delay in zip(stack.planes(), delays, strict=True):
        pillow.save("WEBP", still := io.BytesIO(), plane, **_LOSSLESS)
        pixels = still.getvalue()[still.getvalue().index(b"VP8L") :]
        file.write(_riff(b"ANMF", bytes(6) + size + _three_bytes(delay) + b"\2" + pixels))
    file.write(_riff(b"EXIF", metadata.exif) + _riff(b"XMP ", metadata.xmp))
    length = file.tell() - 8
    if length >= 2**32 - 2:
        raise ValueError("WebP holds at most 4 GB; use .png or .mkv")
    file.seek(4)
    file.write(struct.pack("<I", length))


def _three_bytes(number: int) -> bytes:
    return number.to_bytes(3, "little")


def _riff(name: bytes, content: bytes | None) -> bytes:
    if not content:
        return b""
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)
