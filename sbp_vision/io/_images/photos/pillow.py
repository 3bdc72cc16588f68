"""What the formats that go through Pillow share."""

import io
import math
from importlib import import_module
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from ..channels import without_ink_profile
from ..exif import EXIF_PREFIX
from ..limits import check_size, decoding
from ..metadata import Metadata, plausible_dpi

if TYPE_CHECKING:
    from PIL.Image import Image

COMMENT, RATIO = "the comment", "the ratio of a pixel's sides"
# The most pixels that a byte can stand for: a JPEG block takes a bit, and so on.
_PIXELS_PER_BYTE = {"Jpeg": 512, "Gif": 4096, "Bmp": 2**15}


def open_image(plugin: str, data: bytes | BinaryIO) -> "Image":
    """Read a header, and check its size against our limits, which are wider than Pillow's."""
    from PIL import Image

    try:
        module = import_module(f"PIL.{plugin}ImagePlugin")
    except ImportError:
        raise ValueError(f"this Pillow cannot read {plugin.upper()}; upgrade it") from None
    file = io.BytesIO(data) if isinstance(data, bytes) else data
    length, _ = file.seek(0, io.SEEK_END), file.seek(0)
    with decoding(plugin.upper()):
        factory = Image.OPEN[getattr(module, f"{plugin}ImageFile").format][0]
        image = factory(file, "")
    check_size(*image.size, length * _PIXELS_PER_BYTE.get(plugin, math.inf))
    return image


def shown_mode(image: "Image") -> str:
    """Return grey or RGB, with alpha if anything can be transparent."""
    return ("L" if image.mode in ("1", "L", "LA") else "RGB") + "A" * image.has_transparency_data


def shown_pixels(image: "Image", mode: str | None = None) -> np.ndarray:
    mode = mode or shown_mode(image)
    return np.array(image if image.mode == mode else image.convert(mode))


def read_metadata(image: "Image") -> Metadata:
    dpi, comment = image.info.get("dpi"), _as_bytes(image.info.get("comment"))
    metadata = Metadata(
        exif=image.info.get("exif", b"").removeprefix(EXIF_PREFIX) or None,
        icc_profile=image.info.get("icc_profile") or None,
        dpi=plausible_dpi(*dpi) if dpi else None,
        xmp=_as_bytes(image.info.get("xmp")),
        native={COMMENT: comment} if comment else {},
    )
    return without_ink_profile(metadata) if image.mode == "CMYK" else metadata


def save(plugin: str, file: BinaryIO, pixels: np.ndarray, **options: Any) -> None:
    """Write an 8-bit image, with those options that are not None."""
    from PIL import Image

    given = {name: value for name, value in options.items() if value is not None}
    # Given a real file, Pillow writes to its descriptor and misses a short write on a full disk.
    Image.fromarray(pixels).save(encoded := io.BytesIO(), plugin, **given)
    file.write(encoded.getbuffer())


def _as_bytes(text: str | bytes | None) -> bytes | None:
    return (text.encode() if isinstance(text, str) else text) or None
