"""The sensor's own values in a camera raw file; never its preview."""

import io
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..exif import EXIF_GROUP
from ..limits import Refusal, check_size, decoding, optional
from ..metadata import BAYER_PATTERNS, Metadata
from ..planes import Stack, image_stack
from ..source import InputFile
from .directories import (
    LONG,
    SHORT,
    Directory,
    as_tiff,
    entry,
    first_number,
    read_directories,
    without,
)
from .tags import CFA, LINEAR_RAW, DngTag, converted_tags, descriptive, own_tags, sites

NAME, CAMERA = "camera raw", "the camera's levels and colour data"
SUFFIXES = (
    ".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".sr2", ".srf", ".raf", ".orf", ".rw2", ".rwl",
    ".pef", ".srw", ".3fr", ".fff", ".iiq", ".erf", ".mef", ".mos", ".mrw", ".dcr", ".kdc", ".x3f",
)  # fmt: skip
#: Of the formats that do not begin as TIFF does.
SIGNATURE = rb"....ftypcrx |FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|II\x1a\0\0\0HEAP|FOVb|\0MRM"

_DEVELOP = "develop it to a 16-bit TIFF first, with darktable for example"
_TRUNCATED = "the raw file is truncated: its headers call for more than it holds"
_LOSSY_JPEG, _JPEG_XL, _SONY = 34892, 52546, 32767  # compressions
_FLOATS = 3  # a sample format
_RAF_SECTIONS = 84  # the offset of three pairs, each a section's start and length


@dataclass(frozen=True)
class CameraFrame:
    """All of a raw file that is not its visible pixels."""

    tags: Directory
    #: The whole sensor, whose masked borders show the black level.
    sensor: np.ndarray
    visible: tuple[slice, slice]


def library() -> Any:
    return optional("rawpy", "a camera raw file", "raw")


def read(source: InputFile) -> list[Stack]:
    """Return the visible area as the sensor holds it: with its black level, and not turned."""
    rawpy, data = library(), source.read()
    with decoding("raw"):
        directories = read_directories(data)
        is_dng = bool(directories) and DngTag.VERSION in directories[0]
        image = _checked_image(directories, data, source, is_dng)
        try:
            with rawpy.imread(io.BytesIO(data)) as raw:
                values = raw.raw_image
                source.check_memory(values.shape, values.dtype)
                pattern = _pattern(raw, is_dng)
                tags = (
                    own_tags(directories[0], image, data)
                    if is_dng
                    else converted_tags(raw, directories, data)
                )
                samples = first_number(image, DngTag.SAMPLES, 1)
                # Without this tag white follows from the depth, which the output does not keep.
                tags.setdefault(DngTag.WHITE, entry(LONG, [raw.white_level] * samples))
                white = raw.white_level if is_dng else first_number(tags, DngTag.WHITE)
                if values.ndim == 3:
                    values = values[..., :3] if raw.num_colors == 3 else values[..., 0]
                frame = CameraFrame(tags, np.array(values), _visible(raw.sizes, values.shape))
        except rawpy.LibRawFileUnsupportedError:
            raise Refusal(
                f"the raw file is damaged, or LibRaw does not know its camera; {_DEVELOP}"
            ) from None
    native: dict[str, Any] = {CAMERA: frame}
    if is_dng and any(_is_extra(each) for each in directories if each is not image):
        native["the raw file's masks, depth map or further images"] = None
    elif not is_dng and _has_second_frame(data):
        native["the raw file's further frames"] = None
    xmp = tags[DngTag.XMP].numbers.tobytes() if DngTag.XMP in tags else None
    white = white if 255 <= white < 2**16 - 1 else None
    metadata = Metadata(_exif(tags), white=white, xmp=xmp, native=native, mosaic=pattern)
    return [image_stack(frame.sensor[frame.visible], metadata)]


def _checked_image(
    directories: list[Directory], data: bytes, source: InputFile, is_dng: bool
) -> Directory:
    """Return the directory of the sensor's values, if any, once the headers allow reading them."""
    if _claimed_length(directories, data) > len(data):
        raise Refusal(_TRUNCATED)
    kinds = CFA, LINEAR_RAW
    images = [each for each in directories if first_number(each, DngTag.PHOTOMETRIC) in kinds]
    image = min(images, key=lambda each: first_number(each, DngTag.SUBFILE_TYPE), default={})
    if is_dng and not image:
        raise Refusal("the raw file holds no sensor data, only a preview; it may be truncated")
    if DngTag.WIDTH in image:
        width, height = (first_number(image, tag) for tag in (DngTag.WIDTH, DngTag.LENGTH))
        check_size(width, height)
        source.check_memory((height, width, first_number(image, DngTag.SAMPLES, 1)), np.uint16)
    if is_dng and first_number(image, DngTag.SAMPLE_FORMAT) == _FLOATS:
        raise Refusal(f"it is a floating-point DNG, which is not supported; {_DEVELOP}")
    if is_dng and first_number(image, DngTag.COMPRESSION) in (_LOSSY_JPEG, _JPEG_XL):
        raise Refusal(f"it is a lossy or JPEG XL DNG, which is not supported; {_DEVELOP}")
    return image


