"""OpenEXR: each part is an image, with every channel as a band."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..channels import as_type
from ..limits import Refusal, check_size, decoding, optional
from ..metadata import Metadata, left_out
from ..planes import Stack, lazy_stack
from ..source import InputFile
from .layers import Channel, classify

ATTRIBUTES, NAMES = KEEPS = "the OpenEXR attributes", "the names of the channels"
_LAYOUT = "_exr"
_TYPES = np.uint32, np.float16, np.float32  # by their codes in the file
_STRUCTURE = {"channels", "compression", "lineOrder", "type", "tiles", "chunkCount", "version"}
_STRUCTURE |= {"dataWindow", "displayWindow", "screenWindowCenter", "screenWindowWidth"}
_DERIVED = "channels", "chunkCount"
_LOSSLESS = "NO", "RLE", "ZIPS", "ZIP", "PIZ"
_MULTIPART = 0x1000  # a flag in the version field


@dataclass(frozen=True)
class _PartLayout:
    """A part's header and its channels, in the order of the bands."""

    header: dict[str, Any]
    channels: list[Channel]

    def __reduce__(self) -> tuple[Any, ...]:
        """The library's types do not pickle, so the attributes travel in a file of one pixel."""
        library = _library()
        header = {key: value for key, value in self.header.items() if key not in _DERIVED}
        windows = {key: header.pop(key) for key in ("dataWindow", "displayWindow")}
        if "tiles" in header:
            header["tiles"] = _one_level(library, header["tiles"])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "header.exr")
            library.File(header, {"Y": np.zeros((1, 1), np.float32)}).write(str(path))
            return _unpickled, (path.read_bytes(), windows, self.channels)


def _unpickled(content: bytes, windows: dict[str, Any], channels: list[Channel]) -> _PartLayout:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "header.exr")
        path.write_bytes(content)
        header = dict(_library().File(str(path), header_only=True).parts[0].header)
    return _PartLayout(header | windows, channels)


def read(source: InputFile) -> list[Stack]:
    library, path = _library(), source.on_disk("OpenEXR")
    with decoding("OpenEXR"):
        with source.open() as file:
            parts = _channel_lists(file)
            table = file.tell()
        opened = library.File(path, separate_channels=True, header_only=True)
        headers = [dict(part.header) for part in opened.parts]
        shapes = [_shape(header) for header in headers]
    total = sum(h * w * len(channels) for (h, w), channels in zip(shapes, parts, strict=True))
    source.check_memory((total,), np.float32)
    with decoding("OpenEXR"), source.open() as file:
        _check_complete(file, table, headers, source.size)

    @cache
    def decoded() -> Any:
        whole = library.File(path, separate_channels=True)
        if len(whole.parts) != len(parts):  # the library prints the cause, and goes on
            raise Refusal("the OpenEXR file is truncated or damaged")
        return whole

    def read_part(index: int, channels: list[Channel], dtype: np.dtype, _: int) -> np.ndarray:
        pixels = np.empty((*shapes[index], len(channels)), dtype)
        for band, (name, _, _, across, down) in enumerate(channels):
            values = decoded().parts[index].channels[name].pixels
            if (across, down) != (1, 1):
                values = values.repeat(down, 0).repeat(across, 1)
            pixels[..., band] = values
        return pixels

    def channel_values(index: int, name: str) -> np.ndarray:
        with decoding("OpenEXR"):
            return decoded().parts[index].channels[name].pixels

    stacks = []
    for index, (channels, bands, roles) in enumerate(
        classify(headers, parts, channel_values, source)
    ):
        dtype = np.result_type(*(channel.dtype for channel in channels))
        plane = source.guarded("OpenEXR", partial(read_part, index, channels, dtype))
        metadata = Metadata(bands=bands, native=_native(headers[index], channels), roles=roles)
        stacks.append(lazy_stack("", (), (*shapes[index], len(bands)), dtype, plane, metadata))
    return stacks


