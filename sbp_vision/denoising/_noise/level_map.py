"""How the noise level varies across the frame, beyond what brightness explains."""

from typing import Any, NamedTuple

import numpy as np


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


def _stretched(cells: np.ndarray, start: int, count: int, size: int) -> np.ndarray:
    """Interpolate along the first axis, for `count` of the `size` pixels that the cells cover."""
    last = len(cells) - 1
    places = ((np.arange(start, start + count) + 0.5) * len(cells) / size - 0.5).clip(0, last)
    before = places.astype(int)
    shares = (places - before).astype(np.float32)[:, None]
    return cells[before] * (1 - shares) + cells[np.minimum(before + 1, last)] * shares
