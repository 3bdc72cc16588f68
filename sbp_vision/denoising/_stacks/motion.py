"""Motion estimation between two planes. Images are float32, in units of the noise."""

import cv2
import numpy as np

from .constants import FUSION

_LEAST_SIDE, _MOST_SIDE = 32, 32_766  # pixels: what OpenCV's flow and its warps take
_COARSE = 3.0  # a blur of this width or more is done on fewer pixels


def blurred(plane: np.ndarray, width: float) -> np.ndarray:
    """Return ``[H, W]`` under a Gaussian of about this standard deviation."""
    if width < _COARSE:
        return cv2.GaussianBlur(plane, (0, 0), width)
    side = 2 * round(width) + 1
    for _ in range(3):
        plane = cv2.blur(plane, (side, side))
    return plane


def warped(image: np.ndarray, places: np.ndarray | None, interpolation: int) -> np.ndarray:
    if places is None:
        return image
    result = cv2.remap(image, places, None, interpolation, borderMode=cv2.BORDER_REFLECT)  # type: ignore[call-overload]
    return result.reshape(image.shape)


class MotionEstimator:
    """Estimates the motion from one plane, given its noisy luma and the estimate of that.

    Optical flow that is fitted to noise blurs a still scene, and aligns noise with noise. So the
    simplest motion that explains the estimates is taken: none, a global shift, or the dense flow.
    """

    def __init__(self, noisy: np.ndarray, clean: np.ndarray, gaps: np.ndarray | None, fine: bool):
        self._clean, self._known = clean, None if gaps is None else np.float32(1) - gaps
        few = clean[:: len(clean) // 128 + 1, :: clean.shape[1] // 128 + 1]
        low, high = np.quantile(few, (0.001, 0.999))
        self._low, self._gain = float(low) - 1, 255 / (float(high - low) + 2)
        self._bytes, self._fine = self._as_bytes(noisy, clean), fine
        self._grid = np.dstack([*np.indices(clean.shape, np.float32)[::-1]])

    def places(self, noisy: np.ndarray, clean: np.ndarray) -> np.ndarray | None:
        """Return the x and y of each pixel in another plane, or None if nothing has moved."""
        if min(clean.shape) < _LEAST_SIDE or max(clean.shape) > _MOST_SIDE:
            return None
        flicker = np.median((clean - self._clean)[::4, ::4])
        noisy, clean = noisy - flicker, clean - flicker
        flow = self._flow(self._as_bytes(noisy, clean))
        dense = flow + self._grid
        shifted = self._grid + np.median(flow[::4, ::4].reshape(-1, 2), 0)
        at_rest, after_shift = self._difference(clean, None), self._difference(clean, shifted)
        moves = (
            np.minimum(after_shift, 1).mean() < FUSION.shift_gain * np.minimum(at_rest, 1).mean()
        )
        rigid = shifted if moves else self._grid
        before = blurred(after_shift if moves else at_rest, FUSION.flow_window)
        after = blurred(self._difference(clean, dense), FUSION.flow_window)
        share = ((before - after) / (FUSION.flow_margin + FUSION.flow_share * after) - 0.5).clip(
            0, 1
        )
        if not moves and not share.any():
            return None
        return rigid + cv2.merge([share, share]) * (dense - rigid)

    def _as_bytes(self, noisy: np.ndarray, clean: np.ndarray) -> np.ndarray:
        """Blend the two, since the estimate has lost faint texture that optical flow needs."""
        return (((noisy + clean) / 2 - self._low) * self._gain).clip(0, 255).astype(np.uint8)

    def _flow(self, other: np.ndarray) -> np.ndarray:
        """Dense inverse search (Kroeger et al. 2016), with more smoothing because of the noise."""
        search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        search.setFinestScale(0 if self._fine else 1)
        search.setPatchStride(4)
        search.setVariationalRefinementIterations(10)
        search.setVariationalRefinementAlpha(60)
        return search.calc(self._bytes, other, None)  # type: ignore[call-overload]

    def _difference(self, clean: np.ndarray, places: np.ndarray | None) -> np.ndarray:
        squares = np.square(warped(clean, places, cv2.INTER_LINEAR) - self._clean)
        # Running sums would carry a wild value's rounding error far from it.
        return np.minimum(squares if self._known is None else squares * self._known, 1e3)
