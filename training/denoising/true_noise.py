"""The noise model that best describes a simulated shot, given its clean image."""

from typing import NamedTuple

import cv2
import numpy as np

from sbp_vision.denoising._noise.brightness import (
    NoiseLevelFunction,
    curve_through,
    knot_weights,
    local_brightness,
)
from sbp_vision.denoising._noise.colour import colour_axes, mix
from sbp_vision.denoising._noise.spectrum import BLOCK, floored, ring_powers
from training.denoising.scenes import blur

_ROUNDING = 0.02  # the least variance of a shot's noise
_STRIDE = 5  # between the values that the curve is fitted to
_MAP_RADIUS = 1.5  # blocks, over which the level of uneven noise is averaged


class TrueNoise(NamedTuple):
    spectra: np.ndarray
    curve: NoiseLevelFunction
    #: ``[H, W]``: the factor on the noise across the frame, with a root mean square of 1.
    level_map: np.ndarray


def true_noise(noisy: np.ndarray, clean: np.ndarray, is_uneven: bool) -> TrueNoise:
    """Describe a ``[C, H, W]`` shot, whose sides are multiples of a block."""
    noise, level_map = noisy - clean, np.ones(noisy.shape[1:], np.float32)
    if is_uneven:
        power = np.square(noise).mean(0)
        power = cv2.resize(power, None, None, 1 / BLOCK, 1 / BLOCK, cv2.INTER_AREA)
        power = blur(power, _MAP_RADIUS) + _ROUNDING + 0.01 * power.mean()
        level_map = cv2.resize(np.sqrt(power / power.mean()), level_map.shape[::-1])
        noise /= level_map
    brightness = local_brightness(noisy).ravel()[::_STRIDE]
    weights = knot_weights(brightness)
    variances = weights @ np.square(noise.ravel()[::_STRIDE]) + _ROUNDING
    curve = curve_through(weights @ brightness, variances, brightness)
    even = mix(colour_axes(len(noise)), noise / curve.deviations(noisy))
    inner = even[:, BLOCK // 2 : -BLOCK // 2, BLOCK // 2 : -BLOCK // 2]  # astride JPEG's grid
    blocks = inner.reshape(len(noise), -1, BLOCK, inner.shape[2] // BLOCK, BLOCK).swapaxes(2, 3)
    spectra = floored(np.sqrt(ring_powers(blocks).mean((1, 2)) + _ROUNDING))
    return TrueNoise(spectra, curve, level_map)
