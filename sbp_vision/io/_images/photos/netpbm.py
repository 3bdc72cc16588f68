"""The Netpbm family: PBM, PGM and PPM, as text or binary, PAM and PFM.

The libraries rescale unusual maximum values, narrow 16-bit colour, or divide a PFM by its scale.
"""

import math
import re
from typing import BinaryIO

import numpy as np

from ..limits import check_size
from ..metadata import WHITE, ImageAndMetadata, Metadata, left_out
from .pillow import COMMENT

KEEPS = WHITE, COMMENT
_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"
_NUMBER = _GAP + rb"(\d{1,12})"
_END = rb"(?:#[^\r\n]*)?\s"
_BITMAP = re.compile(rb"P[14]" + 2 * _NUMBER + _END)
_PIXMAP = re.compile(rb"P[2356]" + 3 * _NUMBER + _END)
_FLOATMAP = re.compile(
    rb"P[fF]" + 2 * _NUMBER + _GAP + rb"([-+]?(?:\d{1,40}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s"
)
_ANYMAP = re.compile(rb"P7\s.*?\nENDHDR\s", re.DOTALL)
_ANYMAP_FIELDS = b"WIDTH", b"HEIGHT", b"DEPTH", b"MAXVAL"
_LONGEST_HEADER = 2**16  # bytes
_COMMENT = re.compile(rb"#[^\r\n]*")
_SPACE = b" \t\r\n\v\f"


def decode(data: bytes) -> ImageAndMetadata:
    """Return the values as stored, with the file's maximum as `Metadata.white`."""
    kind, bands = data[1:2], None
    if kind in b"14":
        return _decode_bitmap(data), Metadata(native=_comments(_header(_BITMAP, data)))
    if kind == b"7":
        header = _header(_ANYMAP, data)
        width, height, channels, white = (_field(name, header[0]) for name in _ANYMAP_FIELDS)
        if not channels:
            raise ValueError("it has no channels")
        bands = _anymap_bands(header[0], channels)
    else:
        header = _header(_PIXMAP, data)
        width, height, white = map(int, header.groups())
        channels = 3 if kind in b"36" else 1
    if not 1 <= white <= 65535:
        raise ValueError(f"its maximum value is {white}, which is not from 1 to 65535")
    shape = height, width, channels
    check_size(width, height)
    dtype = np.dtype(">u2" if white > 255 else "u1")
    if kind in b"23":
        values = _text_raster(data[header.end() :], shape)
    else:
        values = _binary_raster(data, header.end(), shape, dtype)
    if values.max() > white:
        raise ValueError(f"it holds values above its stated maximum of {white}")
    stated = None if white in (255, 65535) else white
    metadata = Metadata(white=stated, bands=bands, native=_comments(header))
    return values.astype(dtype.newbyteorder("=")), metadata


def decode_floats(data: bytes) -> ImageAndMetadata:
    """Return a PFM's values, top row first. Only the sign of its scale counts."""
    header = _header(_FLOATMAP, data)
    width, height, scale = int(header[1]), int(header[2]), float(header[3])
    if scale == 0:
        raise ValueError("its scale is 0, so it does not say which byte order it has")
    shape = (height, width, 3) if data[1:2] == b"F" else (height, width)
    check_size(width, height)
    values = _binary_raster(data, header.end(), shape, np.dtype("<f4" if scale < 0 else ">f4"))
    return values[::-1].astype(np.float32, order="C"), Metadata()


def encode(file: BinaryIO, pixels: np.ndarray, metadata: Metadata) -> None:
    """Write a binary PGM or PPM."""
    white = np.iinfo(pixels.dtype).max
    if metadata.white and max(pixels.max(), 256) <= metadata.white < white:
        white = metadata.white
    elif metadata.white and metadata.white != white:
        left_out(WHITE, f"{metadata.white} does not suit these pixels")
    height, width = pixels.shape[:2]
    file.write(b"P5\n" if pixels.ndim == 2 else b"P6\n")
    file.writelines(b"#" + line + b"\n" for line in metadata.native.get(COMMENT, b"").splitlines())
    file.write(f"{width} {height}\n{white}\n".encode())
    file.write(np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">")).data)


