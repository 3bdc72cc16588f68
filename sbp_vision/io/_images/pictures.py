"""Reading and writing images of any format."""

import warnings
from dataclasses import replace
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from ..._runtime.text import printable
from .._files import PathLike, check_writable, naming, reading, writing
from .formats import for_writing, recognise
from .metadata import Metadata, Picture


@overload
def read_image(path: PathLike, *, return_metadata: Literal[False] = False) -> np.ndarray: ...
@overload
def read_image(path: PathLike, *, return_metadata: Literal[True]) -> Picture: ...
def read_image(path: PathLike, *, return_metadata: bool = False) -> np.ndarray | Picture:
    """Read a picture as a viewer shows it: upright, at its full depth, with its alpha.

    Parameters
    ----------
    path : str or path
        A PNG, JPEG, TIFF, PNM, PFM, NumPy, WebP, BMP, GIF, AVIF or JPEG 2000 file. Its content
        decides the format, not its name.
    return_metadata : bool
        Also return the EXIF block, colour profile and resolution, for `write_image`.

    Returns
    -------
    image : ndarray
        ``[H, W]`` for grey, else ``[H, W, C]``: grey and alpha, RGB, or RGBA. Values have the
        file's type and units, except that depths below 8 bits are stretched to 0–255.
    metadata : Metadata
        Only with `return_metadata`.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged, is not an image, has several pages or is beyond the limits.
    """
    with reading(path) as data:
        pixels, metadata = decode(data)
    if metadata.white and metadata.white < 255:
        stretched = np.arange(metadata.white + 1) * 255 / metadata.white
        pixels, metadata = stretched.round().astype(np.uint8)[pixels], replace(metadata, white=None)
    return (pixels, metadata) if return_metadata else pixels


def write_image(path: PathLike, image: ArrayLike, metadata: Metadata | None = None) -> None:
    """Write a picture, whole or not at all, without changing its type or units.

    Parameters
    ----------
    path : str or path
        The extension picks the format: ``.png``, ``.jpg`` (quality 95), ``.tif``, ``.pgm``,
        ``.ppm``, ``.pnm``, ``.pfm``, ``.npy``, ``.webp`` (lossless) or ``.bmp``.
    image : array
        ``[H, W]``, or ``[H, W, C]`` with 1 to 4 channels. Booleans are written as 0 and 255.
    metadata : Metadata, optional
        What `read_image` returned. PNG, JPEG, TIFF and WebP keep it.

    Raises
    ------
    OSError
        If the file cannot be written.
    ValueError
        If the format is too narrow for the image; the message lists those that are not.
    """
    pixels, metadata = np.asarray(image), metadata or Metadata()
    if pixels.dtype.kind not in "buif":
        raise TypeError(f"an image holds real numbers, not {pixels.dtype}")
    if not pixels.size or pixels.ndim < 2 or pixels.shape[2:] not in ((), (1,), (2,), (3,), (4,)):
        raise ValueError(f"an image is [H, W], or [H, W, C] with C up to 4, not {pixels.shape}")
    pixels = _plain(pixels * np.uint8(255) if pixels.dtype == bool else pixels)
    with writing(path) as file:
        format, pixels = for_writing(path, pixels)
        assert format.encode
        format.encode(file, _plain(pixels), metadata)
    if (metadata.exif or metadata.icc_profile) and not format.keeps_metadata:
        warnings.warn(
            f"{format.name} has no place for EXIF or a colour profile, so {printable(path)} lacks "
            "them; PNG, JPEG and TIFF keep them",
            stacklevel=2,
        )


def check_image_output(path: PathLike, like: np.ndarray) -> None:
    """Raise now whatever `write_image` would raise for such an image."""
    with naming("write", path):
        for_writing(path, like)
    check_writable(path)


def decode(data: bytes) -> Picture:
    """Return a file's values as it stores them, in an array of their own."""
    pixels, metadata = recognise(data).decode(data)
    return np.require(_plain(pixels), requirements="W"), metadata


def _plain(pixels: np.ndarray) -> np.ndarray:
    pixels = pixels[..., 0] if pixels.shape[2:] == (1,) else pixels
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
