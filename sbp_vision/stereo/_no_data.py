"""Keep pixels with no data out of the cost volume, and mark them in the results."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ._maps import DisparityMaps
from ._views import Views, block_means

_ROWS_AT_ONCE = 8
_LEAST_CONFIDENCE = 1e-9  # of a pixel with data, so that 0 always means none


def missing_blocks(missing: np.ndarray, block: int) -> np.ndarray:
    """Return the blocks in which at least half of the pixels are missing."""
    return block_means(missing * np.uint8(255), block) >= 255 // 2


def mask_cost_volume(
    costs: np.ndarray,
    origins: np.ndarray,
    out_of_view: np.ndarray,
    other_missing: np.ndarray,
    block: int,
    from_left: bool,
) -> None:
    """Give a match on a missing pixel of the other view the node's cost for one out of view."""
    (rows, columns, labels), (height, width) = costs.shape, other_missing.shape
    y = np.minimum(np.arange(rows) * block + block // 2, height - 1)
    x = np.minimum(np.arange(columns) * block + block // 2, width - 1)
    if from_left:  # mirrored, so that a node's matches lie in the order of its labels
        other_missing, x = other_missing[:, ::-1], width - 1 - x
    for top in range(0, rows, _ROWS_AT_ONCE):
        part = slice(top, top + _ROWS_AT_ONCE)
        lines = np.pad(other_missing[y[part]], ((0, 0), (labels, labels)))
        starts = (x + origins[part]).clip(-labels, width) + labels
        hidden = sliding_window_view(lines, labels, 1)[np.arange(len(lines))[:, None], starts]
        np.copyto(costs[part], out_of_view[part, :, None], where=hidden)


def lacks_data(views: Views, disparity: np.ndarray, block: int = 1) -> np.ndarray:
    """Return the blocks that are missing in the left view, or whose match in the right is."""
    lacking, width = np.zeros(disparity.shape, bool), disparity.shape[1]
    if views.left.missing is not None:
        lacking |= missing_blocks(views.left.missing, block)
    if views.right.missing is not None:
        match = np.rint(np.arange(width, dtype=np.float32) - disparity / block).astype(np.intp)
        right = missing_blocks(views.right.missing, block)
        lacking |= np.take_along_axis(right, match.clip(0, width - 1), 1)
    return lacking


def mark_no_data(maps: DisparityMaps, views: Views) -> None:
    """Give no confidence, no validity and an infinite error where either view has no data."""
    np.maximum(maps.confidence, _LEAST_CONFIDENCE, out=maps.confidence)
    if views.left.missing is None and views.right.missing is None:
        return
    for top in range(0, views.shape[0], _ROWS_AT_ONCE):
        rows = slice(top, top + _ROWS_AT_ONCE)
        lacking = lacks_data(views.rows(rows), maps.disparity[rows])
        maps.confidence[rows][lacking], maps.valid[rows][lacking] = 0, False
        maps.error[rows][lacking] = np.inf
