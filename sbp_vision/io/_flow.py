"""Optical flow: Middlebury's .flo, KITTI's PNG, and arrays of floats."""

import struct
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.arrays import as_array
from ._files import PathLike, check_writable, naming, reading, writing
from ._images.dispatch import identify
from ._images.images import read_image, write_image

_SUFFIXES = ".flo", ".png", ".npy"

_FLO_TAG = b"PIEH"  # the float 202021.25
_FLO_HEADER = struct.Struct("<4sii")  # the tag, the width and the height
_FLO_UNKNOWN, _FLO_LARGEST = 1e10, 1e9  # what is written for unknown, and what is read as known
_KITTI_SCALE, _KITTI_ZERO = 64, 2**15


def read_flow(path: PathLike) -> np.ndarray:
    """Read an optical flow field.

    Parameters
    ----------
    path : str or path
        Middlebury's ``.flo``, as Sintel and OpenCV write it too; KITTI's 16-bit PNG; a NumPy or
        TIFF file of floats ``[H, W, 2]``; or FlyingThings3D's PFM, whose third channel is zero.

    Returns
    -------
    ndarray of float32, shape [H, W, 2]
        Motions in pixels, x and then y, with ``inf`` in both where unknown.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged, or is an image such as a preview.

    See Also
    --------
    write_flow : The other way.
    """
    with naming("read", path), open(path, "rb") as file:
        is_flo = file.read(len(_FLO_TAG)) == _FLO_TAG
    if is_flo:
        with reading(path) as data:
            return _with_unknowns(_parse_flo(data))
    with naming("read", path):
        if Path(path).suffix.lower() == ".flo" and identify(path) is None:
            raise ValueError("it is empty or does not begin with PIEH, as a .flo file does")
        return _with_unknowns(_from_image(read_image(path)))


def write_flow(path: PathLike, flow: ArrayLike) -> None:
    """Write an optical flow field, whole or not at all.

    Parameters
    ----------
    path : str or path
        ``.flo`` and ``.npy`` hold float32. ``.png`` is KITTI's format: 16 bits, in steps of 1/64
        pixel from −512 to just under 512.
    flow : array, shape [H, W, 2]
        Motions in pixels, x and then y; ``inf``, NaN or masked where unknown.

    Raises
    ------
    OSError
        If the file cannot be written.
    ValueError
        If the format cannot hold the values.

    See Also
    --------
    read_flow : The other way.
    """
    values = np.ma.filled(as_array(flow, "the flow").astype(np.float32), np.inf)
    if values.ndim != 3 or values.shape[2] != 2 or not values.size:
        raise ValueError(f"a flow has the shape [H, W, 2], with x and y last, not {values.shape}")
    values, suffix = _with_unknowns(values), Path(path).suffix.lower()
    with naming("write", path):
        if suffix not in _SUFFIXES:
            raise ValueError("a flow needs .flo, .npy or .png (16-bit, as in KITTI)")
        check_writable(path)
        if suffix == ".flo":
            with writing(path) as file:
                file.write(_FLO_HEADER.pack(_FLO_TAG, values.shape[1], values.shape[0]))
                file.write(
                    np.minimum(values, _FLO_UNKNOWN, order="C").astype("<f4", copy=False).data
                )
        else:
            write_image(path, _to_kitti(values) if suffix == ".png" else values)


def _parse_flo(data: bytes) -> np.ndarray:
    if len(data) < _FLO_HEADER.size:
        raise ValueError("it is cut short within its header")
    _, width, height = _FLO_HEADER.unpack_from(data)
    if min(width, height) < 1:
        raise ValueError(f"it is damaged: its header gives a size of {width} × {height}")
    if len(data) != (wanted := _FLO_HEADER.size + 8 * width * height):
        fault = "cut short" if len(data) < wanted else "damaged"
        raise ValueError(
            f"it is {fault}: a flow of {width} × {height} "
            f"pixels takes {wanted} bytes, and it has {len(data)}"
        )
    return np.frombuffer(data, "<f4", offset=_FLO_HEADER.size).reshape(height, width, 2)


def _from_image(pixels: np.ndarray) -> np.ndarray:
    channels = np.atleast_3d(pixels).shape[2]
    if pixels.dtype.kind == "f" and (channels == 2 or (channels == 3 and not pixels[..., 2].any())):
        return pixels[..., :2]
    if pixels.dtype == np.uint16 and channels == 3 and pixels[..., 2].max() <= 1:
        motions = (pixels[..., :2].astype(np.float32) - _KITTI_ZERO) / _KITTI_SCALE
        return np.where(pixels[..., 2:] > 0, motions, np.inf)
    raise ValueError(
        "it is an image, such as a preview or a disparity map, and not a flow; give the .flo "
        "file, or KITTI's 16-bit PNG whose third channel is 0 or 1"
    )


def _to_kitti(flow: np.ndarray) -> np.ndarray:
    is_known = np.isfinite(flow[..., :1])
    steps = np.rint(np.where(is_known, flow, 0) * _KITTI_SCALE)
    if not -_KITTI_ZERO <= steps.min() <= steps.max() < _KITTI_ZERO:
        longest = abs(steps).max() / _KITTI_SCALE
        raise ValueError(
            f"a 16-bit PNG holds motions of up to 512 pixels, not {longest:g}; use .flo or .npy"
        )
    return np.dstack([steps + _KITTI_ZERO, is_known]).astype(np.uint16)


def _with_unknowns(flow: np.ndarray) -> np.ndarray:
    """Return float32 in which a pixel with any wild component is ``inf`` in both."""
    is_known = (abs(flow[..., :1]) <= _FLO_LARGEST) & (abs(flow[..., 1:]) <= _FLO_LARGEST)
    return np.where(is_known, flow, np.inf).astype(np.float32, copy=False)
