"""NumPy's own format."""

import math
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from ..limits import check_real, check_size, decoding
from ..metadata import UNNAMED, Metadata
from ..planes import LazyPlanes, Stack
from ..source import InputFile


def read(source: InputFile) -> list[Stack]:
    """Return the array. Pickled objects are never loaded."""
    npy = np.lib.format
    with source.open() as file, decoding("NumPy"):
        old = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, stored = read_header(file)
        start = file.tell()
    check_real(stored)
    axes, metadata = guess_axes(shape)
    height, width = (shape[axes.index(axis)] for axis in "YX")
    others = math.prod(shape) // max(height * width, 1)
    check_size(width, height, (source.size - start) / (stored.itemsize * others) if others else 0)
    plane = shape if fortran else shape[axes.index("Y") :]
    length = math.prod(plane) * stored.itemsize

    def read_plane(number: int) -> np.ndarray:
        with source.open() as file:
            file.seek(start + number * length)
            values = np.frombuffer(file.read(length), stored)
        values = values.reshape(plane, order="F" if fortran else "C")
        return values * np.uint8(255) if stored.kind == "b" else values

    dtype = np.uint8 if stored.kind == "b" else stored
    if shape[2:] == (1,):
        shape, axes, plane = shape[:2], "YX", plane[:2]
    pixels = LazyPlanes(shape, dtype, len(plane), source.guarded("NumPy", read_plane))
    return [Stack(pixels, axes, metadata)]


def write(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    (stack,) = stacks
    dtype = np.dtype(stack.pixels.dtype)
    header: dict[str, Any] = {"descr": dtype.str, "fortran_order": False}
    np.lib.format.write_array_header_1_0(file, {**header, "shape": tuple(stack.pixels.shape)})
    for plane in stack.planes():
        file.write(np.ascontiguousarray(plane, dtype).data)


def guess_axes(shape: tuple[int, ...]) -> tuple[str, Metadata]:
    """Return a bare array's axes, and metadata that say whether the user has to name them."""
    if len(shape) < 2:
        raise ValueError(f"it has shape {shape}; an image has at least two axes")
    plane = "YXS" if len(shape) > 2 and 1 <= shape[-1] <= 4 else "YX"
    return plane.rjust(len(shape), "Q"), Metadata(native={UNNAMED: len(shape) > len(plane)})
