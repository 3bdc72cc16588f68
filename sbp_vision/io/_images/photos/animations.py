"""GIF, WebP, AVIF and BMP, of which all but the last may move."""

import io
import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any, BinaryIO

import numpy as np

from ..channels import stretched
from ..exif import reset_orientation, turned, upright
from ..limits import Refusal, check_size, decoding
from ..metadata import LOOPS, Metadata, frame_times, left_out, with_native
from ..planes import Stack, count_planes, lazy_stack, picture_stack
from ..source import InputFile
from . import pillow

_WEBP = {"lossless": True, "exact": True}
_CLEAR = 255  # the index of a GIF's transparent colour


def read(plugin: str, source: InputFile) -> list[Stack]:
    data, kind = source.read(), plugin.upper()
    image = pillow.open_image(plugin, data)
    with decoding(kind):
        if plugin == "Gif":
            _check_gif(data)
        count, metadata = getattr(image, "n_frames", 1), pillow.read_metadata(image)
        if count == 1:
            deep = _deep_avif(data) if plugin == "Avif" else None
            pixels = pillow.shown_pixels(image) if deep is None else deep
            return [picture_stack(*upright(pixels, metadata))]
        source.check_memory((image.height, image.width, 4), np.uint8)
        # A GIF counts repeats, and without that count plays once; the others count plays.
        loops = image.info.get("loop", 1 if plugin == "Gif" else 0)
        loops += bool(plugin == "Gif" and image.info.get("loop"))
        mode, delays = _survey(image, count)
    if plugin == "Avif" and _avif_bits(data) > 8:
        left_out("the depth beyond 8 bits", "an AVIF animation is read at 8")
    metadata, orientation = reset_orientation(metadata)
    metadata = replace(metadata, times=tuple(ms / 1000 for ms in accumulate(delays, initial=0)))

    def frame(number: int) -> np.ndarray:
        image.seek(number)
        return turned(pillow.shown_pixels(image, mode), orientation)

    shape = turned(np.broadcast_to(0, (image.height, image.width, len(mode))), orientation).shape
    metadata = with_native(metadata, {LOOPS: loops} if loops else {})
    return [lazy_stack("T", (count,), shape, np.uint8, source.guarded(kind, frame), metadata)]


