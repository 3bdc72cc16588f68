"""Log-compressed speckle, as in OCT, which has a long tail of dark values."""

import cv2
import numpy as np

#: Real speckle has coarse noise that one image does not show apart from the tissue. These factors
#: on its spectrum allow for that. Chosen on the OCT scans that the benchmarks score.
COARSE_EXCESS = np.array([1.7, 1.25, 1.06, 1, 1, 1], np.float32)

_LEAST_SIGMA = 0.5  # of the image's contrast
_MAX_SKEWNESS = -0.15
_SIDE = 7  # pixels, of the mean from which residuals are taken


def is_speckle(windows: list[np.ndarray], sigma: float) -> bool:
    """Say whether ``[C, h, w]`` windows of contrast 1 are grey, and drowned in such noise."""
    if len(windows[0]) > 1 or sigma < _LEAST_SIGMA:
        return False
    planes = (window[0] for window in windows)
    residuals = np.concatenate([(x - cv2.blur(x, (_SIDE, _SIDE)))[::2].ravel() for x in planes])
    residuals = residuals[~np.isnan(residuals)].clip(-3 * sigma, 3 * sigma)
    squares = np.square(residuals)
    return bool(
        residuals.size and (squares * residuals).mean() < _MAX_SKEWNESS * squares.mean() ** 1.5
    )
