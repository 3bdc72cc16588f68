"""Whether a file ends early. FFmpeg takes most files that do for shorter ones."""

import struct
import warnings
from typing import Any

from ..limits import Refusal
from ..source import InputFile

_SEGMENT = b"\x18\x53\x80\x67"  # Matroska's element that holds all the others
_ASF_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_ASF_SIZE_AT = 40  # bytes into that object
_OGG_HEADER, _OGG_LONGEST, _OGG_LAST_PAGE = 27, 65_307, 4  # bytes, bytes, and a flag
_TS_PACKET, _TS_STAMP = 188, 4  # bytes; camcorders put a stamp before each packet
_Y4M_FRAME = b"FRAME\n"


def check_complete(container: str, source: InputFile, opened: Any, frame_bytes: int) -> None:
    """Refuse a file that states its length and is shorter. Warn of one that breaks off."""
    stated = _stated_size(container, source, opened)
    if stated is None:
        warn_of_early_end("its writer never finished it")
    elif stated > source.size:
        raise Refusal(
            f"the video is truncated: it has {source.size} bytes of {stated}; copy it again, or "
            "save what is there with: ffmpeg -i INPUT -c copy whole.mkv"
        )
    elif _breaks_off(container, source, frame_bytes):
        warn_of_early_end("the file ends in the middle of its data")


def warn_of_early_end(sign: str) -> None:
    warnings.warn(f"the video may be cut short: {sign}; its whole frames are read", stacklevel=2)


def _stated_size(container: str, source: InputFile, opened: Any) -> int | None:
    """Return 0 for a container that states none, and None for one that should and does not."""
    head = source.head
    if container == "avi":
        return int.from_bytes(head[4:8], "little") + 8
    if container in ("mp4", "mov"):
        indexes = [stream.index_entries for stream in opened.streams]
        ends = (index[len(index) - 1] for index in indexes if len(index))
        return max((entry.pos + entry.size for entry in ends), default=0)
    if container in ("matroska", "webm") and 0 < (at := head.find(_SEGMENT) + 4) - 3 < 200:
        length = 9 - head[at].bit_length()  # of a number whose first set bit marks its length
        unknown = 2 ** (7 * length) - 1
        size = int.from_bytes(head[at : at + length], "big") & unknown
        return None if size == unknown else at + length + size
    if container == "asf" and (at := head.find(_ASF_PROPERTIES)) >= 0:
        return int.from_bytes(head[at + _ASF_SIZE_AT : at + _ASF_SIZE_AT + 8], "little")
    return 0


def _breaks_off(container: str, source: InputFile, frame_bytes: int) -> bool:
    if container == "yuv4mpegpipe":
        start = source.head.find(b"\n") + 1
        is_plain = source.head[start:].startswith(_Y4M_FRAME)
        return is_plain and (source.size - start) % (len(_Y4M_FRAME) + frame_bytes) > 0
    if container == "mpegts":
        is_plain = source.head[::_TS_PACKET].startswith(b"GGG")
        return source.size % (_TS_PACKET if is_plain else _TS_PACKET + _TS_STAMP) > 0
    if container == "ogg":
        with source.open() as file:
            file.seek(max(source.size - _OGG_LONGEST, 0))
            page = b"OggS" + file.read().rpartition(b"OggS")[2]
        if len(page) < _OGG_HEADER:
            return True
        flags, count = struct.unpack_from("5xB20xB", page)
        length = _OGG_HEADER + count + sum(page[_OGG_HEADER : _OGG_HEADER + count])
        return len(page) < length or not flags & _OGG_LAST_PAGE
    return False
