"""JPEG, with the segments around its pixels, and MPO, which holds several."""

import struct
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ..exif import EXIF_PREFIX, upright
from ..limits import decoding
from ..metadata import JPEG_QUALITY, XMP, Metadata, dpi_within, left_out, with_native
from ..planes import Stack, image_stack
from ..source import InputFile
from . import pillow

SEGMENTS = "the IPTC and other JPEG segments"
KEEPS = pillow.COMMENT, SEGMENTS
_QUALITY = 95
_XMP_PREFIX = b"http://ns.adobe.com/xap/1.0/\0"
_LARGEST_SEGMENT = 65533  # bytes
# Segments that are read into fields of their own, or that describe how the pixels are coded.
_HANDLED = b"JFIF\0", b"JFXX\0", EXIF_PREFIX, _XMP_PREFIX, b"ICC_PROFILE\0", b"MPF\0", b"Adobe"
_FRAME_HEADERS = 0xC0, 0xC1, 0xC2, 0xC3
_GAIN_MAP = b"urn:iso:std:iso:ts:21496"
_SIGNED = "APP11"  # content credentials, which sign the pixels


def read(source: InputFile) -> list[Stack]:
    data = source.read()
    if (bits := _precision(data)) != 8:
        raise ValueError(f"it is a JPEG file of {bits} bits; convert it to a 16-bit TIFF first")
    image = pillow.open_image("Jpeg", data)
    with decoding("JPEG"):
        metadata = _metadata(image)
        views, has_lesser = _views(image)
        images = []
        for view in views:
            image.seek(view)
            images.append(pillow.shown_pixels(image))
    if has_lesser:
        metadata = with_native(metadata, {"the embedded previews, depth and gain maps": None})
    if b"MotionPhoto" in (metadata.xmp or b"") or b"MicroVideo" in (metadata.xmp or b""):
        metadata = with_native(metadata, {"the motion photo's video": None})
    turned = [upright(pixels, metadata) for pixels in images]
    if len(turned) == 1:
        return [image_stack(*turned[0])]
    pixels = np.stack([pixels for pixels, _ in turned])
    return [Stack(pixels, "IYXS"[: pixels.ndim], turned[0][1])]


def encode(file: BinaryIO, pixels: np.ndarray, metadata: Metadata) -> None:
    """Write the image with full colour resolution."""
    segments = list(metadata.native.get(SEGMENTS, ()))
    if xmp := _fitting(metadata.xmp and _XMP_PREFIX + metadata.xmp, XMP):
        segments.insert(0, (1, xmp))
    pillow.save(
        "JPEG",
        file,
        pixels,
        quality=metadata.native.get(JPEG_QUALITY, _QUALITY),
        subsampling="4:4:4",
        exif=_fitting(metadata.exif and EXIF_PREFIX + metadata.exif, "the EXIF block"),
        icc_profile=metadata.icc_profile,
        dpi=dpi_within(metadata, 1, 65535),
        comment=_fitting(metadata.native.get(pillow.COMMENT), pillow.COMMENT),
        extra=b"".join(struct.pack(">BBH", 255, 0xE0 + n, len(s) + 2) + s for n, s in segments),
    )


def _fitting(content: bytes | None, what: str) -> bytes | None:
    if content and len(content) > _LARGEST_SEGMENT:
        left_out(what, "it is too long for JPEG")
        return None
    return content or None


def _precision(data: bytes) -> int:
    """Return the bits of a sample, from the first frame header."""
    position = 2
    while position + 4 < len(data) and data[position] == 0xFF:
        if data[position + 1] in _FRAME_HEADERS:
            return data[position + 4]
        position += 2 + int.from_bytes(data[position + 2 : position + 4], "big")
    return 8


def _metadata(image: Any) -> Metadata:
    metadata, native = pillow.read_metadata(image), dict[str, Any]()
    for name, content in image.applist:
        if content.startswith(_XMP_PREFIX):
            metadata = replace(metadata, xmp=content[len(_XMP_PREFIX) :])
        elif name == _SIGNED and content.startswith(b"JP"):
            native["the content credentials"] = None
        elif name != "COM" and not content.startswith((*_HANDLED, _GAIN_MAP)):
            native.setdefault(SEGMENTS, []).append((int(name[3:]), content))
        elif content.startswith(b"MPF\0") and image.format != "MPO":
            native["the embedded previews, depth and gain maps"] = None
    if image.info.get("jfif_unit") == 0 and len(set(image.info.get("jfif_density", ()))) > 1:
        native[pillow.RATIO] = None
    if comments := [content for name, content in image.applist if name == "COM"]:
        native[pillow.COMMENT] = b"\n".join(comments)
    return with_native(metadata, native)


def _views(image: Any) -> tuple[list[int], bool]:
    """Return the frames like the first, and whether there are lesser ones, such as previews."""
    if image.format != "MPO":
        return [0], False
    shapes = {}
    for frame in reversed(range(image.n_frames)):
        try:
            image.seek(frame)
        except (OSError, ValueError, SyntaxError):  # editors cut previews off, and keep the index
            continue
        shapes[frame] = image.size, image.mode
    views = sorted(frame for frame, shape in shapes.items() if shape == shapes[0])
    return views, len(views) < len(shapes)
