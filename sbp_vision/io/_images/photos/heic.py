"""HEIC, through pillow-heif."""

from collections.abc import Sequence
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from ..channels import straightened
from ..exif import EXIF_PREFIX, reset_orientation
from ..limits import Refusal, check_size, decoding, optional
from ..metadata import Metadata
from ..planes import Stack, lazy_stack
from ..source import InputFile

COLOUR, ITEMS = KEEPS = "the HEIC colour and light levels", "the other HEIC metadata"
_CODING = "_heic"
_COLOUR_KEYS = (
    "nclx_profile",
    "content_light_level",
    "mastering_display_colour_volume",
    "ambient_viewing_environment",
    "nominal_diffuse_white_luminance",
    "pixel_aspect_ratio",
)
_PLAIN_PRIMARIES, _PLAIN_CURVES = (1, 2), (2, 13)  # sRGB's, and "unspecified"
_QUALITY = 80  # about as faithful as JPEG at 95


def read(source: InputFile) -> list[Stack]:
    """Return each image, turned as the file says. A phone's EXIF only repeats that turn."""
    library, data = _library(), source.read()
    _check_boxes(data)
    with decoding("HEIC"):
        return [_stack(image, source) for image in library.open_heif(data, False)]


def write(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    heif = _library().HeifFile()
    for stack in stacks:
        pixels, metadata = np.ascontiguousarray(next(stack.planes())), stack.metadata
        mode = {"LLL": "RGB"}.get(stack.bands, stack.bands)
        if pixels.itemsize == 2:
            pixels, mode = pixels.astype("<u2"), ("I" if mode == "L" else mode) + ";16"
        image = heif.add_frombytes(mode, pixels.shape[1::-1], pixels.tobytes())
        image.info.update(metadata.native.get(_CODING, {}), **metadata.native.get(COLOUR, {}))
        image.info["metadata"] = metadata.native.get(ITEMS, [])
        image.info["exif"] = metadata.exif and EXIF_PREFIX + metadata.exif
        image.info["xmp"] = metadata.xmp
        if metadata.icc_profile:
            image.info["icc_profile"] = metadata.icc_profile
    coding = stacks[0].metadata.native.get(_CODING, {})
    try:
        heif.save(file, quality=_QUALITY, chroma=coding.get("chroma", 444))
    except RuntimeError as error:
        raise ValueError(f"the HEIC encoder failed ({error}); use .png or .tif") from error


def lack(stack: Stack) -> str | None:
    is_deep = stack.pixels.dtype.itemsize > 1 and _CODING not in stack.metadata.native
    return "16 bits" if is_deep else None


def _library() -> Any:
    return optional("pillow_heif", "HEIC", "heic")


def _check_boxes(data: bytes) -> None:
    """libheif paints what is missing from a truncated file, without a word."""
    position = 0
    while position + 8 <= len(data):
        length = int.from_bytes(data[position : position + 4], "big")
        if length == 1:
            length = int.from_bytes(data[position + 8 : position + 16], "big")
        if length < 8 or not data[position + 4 : position + 8].isalnum():
            return  # a box that runs to the end, or a maker's trailer
        position += length
    if position > len(data):
        raise Refusal("the HEIC file is truncated")


def _stack(image: Any, source: InputFile) -> Stack:
    check_size(*image.size)
    info = image.info
    colour = {key: info[key] for key in _COLOUR_KEYS if info.get(key) is not None}
    nclx = colour.get("nclx_profile")
    coding = {key: info[key] for key in ("bit_depth", "chroma", "primary") if key in info}
    native: dict[str, Any] = {_CODING: coding}
    if (
        nclx
        and nclx["color_primaries"] in _PLAIN_PRIMARIES
        and nclx["transfer_characteristics"] in _PLAIN_CURVES
    ):
        del colour["nclx_profile"]
    native |= {
        name: value for name, value in ((COLOUR, colour), (ITEMS, info["metadata"])) if value
    }
    if info.get("depth_images") or info.get("aux"):
        native["the depth and gain maps"] = None
    exif = info.get("exif") or b""
    metadata = Metadata(
        exif=exif[exif.find(EXIF_PREFIX) + 6 if EXIF_PREFIX in exif[:16] else 0 :] or None,
        icc_profile=info.get("icc_profile") or None,
        xmp=info.get("xmp") or None,
        native=native,
    )
    shape = image.size[1], image.size[0], len(image.mode.partition(";")[0])
    dtype = np.uint16 if ";" in image.mode else np.uint8
    plane = source.guarded("HEIC", partial(_pixels, image, shape))
    return lazy_stack("", (), shape, dtype, plane, reset_orientation(metadata)[0])


def _pixels(image: Any, shape: tuple[int, ...], _: int) -> np.ndarray:
    pixels = np.atleast_3d(np.asarray(image)).copy()  # the library frees its own with `image`
    if pixels.shape[1] > shape[1] and pixels.shape[0] == shape[0]:  # rows are padded
        pixels = pixels[:, : shape[1]]
    if pixels.shape != shape:
        raise Refusal("the HEIC file is damaged: its pixels are not of the size that it states")
    if pixels.dtype.itemsize == 2:  # the library shifts the bits up, which leaves white short
        pixels = pixels | pixels >> image.info["bit_depth"]
    if image.premultiplied_alpha:
        colour, alpha = pixels[..., :-1], pixels[..., -1:]
        pixels = np.dstack([straightened(colour, alpha, np.iinfo(pixels.dtype).max), alpha])
    return pixels
