"""Compare the flow of each frame's nodes with that of the other frame."""

import numpy as np

from ..._runtime.jit import kernel
from .._constants import NODE
from .._matching.descriptors import PyramidLevel, target_node


def forward_backward_error(
    own: PyramidLevel, other: PyramidLevel, motions: np.ndarray, opposite: np.ndarray
) -> np.ndarray:
    """Return how far in pixels each node lands from itself, there and back; inf with no data."""
    errors = np.empty(motions.shape[:2], np.float32)
    _round_trips(own, other, motions, opposite, errors)
    return errors


@kernel
def _round_trips(
    own: PyramidLevel,
    other: PyramidLevel,
    motions: np.ndarray,
    opposite: np.ndarray,
    errors: np.ndarray,
) -> None:
    rows, columns = errors.shape
    for row in range(rows):
        for column in range(columns):
            u, v = motions[row, column, 0], motions[row, column, 1]
            target, least = target_node(other, row, column, round(u), round(v)), np.float32(np.inf)
            if target >= 0 and not own.node_missing[row, column]:
                # The node lands between four others, and a motion boundary may run among them.
                top, left = int(max(row + v / NODE, 0)), int(max(column + u / NODE, 0))
                for y in range(min(top, rows - 1), min(top + 2, rows)):
                    for x in range(min(left, columns - 1), min(left + 2, columns)):
                        across, down = u + opposite[y, x, 0], v + opposite[y, x, 1]
                        least = min(least, across * across + down * down)
            errors[row, column] = np.sqrt(least)


def inverted(opposite: np.ndarray, fallback: np.ndarray) -> np.ndarray:
    """Return the int32 motions that undo `opposite`, and `fallback` where nothing lands."""
    motions = fallback.copy()
    _invert(opposite, motions)
    return motions


@kernel
def _invert(opposite: np.ndarray, motions: np.ndarray) -> None:
    rows, columns, _ = opposite.shape
    for row in range(rows):
        for column in range(columns):
            u, v = opposite[row, column, 0], opposite[row, column, 1]
            y, x = round(row + v / NODE), round(column + u / NODE)
            if 0 <= y < rows and 0 <= x < columns:
                motions[y, x, 0], motions[y, x, 1] = round(-u), round(-v)