def write_webp(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    """Write losslessly, frame by frame. Pillow would hold every frame, and merge equal ones."""
    (stack,) = stacks
    count, metadata = count_planes(stack), stack.metadata
    if count == 1:
        extras = {"exif": metadata.exif, "icc_profile": metadata.icc_profile, "xmp": metadata.xmp}
        pillow.save("WEBP", file, next(stack.planes()), **extras, **_WEBP)
        return
    height, width = stack.pixels.shape[len(stack.leading) :][:2]
    size = _three_bytes(width - 1) + _three_bytes(height - 1)
    stated = metadata.icc_profile, "A" in stack.bands, metadata.exif, metadata.xmp, True
    flags = sum(32 >> bit for bit, value in enumerate(stated) if value)
    file.write(b"RIFF\0\0\0\0WEBP" + _riff(b"VP8X", struct.pack("<I", flags) + size))
    file.write(_riff(b"ICCP", metadata.icc_profile))
    file.write(_riff(b"ANIM", struct.pack("<IH", 0, min(metadata.native.get(LOOPS, 0), 65535))))
    for plane, delay in zip(stack.planes(), _delays(metadata, count, 1000, 2**24), strict=True):
        pillow.save("WEBP", still := io.BytesIO(), plane, **_WEBP)
        pixels = still.getvalue()[still.getvalue().index(b"VP8L") :]
        file.write(_riff(b"ANMF", bytes(6) + size + _three_bytes(delay) + b"\2" + pixels))
    file.write(_riff(b"EXIF", metadata.exif) + _riff(b"XMP ", metadata.xmp))
    length = file.tell() - 8
    if length >= 2**32 - 2:
        raise ValueError("WebP holds at most 4 GB; use .png or .mkv")
    file.seek(4)
    file.write(struct.pack("<I", length))


def write_gif(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    """Write each frame whole, with a palette of its own."""
    from PIL import GifImagePlugin

    (stack,) = stacks
    count, metadata = count_planes(stack), stack.metadata
    delays = _delays(metadata, count, 100, 2**16) if count > 1 else [0]
    plays = metadata.native.get(LOOPS, 0) if count > 1 else 1
    info: dict[str, Any] = {} if plays == 1 else {"loop": min(max(plays - 1, 0), 65535)}
    if comment := metadata.native.get(pillow.COMMENT):
        info["comment"] = comment
    options = {"transparency": _CLEAR, "disposal": 2} if "A" in stack.bands else {"disposal": 1}
    for number, (plane, delay) in enumerate(zip(stack.planes(), delays, strict=True)):
        frame = _with_palette(np.atleast_3d(plane))
        if not number:
            frame.info["version"] = b"89a"
            file.writelines(GifImagePlugin.getheader(frame.copy(), info={**info, "duration": 1})[0])
        settings = {"duration": 10 * delay, "include_color_table": True, **options}
        file.writelines(GifImagePlugin.getdata(frame, **settings))
    file.write(b";")


def _survey(image: Any, count: int) -> tuple[str, list[float]]:
    """Return a mode that suits every frame, and each one's milliseconds."""
    size, is_grey, is_opaque, delays = image.size, image.format == "GIF", True, []
    for number in range(count):
        image.seek(number)
        if image.size != size:
            check_size(*image.size)
            raise Refusal("a frame lies outside the picture")
        pixels = pillow.shown_pixels(image, "RGBA")
        is_opaque = is_opaque and pixels[..., 3].min() == 255
        is_grey = is_grey and bool((pixels[..., 1:3] == pixels[..., :1]).all())
        delays.append(image.info.get("duration", 100))
    return ("L" if is_grey else "RGB") + ("" if is_opaque else "A"), delays


def _check_gif(data: bytes) -> None:
    """Walk through the blocks: Pillow takes a file that is cut between frames for a short one."""

    def palette(flags: int) -> int:
        return 6 << (flags & 7) if flags & 128 else 0

    position = 13 + palette(data[10])
    while position < len(data) and data[position] in b"!,":
        is_frame = data[position] == ord(",")
        position += 11 + palette(data[position + 9]) if is_frame else 2
        while position < len(data) and data[position]:
            position += data[position] + 1
        position += 1
    if position >= len(data):
        raise Refusal("the GIF file is truncated")


def _avif_bits(data: bytes) -> int:
    flags = data[data.index(b"av1C") + 6] if b"av1C" in data else 0
    return 8 if not flags & 0x40 else 12 if flags & 0x20 else 10


def _deep_avif(data: bytes) -> np.ndarray | None:
    """Decode a picture of 10 or 12 bits, which Pillow narrows to 8."""
    import imagecodecs

    if (bits := _avif_bits(data)) == 8:
        return None
    return stretched(imagecodecs.avif_decode(data), 2**bits - 1)


def _delays(metadata: Metadata, count: int, per_second: int, limit: int) -> Iterator[int]:
    """Round the moments, not the delays, so that the errors do not add up."""
    moments = frame_times(metadata, count) * per_second
    delays = np.diff(moments.round()).clip(0, limit - 1)
    if abs(delays - np.diff(moments)).max() > 0.0015 * per_second:
        left_out("the exact timing", f"this format counts in steps of 1/{per_second} second")
    return map(int, delays)


def _with_palette(plane: np.ndarray) -> Any:
    from PIL import Image

    has_alpha = plane.shape[2] in (2, 4)
    colour = Image.fromarray(plane[..., [0, 1, 2] if plane.shape[2] > 2 else [0, 0, 0]])
    if colour.getcolors(256 - has_alpha) is None or (has_alpha and (plane[..., -1] % 255).any()):
        left_out("some of the colour", "GIF holds 256 colours a frame; .png and .webp hold all")
    frame = colour.quantize(256 - has_alpha)
    frame.putpalette(bytes(frame.getpalette() or ()).ljust(768, b"\0"))
    if has_alpha:
        frame.paste(_CLEAR, mask=Image.fromarray(plane[..., -1] < 128))
    return frame


def _three_bytes(number: int) -> bytes:
    return number.to_bytes(3, "little")


def _riff(name: bytes, content: bytes | None) -> bytes:
    if not content:
        return b""
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)
