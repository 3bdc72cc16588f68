"""A second, simple estimate of the noise, from Haar wavelet details (after Donoho and Johnstone).

It has no trained part, so it cannot fail as the network can on an input unlike its training data.
But it sees only the finest noise, and takes fine texture for noise.
"""

from typing import NamedTuple

import cv2
import numpy as np

_CELL = 16  # pixels a side; a cell has 64 details of each orientation
_QUIET = 0.25  # the quantile of the cells' powers that is taken as the noise's
_QUIET_POWER = 0.875  # that quantile for unit noise: of χ² with 64 degrees of freedom, over 64
_LEAST_CELLS = 4
#: White noise has one power in all bands and cells. These ratios allow for chance and faint scenes:
#: of any band's median power to the finest diagonal one's, and of that to its quiet cells' power.
_MAX_TILT, _MAX_SPREAD = 1.5, 1.3


class WaveletEstimate(NamedTuple):
    sigma: float
    #: Whether most of the image shows white noise of that strength, and little else.
    is_plain: bool


def wavelet_estimate(windows: list[np.ndarray]) -> WaveletEstimate:
    """Measure the middle channel of ``[C, h, w]`` windows, in which NaN is missing."""
    planes = [window[len(window) // 2] for window in windows]
    if min(planes[0].shape) < _CELL:
        return WaveletEstimate(0.0, False)
    powers = np.hstack([_cell_powers(plane) for plane in planes])
    powers = powers[:, powers[0] > 0]  # neither constant nor with gaps
    if not powers.size:
        return WaveletEstimate(0.0, False)
    quiet, medians = float(np.quantile(powers[0], _QUIET)), np.median(powers, 1)
    is_white = medians.max() < _MAX_TILT * medians.min() and medians[0] < _MAX_SPREAD * quiet
    is_plain = bool(is_white) and powers.shape[1] >= _LEAST_CELLS
    return WaveletEstimate((quiet / _QUIET_POWER) ** 0.5, is_plain)


def _cell_powers(plane: np.ndarray) -> np.ndarray:
    """Return ``[4, cells]``: of the finest diagonal, horizontal and vertical details, and of the
    diagonal ones of the next scale."""
    rows, columns = (size // _CELL for size in plane.shape)
    means, *finest = _haar(plane[: rows * _CELL, : columns * _CELL])
    bands = *finest, _haar(means)[1]
    cells = (cv2.resize(band**2, (columns, rows), interpolation=cv2.INTER_AREA) for band in bands)
    return np.array([powers.ravel() for powers in cells])


def _haar(plane: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the orthonormal transform's means, then its diagonal and its two other details."""
    sums, steps = (plane[::2] + plane[1::2]) / 2, (plane[::2] - plane[1::2]) / 2
    return (
        sums[:, ::2] + sums[:, 1::2],
        steps[:, ::2] - steps[:, 1::2],
        steps[:, ::2] + steps[:, 1::2],
        sums[:, ::2] - sums[:, 1::2],
    )
