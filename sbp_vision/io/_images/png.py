"""PNG: libpng for the pixels, at any depth, and the chunks around them for the metadata."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from .limits import check_single, check_size
from .metadata import EXIF_PREFIX, Metadata, Picture, plausible_dpi, upright

SIGNATURE = b"\x89PNG\r\n\x1a\n"
_HEADER_END = 33  # bytes in the signature and the IHDR chunk
_COLOUR_CHUNKS = b"gAMA", b"cHRM", b"sRGB", b"cICP"
_SAMPLES = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}  # by colour type
_BEST_DEFLATE_RATIO = 1032
_LARGEST_PROFILE = 2**26  # bytes
_INCH = 0.0254  # metres


def decode(data: bytes) -> Picture:
    """Return the picture, with palettes, transparency and depths below 8 bits expanded."""
    import imagecodecs

    chunks = dict(_chunks(data))
    if len(chunks.get(b"IHDR", b"")) != 13 or b"IDAT" not in chunks:
        raise ValueError("the PNG file is damaged: it lacks its header or its pixels")
    width, height, depth, colour = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    if colour not in _SAMPLES or depth not in (1, 2, 4, 8, 16):
        raise ValueError(f"the PNG file is damaged: colour type {colour} with {depth} bits")
    check_size(width, height, len(data) * _BEST_DEFLATE_RATIO * 8 / (depth * _SAMPLES[colour]))
    check_single(int.from_bytes(chunks.get(b"acTL", b"")[:4], "big"), "frames")
    try:
        pixels = imagecodecs.png_decode(data)
    except (RuntimeError, ValueError) as error:  # libpng's own words do not always survive
        raise ValueError("the PNG file is damaged: its pixels cannot be unpacked") from error
    return upright(pixels, _metadata(chunks))


def encode(file: BinaryIO, pixels: np.ndarray, metadata: Metadata) -> None:
    """Write the picture."""
    import imagecodecs

    # On photographs, higher levels take several times as long to save a few per cent.
    data = memoryview(imagecodecs.png_encode(pixels, level=1))
    file.write(data[:_HEADER_END])
    for name, content in _metadata_chunks(metadata):
        checksum = zlib.crc32(name + content)
        file.write(struct.pack(">I", len(content)) + name + content + struct.pack(">I", checksum))
    file.write(data[_HEADER_END:])


def _chunks(data: bytes) -> Iterator[tuple[bytes, memoryview]]:
    start, view = len(SIGNATURE), memoryview(data)
    while start + 12 <= len(data):
        length, name = struct.unpack_from(">I4s", data, start)
        end = start + 8 + length
        if name == b"IEND":
            return
        if end + 4 > len(data):
            break
        if zlib.crc32(view[start + 4 : end]) == int.from_bytes(view[end : end + 4], "big"):
            yield name, view[start + 8 : end]
        elif name[:1].isupper():  # viewers pass over a damaged optional chunk
            raise ValueError(f"the PNG file is damaged: wrong checksum in {name.decode('latin-1')}")
        start = end + 4
    raise ValueError("the PNG file is truncated")


def _metadata(chunks: dict[bytes, memoryview]) -> Metadata:
    dpi = None
    if len(chunks.get(b"pHYs", b"")) == 9:
        across, down, per_metre = struct.unpack(">IIB", chunks[b"pHYs"])
        dpi = plausible_dpi(across * _INCH, down * _INCH) if per_metre else None
    return Metadata(
        exif=bytes(chunks.get(b"eXIf", b"")).removeprefix(EXIF_PREFIX) or None,
        icc_profile=_profile(bytes(chunks[b"iCCP"])) if b"iCCP" in chunks else None,
        dpi=dpi,
        png_colour=tuple((name, bytes(chunks[name])) for name in _COLOUR_CHUNKS if name in chunks),
    )


def _profile(chunk: bytes) -> bytes | None:
    unpacker = zlib.decompressobj()
    try:
        profile = unpacker.decompress(chunk.partition(b"\0")[2][1:], _LARGEST_PROFILE)
    except zlib.error:
        profile = None
    if unpacker.eof:
        return profile
    warnings.warn("the colour profile is damaged, and is left out", stacklevel=2)
    return None


def _metadata_chunks(metadata: Metadata) -> Iterator[tuple[bytes, bytes]]:
    yield from metadata.png_colour
    if metadata.icc_profile:
        yield b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc_profile)
    if metadata.dpi:
        yield b"pHYs", struct.pack(">IIB", *(round(dots / _INCH) for dots in metadata.dpi), 1)
    if metadata.exif:
        yield b"eXIf", metadata.exif
