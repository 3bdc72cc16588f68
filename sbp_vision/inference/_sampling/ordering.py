"""An order of a table's labels in which neighbours have similar columns.

Stratified draws are unbiased in any order, but they only remove noise when each stratum holds
similar labels. The user's order may not: labels for a 2-D motion, a palette, a codebook.
"""

import numpy as np

from .._messages.cavity import LEAST_POTENTIAL

#: With fewer labels, a handful of draws covers most of those that are likely.
_LEAST_LABELS = 128
_LANDMARKS = 32  # entries by which columns are compared
_LEAF = 4  # labels that are left unsorted
_WORTHWHILE = 0.7  # a new order is used if its path is shorter than this share of the given one's


def stratum_orders(potentials: np.ndarray) -> np.ndarray:
    """Return int32 ``[kinds, padded labels]`` for tables ``[kinds, labels, padded labels]``.

    The result has no rows where the given order will do, or where each edge has its own table.
    """
    kinds, labels, size = potentials.shape
    orders = np.tile(np.arange(size, dtype=np.int32), (kinds if kinds <= 2 else 0, 1))
    if labels < _LEAST_LABELS:
        return orders[:0]
    landmarks = np.linspace(0, labels - 1, _LANDMARKS).astype(int)
    is_changed = False
    for order, table in zip(orders, potentials, strict=False):
        sketch = np.log(np.maximum(table[:, landmarks], LEAST_POTENTIAL))
        sketch -= sketch.mean(1, keepdims=True)
        found = _tree_order(sketch)
        if _path_length(sketch[found]) < _WORTHWHILE * _path_length(sketch):
            order[:labels], is_changed = found, True
    return orders if is_changed else orders[:0]


def _tree_order(points: np.ndarray) -> np.ndarray:
    """Return the leaves of a k-d tree that halves each cell along its widest coordinate."""
    count = len(points)
    order, cells = np.arange(count), 1
    while count > _LEAF * cells:
        ends = np.arange(cells + 1) * count // cells
        cell, placed = np.repeat(np.arange(cells), np.diff(ends)), points[order]
        sums, squares = (np.add.reduceat(placed**power, ends[:-1]) for power in (1, 2))
        widest = (squares - sums**2 / np.diff(ends)[:, None]).argmax(1)
        order, cells = order[np.lexsort((placed[np.arange(count), widest[cell]], cell))], 2 * cells
    return order


def _path_length(points: np.ndarray) -> float:
    return float(np.linalg.norm(np.diff(points, axis=0), axis=1).sum())
