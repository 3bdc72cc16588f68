"""A PNG file as a whole: one picture, or the frames of an animation.

Pillow narrows 16-bit frames, and holds every frame while it writes.
"""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import accumulate
from typing import Any, BinaryIO

import numpy as np

from ..channels import as_type
from ..exif import reset_orientation, turned, upright
from ..limits import Refusal, decoding
from ..metadata import LOOPS, TIMING, frame_times, left_out, with_native
from ..photos import png
from ..planes import Rewinding, Stack, count_planes, image_stack, lazy_stack
from ..source import InputFile

_CONTROL = struct.Struct(">IIIIIHHBB")
_CLEAR, _RESTORE = 1, 2  # what becomes of a frame's area afterwards
_LARGEST = 65535  # of a delay's numerator and denominator


@dataclass
class _Patch:
    """A frame: the area of the canvas that it paints, how, and for how long."""

    area: tuple[slice, slice]
    size: bytes
    seconds: float
    disposal: int
    blends: bool
    #: Where its pixels lie in the file.
    data: list[slice] = field(default_factory=list)


def read(source: InputFile) -> list[Stack]:
    with source.open() as file:
        chunks = list(png.split(file))
    width, height, depth, colour = png.check_header(chunks, source.size)
    metadata, named = png.read_metadata(chunks), dict(chunks)
    if b"acTL" not in named:
        return [image_stack(*upright(png.decode(source.read()), metadata))]
    with decoding("PNG"):
        count, loops = struct.unpack(">II", named[b"acTL"])
        patches, has_cover = _patches(chunks, width, height)
    if len(patches) != count or not count or not all(patch.data for patch in patches):
        raise ValueError(f"the PNG file is damaged: it has {len(patches)} frames of {count}")
    metadata, orientation = reset_orientation(metadata)
    native = {LOOPS: loops} if loops else {}
    metadata = with_native(metadata, native | ({"the cover picture": None} if has_cover else {}))
    times = tuple(accumulate((patch.seconds for patch in patches), initial=0.0))
    samples = (3 if colour & 2 else 1) + bool(colour & 4 or b"tRNS" in named)
    shape, dtype = (height, width, samples), np.uint16 if depth == 16 else np.uint8
    frames = Rewinding(lambda: _painted(source, patches, named, np.zeros(shape, dtype)))
    shown = turned(np.broadcast_to(0, shape), orientation).shape
    plane = source.guarded("PNG", lambda number: turned(frames(number), orientation))
    return [lazy_stack("T", (count,), shown, dtype, plane, replace(metadata, times=times))]


def write(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    (stack,) = stacks
    count, metadata = count_planes(stack), stack.metadata
    is_animated = count > 1 or metadata.times is not None
    delays = np.diff(frame_times(metadata, count)) if is_animated else [0.0]
    if max(delays) > _LARGEST:
        left_out(TIMING, "a PNG frame lasts at most 18 hours")
    sequence = iter(range(2**31))
    for number, (plane, seconds) in enumerate(zip(stack.planes(), delays, strict=True)):
        header, parts = png.encode(plane)
        chunks: list[png.Chunk] = []
        if not number:
            file.write(png.SIGNATURE)
            chunks += [(b"IHDR", header), *png.metadata_chunks(metadata, len(stack.bands) > 2)]
            if is_animated:
                chunks.append((b"acTL", struct.pack(">II", count, metadata.native.get(LOOPS, 0))))
        if is_animated:
            size = plane.shape[1], plane.shape[0], 0, 0
            chunks.append((b"fcTL", _CONTROL.pack(next(sequence), *size, *_delay(seconds), 0, 0)))
        if number:
            chunks.append((b"fdAT", b"".join([struct.pack(">I", next(sequence)), *parts])))
        else:
            chunks += [(b"IDAT", part) for part in parts]
        file.writelines(png.packed(*chunk) for chunk in chunks)
    file.write(png.packed(b"IEND", b""))


def _delay(seconds: float) -> tuple[int, int]:
    seconds = min(max(seconds, 0), _LARGEST)
    return Fraction(seconds).limit_denominator(int(_LARGEST / max(seconds, 1))).as_integer_ratio()


def _patches(chunks: Sequence[png.Chunk], width: int, height: int) -> tuple[list[_Patch], bool]:
    """Return the frames, and whether a picture for viewers that cannot animate precedes them."""
    patches: list[_Patch] = []
    has_cover = False
    for name, content in chunks:
        if name == b"fcTL":
            _, across, down, left, top, ticks, rate, disposal, blends = _CONTROL.unpack(content)
            if not (across and down) or left + across > width or top + down > height:
                raise Refusal("the PNG file is damaged: a frame lies outside the picture")
            area = slice(top, top + down), slice(left, left + across)
            seconds = ticks / (rate or 100)
            patches.append(_Patch(area, bytes(content[4:12]), seconds, disposal, bool(blends)))
        elif name == b"IDAT" and not patches:
            has_cover = True
        elif name in (b"IDAT", b"fdAT"):
            numbering = 4 if name == b"fdAT" else 0
            patches[-1].data.append(slice(content.start + numbering, content.stop))
    return patches, has_cover


def _painted(
    source: InputFile, patches: Sequence[_Patch], named: dict[bytes, Any], canvas: np.ndarray
) -> Iterator[np.ndarray]:
    palette = [(name, named[name]) for name in (b"PLTE", b"tRNS") if name in named]
    for patch in patches:
        header = b"IHDR", patch.size + bytes(named[b"IHDR"][8:])
        chunks = header, *palette, (b"IDAT", _pixel_data(source, patch)), (b"IEND", b"")
        top = np.atleast_3d(png.decode(png.SIGNATURE + b"".join(png.packed(*c) for c in chunks)))
        before = canvas[patch.area].copy()
        canvas[patch.area] = _over(top, before) if patch.blends and top.shape[2] % 2 == 0 else top
        yield canvas.copy()
        if patch.disposal in (_CLEAR, _RESTORE):
            canvas[patch.area] = 0 if patch.disposal == _CLEAR else before


def _pixel_data(source: InputFile, patch: _Patch) -> bytes:
    parts = []
    with source.open() as file:
        for place in patch.data:
            file.seek(place.start)
            parts.append(file.read(max(place.stop - place.start, 0)))
    return b"".join(parts)


def _over(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    white = np.float32(np.iinfo(top.dtype).max)
    upper = top[..., -1:] / white
    lower = bottom[..., -1:] / white * (1 - upper)
    cover = upper + lower
    colour = (top[..., :-1] * upper + bottom[..., :-1] * lower) / np.where(cover > 0, cover, 1)
    return as_type(np.dstack([colour, cover * white]), top.dtype)
