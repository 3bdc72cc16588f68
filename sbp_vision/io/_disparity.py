"""Disparity maps, and the masks that go with them."""

import math
import numbers
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ._files import PathLike, check_writable, naming
from ._images.channels import has_alpha, is_grey, without_alpha
from ._images.images import only_image, read_image, write_image
from ._images.photos.png import SIGNATURE
from ._images.source import InputFile
from ._text import decode_text

_KITTI_SCALE = 256
_SUFFIXES = ".pfm", ".png", ".tif", ".tiff", ".npy"


def read_disparity(path: PathLike, scale: float | None = None) -> np.ndarray:
    """Read a disparity map.

    Parameters
    ----------
    path : str or path
        A file of floats (PFM, TIFF, NumPy, OpenEXR, FITS), in which infinity and NaN mean
        unknown, or of integers, in which 0 does. So does a no-data value that the file states.
    scale : float, optional
        Stored units for each pixel of disparity. By default 1 for floats and 256 for a 16-bit
        PNG, as in KITTI. Other integers need it, unless an ``info.txt`` beside them gives it.

    Returns
    -------
    ndarray of float32, shape [H, W]
        Disparities in pixels, with ``inf`` where unknown.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged or is a colour image, or if its scale is not known.
    """
    check_scale(scale)
    stored, usual = read_stored(path)
    if not (scale := scale or usual):
        with naming("read", path):
            raise ValueError(
                f"it holds {8 * stored.itemsize}-bit integers, and does not say how many make a "
                "pixel of disparity; give the scale (--scale), such as 16 for Tsukuba, 8 for the "
                "other Middlebury 2001 scenes, 4 for 2003 at quarter size or 3 for 2005 at third"
            )
    return in_pixels(stored, scale)


def write_disparity(path: PathLike, disparity: ArrayLike) -> None:
    """Write a disparity map, whole or not at all.

    Parameters
    ----------
    path : str or path
        ``.pfm``, ``.tif`` and ``.npy`` hold float32. ``.png`` is KITTI's format: 16 bits, in
        steps of 1/256 pixel from 0 to just under 256.
    disparity : array, shape [H, W]
        In pixels, with ``inf`` or NaN where unknown.

    Raises
    ------
    OSError
        If the file cannot be written.
    ValueError
        If the format cannot hold the values.
    """
    values = np.asarray(disparity, np.float32)
    if values.ndim != 2:
        raise ValueError(f"a disparity map has shape [H, W], not {values.shape}")
    known = np.isfinite(values)
    extremes = values.min(initial=0, where=known), values.max(initial=0, where=known)
    check_disparity_output(path, *map(float, extremes))
    if Path(path).suffix.lower() == ".png":
        # A known 0 takes the next step up, because a stored 0 means unknown.
        steps = np.rint(values * _KITTI_SCALE).clip(1, None)
        write_image(path, np.where(known, steps, 0).astype(np.uint16))
    else:
        write_image(path, np.where(known, values, np.float32(np.inf)))


def read_mask(path: PathLike, threshold: float = 0.75) -> np.ndarray:
    """Read a mask by its grey values, whether it is stored as grey, colour or a palette.

    Parameters
    ----------
    path : str or path
        Any file that `read_image` reads. Transparent pixels count as black; a mask of one colour
        is read from its alpha.
    threshold : float
        The share of the mask's brightest value above which a pixel counts. The default leaves
        out the 128 with which Middlebury marks occlusions.

    Returns
    -------
    ndarray of bool, shape [H, W]
    """
    pixels = read_image(path)
    grey = without_alpha(pixels).mean(axis=2, dtype=np.float32)
    if has_alpha(pixels) and np.ptp(pixels[..., -1]):
        grey = pixels[..., -1] * (grey if np.ptp(grey) else np.float32(1))
    return grey > threshold * grey.max(initial=0, where=np.isfinite(grey))


def check_scale(scale: float | None) -> None:
    if scale is not None and not (isinstance(scale, numbers.Real) and 0 < scale < math.inf):
        raise ValueError(f"scale must be a positive number, not {scale!r}")


def check_disparity_output(path: PathLike, least: float, most: float) -> None:
    """Raise now whatever `write_disparity` would raise for disparities in this range."""
    suffix = Path(path).suffix.lower()
    with naming("write", path):
        if suffix not in _SUFFIXES:
            raise ValueError("a disparity map needs .pfm, .tif, .npy or .png (16-bit, as in KITTI)")
        if suffix == ".png" and not -0.5 <= least * _KITTI_SCALE <= most * _KITTI_SCALE < 65535.5:
            raise ValueError(
                f"a 16-bit PNG holds disparities from 0 to 255.99, not {least:g} to {most:g}; "
                "use .pfm, .tif or .npy"
            )
    check_writable(path)


def read_stored(path: PathLike) -> tuple[np.ndarray, float | None]:
    """Return a map's values as stored, and the scale that its format or its folder states."""
    with naming("read", path):
        source = InputFile(path, as_shown=True)
        stored, metadata = only_image(source)
        if (missing := metadata.missing(stored)) is not None:
            stored[missing] = np.nan if stored.dtype.kind == "f" else 0
        if not is_grey(stored):
            raise ValueError(
                "it is a colour image, such as a preview, and not a disparity map; "
                "give the PFM or 16-bit PNG that holds the values"
            )
    stored = without_alpha(stored)[..., 0]
    if stored.dtype.kind == "f":
        return stored, 1
    if stored.dtype == np.uint16 and source.head.startswith(SIGNATURE):
        return stored, _KITTI_SCALE
    return stored, folder_info(Path(path).parent)[0]


def in_pixels(stored: np.ndarray, scale: float) -> np.ndarray:
    """Return stored values as float32 disparities, with ``inf`` where unknown."""
    known = np.isfinite(stored) if stored.dtype.kind == "f" else stored != 0
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(known, stored.astype(np.float32) / np.float32(scale), np.float32(np.inf))


def folder_info(folder: Path) -> tuple[int | None, int | None]:
    """Return the scale and the largest disparity in ``info.txt``, if it is just those numbers."""
    try:
        scale, *rest = map(int, decode_text((folder / "info.txt").read_bytes()).split())
    except (OSError, ValueError):
        return None, None
    return (scale, rest[0] if rest else None) if scale > 0 and len(rest) < 2 else (None, None)
