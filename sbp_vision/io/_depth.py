"""Depth maps."""

import warnings
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ._files import PathLike
from ._images.images import write_image
from ._reports import check_suffix

_SUFFIXES = ".pfm", ".tif", ".tiff", ".npy", ".png"
_FARTHEST = np.iinfo(np.uint16).max  # millimetres
_NEAREST_MEDIAN = 50  # millimetres; a street's median depth in metres is below it


def write_depth(path: PathLike, depth: ArrayLike) -> None:
    """Write a depth map, whole or not at all.

    Parameters
    ----------
    path : str or path
        ``.pfm``, ``.tif`` and ``.npy`` hold float32, with ``inf`` where unknown. ``.png`` holds
        whole millimetres in 16 bits, with 0 where unknown, as depth cameras and ROS write it.
    depth : array, shape [H, W]
        In millimetres, as from `sbp_vision.stereo.depth`; ``inf``, NaN or masked where unknown.

    Raises
    ------
    OSError
        If the file cannot be written.
    ValueError
        If the extension is another, or a depth is negative.

    Warns
    -----
    UserWarning
        If depths are too large for a PNG. They are stored as unknown. Or if they are so small
        that they seem to be in metres.
    """
    values = np.ma.filled(np.asanyarray(depth).astype(np.float32), np.inf)
    if values.ndim != 2:
        raise ValueError(f"a depth map has shape [H, W], not {values.shape}")
    check_suffix(path, _SUFFIXES)
    values = np.where(np.isfinite(values), values, np.float32(np.inf))
    if (values < 0).any():
        raise ValueError("a depth cannot be negative; mark unknown ones with inf or NaN")
    if Path(path).suffix.lower() != ".png":
        write_image(path, values)
        return
    known = values[np.isfinite(values) & (values > 0)]
    if known.size and (middle := np.median(known)) < _NEAREST_MEDIAN:
        warnings.warn(
            f"the median depth is {middle:.3g}, and a PNG rounds it to whole millimetres; if it "
            "is in metres, multiply by 1000, or else write .pfm",
            stacklevel=2,
        )
    whole = np.rint(values)
    if too_far := np.count_nonzero(np.isfinite(whole) & (whole > _FARTHEST)):
        warnings.warn(
            f"{too_far} depths are beyond the {_FARTHEST} mm that a 16-bit PNG holds, and are "
            "stored as unknown; set a limit (--max-depth), or write .pfm",
            stacklevel=2,
        )
    write_image(path, np.where(whole <= _FARTHEST, whole, 0).astype(np.uint16))
