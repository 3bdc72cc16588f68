"""Reading and writing one image, in any format."""

import warnings
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from .._files import PathLike, naming
from .channels import in_bytes, stretched
from .metadata import UNNAMED, ImageAndMetadata, Metadata
from .planes import Stack, count_planes, image_stack, is_upright
from .source import InputFile
from .stacks import check_stack_output, read_series, write_stack


@overload
def read_image(path: PathLike, *, return_metadata: Literal[False] = False) -> np.ndarray: ...
@overload
def read_image(path: PathLike, *, return_metadata: Literal[True]) -> ImageAndMetadata: ...
def read_image(path: PathLike, *, return_metadata: bool = False) -> np.ndarray | ImageAndMetadata:
    """Read an image as a viewer shows it: upright, at its full depth, with its alpha.

    Parameters
    ----------
    path : str or path
        A PNG, JPEG, TIFF, PNM, PFM, NumPy, WebP, BMP, GIF, AVIF, JPEG 2000, HEIC, FITS, OpenEXR,
        NIfTI, MRC or camera raw file. Its content decides the format, not its name. A raw file
        gives its sensor's values, which are not turned; see `Metadata.mosaic`.
    return_metadata : bool
        Also return all that the file says about the image, for `write_image`.

    Returns
    -------
    image : ndarray
        ``[H, W]`` for grey, else ``[H, W, C]``: grey and alpha, RGB, RGBA, or the bands that
        `Metadata.bands` lists. Values have the file's type and units, except that depths below
        8 bits are stretched to 0–255.
    metadata : Metadata
        Only with `return_metadata`.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is damaged, is not an image, is beyond the limits, or has several pages, which
        `read_stack` reads.
    ImportError
        If the format needs an extra that is not installed.

    See Also
    --------
    write_image, read_stack

    Examples
    --------
    >>> import os, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_image(os.path.join(folder, "deep.png"), np.full((4, 6, 3), 40_000, np.uint16))
    ...     image = read_image(os.path.join(folder, "deep.png"))
    >>> image.shape, int(image.max())
    ((4, 6, 3), 40000)
    """
    with naming("read", path):
        pixels, metadata = only_image(InputFile(path, as_shown=True))
    if metadata.white and metadata.white < 255:
        pixels, metadata = stretched(pixels, metadata.white), in_bytes(metadata)
    if metadata.bands == "RGBL" and not return_metadata and not pixels[..., 3].any():
        return np.ascontiguousarray(pixels[..., :3])  # padding; as alpha it would hide all
    if metadata.bands in ("LL", "RGBL", "LLLL") and not return_metadata:
        warnings.warn(
            f"the last of the {len(metadata.bands)} bands of {path} is not alpha; "
            "give denoise axes='YXC', and write_image the metadata",
            stacklevel=2,
        )
    if metadata.mosaic and not return_metadata:
        warnings.warn(
            f"{path} is a Bayer mosaic; give denoise mosaic={metadata.mosaic!r}, and write_image "
            "the metadata",
            stacklevel=2,
        )
    return (pixels, metadata) if return_metadata else pixels


def write_image(
    path: PathLike,
    image: ArrayLike,
    metadata: Metadata | None = None,
    *,
    jpeg_quality: int | None = None,
) -> None:
    """Write an image, whole or not at all, without changing its type or units.

    Parameters
    ----------
    path : str or path
        The extension picks the format: ``.png``, ``.jpg``, ``.tif``, ``.pgm``,
        ``.ppm``, ``.pnm``, ``.pfm``, ``.npy``, ``.webp`` (lossless), ``.bmp``,
        ``.gif``, ``.heic``, ``.fits``, ``.exr``, ``.nii`` or ``.mrc``. A raw file's values, with
        its metadata, go into ``.dng``, and are developed for the formats of photographs.
    image : array
        ``[H, W]``, or ``[H, W, C]`` with 1 to 4 channels, or as many as `Metadata.bands` lists.
        Booleans are written as 0 and 255.
    metadata : Metadata, optional
        What `read_image` returned. A warning names whatever the format has no place for.
    jpeg_quality : int, optional
        From 1 to 100, for a JPEG file; by default 95.

    Raises
    ------
    OSError
        If the file cannot be written.
    ValueError
        If the format is too narrow for the image; the message lists those that are not.

    See Also
    --------
    read_image, write_stack
    """
    write_stack(path, _as_stack(image, metadata or Metadata()), jpeg_quality=jpeg_quality)


def check_image_output(path: PathLike, like: np.ndarray) -> None:
    """Raise now whatever `write_image` would raise for such an image."""
    check_stack_output(path, _as_stack(like, Metadata()))


def only_image(source: InputFile) -> ImageAndMetadata:
    """Return a file's values, unstretched. One of several images is refused."""
    stacks = read_series(source)
    stack, count = stacks[0], sum(map(count_planes, stacks))
    if stack.metadata.native.get(UNNAMED) or not is_upright(stack):
        raise ValueError(
            f"it has shape {stack.pixels.shape}; an image is [H, W], or [H, W, C] with C up to 4, "
            "and read_stack reads other arrays"
        )
    if count > 1:
        parts = "frames" if stack.metadata.times else "pages"
        raise ValueError(f"it has {count} {parts}, and one image is wanted; read_stack reads all")
    return np.require(_plain(next(stack.planes())), requirements="W"), stack.metadata


def _as_stack(image: ArrayLike, metadata: Metadata) -> Stack:
    pixels = np.asarray(image)
    if pixels.dtype.kind not in "buif":
        raise TypeError(f"an image holds real numbers, not {pixels.dtype}")
    channels = (), (1,), (2,), (3,), (4,), (len(metadata.bands or "L"),)
    if not pixels.size or pixels.ndim < 2 or pixels.shape[2:] not in channels:
        raise ValueError(
            f"an image is [H, W], or [H, W, C] with C up to 4, not {pixels.shape}; "
            "write_stack writes other arrays"
        )
    return image_stack(_plain(pixels * np.uint8(255) if pixels.dtype == bool else pixels), metadata)


def _plain(pixels: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder("="))
