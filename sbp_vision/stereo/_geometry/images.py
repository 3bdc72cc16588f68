"""Views of any type and units, as OpenCV's detectors need them."""

import numpy as np
from numpy.typing import ArrayLike

_LARGEST = 32766  # pixels on a side, which is as many as OpenCV resamples


def checked_view(name: str, view: ArrayLike) -> np.ndarray:
    """Return an image as an array, without a copy."""
    image = view if isinstance(view, np.ma.MaskedArray) else np.asarray(view)
    if image.dtype.kind not in "biuf":
        hint = "; read files with sv.io.read_image" if image.ndim == 0 else ""
        raise TypeError(f"{name} must be an array of real numbers, not {type(view).__name__}{hint}")
    sides = image.shape[:2]
    if image.shape[2:] not in ((), (1,), (2,), (3,), (4,)) or len(sides) < 2 or min(sides) < 2:
        raise ValueError(
            f"{name} has the shape {image.shape}; pass one image as [H, W], or as [H, W, C] "
            "with 1 to 4 channels last"
        )
    if max(sides) > _LARGEST:
        raise ValueError(f"{name} has a side of {max(sides)} pixels; the limit is {_LARGEST}")
    return image


def grey_bytes(view: np.ndarray) -> np.ndarray:
    """Return a view of any type and units as 8-bit grey with full contrast."""
    values = np.ma.filled(view.astype(np.float32), np.nan)
    if values.ndim == 3:
        weights = np.array([0.299, 0.587, 0.114] if values.shape[2] > 2 else [1], np.float32)
        values = values[..., : len(weights)] @ weights
    samples = values[::3, ::3]
    samples = samples[np.isfinite(samples)]
    dark, bright = np.percentile(samples, (0.1, 99.9)) if samples.size else (0, 0)
    levels = (values - dark) * (255 / (bright - dark or 1))
    return np.nan_to_num(levels).clip(0, 255).round().astype(np.uint8)


def small_grey(view: np.ndarray, longest: int) -> np.ndarray:
    """Return `grey_bytes`, shrunk if a side is longer than this."""
    import cv2

    size = np.array(view.shape[1::-1])
    small = np.maximum(1, np.rint(size * min(1, longest / size.max()))).astype(int)
    return cv2.resize(grey_bytes(view), small.tolist(), interpolation=cv2.INTER_AREA)
