"""The reduced levels of an OME-Zarr image, computed again from its new values."""

import math
from itertools import product
from typing import Any

import numpy as np

from ..channels import as_type

_BLOCK_VALUES = 2**23  # of the finer level, read at once


def downsample(fine: Any, coarse: Any, no_data: float | None) -> None:
    """Fill one Zarr array with the local means of another, a block at a time."""
    edges = [_bin_edges(*sizes) for sizes in zip(fine.shape, coarse.shape, strict=True)]
    block, ratio = list(coarse.chunks), math.prod(fine.shape) / math.prod(coarse.shape)
    while math.prod(block) * ratio > _BLOCK_VALUES and max(block) > 1:
        longest = block.index(max(block))
        block[longest] = -(-block[longest] // 2)
    starts = (range(0, size, step) for size, step in zip(coarse.shape, block, strict=True))
    for corner in product(*starts):
        target = tuple(slice(at, at + step) for at, step in zip(corner, block, strict=True))
        bins = [axis[part.start : part.stop + 1] for axis, part in zip(edges, target, strict=True)]
        values = fine[tuple(slice(axis[0], max(axis[-1], axis[-2] + 1)) for axis in bins)]
        is_known = np.isfinite(values) & (values != (np.nan if no_data is None else no_data))
        sums, counts = np.where(is_known, values, 0), is_known
        for number, axis in enumerate(bins):
            sums, counts = (
                np.add.reduceat(each, axis[:-1] - axis[0], number, np.float64)
                for each in (sums, counts)
            )
        means = np.full(sums.shape, np.nan if no_data is None else no_data, np.float64)
        coarse[target] = as_type(np.divide(sums, counts, out=means, where=counts > 0), coarse.dtype)


def _bin_edges(fine: int, coarse: int) -> np.ndarray:
    """Writers divide a size by a whole factor, and round either way. Others resize by any ratio."""
    factor = max(round(fine / coarse), 1)
    if coarse in (fine // factor, -(-fine // factor)):
        return np.minimum(np.arange(coarse + 1) * factor, fine)
    return np.arange(coarse + 1) * fine // coarse
