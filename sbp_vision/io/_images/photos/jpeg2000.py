"""JPEG 2000: OpenJPEG for the samples, since Pillow narrows colour, and the boxes for the rest."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..channels import from_inks, stretched, usual_bands, without_ink_profile
from ..exif import EXIF_PREFIX, upright
from ..limits import Refusal, check_size, decoding
from ..metadata import Metadata, plausible_dpi
from ..planes import Stack, image_stack
from ..source import InputFile

_CODESTREAM = b"\xff\x4f\xff\x51"
_CMYK, _GREY = 12, 17  # enumerated colour spaces
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_GEOTIFF = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_EXIF = b"JpgTiffExif->JP2"


def read(source: InputFile) -> list[Stack]:
    import imagecodecs

    data = source.read()
    with decoding("JPEG 2000"):
        boxes = {b"jp2c": data} if data.startswith(_CODESTREAM) else dict(_boxes(memoryview(data)))
        right, bottom, left, top = struct.unpack_from(">4I", boxes[b"jp2c"], 8)
        count, depth = struct.unpack_from(">HB", boxes[b"jp2c"], 40)
        check_size(right - left, bottom - top)
        source.check_memory((bottom - top, right - left, count), np.int32)
        colour = bytes(boxes.get(b"colr", b"\0"))
        space = int.from_bytes(colour[3:7], "big") if colour[0] == 1 else None
        profile = colour[3:] if colour[0] in (2, 3) else None
        is_ink = space == _CMYK or (profile or b"")[16:20] == b"CMYK"
        # OpenJPEG's wrapper would apply the profile, so it gets only the boxes that it needs.
        bare = is_ink or (profile and b"pclr" not in boxes)
        pixels = np.atleast_3d(imagecodecs.jpeg2k_decode(bytes(boxes[b"jp2c"]) if bare else data))
        bits = (depth & 127) + 1
        if pixels.dtype.kind == "u" and bits < 16 and bits != 8 and b"pclr" not in boxes:
            pixels = stretched(pixels, 2**bits - 1)
        if is_ink:
            white = np.iinfo(pixels.dtype).max
            pixels = np.dstack([from_inks(pixels[..., :4], white), pixels[..., 4:]])
        metadata = _metadata(boxes, profile, _bands(boxes, pixels.shape[2], space))
    return [image_stack(*upright(pixels, without_ink_profile(metadata) if is_ink else metadata))]


def _boxes(data: memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the name and the content of each box; a ``uuid`` box goes by its identifier."""
    while len(data) >= 8:
        (length, name), start = struct.unpack_from(">I4s", data), 8
        if length == 1:
            length, start = int.from_bytes(data[8:16], "big"), 16
        length = length or len(data)
        if not start <= length <= len(data):
            raise Refusal("the JPEG 2000 file is truncated")
        content, data = data[start:length], data[length:]
        if name in (b"jp2h", b"res "):
            yield from _boxes(content)
        else:
            yield (bytes(content[:16]), content[16:]) if name == b"uuid" else (name, content)


def _bands(boxes: dict[bytes, Any], count: int, space: int | None) -> str:
    """Only the box that defines the channels can call one alpha; a bare codestream has none."""
    if b"colr" not in boxes:
        return usual_bands(count)
    kinds = [kind for _, kind, _ in struct.iter_unpack(">3H", boxes.get(b"cdef", b"..")[2:])]
    colour = "RGB" if count > 2 and space != _GREY else "L"
    alpha = "" if count == len(colour) else "A" if 1 in kinds else "a" if 2 in kinds else ""
    return colour.ljust(count - len(alpha), "L") + alpha


def _metadata(boxes: dict[bytes, Any], profile: bytes | None, bands: str) -> Metadata:
    dpi = None
    if stated := boxes.get(b"resc") or boxes.get(b"resd"):
        down, down_by, across, across_by, down_power, across_power = struct.unpack(">4H2b", stated)
        per_metre = (
            across / (across_by or 1) * 10**across_power,
            down / (down_by or 1) * 10**down_power,
        )
        dpi = plausible_dpi(*(0.0254 * dots for dots in per_metre))
    others = {
        _GEOTIFF: "the GeoJP2 georeference",
        b"asoc": "the GML and other XML",
        b"xml ": "the GML and other XML",
    }
    return Metadata(
        exif=bytes(boxes.get(_EXIF, b"")).removeprefix(EXIF_PREFIX) or None,
        icc_profile=profile,
        dpi=dpi,
        xmp=bytes(boxes.get(_XMP, b"")) or None,
        bands=bands,
        native={what: None for name, what in others.items() if name in boxes},
    )
