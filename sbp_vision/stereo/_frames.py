"""Match a whole frame: in bands if it must, and from coarse to fine if it is large."""

import math
from collections.abc import Callable
from dataclasses import replace

import cv2
import numpy as np

from .._runtime.memory import MemoryBudgetError
from ..inference._solvers import Solver
from ._bands import WHOLE_BYTES, Plan, Workload, in_bands
from ._config import MatcherConfig
from ._constants import Quality
from ._disparity_range import DisparityRange
from ._maps import DisparityMaps
from ._matching.slants import SLANT_LABELS
from ._matching.windows import WINDOW, CoarseResult, scan_bytes
from ._pipeline import match_census, padded_range
from ._scaling import shrink
from ._views import Views

#: Pixels above which a smaller copy is matched first, and the most that such a copy has.
LARGE_FRAME, _COARSE_PIXELS = 1_200_000, 500_000

_COARSE_BYTES = 32  # for each pixel of the copy: its views and results


def workload(
    shape: tuple[int, int], search: DisparityRange, quality: Quality | None, solver: Solver
) -> Workload:
    search = padded_range(search) if quality else search
    slanted = quality.slants * SLANT_LABELS if quality else 0
    if quality is None or math.prod(shape) <= LARGE_FRAME:
        return Workload(shape, search.labels + slanted, quality, solver)
    scan = scan_bytes(-(-shape[1] // quality.block), search.labels)
    held = _COARSE_BYTES * _COARSE_PIXELS
    return Workload(shape, min(search.labels, WINDOW), quality, solver, held, scan)


def without_slants(quality: Quality) -> Quality:
    """Return the quality for a budget that has no room for slanted labels."""
    return replace(quality, slants=0)


def match_frame(
    views: Views,
    search: DisparityRange,
    config: MatcherConfig,
    plan_for: Callable[[Workload], Plan],
) -> DisparityMaps:
    try:
        plan = plan_for(workload(views.shape, search, config.quality, config.solver))
    except MemoryBudgetError:
        config = replace(config, quality=without_slants(config.quality))
        plan = plan_for(workload(views.shape, search, config.quality, config.solver))
    config = replace(config, workers=plan.workers, saves_memory=plan.is_tight)
    is_large = math.prod(views.shape) > LARGE_FRAME
    coarse_at = _match_copy(views, search, config, plan_for) if is_large else lambda _: None
    return in_bands(
        lambda rows: match_census(views.rows(rows), search, config, coarse_at(rows)),
        views.shape,
        plan,
    )


def _match_copy(
    views: Views,
    search: DisparityRange,
    config: MatcherConfig,
    plan_for: Callable[[Workload], Plan],
) -> Callable[[slice], CoarseResult]:
    """Match a smaller copy, and return what gives its result at the nodes of a band."""
    (height, width), block = views.shape, config.quality.block
    factor = math.ceil(math.sqrt(height * width / _COARSE_PIXELS))
    small = Views(*(shrink(view, factor) for view in views))
    ends = DisparityRange(search.low // factor, -(-search.high // factor))
    held = WHOLE_BYTES * height * width
    plain = replace(config, epipolar_error=0.0)
    maps = match_frame(small, ends, plain, lambda part: plan_for(part._replace(held=held)))
    left, right, confidence = maps.disparity, seen_from_right(maps.disparity), maps.confidence

    def at_nodes(rows: slice) -> CoarseResult:
        y, x = (
            (np.arange(start, min(stop, side), block) + block / 2) / factor - 0.5
            for start, stop, side in ((rows.start, rows.stop, height), (0, width, width))
        )
        disparity = sampled(left, y, x) * factor, sampled(right, y, x) * factor
        return CoarseResult(disparity, sampled(confidence, y, x), factor)

    return at_nodes


def seen_from_right(disparity: np.ndarray) -> np.ndarray:
    """Move the left view's disparities to the right view, and fill the gaps from behind."""
    height, width = disparity.shape
    y, x = np.indices((height, width), sparse=True)
    moved = np.full((height, width + 2), -np.inf, np.float32)
    np.maximum.at(moved, (y, np.rint(x - disparity).astype(np.intp).clip(-1, width) + 1), disparity)
    moved = moved[:, 1:-1]
    known = np.isfinite(moved)
    before = np.maximum.accumulate(np.where(known, x, 0), 1)
    after = np.minimum.accumulate(np.where(known, x, width - 1)[:, ::-1], 1)[:, ::-1]
    moved[~known] = np.inf
    filled = np.minimum(moved[y, before], moved[y, after])
    return np.where(np.isfinite(filled), filled, disparity)


def sampled(values: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Interpolate linearly where the map is smooth, and take the nearest value across a step."""

    def along(values: np.ndarray, places: np.ndarray) -> np.ndarray:
        places = places.clip(0, len(values) - 1)
        below = places.astype(np.intp)
        first, second = values[below], values[np.minimum(below + 1, len(values) - 1)]
        share = (places - below).astype(np.float32)[:, None]
        return first + (second - first) * np.where(abs(second - first) < 1, share, np.rint(share))

    return cv2.transpose(along(cv2.transpose(along(values, y)), x))
