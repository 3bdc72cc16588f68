"""The maps that rectify a pair, and their use on views of any type."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._cameras import Calibration, Size

_NATIVE = np.uint8, np.uint16, np.int16, np.float32, np.float64  # what OpenCV can resample
_OUTSIDE = -8  # a place whose neighbours are all border


class Warp:
    """Where each pixel of a rectified view comes from."""

    def __init__(self, source: np.ndarray, size: Size) -> None:
        """`source` is [2, H, W], with x and y in a view of this size, or NaN."""
        import cv2

        last = np.array(size, np.float32)[:, None, None] - 1
        seen = ((source >= -0.5) & (source <= last + 0.5)).all(0)
        x, y = np.where(seen, source.clip(0, last), _OUTSIDE).astype(np.float32)
        self._maps = cv2.convertMaps(x, y, cv2.CV_16SC2)
        self.unseen = None if seen.all() else ~seen

    def __call__(self, view: np.ndarray) -> np.ndarray:
        """Return the view rectified; as a masked array if any pixel of it was not seen."""
        import cv2

        pixels = self._resampled(np.ma.filled(view, 0))  # a no-data value would leak into its rim
        unseen = self.unseen
        if np.ma.is_masked(view):
            holes = np.ma.getmaskarray(view).reshape(*view.shape[:2], -1).any(2)
            spread = self._resampled(np.where(holes, np.uint8(255), np.uint8(0))) > 0
            unseen = spread if unseen is None else spread | unseen
        if unseen is None:
            return pixels
        mask = cv2.merge([unseen.view(np.uint8)] * (pixels.size // unseen.size))
        return np.ma.MaskedArray(pixels, mask.view(bool).reshape(pixels.shape), fill_value=0)

    def maps(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each pixel's x and y in the source, as float32."""
        import cv2

        x, y = cv2.convertMaps(*self._maps, cv2.CV_32FC1)
        return x, y

    def _resampled(self, values: np.ndarray) -> np.ndarray:
        import cv2

        kind = values.dtype.type
        plain = np.ascontiguousarray(values, kind if kind in _NATIVE else float)
        result = cv2.remap(plain, *self._maps, cv2.INTER_LINEAR)
        if kind not in _NATIVE:
            result = (result if values.dtype.kind == "f" else result.round()).astype(kind)
        return result.reshape(result.shape[:2] + values.shape[2:])


class Rectification(NamedTuple):
    """How to rectify a rig's views. A warp of None leaves its view as it is."""

    warps: Sequence[Warp | None] = (None, None)  # of the first view, and of the second
    exchanged: bool = False  # whether the second view is the left one
    calibration: Calibration | None = None
    notes: Sequence[str] = ()
