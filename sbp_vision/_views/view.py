"""The form in which every stage takes a view, and box downsampling."""

from typing import NamedTuple

import cv2
import numpy as np

#: Steps of `View.grey` in one grey level.
GREY_STEPS = 16

#: The shortest run of pixels that is worth giving to a thread.
PIXEL_GRAIN = 2**17


class View(NamedTuple):
    grey: np.ndarray  # int16 [H, W], GREY_STEPS to a grey level
    colour: np.ndarray  # int32 [H, W]: red, green and blue in the three low bytes
    missing: np.ndarray | None  # bool [H, W]: the pixels with no data

    def rows(self, rows: slice) -> "View":
        missing = None if self.missing is None else self.missing[rows]
        return View(self.grey[rows], self.colour[rows], missing)

    def contiguous(self) -> "View":
        return View(
            np.ascontiguousarray(self.grey), np.ascontiguousarray(self.colour), self.missing
        )


def shrink_colour(colour: np.ndarray, factor: int) -> np.ndarray:
    return block_means(colour[..., None].view(np.uint8), factor).view(np.int32)[..., 0]


def block_means(image: np.ndarray, factor: int) -> np.ndarray:
    """Average squares of pixels; those that overhang the image repeat its last row or column."""
    below, beside = (-side % factor for side in image.shape[:2])
    if below or beside:
        image = cv2.copyMakeBorder(image, 0, below, 0, beside, cv2.BORDER_REPLICATE)
    while factor > 1:
        step = factor if factor % 2 else 2  # OpenCV halves several times faster than it quarters
        size = image.shape[1] // step, image.shape[0] // step
        image, factor = cv2.resize(image, size, interpolation=cv2.INTER_AREA), factor // step
    return image
