"""A raw file's pixels as an uncompressed DNG, or developed by LibRaw."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from ..exif import reset_orientation
from ..metadata import HISTORY, RETYPED
from ..planes import Stack, lazy_stack
from .directories import ASCII, LONG, SHORT, as_tiff, entry, first_number, without
from .reader import CAMERA, CameraFrame, library
from .tags import CFA, LINEAR_RAW, DngTag

_SRGB_CURVE = 2.4, 12.92  # the exponent, and the slope at black
_TRANSPOSED = 5, 6, 7, 8  # orientations


def lack(stack: Stack) -> str | None:
    return None if is_raw(stack) else "an image that is not a camera raw file's"


def is_raw(stack: Stack) -> bool:
    frame = stack.metadata.native.get(CAMERA)
    return frame is not None and frame.sensor[frame.visible].shape == tuple(stack.pixels.shape)


def write(file: BinaryIO, stacks: Sequence[Stack]) -> None:
    (stack,) = stacks
    frame: CameraFrame = stack.metadata.native[CAMERA]
    visible = next(stack.planes())
    sensor = frame.sensor.astype("<u2")
    sensor[frame.visible] = visible if visible.dtype.kind == "u" else _as_counts(visible)
    height, width, samples = np.atleast_3d(sensor).shape
    tags = frame.tags | {
        DngTag.SUBFILE_TYPE: entry(LONG, 0),
        DngTag.WIDTH: entry(LONG, width),
        DngTag.LENGTH: entry(LONG, height),
        DngTag.BITS: entry(SHORT, [16] * samples),
        DngTag.COMPRESSION: entry(SHORT, 1),
        DngTag.PHOTOMETRIC: entry(SHORT, CFA if DngTag.CFA_PATTERN in frame.tags else LINEAR_RAW),
        DngTag.STRIP_OFFSETS: entry(LONG, 0),
        DngTag.SAMPLES: entry(SHORT, samples),
        DngTag.ROWS_PER_STRIP: entry(LONG, height),
        DngTag.STRIP_BYTES: entry(LONG, sensor.nbytes),
        DngTag.PLANAR: entry(SHORT, 1),
    }
    if history := stack.metadata.native.get(HISTORY):  # the profile would now overstate the noise
        tags = without(tags, [DngTag.NOISE_PROFILE])
        tags[DngTag.HISTORY] = entry(ASCII, "; ".join(history))
    tags[DngTag.STRIP_OFFSETS] = entry(LONG, len(as_tiff(tags)))
    file.write(as_tiff(tags))
    file.write(np.ascontiguousarray(sensor).data)


def developed(stack: Stack, dtype: Any) -> Stack:
    """Return the photograph in sRGB, upright, with the camera's white balance and exposure."""
    frame: CameraFrame = stack.metadata.native[CAMERA]
    size = tuple(stack.pixels.shape[:2])
    size = size[::-1] if first_number(frame.tags, DngTag.ORIENTATION) in _TRANSPOSED else size
    is_colour = DngTag.CFA_PATTERN in frame.tags or frame.sensor.ndim == 3

    def develop(_: int) -> np.ndarray:
        if RETYPED in stack.metadata.native and stack.pixels.dtype != dtype:
            warnings.warn(
                f"dtype (--dtype) has no effect: a developed photograph has {np.dtype(dtype)} "
                f"values; .fits or .npy holds the sensor's values as {stack.pixels.dtype}",
                stacklevel=2,
            )
        write(dng := io.BytesIO(), [stack])
        dng.seek(0)
        with library().imread(dng) as raw:
            dng.close()
            image = raw.postprocess(
                use_camera_wb=True,
                no_auto_bright=True,
                gamma=_SRGB_CURVE,
                output_bps=8 * np.dtype(dtype).itemsize,
            )
        if image.shape[:2] != size:
            raise ValueError("the camera's pixels are not square; write a .dng, and develop that")
        return image if is_colour else np.atleast_3d(image)[..., 0]

    native = {name: value for name, value in stack.metadata.native.items() if name != CAMERA}
    metadata = replace(stack.metadata, white=None, mosaic=None, native=native)
    metadata = reset_orientation(metadata)[0]
    return lazy_stack("", (), (*size, 3 if is_colour else 1), dtype, develop, metadata)


def _as_counts(values: np.ndarray) -> np.ndarray:
    return np.rint(values.astype(np.float32)).clip(0, 2**16 - 1)
