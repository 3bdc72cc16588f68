"""How much darker than the scene a noisy photograph is.

A camera's noise is symmetric in linear light. Its tone curve then stretches the errors downwards
and compresses those upwards, so any average comes out too dark. The median commutes with every
increasing curve, so the bias is the median less the mean, whatever the curve.
"""

from typing import NamedTuple

import cv2
import numpy as np

from .brightness import NoiseLevelFunction

_RADIUS = 2.5  # pixels, of the blur from which residuals are taken
_KNOTS = 4
_FEWEST, _MOST = 2000, 24_000  # values of a channel that are looked at
_LEAST_SHARE = 0.025  # of the noise's deviation: a smaller bias is chance, or the scene's own skew


class ToneBias(NamedTuple):
    """How much too dark each channel is, at increasing brightnesses; both are ``[C, knots]``."""

    brightness: np.ndarray
    deficits: np.ndarray

    def corrected(self, image: np.ndarray) -> np.ndarray:
        """Return a denoised ``[C, H, W]`` image with the bias removed."""
        result = image + self.deficits[:, :1, None]
        slopes = np.diff(self.deficits) / np.maximum(np.diff(self.brightness), 1e-6)
        for channel, knot in np.ndindex(slopes.shape):
            low, high = self.brightness[channel, knot : knot + 2]
            result[channel] += (image[channel].clip(low, high) - low) * slopes[channel, knot]
        return result


def tone_bias(
    windows: list[np.ndarray], black: float, curve: NoiseLevelFunction
) -> ToneBias | None:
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
    # Photon noise is skewed the other way and has no bias, hence the floor of 0. No power-law tone
    # curve causes more bias than the cap, which keeps a skewed texture from passing for bias.
    deficits = skews.clip(0, deviations**2 / ((brightness - black).clip(0) + deviations))
    return ToneBias(brightness, deficits) if np.mean(deficits / deviations) > _LEAST_SHARE else None
