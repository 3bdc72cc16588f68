"""NumPy's own format."""

import io
import math
from typing import BinaryIO

import numpy as np

from .limits import check_size, decoding
from .metadata import Metadata, Picture


def decode(data: bytes) -> Picture:
    """Return the array. Pickled objects are never loaded."""
    stream, npy = io.BytesIO(data), np.lib.format
    with decoding("NumPy"):
        old = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
    if dtype.kind not in "buif":
        raise ValueError(f"it holds {dtype} values, not real numbers")
    if len(shape) != 2 and not (len(shape) == 3 and 1 <= shape[2] <= 4):
        raise ValueError(f"it has shape {shape}; an image is [H, W], or [H, W, C] with C up to 4")
    room = (len(data) - stream.tell()) / (dtype.itemsize * math.prod(shape[2:]))
    check_size(shape[1], shape[0], room)
    values = np.frombuffer(data, dtype, math.prod(shape), stream.tell())
    values = values.reshape(shape, order="F" if fortran else "C")
    return values * np.uint8(255) if dtype.kind == "b" else values, Metadata()


def encode(file: BinaryIO, pixels: np.ndarray, metadata: Metadata) -> None:
    """Write the array."""
    np.save(file, pixels, allow_pickle=False)
