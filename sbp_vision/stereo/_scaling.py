"""Copies of a view at other resolutions."""

import cv2
import numpy as np

from ._no_data import missing_blocks
from ._views import View, block_means, shrink_colour


def shrink(view: View, factor: int) -> View:
    """Return the means of blocks of `factor` × `factor` pixels."""
    missing = None if view.missing is None else missing_blocks(view.missing, factor)
    return View(block_means(view.grey, factor), shrink_colour(view.colour, factor), missing)


def resize(view: View, size: tuple[int, int]) -> View:
    """Resample a view to ``(width, height)``."""
    method = cv2.INTER_AREA if size[0] < view.grey.shape[1] else cv2.INTER_CUBIC

    def resized(image: np.ndarray, method: int = method) -> np.ndarray:
        return cv2.resize(np.ascontiguousarray(image), size, interpolation=method)

    colour = resized(view.colour[..., None].view(np.uint8)).view(np.int32)[..., 0]
    if view.missing is None:
        return View(resized(view.grey), colour, None)
    missing = resized(view.missing.view(np.uint8), cv2.INTER_NEAREST_EXACT).view(bool)
    return View(resized(view.grey), colour, missing)
