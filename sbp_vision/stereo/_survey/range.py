"""Find the range of disparities by matching small copies of the views."""

import math

import numpy as np

from ..._runtime.networks.perceptron import evaluate
from .._matching.model import solve_views
from .._matching.solvers import ONE_SWEEP
from .._recipe import shipped_recipe
from .._refinement.confidence import trust_cues
from .search import Search
from .views import Views, shrink

_COARSE_PIXELS = 25_000
_WIDEST = 0.6  # the share of the width that is searched on each side of zero
_TRUSTED = 1.5  # log-odds
_STRAYS = 3  # trusted nodes that are ignored at each end
_MARGIN = 0.1  # of the range found, for surfaces that slant on where nothing matches


def find_range(views: Views, low: int | None, corners: np.ndarray, workers: int) -> Search:
    """Return a range that starts at `low`, if given. `corners` are disparities known already."""
    height, width = views.shape
    factor = max(1, min(math.ceil(math.sqrt(height * width / _COARSE_PIXELS)), height // 16))
    small = Views(*(shrink(view, factor) for view in views))
    reach = max(_WIDEST * width, 1.1 * abs(corners).max(initial=0)) / factor
    first = -int(reach) if low is None else low // factor
    search = Search(first, max(first, 0) + int(reach)).within(small.shape[1] + 1)
    recipe = shipped_recipe("accurate", ONE_SWEEP, workers)
    solved = solve_views(small, search, recipe)
    (trust,) = evaluate(recipe.networks["trust"], trust_cues(solved))
    trusted = np.sort(solved.left.disparity[trust > _TRUSTED]) * factor
    found = np.concatenate([trusted[_STRAYS:-_STRAYS], np.sort(corners)[1:-1]])
    lowest, highest = (found.min(), found.max()) if found.size else (0, width / 8)
    margin = _MARGIN * (highest - lowest) + factor + 1
    low = math.floor(lowest - margin) if low is None else low
    return Search(low, max(low, math.ceil(highest + margin)))
