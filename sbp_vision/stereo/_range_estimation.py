"""Estimate the disparity range by matching downsampled copies of the views."""

import math
from collections.abc import Callable

import numpy as np

from ._bands import WHOLE_BYTES, Plan, Workload
from ._config import shipped_config
from ._disparity_range import DisparityRange
from ._frames import match_frame
from ._matching.solvers import ONE_SWEEP
from ._scaling import resize, shrink
from ._views import Views

_COARSE_PIXELS = 25_000
#: Pixels. The cost volume grows with the square of the width, so a wider copy is squeezed.
_COARSE_WIDTH = 1024
_WIDEST = 0.6  # the share of the width that is searched on each side of zero
_MIN_CONFIDENCE = 0.5
_OUTLIERS = 12  # confident pixels that are ignored at each end
#: Margins below and above the range found, as shares of it. Slanted surfaces continue into
#: regions that do not match, and the nearest surfaces are the steepest.
_MARGINS = 0.1, 0.25
_CORNER_NOISE = 0.5  # pixels


def estimate_range(
    views: Views, low: int | None, corners: np.ndarray, plan_for: Callable[[Workload], Plan]
) -> DisparityRange:
    """Return a range that starts at `low`, if given. `corners` are disparities known already."""
    height, width = views.shape
    factor = max(1, min(math.ceil(math.sqrt(height * width / _COARSE_PIXELS)), height // 16))
    small = Views(*(shrink(view, factor) for view in views))
    scale: float = factor  # pixels of disparity in one of the copy's
    if small.shape[1] > _COARSE_WIDTH:
        scale *= small.shape[1] / _COARSE_WIDTH
        small = Views(*(resize(view, (_COARSE_WIDTH, small.shape[0])) for view in small))
    reach = max(_WIDEST * width, 1.1 * abs(corners).max(initial=0)) / scale
    first = -int(reach) if low is None else int(low // scale)
    search = DisparityRange(first, max(first, 0) + int(reach)).within(small.shape[1] + 1)
    config, held = shipped_config("accurate", ONE_SWEEP, 1), WHOLE_BYTES * height * width
    maps = match_frame(small, search, config, lambda part: plan_for(part._replace(held=held)))
    confident = np.sort(maps.disparity[maps.valid & (maps.confidence > _MIN_CONFIDENCE)]) * scale
    found = np.concatenate([confident[_OUTLIERS:-_OUTLIERS], np.sort(corners)[1:-1]])
    lowest, highest = (found.min(), found.max()) if found.size else (0, width / 8)
    below, above = (share * (highest - lowest) + scale + 1 for share in _MARGINS)
    if low is None:
        low = math.floor(lowest - below)
        # Zero is infinitely far unless the cameras converge, so a margin beyond it would only
        # admit false matches on repeated patterns.
        if lowest > -scale and np.count_nonzero(corners < -_CORNER_NOISE) <= 1:
            low = max(low, 0)
    return DisparityRange(low, max(low, math.ceil(highest + above)))