def write(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    library = _library()
    parts = [
        _part(library, stack, f"part{n}" * (len(stacks) > 1)) for n, stack in enumerate(stacks)
    ]
    try:
        library.File(parts).write(file.name)
    except Exception as error:  # the library's own type, or RuntimeError
        raise ValueError(f"OpenEXR refused it ({error})") from error


def _library() -> Any:
    return optional("OpenEXR", "OpenEXR", "exr")


def _channel_lists(file: BinaryIO) -> list[list[Channel]]:
    """Read each part's channels; the library gives their types only after it has decoded them."""

    def word() -> str:
        return b"".join(iter(lambda: file.read(1).strip(b"\0"), b"")).decode()

    def numbers(count: int) -> list[int]:
        return np.frombuffer(file.read(4 * count), "<u4", count).tolist()

    parts: list[list[Channel]] = []
    is_multipart = numbers(2)[1] & _MULTIPART
    while name := word():
        parts.append([])
        while name:
            word()
            end = numbers(1)[0] + file.tell()
            while name == "channels" and (channel := word()):
                code, linear, across, down = numbers(4)
                parts[-1].append(Channel(channel, _TYPES[code], bool(linear & 255), across, down))
            file.seek(end)
            name = word()
        if not is_multipart:
            break
    return parts


def _check_complete(file: BinaryIO, table: int, headers: list[dict[str, Any]], size: int) -> None:
    """Follow the table of chunks to the last one; the library would print its own complaints."""

    def number(length: int) -> int:
        return int.from_bytes(file.read(length), "little")

    file.seek(table)
    first, last = size, 0
    while file.tell() < first:
        offset = number(8)
        first, last = min(first, offset), max(last, offset)
    file.seek(min(last, size))
    is_tiled = "tiled" in str(headers[number(4) if len(headers) > 1 else 0].get("type"))
    file.seek(16 if is_tiled else 4, 1)
    if first < table or number(4) + file.tell() > size:
        raise Refusal("the OpenEXR file is truncated")


def _shape(header: dict[str, Any]) -> tuple[int, int]:
    if "deep" in str(header.get("type")):
        raise Refusal("it holds deep data, with many samples at a pixel; flatten it first")
    (left, top), (right, bottom) = (map(int, corner) for corner in header["dataWindow"])
    check_size(right - left + 1, bottom - top + 1)
    return bottom - top + 1, right - left + 1


def _native(header: dict[str, Any], channels: list[Channel]) -> dict[str, Any]:
    native: dict[str, Any] = {_LAYOUT: _PartLayout(header, channels)}
    is_cropped = not np.array_equal(header["dataWindow"], header["displayWindow"])
    stated = set(header) - _STRUCTURE - {"pixelAspectRatio"}
    if stated or is_cropped or header["pixelAspectRatio"] != 1:
        native[ATTRIBUTES] = None
    if "".join(channel.name for channel in channels) not in ("Y", "YA", "RGB", "RGBA"):
        native[NAMES] = None
    return native


def _part(library: Any, stack: Stack, name: str) -> Any:
    pixels = np.atleast_3d(next(stack.planes()))
    layout = stack.metadata.native.get(_LAYOUT, _PartLayout({}, []))
    header, channels = layout.header, layout.channels
    if len(channels) != pixels.shape[2]:
        channels = _new_channels(stack)
        if "A" in stack.bands and stack.metadata.bands:  # OpenEXR's colour is premultiplied
            alpha = pixels[..., [stack.bands.index("A")]]
            pixels = np.where([band in "RGBL" for band in stack.bands], pixels * alpha, pixels)
    header = _header(library, header, pixels.shape[:2])
    planes = {}
    for band, (own, dtype, is_linear, across, down) in enumerate(channels):
        values = pixels[::down, ::across, band]
        values = values if values.dtype == dtype else as_type(values, np.dtype(dtype))
        planes[own] = library.Channel(own, np.ascontiguousarray(values), across, down, is_linear)
    full = {own: plane for own, plane in planes.items() if plane.pixels.shape == pixels.shape[:2]}
    part = library.Part(header, full, header.get("name", name))
    part.channels.update(planes)  # the constructor would refuse subsampled chroma
    return part


def _new_channels(stack: Stack) -> list[Channel]:
    dtype = stack.pixels.dtype.type
    if dtype not in _TYPES:
        left_out("the precision beyond float32", "OpenEXR has no wider type")
    names: list[str] = []
    for number, band in enumerate(stack.bands.upper()):
        name = "Y" if band == "L" and stack.bands.upper() in ("L", "LA") else band
        names.append(name if name in "RGBAY" and name not in names else f"band{number:03}")
    return [Channel(name, dtype if dtype in _TYPES else np.float32, False, 1, 1) for name in names]


def _one_level(library: Any, tiles: Any) -> Any:
    plain = library.TileDescription()
    plain.xSize, plain.ySize, plain.roundingMode = tiles.xSize, tiles.ySize, tiles.roundingMode
    return plain


def _header(library: Any, stated: dict[str, Any], shape: tuple[int, ...]) -> dict[str, Any]:
    header = {key: value for key, value in stated.items() if key not in _DERIVED}
    if stated and _shape(stated) != shape:
        left_out("the data window", "the image's size has changed")
        del header["dataWindow"], header["displayWindow"]
    if (
        str(header.get("compression")).rpartition(".")[2].removesuffix("_COMPRESSION")
        not in _LOSSLESS
    ):
        header["compression"] = library.ZIP_COMPRESSION
    if "tiles" in header and header["tiles"].mode != library.ONE_LEVEL:
        left_out("each reduced copy (mipmap)", "only the full image is written")
        header["tiles"] = _one_level(library, header["tiles"])
    header["lineOrder"] = library.INCREASING_Y
    return {"type": library.scanlineimage, **header}
