"""AVIF, still or moving. It is only read."""

import struct
from dataclasses import replace

import numpy as np

from ..channels import stretched
from ..exif import upright
from ..limits import decoding
from ..metadata import Metadata, left_out, with_native
from ..photos import pillow
from ..planes import Stack, image_stack
from ..source import InputFile
from . import frames

_PLAIN_PRIMARIES, _PLAIN_CURVES = (1, 2), (1, 2, 6, 13)  # sRGB's or near it, and "unspecified"
_UNREAD = {b"tmap": "the gain map", b"clli": "the light levels", b"mdcv": "the light levels"}


def read(source: InputFile) -> list[Stack]:
    import imagecodecs

    source.check_memory((source.size,), np.uint8)  # libavif takes the whole file
    data = source.read()
    image = pillow.open_image("Avif", data)
    with decoding("AVIF"):
        boxes = data[: data.find(b"mdat")]
        metadata, bits = _with_colour(pillow.read_metadata(image), boxes), _bits(data)
        if bits > 8 and getattr(image, "n_frames", 1) == 1:  # Pillow would narrow it
            pixels = stretched(imagecodecs.avif_decode(data), 2**bits - 1)
            return [image_stack(*upright(pixels, metadata))]
    if bits > 8:
        left_out("the depth beyond 8 bits", "an AVIF animation is read at 8")
    return frames.read(source, image, metadata, 0)


def _bits(data: bytes) -> int:
    flags = data[data.index(b"av1C") + 6] if b"av1C" in data else 0
    return 8 if not flags & 0x40 else 12 if flags & 0x20 else 10


def _with_colour(metadata: Metadata, boxes: bytes) -> Metadata:
    """Add wide primaries or an HDR curve, whose codes PNG shares, and name what is not read."""
    if (start := boxes.find(b"colrnclx")) >= 0:
        primaries, curve = struct.unpack_from(">xBxB", boxes, start + 8)
        if primaries not in _PLAIN_PRIMARIES or curve not in _PLAIN_CURVES:
            metadata = replace(metadata, png_colour=((b"cICP", bytes([primaries, curve, 0, 1])),))
    return with_native(metadata, {what: None for box, what in _UNREAD.items() if box in boxes})
