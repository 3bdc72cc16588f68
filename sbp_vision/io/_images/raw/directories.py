"""TIFF directories with each tag's own type, which a DNG needs and the libraries do not keep."""

import struct
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..exif import EXIF_GROUP, GPS_GROUP, INTEROP_GROUP

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SIGNED_RATIONAL = 1, 2, 3, 4, 5, 7, 10
SUB_DIRECTORIES = 330
#: For each type, that of its numbers and how many of them make one value.
_TYPES = {
    1: ("u1", 1), 2: ("u1", 1), 3: ("u2", 1), 4: ("u4", 1), 5: ("u4", 2), 6: ("i1", 1),
    7: ("u1", 1), 8: ("i2", 1), 9: ("i4", 1), 10: ("i4", 2), 11: ("f4", 1), 12: ("f8", 1),
    13: ("u4", 1),
}  # fmt: skip
_GROUPS = EXIF_GROUP, GPS_GROUP, INTEROP_GROUP
_MOST_DIRECTORIES, _MOST_DEPTH = 32, 2
_LARGEST_DENOMINATOR = 10**5


class TiffEntry(NamedTuple):
    type: int
    #: Little-endian; a rational is two of them.
    numbers: np.ndarray
    #: Where the value lay in its file.
    offset: int = 0


#: By tag, a `TiffEntry` or the directory that the tag points to.
Directory = dict[int, Any]


def entry(type: int, values: Any) -> TiffEntry:
    if isinstance(values, str):
        values = values.encode() + b"\0"
    values = np.frombuffer(values, np.uint8) if isinstance(values, bytes) else np.ravel(values)
    if _TYPES[type][1] == 2:
        exact = (Fraction(float(value)) for value in values)
        values = [each.limit_denominator(_LARGEST_DENOMINATOR).as_integer_ratio() for each in exact]
    return TiffEntry(type, np.array(values, "<" + _TYPES[type][0]).ravel())


def first_number(directory: Mapping[int, Any], tag: int, default: int = 0) -> int:
    found = directory.get(tag)
    return int(found.numbers[0]) if found and found.numbers.size else default


def without(directory: Directory, tags: Iterable[int]) -> Directory:
    unwanted = set(tags)
    return {tag: value for tag, value in directory.items() if tag not in unwanted}


def read_directories(data: bytes) -> list[Directory]:
    """Return the first directory and then all others; none if the data are not laid out as TIFF."""
    order = {b"II": "<", b"MM": ">"}.get(data[:2])
    if order is None or len(data) < 8:
        return []
    found: list[Directory] = []
    pending = [struct.unpack_from(order + "I", data, 4)[0]]
    while pending and len(found) < _MOST_DIRECTORIES:
        directory, following = _read(data, order, pending.pop(0), 0)
        found.append(directory)
        children = directory[SUB_DIRECTORIES].numbers if SUB_DIRECTORIES in directory else ()
        pending += filter(None, map(int, (*children, following)))
    return found


def _read(data: bytes, order: str, start: int, depth: int) -> tuple[Directory, int]:
    """Return a directory, less what points outside the data, and the offset of the next."""
    count = struct.unpack_from(order + "H", data, start)[0] if start + 2 <= len(data) else 0
    end, directory = start + 2 + 12 * count, dict[int, Any]()
    if end + 4 > len(data):
        return directory, 0
    for place in range(start + 2, end, 12):
        tag, type, length, offset = struct.unpack_from(order + "HHII", data, place)
        if tag in _GROUPS:
            if (
                depth < _MOST_DEPTH
                and offset
                and (group := _read(data, order, offset, depth + 1)[0])
            ):
                directory[tag] = group
        elif type in _TYPES:
            code, each = _TYPES[type]
            size = length * each * int(code[1])
            offset = offset if size > 4 else place + 8
            if offset + size <= len(data):
                numbers = np.frombuffer(data, order + code, length * each, offset)
                directory[tag] = TiffEntry(type, numbers.astype("<" + code), offset)
    return directory, struct.unpack_from(order + "I", data, end)[0]


def as_tiff(directory: Directory) -> bytes:
    """Return a TIFF header and one directory. Its length does not depend on the tags' values."""
    return b"II*\0" + struct.pack("<I", 8) + _packed(directory, 8)


def _packed(directory: Directory, start: int) -> bytes:
    table, heap = bytearray(struct.pack("<H", len(directory))), bytearray()
    heap_start = start + 2 + 12 * len(directory) + 4
    for tag, value in sorted(directory.items()):
        place = heap_start + len(heap)
        if isinstance(value, dict):
            table += struct.pack("<HHII", tag, LONG, 1, place)
            heap += _packed(value, place)
            continue
        content = value.numbers.tobytes()
        table += struct.pack("<HHI", tag, value.type, value.numbers.size // _TYPES[value.type][1])
        table += content.ljust(4, b"\0") if len(content) <= 4 else struct.pack("<I", place)
        heap += content + bytes(len(content) % 2) if len(content) > 4 else b""
    return bytes(table + bytes(4) + heap)
