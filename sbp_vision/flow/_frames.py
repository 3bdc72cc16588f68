"""Check two frames, and bring them to the form in which they are matched."""

import numpy as np
from numpy.typing import ArrayLike

from .._views.conversion import checked_image, data_and_holes, to_view
from .._views.view import View

FRAME_NAMES = "the first frame", "the second frame"
_LONGEST_SIDE = 32000  # pixels; OpenCV's warps count in 16 bits


def checked_frames(first: ArrayLike, second: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Return both frames as [H, W, C], without a copy."""
    one, other = checked_image(FRAME_NAMES[0], first), checked_image(FRAME_NAMES[1], second)
    if one.shape[:2] != other.shape[:2]:
        sizes = (f"{image.shape[1]} × {image.shape[0]}" for image in (one, other))
        raise ValueError(
            "the frames differ in size: the first is {} and the second is {} (width × height); "
            "crop or resize one to the other".format(*sizes)
        )
    if max(one.shape) > _LONGEST_SIDE:
        raise ValueError(
            f"the frames have a side of {max(one.shape)} pixels; the limit is {_LONGEST_SIDE}"
        )
    return one, other


def prepare_frames(frames: tuple[np.ndarray, np.ndarray], workers: int) -> tuple[View, View]:
    """Convert checked frames, each to the same contrast."""
    views = []
    for name, frame in zip(FRAME_NAMES, frames, strict=True):
        image, missing = data_and_holes(frame)
        if missing is not None and missing.all():
            raise ValueError(f"{name} has no finite pixel; every one is NaN, infinite or masked")
        views.append(to_view(image, missing, None, workers))
    return views[0], views[1]
