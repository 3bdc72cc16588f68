"""Where the frames cannot show the motion, however well they match."""

import cv2
import numpy as np

from ..._views.view import View

_TEXTURE_WINDOW = 33  # pixels a side
_HOLE_WINDOW = 9  # a smaller hole leaves enough of a node's patch to match


def is_unobservable(views: tuple[View, View], flow: np.ndarray) -> np.ndarray:
    """Return the pixels amid a blank area or upright or level stripes, or that land in a hole.

    The confidence's MLP saw none of these in training, and takes their perfect match as proof.
    """
    grey, window = views[0].grey, np.ones((_TEXTURE_WINDOW,) * 2, np.uint8)
    across, down = np.zeros((2, *grey.shape), np.uint8)
    across[:, 1:], down[1:] = grey[:, 1:] != grey[:, :-1], grey[1:] != grey[:-1]
    unseen = (cv2.dilate(across, window) & cv2.dilate(down, window)) == 0
    if (missing := views[1].missing) is not None:
        holes = cv2.medianBlur(missing.astype(np.uint8), _HOLE_WINDOW)
        height, width = grey.shape
        y, x = np.arange(height, dtype=np.float32)[:, None], np.arange(width, dtype=np.float32)
        unseen |= cv2.remap(holes, x + flow[..., 0], y + flow[..., 1], cv2.INTER_NEAREST) > 0
    return unseen
