"""Conserving the light of few photons.

There the noise is far from symmetric, and the estimate is cut off at zero, so it comes out too dark
or too bright. The sum of the counts over a region has no such bias.
"""

import cv2
import numpy as np

_WIDTH, _TAPS = 8, 49  # pixels, of the Gaussian window in which light is conserved
_LEAST_SHARE = 0.02  # of the counted light, which lets a black estimate be brightened too


def with_counted_light(estimate: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Rescale an estimate smoothly so that it has the light of the counts.

    Both are ``[C, H, W]``, with 0 for no light; counts are NaN where they are missing. This is one
    step of Richardson and Lucy's iteration, which keeps the sum exactly.
    """
    result = np.empty_like(estimate)
    for plane, seen, target in zip(estimate, counts, result, strict=True):
        plane = np.maximum(plane, 0)
        counted = _blurred(np.where(np.isnan(seen), plane, seen)).clip(0)
        plane += _LEAST_SHARE * counted
        drawn = _blurred(plane)
        ratio = np.divide(counted, drawn, out=np.ones_like(drawn), where=drawn > 0)
        np.multiply(plane, _blurred(ratio), out=target)
    return result


def _blurred(plane: np.ndarray) -> np.ndarray:
    return cv2.GaussianBlur(plane, (_TAPS, _TAPS), _WIDTH, borderType=cv2.BORDER_REFLECT)
