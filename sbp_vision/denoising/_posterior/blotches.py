"""Smoothing the blotches that are left in flat parts, for a strength above 1.

The U-Nets were trained with about the right noise level. Told of much more, they remove more fine
detail, but keep more of a sensor's coarse noise, which they then take for the scene.
"""

import cv2
import numpy as np

from .._noise.colour import colour_axes, mix
from . import filters
from .guided import NoisyLevels

_BANDS = 4  # of the Laplacian pyramid


def without_blotches(
    noisy: NoisyLevels, mean: np.ndarray, strengths: tuple[float, ...]
) -> np.ndarray:
    """Shrink each band of the estimate by a Wiener gain, for the noise that the strength adds."""
    axes = colour_axes(len(mean))
    # The share of the assumed variance that the strength adds; squared, so that it sets in gently.
    added = np.square(1 - np.maximum(strengths[: len(mean)], 1, dtype=np.float32) ** -2)
    planes, changes = mix(axes, mean), []
    variances = np.ones_like(planes) if noisy.deviations is None else np.square(noisy.deviations)
    variances = mix(np.square(axes) * added[:, None], variances)
    for depth in range(_BANDS):
        coarser, change = filters.halved(planes), np.empty_like(planes)
        for plane, unit in enumerate(filters.deviations(noisy.spectra, depth)):
            band = planes[plane] - cv2.pyrUp(coarser[plane], dstsize=planes.shape[:0:-1])
            noise = variances[plane] * unit**2
            power = np.maximum(cv2.blur(band * band, (3, 3)), np.finfo(np.float32).tiny)
            change[plane] = -band * noise / (power + noise)
        changes.append(change)
        planes, variances = coarser, filters.halved(variances)
    return mean + mix(axes.T, filters.collapsed(changes))
