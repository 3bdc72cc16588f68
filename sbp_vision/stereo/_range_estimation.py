"""Estimate the disparity range by matching downsampled copies of the views."""

import math

import numpy as np

from ._config import shipped_config
from ._disparity_range import DisparityRange
from ._matching.solvers import ONE_SWEEP
from ._pipeline import match_census
from ._scaling import shrink
from ._views import Views

_COARSE_PIXELS = 25_000
_WIDEST = 0.6  # the share of the width that is searched on each side of zero
_MIN_CONFIDENCE = 0.5  # confidence
_OUTLIERS = 12  # confident pixels that are ignored at each end
#: Margins below and above the range found, as shares of it. Slanted surfaces continue into
#: regions that do not match, and the nearest surfaces are the steepest.
_MARGINS = 0.1, 0.25


def estimate_range(
    views: Views, low: int | None, corners: np.ndarray, workers: int
) -> DisparityRange:
    """Return a range that starts at `low`, if given. `corners` are disparities known already."""
    height, width = views.shape
    factor = max(1, min(math.ceil(math.sqrt(height * width / _COARSE_PIXELS)), height // 16))
    small = Views(*(shrink(view, factor) for view in views))
    reach = max(_WIDEST * width, 1.1 * abs(corners).max(initial=0)) / factor
    first = -int(reach) if low is None else low // factor
    search = DisparityRange(first, max(first, 0) + int(reach)).within(small.shape[1] + 1)
    maps = match_census(small, search, shipped_config("accurate", ONE_SWEEP, workers), None)
    confident = np.sort(maps.disparity[maps.valid & (maps.confidence > _MIN_CONFIDENCE)]) * factor
    found = np.concatenate([confident[_OUTLIERS:-_OUTLIERS], np.sort(corners)[1:-1]])
    lowest, highest = (found.min(), found.max()) if found.size else (0, width / 8)
    below, above = (share * (highest - lowest) + factor + 1 for share in _MARGINS)
    low = math.floor(lowest - below) if low is None else low
    return DisparityRange(low, max(low, math.ceil(highest + above)))
