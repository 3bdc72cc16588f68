"""Images that have been enlarged so far that their noise is wider than the estimator's blocks."""

from functools import cache

import cv2
import numpy as np

from .spectrum import BLOCK, DCT, RING_OF, RINGS, ring_powers

_LEAST_SIDE = 6 * BLOCK  # pixels; half of less is too little to measure
_ROWS = 24  # of a window, that are looked at
#: Second differences gain this much power from a step of two pixels to one of four. In a sharp
#: photograph they gain about 2, and where all is smooth, 16.
_LEAST_GROWTH = 4
_LEAST_REPEATS = 0.6  # the share of repeated columns, after enlarging by the nearest neighbour
_FEW_VALUES = 16  # a drawing or a label image has repeated columns too, but few values


def is_oversampled(windows: list[np.ndarray]) -> bool:
    """Say whether ``[C, h, w]`` windows would lose next to nothing with every other pixel."""
    if min(windows[0].shape[1:]) < _LEAST_SIDE:
        return False
    rows = np.stack([w[len(w) // 2, :: w.shape[1] // _ROWS + 1] for w in windows])
    if np.mean((rows[..., 1:] == rows[..., :-1]).all(1)) > _LEAST_REPEATS:
        return len(np.unique(rows)) > _FEW_VALUES
    near, far = (step * np.nansum(np.diff(rows[..., ::step], 2) ** 2) for step in (2, 4))
    return bool(far > _LEAST_GROWTH * near)


def enlarged_spectra(spectra: np.ndarray) -> np.ndarray:
    """Return what ``[planes, RINGS]`` become when their noise is enlarged to twice the size."""
    return np.sqrt(np.square(spectra) @ _transfer())


@cache
def _transfer() -> np.ndarray:
    """Return the power that each ring gives to each ring of the enlarged image."""
    powers = np.zeros((RINGS, RINGS), np.float32)
    for (row, column), ring in np.ndenumerate(RING_OF):
        wave = cv2.resize(np.outer(DCT[row], DCT[column]), None, None, 2, 2, cv2.INTER_CUBIC)
        powers[ring] += ring_powers(wave.reshape(2, BLOCK, 2, BLOCK).swapaxes(1, 2)).mean((0, 1))
    return powers
