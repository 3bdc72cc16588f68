"""How the noise level varies across the frame, beyond what brightness explains."""

from typing import Any, NamedTuple

import cv2
import numpy as np

_CELLS, _LEAST_CELL = 40, 8  # of an estimated map along the frame's longer side; and their pixels
_RADIUS = 1.7  # cells, of the Gaussian that smooths it
_PRIOR = 1e-4  # the weight of the mean level, against that of an average cell


class LevelMap(NamedTuple):
    """Factors on the noise's standard deviation, whose root mean square is about 1."""

    #: ``[h, w]``: one for each pixel, or for the centres of equal cells that cover the frame.
    #: With one for each pixel, it may be ``[C, H, W]``.
    factors: Any
    frame: tuple[int, int]

    def at(self, corner: tuple[int, int], shape: tuple[int, ...]) -> np.ndarray:
        """Return the factor at each pixel of a tile ``[rows, columns]`` that starts at `corner`."""
        (top, left), (rows, columns) = corner, shape
        if self.factors.shape[-2:] == self.frame:
            return np.asarray(
                self.factors[..., top : top + rows, left : left + columns], np.float32
            )
        across = _stretched(self.factors.T, left, columns, self.frame[1])
        return _stretched(np.ascontiguousarray(across.T), top, rows, self.frame[0])


def smooth_map(
    centres: np.ndarray, log_levels: np.ndarray, weights: np.ndarray, frame: tuple[int, int]
) -> tuple[LevelMap, float]:
    """Return the map through levels at ``[2, n]`` rows and columns, and the level where it is 1."""
    side = max(max(frame) / _CELLS, _LEAST_CELL)
    rows, columns = (max(round(size / side), 1) for size in frame)
    down, across = (centres * [[rows / frame[0]], [columns / frame[1]]]).astype(int)
    mean = np.average(log_levels, weights=weights)
    sums, totals = (
        cv2.GaussianBlur(
            np.bincount(down * columns + across, part, rows * columns).reshape(rows, columns),
            (0, 0),
            _RADIUS,
        )
        for part in (weights * (log_levels - mean), weights)
    )
    factors = np.exp(sums / (totals + _PRIOR * totals.mean()))
    typical = float(np.sqrt(np.mean(factors[down, across] ** 2)))
    return LevelMap((factors / typical).astype(np.float32), frame), typical * float(np.exp(mean))


def _stretched(cells: np.ndarray, start: int, count: int, size: int) -> np.ndarray:
    """Interpolate along the first axis, for `count` of the `size` pixels that the cells cover."""
    last = len(cells) - 1
    places = ((np.arange(start, start + count) + 0.5) * len(cells) / size - 0.5).clip(0, last)
    before = places.astype(int)
    shares = (places - before).astype(np.float32)[:, None]
    return cells[before] * (1 - shares) + cells[np.minimum(before + 1, last)] * shares
