"""Planes that follow a header, in a file that may be gzipped."""

import math
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from typing import BinaryIO

import numpy as np

from ..limits import Refusal, check_size, decoding
from ..planes import Stack, is_upright
from ..source import GZIP, InputFile

_AT_ONCE = 2**22  # bytes
_MOST_PACKING = 1032  # the most bytes that deflate gives for one


def opened(source: InputFile) -> BinaryIO:
    import gzip

    is_packed = source.head.startswith(GZIP)
    return gzip.open(source.name_or_stream()) if is_packed else source.open()  # type: ignore[return-value]


def check_room(source: InputFile, kind: str, length: int) -> None:
    if length > source.size * (_MOST_PACKING if source.head.startswith(GZIP) else 1):
        raise Refusal(f"the {kind} file is truncated: its header calls for more than it holds")


def plane_reader(
    source: InputFile, kind: str, start: int, shape: tuple[int, ...], stored: np.dtype
) -> Callable[[int], np.ndarray]:
    """Check that the file holds ``[..., H, W]`` values, and return what reads one plane of them."""
    check_size(shape[-1], shape[-2])
    if min(shape) < 1:
        raise Refusal(f"its header claims the shape {shape}")
    source.check_memory(shape[-2:], stored)
    end, length = (math.prod(each) * stored.itemsize for each in (shape, shape[-2:]))
    check_room(source, kind, start + end)
    unpacked = None
    if source.head.startswith(GZIP) and not source.is_output:
        unpacked = _unpacked(source, kind, start + end)

    def read(number: int) -> np.ndarray:
        file = unpacked or opened(source)
        try:
            file.seek(start + number * length)
            return np.frombuffer(file.read(length), stored)
        finally:
            if file is not unpacked:
                file.close()

    return source.guarded(kind, read)


def _unpacked(source: InputFile, kind: str, length: int) -> BinaryIO:
    """Only its end shows that a gzip stream is whole, and a step back would start it again."""
    plain = tempfile.TemporaryFile()  # noqa: SIM115
    source.close_later(plain)
    with decoding(kind), opened(source) as packed:
        while plain.tell() <= length and (block := packed.read(_AT_ONCE)):
            plain.write(block)
    if plain.tell() < length:
        raise Refusal(f"the {kind} file is truncated: its header calls for more than it holds")
    return plain


def gzipped(
    write: Callable[[BinaryIO, Sequence[Stack]], None], file: BinaryIO, stacks: Sequence[Stack]
) -> None:
    """Go through a plain file, since a header may sum up the values after it."""
    import gzip

    with (
        tempfile.TemporaryFile(dir=os.path.dirname(file.name)) as plain,
        gzip.GzipFile("", "wb", 1, file, mtime=0) as packed,
    ):
        write(plain, stacks)
        plain.seek(0)
        shutil.copyfileobj(plain, packed)


def lack_of_volume(stack: Stack, most_leading: int) -> str | None:
    fits = is_upright(stack) and len(stack.leading) <= most_leading
    return None if fits else f"the axes {stack.axes}"


def squeezed(axes: str, sizes: Sequence[int]) -> tuple[str, tuple[int, ...]]:
    kept = [(axis, size) for axis, size in zip(axes, sizes, strict=True) if size > 1]
    return "".join(axis for axis, _ in kept), tuple(size for _, size in kept)


_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "um": 1e-6, "micron": 1e-6, "nm": 1e-9}
_METRES["Å"] = 1e-10


def voxel_size(stack: Stack, unit: str) -> list[float] | None:
    """Return the steps along X, Y and Z in `unit`, if the stack states them in known units."""
    steps = {axis: step for axis, step in stack.metadata.spacing.items() if axis in "XYZ"}
    if not steps or any(own not in _METRES for _, own in steps.values()):
        return None
    sizes = {axis: step * _METRES[own] / _METRES[unit] for axis, (step, own) in steps.items()}
    return [sizes.get(axis, sizes.get("X", 1.0)) for axis in "XYZ"]
