"""Find the range of disparities by matching small copies of the views."""

import math

import numpy as np

from .._matching.solvers import ONE_SWEEP
from .._pipeline import match_census
from .._recipe import shipped_recipe
from .search import Search
from .views import Views, shrink

_COARSE_PIXELS = 25_000
_WIDEST = 0.6  # the share of the width that is searched on each side of zero
_TRUSTED = 0.5  # confidence
_STRAYS = 12  # trusted pixels that are ignored at each end
#: Of the range found, below and above it: surfaces slant on where nothing matches, and the
#: nearest ones most steeply.
_MARGINS = 0.1, 0.25


def find_range(views: Views, low: int | None, corners: np.ndarray, workers: int) -> Search:
    """Return a range that starts at `low`, if given. `corners` are disparities known already."""
    height, width = views.shape
    factor = max(1, min(math.ceil(math.sqrt(height * width / _COARSE_PIXELS)), height // 16))
    small = Views(*(shrink(view, factor) for view in views))
    reach = max(_WIDEST * width, 1.1 * abs(corners).max(initial=0)) / factor
    first = -int(reach) if low is None else low // factor
    search = Search(first, max(first, 0) + int(reach)).within(small.shape[1] + 1)
    maps = match_census(small, search, shipped_recipe("accurate", ONE_SWEEP, workers), None)
    trusted = np.sort(maps.disparity[maps.valid & (maps.confidence > _TRUSTED)]) * factor
    found = np.concatenate([trusted[_STRAYS:-_STRAYS], np.sort(corners)[1:-1]])
    lowest, highest = (found.min(), found.max()) if found.size else (0, width / 8)
    below, above = (share * (highest - lowest) + factor + 1 for share in _MARGINS)
    low = math.floor(lowest - below) if low is None else low
    return Search(low, max(low, math.ceil(highest + above)))
