"""EXIF, and the orientation that it or XMP states."""

import re
import warnings
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .metadata import ImageAndMetadata, Metadata

if TYPE_CHECKING:
    from PIL.Image import Exif

EXIF_PREFIX = b"Exif\0\0"
ORIENTATION, EXIF_GROUP, GPS_GROUP, INTEROP_GROUP = 0x0112, 0x8769, 0x8825, 0xA005
_EXIF_WIDTH, _EXIF_HEIGHT = 0xA002, 0xA003
_XMP_ORIENTATION = re.compile(rb"""(tiff:Orientation(?:\s*=\s*["']|>\s*))([1-8])""")


def parse_exif(block: bytes) -> "Exif":
    """Return the tags of an EXIF block."""
    from PIL.Image import Exif

    tags = Exif()
    tags.load(block)
    return tags


def upright(pixels: np.ndarray, metadata: Metadata, orientation: object = None) -> ImageAndMetadata:
    """Turn the pixels as a viewer would, and reset the tags so that no viewer turns them again."""
    metadata, orientation = reset_orientation(metadata, orientation)
    if orientation in (5, 6, 7, 8):
        metadata = replace(metadata, dpi=metadata.dpi and metadata.dpi[::-1])
    return turned(pixels, orientation), metadata


def turned(pixels: np.ndarray, orientation: object) -> np.ndarray:
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    return pixels[::-1] if orientation in (3, 4, 7, 8) else pixels


def reset_orientation(metadata: Metadata, orientation: object = None) -> tuple[Metadata, object]:
    """Return metadata that call the image upright, and the orientation that they stated."""
    if metadata.xmp and (match := _XMP_ORIENTATION.search(metadata.xmp)):
        orientation = orientation or int(match[2])
        metadata = replace(metadata, xmp=_XMP_ORIENTATION.sub(rb"\g<1>1", metadata.xmp))
    if metadata.exif:
        try:
            tags = parse_exif(metadata.exif)
            orientation = tags.get(ORIENTATION, orientation)
            if tags.get(ORIENTATION) in range(2, 9):
                metadata = replace(metadata, exif=_reset(tags, orientation in range(5, 9)))
        except Exception:  # Pillow's errors on damaged tags have no common type
            warnings.warn("the EXIF block is damaged, and is left out", stacklevel=2)
            metadata = replace(metadata, exif=None)
    return metadata, orientation


def _reset(tags: "Exif", transposed: bool) -> bytes:
    tags[ORIENTATION] = 1
    if transposed and EXIF_GROUP in tags:
        group = tags.get_ifd(EXIF_GROUP)
        if _EXIF_WIDTH in group and _EXIF_HEIGHT in group:
            group[_EXIF_WIDTH], group[_EXIF_HEIGHT] = group[_EXIF_HEIGHT], group[_EXIF_WIDTH]
    return tags.tobytes().removeprefix(EXIF_PREFIX)
