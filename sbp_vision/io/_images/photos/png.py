"""PNG: libpng for the pixels, at any depth, and the chunks around them for the metadata."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from ..exif import EXIF_PREFIX
from ..limits import Refusal, check_size
from ..metadata import Metadata, dpi_within, plausible_dpi

Chunk = tuple[bytes, Any]

SIGNATURE = b"\x89PNG\r\n\x1a\n"
TEXT, OTHER_CHUNKS = KEEPS = "the PNG text", "the other PNG chunks"
_COLOUR_CHUNKS = b"gAMA", b"cHRM", b"sRGB", b"cICP", b"mDCV", b"cLLI"
_TEXT_CHUNKS = b"tEXt", b"zTXt", b"iTXt"
# Unknown chunks whose last letter is a capital depend on the pixels, and must not be copied.
_STILL_TRUE = b"tIME", b"sCAL", b"pCAL", b"sTER"
_HANDLED = b"tRNS", b"iCCP", b"eXIf", b"acTL", b"fcTL", b"fdAT", *_COLOUR_CHUNKS, *_TEXT_CHUNKS
_HINTS = b"sBIT", b"hIST", b"sPLT", b"iDOT"  # about the stored values, and untrue of new ones
_XMP_KEY = b"XML:com.adobe.xmp\0"
_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
_BEST_DEFLATE_RATIO = 1032
_LARGEST_UNPACKED = 2**26  # bytes
_INCH = 0.0254  # metres


def check_header(chunks: Sequence[Chunk], length: int) -> tuple[int, int, int, int]:
    """Return the width, the height, the bits and the colour type, if the file can hold them."""
    named = dict(chunks)
    if len(named.get(b"IHDR", b"")) != 13 or b"IDAT" not in named:
        raise ValueError("the PNG file is damaged: it lacks its header or its pixels")
    width, height, depth, colour = struct.unpack_from(">IIBB", named[b"IHDR"])
    if colour not in _SAMPLES or depth not in (1, 2, 4, 8, 16):
        raise ValueError(f"the PNG file is damaged: colour type {colour} with {depth} bits")
    check_size(width, height, length * _BEST_DEFLATE_RATIO * 8 / (depth * _SAMPLES[colour]))
    return width, height, depth, colour


def decode(data: Any) -> np.ndarray:
    """Return the pixels, with palettes, transparency and depths below 8 bits expanded."""
    import imagecodecs

    try:
        return imagecodecs.png_decode(data)
    except (RuntimeError, ValueError) as error:  # libpng's own words do not always survive
        raise Refusal("the PNG file is damaged: its pixels cannot be unpacked") from error


def encode(pixels: np.ndarray) -> tuple[Any, list[Any]]:
    """Return the content of the header chunk, and of each chunk of pixels."""
    import imagecodecs

    # On photographs, higher levels take several times as long to save a few per cent.
    plain = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
    data = imagecodecs.png_encode(plain, level=1)
    chunks = list(split(io.BytesIO(data)))
    return chunks[0][1], [memoryview(data)[place] for name, place in chunks if name == b"IDAT"]


def packed(name: bytes, content: Any) -> bytes:
    body = name + bytes(content)
    return struct.pack(">I", len(body) - 4) + body + struct.pack(">I", zlib.crc32(body))


def split(file: BinaryIO) -> Iterator[Chunk]:
    """Yield each chunk's name and content. Pixels stay in the file: theirs is a slice of it."""
    size, start = file.seek(0, io.SEEK_END), file.seek(len(SIGNATURE))
    while start + 12 <= size:
        length, name = struct.unpack(">I4s", file.read(8))
        end = start + 8 + length
        if name == b"IEND":
            return
        if end + 4 > size:
            break
        content = file.read(length)
        if zlib.crc32(content, zlib.crc32(name)) == int.from_bytes(file.read(4), "big"):
            yield name, slice(start + 8, end) if name in (b"IDAT", b"fdAT") else content
        elif name[:1].isupper():  # viewers pass over a damaged optional chunk
            raise ValueError(f"the PNG file is damaged: wrong checksum in {name.decode('latin-1')}")
        start = end + 4
    raise ValueError("the PNG file is truncated")


