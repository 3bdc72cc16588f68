"""The filters of the test for faint sources, on float32 planes.

Cells and halvings start at a tile's corner, so they line up in every tile.
"""

import cv2
import numpy as np

from .._constants import FAINT
from .._noise.spectrum import BLOCK, RING_OF

_CELL = 8  # pixels a side, on each level, of the cells in which regional statistics are taken
_TAPS = 7  # of the matched filter
_FREQUENCIES = (np.arange(128) + 0.5) / 128  # of Nyquist's, at which its response is summed
_NEAREST_BASIS = np.minimum(np.rint(_FREQUENCIES * BLOCK), BLOCK - 1).astype(int)
_RING_POINTS = 12  # enough that no edge through the centre passes far from all of them


def _disc(radius: int) -> np.ndarray:
    offsets = np.arange(-radius, radius + 1)
    return (np.hypot(offsets, offsets[:, None]) < radius + 0.5).astype(np.uint8)


def _ring(radius: int) -> np.ndarray:
    ring = np.zeros((2 * radius + 1,) * 2, np.uint8)
    points = np.rint(radius * np.exp(2j * np.pi * np.arange(_RING_POINTS) / _RING_POINTS))
    ring[radius + points.real.astype(int), radius + points.imag.astype(int)] = 1
    return ring


_DISC, _RING = _disc(FAINT.reach), _ring(FAINT.ring)


def matched(planes: np.ndarray) -> np.ndarray:
    """Beyond the edges lie zeros, since mirrored noise would count twice."""
    result = np.empty(planes.shape, np.float32)
    for plane, target in zip(planes, result, strict=True):
        cv2.GaussianBlur(plane, (_TAPS, _TAPS), FAINT.width, target, 0, cv2.BORDER_CONSTANT)
    return result


def deviations(spectra: np.ndarray, depth: int) -> np.ndarray:
    """Return the noise that `matched` leaves in each plane, after `depth` halvings."""
    variance = FAINT.width**2 * 4**depth + (4**depth - 1) / 3  # with that of the halvings
    gains = np.exp(-np.square(np.pi * _FREQUENCIES) * variance) / len(_FREQUENCIES)
    shares = np.bincount(_NEAREST_BASIS, gains)
    return np.sqrt(np.square(spectra)[:, RING_OF] @ shares @ shares).astype(np.float32)


def halved(planes: np.ndarray) -> np.ndarray:
    return np.array([cv2.pyrDown(plane) for plane in planes])


def background(coarser: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the `halved` planes, blurred and enlarged again."""
    result = np.empty((len(coarser), *shape), np.float32)
    for plane, target in zip(coarser, result, strict=True):
        cv2.pyrUp(cv2.GaussianBlur(plane, (0, 0), FAINT.background_width), target, shape[::-1])
    return result


def collapsed(pyramid: list[np.ndarray]) -> np.ndarray:
    """Return the sum of the levels at the size of the first, in place."""
    for finer, coarser in zip(pyramid[-2::-1], pyramid[:0:-1], strict=True):
        for target, plane in zip(finer, coarser, strict=True):
            target += cv2.pyrUp(plane, dstsize=target.shape[::-1])
    return pyramid[0]


def most_within(plane: np.ndarray) -> np.ndarray:
    return cv2.dilate(plane, _DISC)


def most_on_ring(plane: np.ndarray) -> np.ndarray:
    return cv2.dilate(plane, _RING, borderType=cv2.BORDER_CONSTANT, borderValue=(0,))


def regional(plane: np.ndarray, cells: int) -> np.ndarray:
    """Return, for each cell, the mean over a square of `cells` cells a side."""
    rows, columns = (-size % _CELL for size in plane.shape)
    whole = cv2.copyMakeBorder(plane, 0, rows, 0, columns, cv2.BORDER_REFLECT)
    strips = whole.reshape(-1, _CELL, whole.shape[1]).sum(1)
    means = strips.reshape(len(strips), -1, _CELL).sum(2) / _CELL**2
    return cv2.blur(means, (cells, cells))


def enlarged(cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return values for cells at each pixel."""
    return cv2.resize(cells, None, fx=_CELL, fy=_CELL)[: shape[0], : shape[1]]
