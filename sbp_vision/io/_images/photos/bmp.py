"""BMP."""

import struct
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from ..limits import decoding
from ..metadata import ImageAndMetadata, Metadata, dpi_within
from . import pillow

_INCH = 0.0254  # metres
_HEADER = 14  # bytes before the header whose fifth version may point to a profile


def decode(data: bytes) -> ImageAndMetadata:
    image = pillow.open_image("Bmp", data)
    with decoding("BMP"):
        pixels, metadata = pillow.shown_pixels(image), pillow.read_metadata(image)
        if data[_HEADER] == 124 and data[_HEADER + 56 : _HEADER + 60] == b"DEBM":
            start, length = struct.unpack_from("<II", data, _HEADER + 112)
            metadata = replace(metadata, icc_profile=data[_HEADER + start :][:length] or None)
    return pixels, metadata


def encode(file: BinaryIO, pixels: np.ndarray, metadata: Metadata) -> None:
    pillow.save("BMP", file, pixels, dpi=dpi_within(metadata, _INCH, _INCH * (2**31 - 1)))
