"""JPEG, WebP, AVIF, JPEG 2000, BMP and GIF, through Pillow."""

import io
import math
import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from .limits import check_single, check_size, decoding
from .metadata import (
    EXIF_PREFIX,
    ORIENTATION,
    Metadata,
    Picture,
    plausible_dpi,
    upright,
    without_ink_profile,
)

if TYPE_CHECKING:
    from PIL.Image import Image

# The most pixels that a byte can stand for: a JPEG block takes a bit, and so on.
_PIXELS_PER_BYTE = {"Jpeg": 512, "Gif": 4096, "Bmp": 2**15}
_SETTINGS: dict[str, dict[str, Any]] = {
    "Jpeg": {"quality": 95, "subsampling": "4:4:4"},
    "WebP": {"lossless": True, "exact": True},
}
_LARGEST_JPEG_EXIF = 65527  # bytes


def decode(plugin: str, data: bytes) -> Picture:
    """Return the picture in a file of the format that Pillow's `plugin` reads."""
    image = open_image(plugin, data)
    check_size(*image.size, len(data) * _PIXELS_PER_BYTE.get(plugin, math.inf))
    with decoding(plugin.upper()):
        frames = _frames(image)
    check_single(frames, "frames")
    with decoding(plugin.upper()):
        pixels = _deep_pixels(data) if plugin == "Jpeg2K" else shown_pixels(image)
    if plugin == "Avif" and b"av1C" in data and data[data.index(b"av1C") + 6] & 0x40:
        warnings.warn("this AVIF file has more than 8 bits, and only 8 are read", stacklevel=2)
    dpi = image.info.get("dpi")
    metadata = Metadata(
        exif=image.info.get("exif", b"").removeprefix(EXIF_PREFIX) or None,
        icc_profile=image.info.get("icc_profile") or None,
        dpi=plausible_dpi(*dpi) if dpi else None,
    )
    if image.mode == "CMYK":
        metadata = without_ink_profile(metadata)
    return upright(pixels, metadata, _xmp_orientation(image))


def encode(plugin: str, file: BinaryIO, pixels: np.ndarray, metadata: Metadata) -> None:
    """Write an 8-bit picture."""
    from PIL import Image

    exif = metadata.exif
    if exif and plugin == "Jpeg" and len(exif) > _LARGEST_JPEG_EXIF:
        warnings.warn("the EXIF block is too long for JPEG, and is left out", stacklevel=2)
        exif = None
    extras = {"exif": exif and EXIF_PREFIX + exif, "icc_profile": metadata.icc_profile}
    options = {name: value for name, value in {**extras, "dpi": metadata.dpi}.items() if value}
    Image.fromarray(pixels).save(file, plugin.upper(), **options, **_SETTINGS.get(plugin, {}))


def open_image(plugin: str, data: bytes) -> "Image":
    """Read a header. `Image.open` would refuse sizes that are well within our limits."""
    from PIL import Image

    try:
        module = import_module(f"PIL.{plugin}ImagePlugin")
    except ImportError:
        raise ValueError(f"this Pillow cannot read {plugin.upper()}; upgrade it") from None
    with decoding(plugin.upper()):
        factory = Image.OPEN[getattr(module, f"{plugin}ImageFile").format][0]
        return factory(io.BytesIO(data), "")


def shown_pixels(image: "Image") -> np.ndarray:
    """Return grey or RGB pixels, with alpha if anything can be transparent."""
    mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
    if image.has_transparency_data:
        mode += "A"
    return np.array(image if image.mode == mode else image.convert(mode))


def _deep_pixels(data: bytes) -> np.ndarray:
    """Decode JPEG 2000, whose colour Pillow narrows to 8 bits."""
    import imagecodecs

    return imagecodecs.jpeg2k_decode(data)


def _frames(image: "Image") -> int:
    """Count the pictures. A camera's JPEG may also carry previews and gain maps, which are less."""
    count = getattr(image, "n_frames", 1)
    if image.format != "MPO":
        return count
    shapes = []
    for frame in reversed(range(count)):
        try:
            image.seek(frame)
        except (OSError, ValueError, SyntaxError):  # editors cut previews off, and keep the index
            continue
        shapes.append((image.size, image.mode))
    return shapes.count(shapes[-1])


def _xmp_orientation(image: "Image") -> object:
    try:
        return image.getexif().get(ORIENTATION) if "xmp" in image.info else None
    except Exception:  # damaged EXIF, of which `upright` warns
        return None
