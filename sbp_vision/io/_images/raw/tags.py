"""The DNG tags of a raw file: a DNG's own, or those that say what LibRaw knows of another's."""

import struct
from contextlib import suppress
from enum import IntEnum
from typing import Any

import numpy as np

from ..exif import EXIF_GROUP, EXIF_PREFIX, GPS_GROUP
from .directories import (
    ASCII,
    BYTE,
    LONG,
    RATIONAL,
    SHORT,
    SIGNED_RATIONAL,
    Directory,
    entry,
    read_directories,
    without,
)


class DngTag(IntEnum):
    SUBFILE_TYPE = 254
    WIDTH = 256
    LENGTH = 257
    BITS = 258
    COMPRESSION = 259
    PHOTOMETRIC = 262
    MAKE = 271
    MODEL = 272
    STRIP_OFFSETS = 273
    ORIENTATION = 274
    SAMPLES = 277
    ROWS_PER_STRIP = 278
    STRIP_BYTES = 279
    PLANAR = 284
    TILE_OFFSETS = 324
    TILE_BYTES = 325
    SAMPLE_FORMAT = 339
    XMP = 700
    CFA_SIZE = 33421
    CFA_PATTERN = 33422
    HISTORY = 37395
    MAKER_NOTE = 37500
    VERSION = 50706
    BACKWARD_VERSION = 50707
    UNIQUE_MODEL = 50708
    BLACK_SIZE = 50713
    BLACK = 50714
    WHITE = 50717
    SCALE = 50718
    CROP_ORIGIN = 50719
    CROP_SIZE = 50720
    COLOUR_MATRIX = 50721
    NEUTRAL = 50728
    PRIVATE_DATA = 50740
    ILLUMINANT = 50778
    ACTIVE_AREA = 50829
    NOISE_PROFILE = 51041


CFA, LINEAR_RAW = 32803, 34892  # photometric interpretations
#: What describes the shot, whatever its pixels: title, make, model, software, time, author, rights.
_DESCRIPTIVE = 270, 271, 272, 305, 306, 315, 33432, EXIF_GROUP, GPS_GROUP
#: What describes the stored bytes: their layout, linearisation table, previews and digests.
_STORAGE = (
    254, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 317, 322, 323, 324, 325, 330, 338,
    339, 347, 513, 514, 529, 530, 531, 532, 50712, 50781, 50933, *range(50966, 50973), 50974, 50975,
    51111, 52547, 52553, 52554, 52555,
)  # fmt: skip
_ORIENTATIONS = 1, 2, 4, 3, 5, 8, 6, 7  # EXIF's, for each of LibRaw's flips
_D65 = 21  # EXIF's number for the illuminant
_XYZ_TO_SRGB = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]]
_HEADERS = 2**20  # bytes, within which a CR3 or a RAF file has its EXIF
#: A sensor saturates below its nominal white if this share of its values is at their greatest,
#: and that is above this share of white.
_PILE, _NEAR_WHITE = 1e-5, 0.75


def own_tags(first: Directory, image: Directory, data: bytes) -> Directory:
    """Return all that a DNG says, but for how it stores its values."""
    return _with_notes_moved(without({**first, **image}, _STORAGE), data[:2])


def converted_tags(raw: Any, directories: list[Directory], data: bytes) -> Directory:
    """Return the levels, colour data, geometry and EXIF of a file in its maker's format."""
    found, order = _shot(raw, directories, data)
    tags = _with_notes_moved(descriptive(found), order)
    if DngTag.XMP in found:
        tags[DngTag.XMP] = found[DngTag.XMP]
    names = (tags[tag].numbers.tobytes() for tag in (DngTag.MAKE, DngTag.MODEL) if tag in tags)
    make, model = [*(name.partition(b"\0")[0].decode("latin-1") for name in names), "", ""][:2]
    brand = "".join(make.split()[:1])
    unique = model if model.lower().startswith(brand.lower()) else f"{brand} {model}"
    tags[DngTag.VERSION] = entry(BYTE, (1, 4, 0, 0))
    tags[DngTag.BACKWARD_VERSION] = entry(BYTE, (1, 1, 0, 0))
    tags[DngTag.UNIQUE_MODEL] = entry(ASCII, unique.strip() or "Unknown camera")
    return tags | _geometry(raw.sizes) | _levels(raw) | _colour(raw)


def descriptive(tags: Directory) -> Directory:
    return {tag: tags[tag] for tag in _DESCRIPTIVE if tag in tags}


def sites(raw: Any) -> np.ndarray:
    """Return LibRaw's colour index for the first 2 × 2 visible pixels."""
    top, left = raw.sizes.top_margin, raw.sizes.left_margin
    return np.array([[raw.raw_color(top + y, left + x) for x in (0, 1)] for y in (0, 1)])


