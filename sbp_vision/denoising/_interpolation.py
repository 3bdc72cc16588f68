"""Pull-push interpolation into gaps, and box filters. Planes are ``[C, H, W]``."""

from functools import reduce

import numpy as np

#: Pixels between the samples of a thumbnail, which is also the coarsest level of `interpolate`.
THUMBNAIL_STEP = 32


def interpolate(
    planes: np.ndarray, gaps: np.ndarray, thumbnail: np.ndarray | None = None
) -> np.ndarray:
    """Fill the gaps from ever coarser averages of what is known.

    With a `thumbnail`, which holds every `THUMBNAIL_STEP`-th pixel, that is the coarsest average.
    """
    known = (~gaps).astype(np.float32)
    return _pull_and_push(np.where(gaps, np.float32(0), planes), known, thumbnail)


def box_mean(planes: np.ndarray, reach: int) -> np.ndarray:
    """Return the mean over the square within `reach` of each pixel."""
    _, height, width = planes.shape
    side = 2 * reach + 1
    padded = np.pad(planes.astype(np.float32), ((0, 0), (reach,) * 2, (reach,) * 2), "symmetric")
    rows = reduce(np.add, (padded[:, offset : offset + height] for offset in range(side)))
    return reduce(np.add, (rows[..., offset : offset + width] for offset in range(side))) / side**2


def _pull_and_push(sums: np.ndarray, weights: np.ndarray, top: np.ndarray | None) -> np.ndarray:
    _, height, width = sums.shape
    if top is not None and top.shape == sums.shape:
        prior = top
    elif height == width == 1:
        prior = np.zeros_like(sums)
    else:
        coarse = _pull_and_push(_halve(sums), _halve(weights), top)
        prior = box_mean(coarse.repeat(2, 1).repeat(2, 2)[:, :height, :width], 1)
    return np.where(weights > 0, sums / np.maximum(weights, 1), prior)


def _halve(planes: np.ndarray) -> np.ndarray:
    even = np.pad(planes, [(0, 0), *((0, size % 2) for size in planes.shape[1:])])
    rows = even[:, ::2] + even[:, 1::2]
    return rows[..., ::2] + rows[..., 1::2]
