"""Motion estimation. Each step between two planes is found once, and steps are chained.

A flow is float32 ``[rows, columns, 2]``: the x and y of each block of a plane with its margins, in
pixels. None stands for no motion.
"""

import threading
from weakref import WeakKeyDictionary

import cv2
import numpy as np

from .blocks import MARGIN, STEP, block_products, blurred, warped_difference, without_margins
from .constants import FUSION
from .levels import Levels

Flow = np.ndarray | None

_LEAST_SIDE, _MOST_SIDE = 32, 32_766  # pixels: what OpenCV's flow takes
_MOST_DIFFERENCE = 30.0  # σ; running sums would carry a wild value's rounding error far from it


class Track:
    """One moment of a stack, with its motion to others. A frame's planes share their luma's."""

    levels: Levels

    def __init__(self) -> None:
        self._steps: WeakKeyDictionary[Track, Flow] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def flow_to(self, other: "Track", quality: str) -> Flow:
        with self._lock:
            if other not in self._steps:
                self._steps[other] = _simplest_motion(self.levels, other.levels, quality)
            return self._steps[other]


def chained(first: Flow, second: Flow) -> Flow:
    """Return the motion of one step, and then another from where the first one ends."""
    if first is None or second is None:
        return second if first is None else first
    places = block_places(first.shape) + first / STEP
    ahead = cv2.remap(second, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload]
    return first + ahead


def block_places(shape: tuple[int, ...]) -> np.ndarray:
    """Return the column and the row of each block of a grid."""
    return np.dstack([*np.indices(shape[:2], np.float32)[::-1]])


def rescaled(flow: Flow, source: Levels, target: Levels) -> Flow:
    """Return the flow of a plane for another of the same scene, such as its subsampled colour."""
    if flow is None or source.shape == target.shape:
        return flow
    ratios = np.divide(source.shape, target.shape)[::-1].astype(np.float32)
    inset = np.float32(MARGIN / STEP - 0.5)  # blocks, from the centre of the first to the frame
    grid = [size // STEP for size in target.clean.shape[1:]]
    places = (block_places(tuple(grid)) - inset) * ratios + inset
    return cv2.remap(flow, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE) / ratios  # type: ignore[call-overload]


def dense_flow(first: np.ndarray, second: np.ndarray, reduction: int) -> np.ndarray:
    """Return the flow between two planes of bytes with margins, from copies so many times smaller.

    This is dense inverse search (Kroeger et al. 2016), with more smoothing because of the noise.
    """
    height, width = first.shape
    size = width // reduction, height // reduction
    small = (cv2.resize(each, size, interpolation=cv2.INTER_AREA) for each in (first, second))
    search = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
    search.setFinestScale(0)
    search.setPatchStride(4)
    search.setVariationalRefinementIterations(FUSION.flow_rounds)
    search.setVariationalRefinementAlpha(FUSION.flow_smoothness)
    flow = search.calc(*small, None)  # type: ignore[call-overload]
    kind = cv2.INTER_AREA if reduction <= STEP else cv2.INTER_LINEAR
    grid = cv2.resize(flow, (width // STEP, height // STEP), interpolation=kind)
    return grid * np.array([width / size[0], height / size[1]], np.float32)


def flow_reduction(shape: tuple[int, ...], pixels: int) -> int | None:
    """Return the power of two that leaves at most so many pixels; None if flow cannot be found."""
    if min(shape) < _LEAST_SIDE or max(shape) > _MOST_SIDE:
        return None
    reduction = 1
    while shape[0] * shape[1] > pixels * reduction**2 and min(shape) >= _LEAST_SIDE * reduction:
        reduction *= 2
    return reduction


def _simplest_motion(own: Levels, other: Levels, quality: str) -> Flow:
    """Return none, a global shift or the dense flow: the simplest that explains the estimates.

    Optical flow that is fitted to noise blurs a still scene, and aligns noise with noise.
    """
    reduction = flow_reduction(own.shape, FUSION.flow_pixels[quality])
    if reduction is None:
        return None
    gain, offset = own.conversion(other, 0)
    base = own.clean[0]
    offset -= float(np.median(other.clean[0, ::8, ::8] * gain + offset - base[::8, ::8]))  # flicker
    known = np.ones_like(base) if own.present is None else own.present

    def difference(flow: Flow) -> np.ndarray:
        changes = warped_difference(other.clean[0], flow, base, known, gain, offset)
        return block_products(changes, changes, _MOST_DIFFERENCE)

    few = base[:: len(base) // 128 + 1, :: base.shape[1] // 128 + 1]
    low, high = np.quantile(few, (0.001, 0.999)).tolist()
    contrast = 255 / (high - low + 2)

    def as_bytes(levels: Levels, gain: float, offset: float) -> np.ndarray:
        """Blend the two, since the estimate has lost faint texture that optical flow needs."""
        half, zero = gain * contrast / 2, (offset - low + 1) * contrast
        noisy, clean = (without_margins(x[0], own.shape) for x in (levels.noisy, levels.clean))
        blend = cv2.addWeighted(noisy, half, clean, half, zero, dtype=cv2.CV_8U)
        after = np.subtract(base.shape, own.shape) - MARGIN
        return cv2.copyMakeBorder(blend, MARGIN, after[0], MARGIN, after[1], cv2.BORDER_REPLICATE)

    dense = dense_flow(
        as_bytes(own, 1, 0), as_bytes(other, gain, offset), max(reduction, 2 - (quality == "best"))
    )
    shifted = np.zeros_like(dense) + np.median(dense[::2, ::2].reshape(-1, 2), 0)
    at_rest, after_shift = difference(None), difference(shifted)
    moves = np.minimum(after_shift, 1).mean() < FUSION.shift_gain * np.minimum(at_rest, 1).mean()
    before = blurred(after_shift if moves else at_rest, FUSION.flow_window)
    after = blurred(difference(dense), FUSION.flow_window)
    share = ((before - after) / (FUSION.flow_margin + FUSION.flow_share * after) - 0.5).clip(0, 1)
    if not moves and not share.any():
        return None
    rigid = shifted * np.float32(moves)
    return rigid + share[..., None] * (dense - rigid)
