"""Points that two views share, wherever they lie, and models fitted to make their rows agree."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

#: Fewer points than this say nothing about two cameras.
LEAST_POINTS = 16

_LONGEST_SIDE = 1100  # pixels; larger views are shrunk first
_LARGEST = 32766  # pixels on a side, which is as many as OpenCV resamples
_FEATURES = 3000
_RATIO = 0.7  # of the best descriptor's distance to the next one's
_SIFT_OFFSET = 0.25  # pixels; OpenCV doubles the picture first, and halves the positions plainly
_STEPS = 3  # of Gauss–Newton, for each scatter


def shared_points(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return [2, N, 2]: x and y in each view of the SIFT features that choose each other."""
    (here, one), (there, other) = _features(first), _features(second)
    if min(len(here), len(there)) < 2:
        return np.empty((2, 0, 2))
    # Descriptors are small whole numbers, so these sums are exact in any order.
    distances = (one**2).sum(1)[:, None] - 2 * one @ other.T + (other**2).sum(1)
    index, best, back = np.arange(len(one)), distances.argmin(1), distances.argmin(0)
    least = distances[index, best]
    distances[index, best] = np.inf
    sure = (least < _RATIO**2 * distances.min(1)) & (back[best] == index)
    pairs = np.unique(np.c_[here[sure], there[best[sure]]], axis=0)
    return np.stack([pairs[:, :2], pairs[:, 2:]])


def checked_view(name: str, view: ArrayLike) -> np.ndarray:
    """Return a picture as an array, without a copy."""
    image = view if isinstance(view, np.ma.MaskedArray) else np.asarray(view)
    if image.dtype.kind not in "biuf":
        hint = "; read files with sv.io.read_image" if image.ndim == 0 else ""
        raise TypeError(f"{name} must be an array of real numbers, not {type(view).__name__}{hint}")
    sides = image.shape[:2]
    if image.shape[2:] not in ((), (1,), (2,), (3,), (4,)) or len(sides) < 2 or min(sides) < 2:
        raise ValueError(
            f"{name} has the shape {image.shape}; pass one picture as [H, W], or as [H, W, C] "
            "with 1 to 4 channels last"
        )
    if max(sides) > _LARGEST:
        raise ValueError(f"{name} has a side of {max(sides)} pixels; the limit is {_LARGEST}")
    return image


def grey_bytes(view: np.ndarray) -> np.ndarray:
    """Return a view of any type and units as 8-bit grey with full contrast."""
    values = np.ma.filled(view.astype(np.float32), np.nan)
    if values.ndim == 3:
        weights = np.float32([0.299, 0.587, 0.114] if values.shape[2] > 2 else [1])
        values = values[..., : len(weights)] @ weights
    samples = values[::3, ::3]
    samples = samples[np.isfinite(samples)]
    dark, bright = np.percentile(samples, (0.1, 99.9)) if samples.size else (0, 0)
    levels = (values - dark) * (255 / (bright - dark or 1))
    return np.nan_to_num(levels).clip(0, 255).round().astype(np.uint8)


def fit_rows(
    drops: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    spreads: np.ndarray,
    scatter: float,
) -> np.ndarray:
    """Return the parameters that make `drops`, the rows' differences in pixels, least.

    `spreads` says how far each parameter is expected to be from zero; at 0 it stays as it starts.
    Wrong matches lose their weight as the tolerance narrows from `scatter` to the points' noise.
    """
    parameters, free = start.astype(float), np.flatnonzero(spreads)
    nudges = 1e-4 * np.diag(spreads)[free]
    while True:
        for _ in range(_STEPS):
            now = drops(parameters)
            slopes = np.stack([drops(parameters + nudge) - now for nudge in nudges], 1) / 1e-4
            weighted = slopes.T / (scatter**2 + now**2) / (1 + (now / (3 * scatter)) ** 2)
            pull = weighted @ now + parameters[free] / spreads[free]
            parameters[free] -= spreads[free] * np.linalg.solve(
                weighted @ slopes + np.eye(len(free)), pull
            )
        if scatter <= max(2 * row_error(drops(parameters)), 0.1):
            return parameters
        scatter /= 2


def row_error(drops: np.ndarray) -> float:
    """Return the median size of the rows' differences, counting a lost point as far off."""
    return float(np.median(np.nan_to_num(abs(drops), nan=1e6)))


def misfit(drops: np.ndarray, tolerance: float) -> float:
    """Return their mean size up to a tolerance, which unlike the median sees the corners."""
    return float(np.minimum(abs(drops), tolerance).mean())


def _features(view: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    import cv2

    grey, size = grey_bytes(view), np.array(view.shape[1::-1])
    small = np.ceil(size * min(1, _LONGEST_SIDE / size.max())).astype(int)
    grey = cv2.resize(grey, small.tolist(), interpolation=cv2.INTER_AREA)
    found, descriptors = cv2.SIFT_create(_FEATURES, contrastThreshold=0.015).detectAndCompute(
        grey, None
    )
    places = np.reshape([feature.pt for feature in found], (-1, 2)) - _SIFT_OFFSET
    return (places + 0.5) * size / small - 0.5, descriptors
