"""Small files, built by hand or by other libraries than the one that reads them."""

import struct
import zlib

import numpy as np
import pytest
from PIL import Image

from sbp_vision.io import read_stack, write_stack

#: Makes an error of any warning that metadata were dropped, unless the test expects it.
NO_LOSSES = pytest.mark.filterwarnings("error:.*(has no place for|is left out)")
CALIBRATION = """cam0=[1000.5 0 30.25; 0 1000.5 20.5; 0 0 1]
cam1=[1000.5 0 42.75; 0 1000.5 20.5; 0 0 1]
doffs=12.5
baseline=193.001
width=96
height=64
ndisp=16
vmin=3
"""


def random_image(dtype="u1", channels=0, size=(5, 7)):
    shape = (*size, channels) if channels else size
    rng, dtype = np.random.default_rng(0), np.dtype(dtype)
    if dtype.kind == "f":
        return rng.normal(0, 1e4, shape).astype(dtype)
    return rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, shape, dtype)


def png_chunk(name, content):
    checksum = zlib.crc32(name + content)
    return struct.pack(">I", len(content)) + name + content + struct.pack(">I", checksum)


def png_bytes(width, rows, depth, colour_type, extra=b"", height=None):
    header = struct.pack(">IIBBBBB", width, height or len(rows), depth, colour_type, 0, 0, 0)
    pixels = png_chunk(b"IDAT", zlib.compress(b"".join(b"\0" + bytes(row) for row in rows)))
    return (
        b"\x89PNG\r\n\x1a\n" + png_chunk(b"IHDR", header) + extra + pixels + png_chunk(b"IEND", b"")
    )


def camera_exif(orientation=1):
    exif = Image.Exif()
    exif.update({0x0112: orientation, 0x010F: "Maker"})
    exif[0x8769] = {0x8827: 3200, 0x9003: "2020:01:02 03:04:05", 0xA002: 7, 0xA003: 5}
    exif[0x8825] = {1: "N"}
    return exif


def read_all(path, **options):
    """Return each series of a file as its axes and its values."""
    return [(stack.axes, np.asarray(stack.pixels)) for stack in read_stack(path, **options)]


def copied(source, name):
    """Pass a file through the reader and the writer, plane by plane, and return the copy."""
    target = source.with_name(name)
    write_stack(target, [stack.with_planes(stack.planes()) for stack in read_stack(source)])
    return target


def cut_short(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    return path
