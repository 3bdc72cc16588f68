"""What a file says about its picture, and the EXIF orientation."""

import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from PIL.Image import Exif

EXIF_PREFIX = b"Exif\0\0"
ORIENTATION, EXIF_GROUP, GPS_GROUP, INTEROP_GROUP = 0x0112, 0x8769, 0x8825, 0xA005
_EXIF_WIDTH, _EXIF_HEIGHT = 0xA002, 0xA003


@dataclass(frozen=True)
class Metadata:
    """What `read_image` found beside the pixels, for `write_image` to put back.

    Attributes
    ----------
    exif : bytes or None
        The EXIF block, from its TIFF header on. Its orientation is upright, as the pixels are.
    icc_profile : bytes or None
        The colour profile. It is carried along and never applied.
    dpi : (float, float) or None
        Pixels per inch, across and down.
    white : int or None
        The value of white, where the file states one below its type's largest: 4095 for 12 bits.
    png_colour : tuple of (bytes, bytes)
        The name and content of each PNG chunk that gives the gamma or the primaries.
    """

    exif: bytes | None = field(default=None, repr=False)
    icc_profile: bytes | None = field(default=None, repr=False)
    dpi: tuple[float, float] | None = None
    white: int | None = None
    png_colour: tuple[tuple[bytes, bytes], ...] = field(default=(), repr=False)


Picture = tuple[np.ndarray, Metadata]


def parse_exif(block: bytes) -> "Exif":
    """Return the tags of an EXIF block, or of the first page of a TIFF file."""
    from PIL.Image import Exif

    tags = Exif()
    tags.load(block)
    return tags


def plausible_dpi(across: float, down: float) -> tuple[float, float] | None:
    """Return a resolution that every format can store, or None."""
    return (float(across), float(down)) if 1 <= across < 2**16 and 1 <= down < 2**16 else None


def upright(pixels: np.ndarray, metadata: Metadata, orientation: object = None) -> Picture:
    """Turn the pixels as a viewer would, and reset the tag so that no viewer turns them again."""
    if metadata.exif:
        try:
            tags = parse_exif(metadata.exif)
            orientation = tags.get(ORIENTATION, orientation)
            if orientation in range(2, 9):
                metadata = replace(metadata, exif=_reset(tags, orientation in range(5, 9)))
        except Exception:  # Pillow's errors on damaged tags have no common type
            warnings.warn("the EXIF block is damaged, and is left out", stacklevel=2)
            metadata = replace(metadata, exif=None)
    if orientation in (5, 6, 7, 8):
        pixels = pixels.swapaxes(0, 1)
        metadata = replace(metadata, dpi=metadata.dpi and metadata.dpi[::-1])
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels, metadata


def _reset(tags: "Exif", transposed: bool) -> bytes:
    tags[ORIENTATION] = 1
    if transposed and EXIF_GROUP in tags:
        group = tags.get_ifd(EXIF_GROUP)
        if _EXIF_WIDTH in group and _EXIF_HEIGHT in group:
            group[_EXIF_WIDTH], group[_EXIF_HEIGHT] = group[_EXIF_HEIGHT], group[_EXIF_WIDTH]
    return tags.tobytes().removeprefix(EXIF_PREFIX)


def without_ink_profile(metadata: Metadata) -> Metadata:
    """Drop the profile of a CMYK picture, which does not describe its conversion to RGB."""
    if metadata.icc_profile:
        warnings.warn(
            "CMYK is converted to RGB without the file's colour profile; "
            "for exact colours, convert it in an image editor first",
            stacklevel=2,
        )
    return replace(metadata, icc_profile=None)
