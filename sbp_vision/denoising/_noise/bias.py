"""How much darker than the scene a noisy photograph is.

A camera's noise is symmetric in linear light. Its tone curve then stretches the errors downwards
and compresses those upwards, so any average comes out too dark. The median passes through every
rising curve unmoved: how far it lies above the mean is the bias, whatever the curve.
"""

from typing import NamedTuple

import cv2
import numpy as np

from .brightness import Curve

_RADIUS = 2.5  # pixels, of the blur from which residuals are taken
_KNOTS = 4
_FEWEST, _MOST = 2000, 24_000  # values of a channel that are looked at
_LEAST_SHARE = 0.025  # of the noise's deviation: a smaller bias is chance, or the scene's own skew


class Bias(NamedTuple):
    """What each channel lacks at rising brightnesses; both are ``[C, knots]``."""

    brightness: np.ndarray
    deficits: np.ndarray

    def corrected(self, picture: np.ndarray) -> np.ndarray:
        """Return a denoised ``[C, H, W]`` picture with its deficits made good."""
        result = picture + self.deficits[:, :1, None]
        slopes = np.diff(self.deficits) / np.maximum(np.diff(self.brightness), 1e-6)
        for channel, knot in np.ndindex(slopes.shape):
            low, high = self.brightness[channel, knot : knot + 2]
            result[channel] += (picture[channel].clip(low, high) - low) * slopes[channel, knot]
        return result


def tone_bias(windows: list[np.ndarray], black: float, curve: Curve) -> Bias | None:
    """Measure the bias in ``[C, h, w]`` windows of levels, whose noise follows the `curve`."""
    step = sum(window[0].size for window in windows) // _MOST | 1
    found = []
    for planes in zip(*windows, strict=True):
        values = np.concatenate([plane.ravel()[::step] for plane in planes])
        smooth = np.concatenate(
            [cv2.GaussianBlur(plane, (0, 0), _RADIUS).ravel()[::step] for plane in planes]
        )
        order = np.argsort(smooth)[: np.count_nonzero(~np.isnan(smooth))]
        if len(order) < _FEWEST:
            return None
        for part in np.array_split(order, _KNOTS):
            residuals = values[part] - smooth[part]
            found.append((smooth[part].mean(), np.median(residuals) - residuals.mean()))
    brightness, skews = np.array(found, np.float32).T.reshape(2, -1, _KNOTS)
    deviations = np.sqrt(np.interp(brightness, *curve).clip(1e-4), dtype=np.float32)
    # Counting photons skews the other way and leaves the mean right. And no power law takes more
    # than this, which keeps a skewed texture from shifting a picture that has little noise.
    deficits = skews.clip(0, deviations**2 / ((brightness - black).clip(0) + deviations))
    return Bias(brightness, deficits) if np.mean(deficits / deviations) > _LEAST_SHARE else None