def read_metadata(chunks: Sequence[Chunk]) -> Metadata:
    named, dpi, xmp = dict(chunks), None, None
    native: dict[str, Any] = {}
    for name, content in chunks:
        if name == b"pHYs" and len(content) == 9 and content[8]:
            dpi = plausible_dpi(*(dots * _INCH for dots in struct.unpack_from(">II", content)))
        elif name == b"iTXt" and content[: len(_XMP_KEY)] == _XMP_KEY:
            xmp = _xmp(bytes(content[len(_XMP_KEY) :]))
        elif name in _TEXT_CHUNKS:
            native.setdefault(TEXT, []).append((name, bytes(content)))
        elif name[:1].isupper() or name in _HANDLED + _HINTS:
            continue
        elif name[3:].islower() or name in _STILL_TRUE:
            native.setdefault(OTHER_CHUNKS, []).append((name, bytes(content)))
        elif name == b"bKGD":
            native[OTHER_CHUNKS] = [*native.get(OTHER_CHUNKS, []), (name, _background(named))]
        else:
            native[f"the chunk {name.decode('latin-1')}"] = None
    profile = bytes(named.get(b"iCCP", b"")).partition(b"\0")[2][1:]
    return Metadata(
        exif=bytes(named.get(b"eXIf", b"")).removeprefix(EXIF_PREFIX) or None,
        icc_profile=_unpacked(profile, "the colour profile") if b"iCCP" in named else None,
        dpi=dpi,
        png_colour=tuple((name, bytes(named[name])) for name in _COLOUR_CHUNKS if name in named),
        xmp=xmp,
        native=native,
    )


def metadata_chunks(metadata: Metadata, is_colour: bool) -> Iterator[Chunk]:
    yield from metadata.png_colour
    if metadata.icc_profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc_profile)
    if dpi := dpi_within(metadata, _INCH, _INCH * (2**31 - 1)):
        yield b"pHYs", struct.pack(">IIB", *(round(dots / _INCH) for dots in dpi), 1)
    if metadata.exif:
        yield b"eXIf", metadata.exif
    if metadata.xmp:
        yield b"iTXt", _XMP_KEY + bytes(4) + metadata.xmp
    yield from metadata.native.get(TEXT, ())
    for name, content in metadata.native.get(OTHER_CHUNKS, ()):
        if name == b"bKGD":
            yield name, (content * 3)[: 6 if is_colour else 2]
        elif not (name == b"pHYs" and dpi):
            yield name, content


def _background(named: dict[bytes, Any]) -> bytes:
    """Return the background colour for pixels whose palette or few bits have been expanded."""
    (depth, colour), stated = named[b"IHDR"][8:10], bytes(named[b"bKGD"]).ljust(2, b"\0")
    if colour == 3:
        entry = bytes(named.get(b"PLTE", b"")[3 * stated[0] :][:3]).ljust(3, b"\0")
        return struct.pack(">3H", *entry)
    return bytes([0, min(stated[1] * 255 // (2**depth - 1), 255)]) if depth < 8 else stated


def _xmp(content: bytes) -> bytes | None:
    text = content[2:].split(b"\0", 2)[-1]  # after the language and the translated key
    return _unpacked(text, "the XMP packet") if content[:1] == b"\1" else text


def _unpacked(content: bytes, what: str) -> bytes | None:
    unpacker = zlib.decompressobj()
    try:
        result = unpacker.decompress(content, _LARGEST_UNPACKED)
    except zlib.error:
        result = None
    if unpacker.eof:
        return result
    warnings.warn(f"{what} is damaged, and is left out", stacklevel=2)
    return None
