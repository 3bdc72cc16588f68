"""GIF, still or moving."""

import io
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from ..limits import Refusal
from ..metadata import LOOPS, PROFILE, XMP, left_out, with_native
from ..photos import pillow
from ..planes import Stack, count_planes
from ..source import InputFile
from . import frames

_CLEAR = 255  # the index of the transparent colour
_SQUARE = 0, 49  # codes for the pixels' shape
_EXTENSIONS = {b"XMP DataXMP": f"the GIF's {XMP}", b"ICCRGBG1012": f"{PROFILE} from a GIF"}


def read(source: InputFile) -> list[Stack]:
    file = source.open()
    source.close_later(file)
    image = pillow.open_image("Gif", file)
    with source.open() as blocks:
        unread = [_EXTENSIONS[name] for name in _applications(blocks) if name in _EXTENSIONS]
    unread += [] if source.head[12] in _SQUARE else [pillow.RATIO]
    metadata = with_native(pillow.read_metadata(image), dict.fromkeys(unread))
    repeats = image.info.get("loop")  # after the first time; 0 is for ever
    return frames.read(source, image, metadata, 1 if repeats is None else repeats and repeats + 1)


def write(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    """Write each frame whole, with a palette of its own."""
    from PIL import GifImagePlugin

    (stack,) = stacks
    count, metadata = count_planes(stack), stack.metadata
    delays = frames.delays(metadata, count, 100, 2**16) if count > 1 else [0]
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
        file.writelines(GifImagePlugin.getdata(frame, (0, 0), **settings))
    file.write(b";")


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


def _applications(file: BinaryIO) -> set[bytes]:
    """Walk through the blocks, and return the names of those that programs have added.

    Pillow takes a file that is cut between frames for a short one.
    """

    def take(count: int) -> bytes:
        if len(content := file.read(count)) < count:
            raise Refusal("the GIF file is truncated")
        return content

    def skip_palette(flags: int) -> None:
        file.seek(6 << (flags & 7) if flags & 128 else 0, io.SEEK_CUR)

    names = set()
    skip_palette(take(13)[10])
    while (kind := take(1)) in (b"!", b","):
        if kind == b",":
            skip_palette(take(9)[8])
        is_application = take(1) == b"\xff" and kind == b"!"
        part = take(take(1)[0])
        names |= {part} if is_application else set()
        while part:
            part = take(take(1)[0])
    return names
