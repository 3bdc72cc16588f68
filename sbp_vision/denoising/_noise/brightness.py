"""The noise level function: variance against brightness. Images are float32 ``[C, H, W]``."""

from typing import NamedTuple

import cv2
import numpy as np

#: The shares of an image's values that lie below the knots of its curve.
_KNOT_SHARES = (0.005, 0.15, 0.4, 0.65, 0.85, 0.95, 0.997)
KNOTS = len(_KNOT_SHARES)

_SMOOTHING = cv2.getGaussianKernel(9, 1.5, cv2.CV_32F)
_TABLE = 1024  # entries of the table in which a curve is looked up
_WEAKEST = 0.12  # of the image's mean deviation: no pixel's noise is taken to be weaker


class NoiseLevelFunction(NamedTuple):
    """The noise's variance at rising brightnesses, as a share of its mean over the image.

    Between the knots it is linear, as gain and read noise make it. A tone curve and clipping bend
    it at the knots.
    """

    brightness: np.ndarray
    variances: np.ndarray

    def deviations(self, image: np.ndarray) -> np.ndarray:
        """Return the noise's relative standard deviation at each value of an image."""
        low, high = float(self.brightness[0]), float(self.brightness[-1])
        table = np.interp(np.linspace(low, high, _TABLE), self.brightness, self.variances)
        places = local_brightness(image).clip(low, high)
        places -= low
        places *= (_TABLE - 1) / max(high - low, 1e-20)
        return np.sqrt(table.clip(_WEAKEST**2), dtype=np.float32).take(places.astype(np.int32))


#: Noise that does not depend on brightness.
FLAT = NoiseLevelFunction(np.arange(2.0), np.ones(2))


def local_brightness(image: np.ndarray) -> np.ndarray:
    return np.stack([cv2.sepFilter2D(plane, -1, _SMOOTHING, _SMOOTHING) for plane in image])


def knot_weights(brightness: np.ndarray) -> np.ndarray:
    """Return ``[KNOTS, n]`` weights, each row of which averages the values around one knot."""
    knots = np.sort(brightness)[(np.array(_KNOT_SHARES) * len(brightness)).astype(int)]
    # Halfway to even spacing, so that a few bright objects on a dark ground have knots too.
    knots = (knots + np.linspace(knots[0], knots[-1] + 1e-6, KNOTS)) / 2
    places = np.interp(brightness, knots, np.arange(KNOTS)).astype(np.float32)
    distances = np.abs(places - np.arange(KNOTS, dtype=np.float32)[:, None])
    weights = np.maximum(1 - distances, 0) + 1e-5 * np.exp(-3 * distances)
    return weights / weights.sum(1, keepdims=True)


def curve_through(
    brightness: np.ndarray, variances: np.ndarray, seen: np.ndarray
) -> NoiseLevelFunction:
    """Return the curve through these knots, whose mean is 1 over the brightnesses `seen`.

    It goes on a little way at each end, since a knot lies at the mean of the values around it.
    """
    brightness = np.maximum.accumulate(brightness.astype(float))
    spans = np.maximum(brightness[[1, -1]] - brightness[[0, -2]], 1e-9) * (-0.5, 1)
    changes = (variances[[0, -1]] - variances[[1, -2]]) * (0.5, 1)
    ends = (variances[[0, -1]] + changes).clip(variances[[0, -1]] / 2, variances[[0, -1]] * 2)
    brightness = np.r_[brightness[0] + spans[0], brightness, brightness[-1] + spans[1]]
    variances = np.r_[ends[0], variances, ends[1]]
    return NoiseLevelFunction(brightness, variances / np.interp(seen, brightness, variances).mean())
