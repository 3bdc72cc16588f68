"""Extreme outliers: a few values so far from all others that they would distort every statistic.

A corrupt pixel or an undeclared no-data value is one. It is left out of the noise estimate, the
image's range and the model, as a missing pixel is. It may also be a real point source, so the
result keeps it, unless the noise is said to be impulses.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ._regions import SAMPLE_PIXELS, Region

#: Values at each end of the range that can be outliers. More than these are part of the image.
_MOST_OUTLIERS = 8
#: An outlier lies beyond the range of the other values by this many times that range.
_REACH = 100
#: Values that are kept from each end. An image with fewer is too small to have outliers.
TAIL = 3 * _MOST_OUTLIERS


class ValueRange(NamedTuple):
    """The least and the greatest value that is no outlier; NaN if no value is present."""

    low: float
    high: float
    #: The values beyond these two are the outliers. None if there are none.
    fence: tuple[float, float] | None


def tails(region: Region) -> np.ndarray:
    """Return ``[2, TAIL]``: the least values, and the least of their negatives; padded with NaN."""
    found = [np.full((2, TAIL), np.nan)]
    rows = max(1, SAMPLE_PIXELS // max(math.prod(region.pixels.shape[1:]), 1))
    for top in range(0, len(region.pixels) if region.pixels.size else 0, rows):
        band = region.cut(slice(top, top + rows), slice(None))
        if band.mask is None and band.pixels.dtype.kind != "f":
            lines = band.pixels.reshape(len(band.pixels), -1)
        else:
            lines = band.values().reshape(-1, band.pixels.shape[1])
        ends = []
        for reduction, sign in (np.fmin, 1.0), (np.fmax, -1.0):
            # The least values lie in the lines whose own least values are the least.
            chosen = np.argsort(sign * reduction.reduce(lines, 1).astype(float))[:TAIL]
            ends.append(_least(sign * lines[chosen].astype(float)))
        found.append(np.array(ends))
    return _merged(found)


def value_range(parts: Any) -> ValueRange:
    """Return an image's range, given the `tails` of its parts. How it was cut does not matter."""
    least, negated = _merged(parts)
    lows, highs = least.tolist(), (-negated).tolist()
    low, high = lows[_MOST_OUTLIERS], highs[_MOST_OUTLIERS]
    floor, ceiling = low - _REACH * (high - low), high + _REACH * (high - low)
    if math.isnan(lows[-1]) or low == high or floor <= lows[0] <= highs[0] <= ceiling:
        return ValueRange(lows[0], highs[0], None)
    low, high = min(v for v in lows if v >= floor), max(v for v in highs if v <= ceiling)
    return ValueRange(low, high, (floor, ceiling))


def find_outliers(region: Region, fence: tuple[float, float]) -> np.ndarray:
    """Return booleans ``[h, w, C]``. A missing value is no outlier."""
    values = np.moveaxis(region.values(), 0, 2).astype(float)
    return (values < fence[0]) | (values > fence[1])


def without_outliers(region: Region, fence: tuple[float, float] | None) -> Region:
    """Return the region with its outliers masked."""
    if fence is None:
        return region
    mask = find_outliers(region, fence)
    if region.mask is not None:
        mask |= region.mask[..., : mask.shape[2]]
    return Region(region.pixels, mask)


def _merged(parts: Any) -> np.ndarray:
    return np.array([_least(end) for end in np.reshape(parts, (-1, 2, TAIL)).swapaxes(0, 1)])


def _least(values: np.ndarray) -> np.ndarray:
    padded = np.append(values, np.full(TAIL, np.nan))  # NaN sorts last
    padded.partition(TAIL - 1)
    return np.sort(padded[:TAIL])