def _shot(raw: Any, directories: list[Directory], data: bytes) -> tuple[Directory, bytes]:
    """Return the directory that holds the EXIF, and its byte order."""
    if directories and EXIF_GROUP in directories[0]:
        return directories[0], data[:2]
    if data[4:12] == b"ftypcrx ":  # Canon's CR3 has a box for each directory
        main, exif, gps = (_block_after(name, data) for name in (b"CMT1", b"CMT2", b"CMT4"))
        groups = {EXIF_GROUP: exif, GPS_GROUP: gps}
        return main | {tag: group for tag, group in groups.items() if group}, b"II"
    preview = data
    with suppress(Exception):  # there may be none; Fujifilm keeps its EXIF there
        preview = bytes(raw.extract_thumb().data[:_HEADERS])
    order = preview.partition(EXIF_PREFIX)[2][:2]
    return (directories[0] if directories else {}) | _block_after(EXIF_PREFIX, preview), order


def _block_after(mark: bytes, data: bytes) -> Directory:
    return next(iter(read_directories(data[:_HEADERS].partition(mark)[2])), {})


def _with_notes_moved(tags: Directory, order: bytes) -> Directory:
    """Store the maker's notes as Adobe does: with their old place, to which they may refer."""
    notes = tags.get(EXIF_GROUP, {}).get(DngTag.MAKER_NOTE)
    if notes is None or DngTag.PRIVATE_DATA in tags:
        return tags
    content = order + struct.pack(">I", notes.offset) + notes.numbers.tobytes()
    private = b"Adobe\0MakN" + struct.pack(">I", len(content)) + content + bytes(len(content) % 2)
    exif = without(tags[EXIF_GROUP], [DngTag.MAKER_NOTE])
    return {**tags, EXIF_GROUP: exif, DngTag.PRIVATE_DATA: entry(BYTE, private)}


def _geometry(sizes: Any) -> Directory:
    top, left, size = sizes.top_margin, sizes.left_margin, (sizes.width, sizes.height)
    origin = sizes.crop_left_margin - left, sizes.crop_top_margin - top
    crop = sizes.crop_width, sizes.crop_height
    if min(origin) < 0 or min(crop) < 1 or (np.add(origin, crop) > size).any():
        origin, crop = (0, 0), size
    return {
        DngTag.ORIENTATION: entry(SHORT, _ORIENTATIONS[sizes.flip & 7]),
        DngTag.ACTIVE_AREA: entry(LONG, (top, left, top + sizes.height, left + sizes.width)),
        DngTag.CROP_ORIGIN: entry(LONG, origin),
        DngTag.CROP_SIZE: entry(LONG, crop),
        DngTag.SCALE: entry(RATIONAL, (sizes.pixel_aspect, 1)),
    }


def _levels(raw: Any) -> Directory:
    """Patterns start at the corner of the active area."""
    values, white = raw.raw_image_visible, raw.white_level
    top = int(values.max())
    if _NEAR_WHITE * white < top < white and np.mean(values == top) > _PILE:
        white = top  # or blown highlights would turn pink
    if raw.num_colors == 1:
        black = entry(LONG, raw.black_level_per_channel[0])
        return {DngTag.BLACK: black, DngTag.WHITE: entry(LONG, white)}
    colours = ["RGB".index(chr(raw.color_desc[index])) for index in sites(raw).flat]
    return {
        DngTag.CFA_SIZE: entry(SHORT, (2, 2)),
        DngTag.CFA_PATTERN: entry(BYTE, colours),
        DngTag.BLACK_SIZE: entry(SHORT, (2, 2)),
        DngTag.BLACK: entry(LONG, np.take(raw.black_level_per_channel, sites(raw))),
        DngTag.WHITE: entry(LONG, white),
    }


def _colour(raw: Any) -> Directory:
    """LibRaw has a table of matrices from XYZ; some files state one to sRGB instead."""
    if raw.num_colors == 1:
        return {}
    daylight, as_shot = np.array(raw.daylight_whitebalance[:3]), raw.camera_whitebalance[:3]
    daylight = daylight if daylight.min() > 0 else np.ones(3)
    gains = np.array(as_shot) if min(as_shot) > 0 else daylight
    matrix, to_srgb = raw.rgb_xyz_matrix[:3], raw.color_matrix[:, :3]
    if not matrix.any():
        from_srgb = np.linalg.pinv(to_srgb) if to_srgb.any() else np.eye(3)
        matrix = (daylight[1] / daylight)[:, None] * from_srgb @ _XYZ_TO_SRGB
    return {
        DngTag.COLOUR_MATRIX: entry(SIGNED_RATIONAL, matrix),
        DngTag.ILLUMINANT: entry(SHORT, _D65),
        DngTag.NEUTRAL: entry(RATIONAL, gains[1] / gains),
    }