def _claimed_length(directories: list[Directory], data: bytes) -> int:
    """Some of LibRaw's decoders read on past the end of a file without a word."""
    if data.startswith(b"FUJIFILM"):
        return int(np.frombuffer(data, ">u4", 6, _RAF_SECTIONS).reshape(3, 2).sum(1).max())
    if data[4:8] == b"ftyp":
        return _end_of_boxes(data)
    ends = [0]
    for each in directories if data[2:4] != b"U\0" else ():  # Panasonic's strips are placeholders
        pixels = first_number(each, DngTag.WIDTH) * first_number(each, DngTag.LENGTH)
        is_sony = first_number(each, DngTag.COMPRESSION) == _SONY
        if is_sony and first_number(each, DngTag.STRIP_BYTES) != pixels:  # early ones overstate it
            continue
        for starts, lengths in (
            (DngTag.STRIP_OFFSETS, DngTag.STRIP_BYTES),
            (DngTag.TILE_OFFSETS, DngTag.TILE_BYTES),
        ):
            if starts in each and lengths in each:
                pairs = zip(each[starts].numbers, each[lengths].numbers, strict=False)
                ends += (int(start) + int(length) for start, length in pairs)
    return max(ends)


def _end_of_boxes(data: bytes) -> int:
    end = 0
    while end + 16 <= len(data):
        length, name, long_length = struct.unpack_from(">I4sQ", data, end)
        end += max(long_length if length == 1 else length or len(data) - end, 8)
        if name == b"mdat":
            break
    return end


def _pattern(raw: Any, is_dng: bool) -> str | None:
    """Return the Bayer pattern, or None for a monochrome sensor or a linear DNG."""
    if raw.raw_image.ndim == 3:
        if is_dng and raw.num_colors in (1, 3):
            return None
        kind = "full-colour pixels (Foveon, sRAW or pixel shift)"
    elif raw.num_colors == 1:
        return None
    elif raw.raw_pattern.shape == (6, 6):
        kind = "an X-Trans sensor"
    else:
        pattern = "".join(chr(raw.color_desc[index]) for index in sites(raw).flat)
        if raw.raw_pattern.shape == (2, 2) and pattern in BAYER_PATTERNS:
            return pattern
        rows, columns = raw.raw_pattern.shape
        kind = f"a {rows} × {columns} filter of the colours {raw.color_desc.decode()}"
    raise Refusal(f"the raw file has {kind}, and only Bayer mosaics are supported; {_DEVELOP}")


def _visible(sizes: Any, shape: tuple[int, ...]) -> tuple[slice, slice]:
    bottom, right = sizes.top_margin + sizes.height, sizes.left_margin + sizes.width
    if bottom > shape[0] or right > shape[1]:
        raise Refusal(f"the raw file has a diagonal sensor (Super CCD); {_DEVELOP}")
    return slice(sizes.top_margin, bottom), slice(sizes.left_margin, right)


def _has_second_frame(data: bytes) -> bool:
    """Dual-pixel and pixel-shift files do. rawpy gives no count, but refuses a missing frame."""
    rawpy = library()
    try:
        with rawpy.imread(io.BytesIO(data), shot_select=1) as raw:
            raw.unpack()
    except rawpy.LibRawError:
        return False
    return True


def _is_extra(directory: Directory) -> bool:
    is_preview = first_number(directory, DngTag.SUBFILE_TYPE) & 1
    return DngTag.WIDTH in directory and not is_preview


def _exif(tags: Directory) -> bytes:
    """Return the EXIF for a developed image, which is upright."""
    exif: Directory = descriptive(tags) | {DngTag.ORIENTATION: entry(SHORT, 1)}
    if EXIF_GROUP in exif:
        exif[EXIF_GROUP] = without(exif[EXIF_GROUP], [DngTag.MAKER_NOTE])
    return as_tiff(exif)