def encode_colour(file: BinaryIO, pixels: np.ndarray, metadata: Metadata) -> None:
    """Write a binary PPM, of a grey image too."""
    encode(file, pixels if pixels.ndim == 3 else np.dstack([pixels] * 3), metadata)


def encode_floats(file: BinaryIO, pixels: np.ndarray, metadata: Metadata) -> None:
    """Write a little-endian PFM."""
    height, width = pixels.shape[:2]
    file.write(f"P{'f' if pixels.ndim == 2 else 'F'}\n{width} {height}\n-1.0\n".encode())
    file.write(np.ascontiguousarray(pixels[::-1], "<f4").data)


def _header(pattern: re.Pattern[bytes], data: bytes) -> re.Match[bytes]:
    header = pattern.match(data, 0, _LONGEST_HEADER)
    if not header:
        raise ValueError("its header is truncated or damaged")
    return header


def _comments(header: re.Match[bytes]) -> dict[str, bytes]:
    text = b"\n".join(line[1:] for line in _COMMENT.findall(header[0]))
    return {COMMENT: text} if text.strip() else {}


def _anymap_bands(header: bytes, channels: int) -> str | None:
    """Return the bands of a PAM whose tuple type is not the usual one for its depth."""
    stated = b" ".join(re.findall(rb"\nTUPLTYPE[ \t]+([^\r\n]*)", header)).strip()
    if stated.startswith(b"CMYK"):
        raise ValueError("it holds CMYK inks; convert it to RGB, or to TIFF")
    colour = "RGB" if stated.startswith(b"RGB") and channels > 2 else "L"
    alpha = "A" if stated.endswith(b"_ALPHA") and channels > len(colour) else ""
    return (colour + alpha).ljust(channels, "L") if stated or channels > 4 else None


def _field(name: bytes, header: bytes) -> int:
    return int(_header(re.compile(rb"(?s:.*?)\n[ \t]*" + name + rb"\s+(\d{1,12})\s"), header)[1])


def _decode_bitmap(data: bytes) -> np.ndarray:
    header = _header(_BITMAP, data)
    width, height = map(int, header.groups())
    check_size(width, height)
    if data[1:2] == b"4":
        rows = _binary_raster(data, header.end(), (height, (width + 7) // 8), np.dtype("u1"))
        black = np.unpackbits(rows, axis=1, count=width)
    else:
        digits = _COMMENT.sub(b"", data[header.end() :]).translate(None, _SPACE)
        if digits.translate(None, b"01"):
            raise ValueError("its pixels are not all 0 or 1, or it holds several images")
        black = _binary_raster(digits, 0, (height, width), np.dtype("u1")) == ord("1")
    return np.where(black, np.uint8(0), np.uint8(255))


def _text_raster(text: bytes, shape: tuple[int, ...]) -> np.ndarray:
    text = _COMMENT.sub(b"", text).strip()
    if text.translate(None, b"0123456789" + _SPACE):
        raise ValueError("its pixels are not all whole numbers, or it holds several images")
    values = np.fromstring(text, np.float32, sep=" ") if text else np.empty(0)
    _check_length(len(values), math.prod(shape), "values")
    return values.reshape(shape)


def _binary_raster(data: bytes, start: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    count = math.prod(shape)
    length = count * dtype.itemsize
    spare = len(data) - start - length
    if spare > 0:
        # The header ends in one space, so the LF of a CRLF looks like the first pixel.
        if data[start - 1 : start + 1] == b"\r\n":
            start += 1
        elif not data[start : start + spare].strip() and data[start - 1 : start] in b" \t":
            start += spare
        if re.match(rb"\s*P[1-7fF]\s", data[start + length : start + length + 16]):
            raise ValueError("it holds several images; save each as a file of its own")
    padded = spare > 0 and not data[start + length :].strip(_SPACE + b"\0")
    _check_length(length if padded else len(data) - start, length, "bytes of pixels")
    return np.frombuffer(data, dtype, count, start).reshape(shape)


def _check_length(held: int, claimed: int, unit: str) -> None:
    if held != claimed:
        state = "truncated" if held < claimed else "damaged"
        raise ValueError(f"it is {state}: its header calls for {claimed} {unit}, and it has {held}")
