"""The colour of an image, apart from its alpha."""

import warnings
from dataclasses import replace

import numpy as np

from .metadata import Metadata


def usual_bands(count: int) -> str:
    """Return what so many samples mean where nothing says otherwise."""
    return {2: "LA", 3: "RGB", 4: "RGBA"}.get(count, "L" * count)


def has_alpha(image: np.ndarray) -> bool:
    return image.shape[2:] in ((2,), (4,))


def without_alpha(image: np.ndarray) -> np.ndarray:
    """Return a view of the one grey or three colour channels, as ``[H, W, C]``."""
    return image[..., :-1] if has_alpha(image) else np.atleast_3d(image)


def is_grey(image: np.ndarray) -> bool:
    """Say whether the image has no colour, however many channels it is stored in."""
    colour = without_alpha(image)
    others = (colour[..., channel] for channel in range(1, colour.shape[2]))
    return all(np.array_equal(colour[..., 0], other, equal_nan=True) for other in others)


def from_inks(inks: np.ndarray, white: float) -> np.ndarray:
    """Return the RGB of CMYK samples, in their type."""
    paper = white - inks.astype(np.result_type(inks, np.float32))
    return as_type(paper[..., :3] * paper[..., 3:] / white, inks.dtype)


def without_ink_profile(metadata: Metadata) -> Metadata:
    """Drop the profile of a CMYK image, which does not describe its conversion to RGB."""
    if metadata.icc_profile:
        warnings.warn(
            "CMYK is converted to RGB without the file's colour profile; "
            "for exact colours, convert it in an image editor first",
            stacklevel=2,
        )
    return replace(metadata, icc_profile=None)


def straightened(colour: np.ndarray, alpha: np.ndarray, white: float) -> np.ndarray:
    """Undo the multiplication of colour by alpha."""
    straight = colour * np.float64(white) / np.where(alpha > 0, alpha, white)
    return as_type(straight if white == 1 else straight.clip(max=white), colour.dtype)


def stretched(values: np.ndarray, white: int) -> np.ndarray:
    """Return values from 0 to `white` over the whole range of 8 bits, or of 16 if they need it."""
    dtype = np.uint8 if white < 256 else np.uint16
    levels = np.arange(white + 1) * (np.iinfo(dtype).max / white)
    return levels.round().astype(dtype).take(values, mode="clip")


def in_bytes(metadata: Metadata) -> Metadata:
    """Return the metadata of an image of fewer than 8 bits, once that is stretched to 255."""
    white, no_data = metadata.white or 255, metadata.no_data
    if no_data is not None and 0 <= no_data <= white:
        no_data = int(stretched(np.array([int(no_data)]), white)[0])
    return replace(metadata, white=None, no_data=no_data)


def as_type(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    return (values if dtype.kind == "f" else values.round()).astype(dtype)
