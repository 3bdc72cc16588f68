"""Match a pair in overlapping bands of rows, so that it keeps to a memory budget."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime import lanes
from .._runtime.memory import require
from .._runtime.progress import task
from ..inference import BP, SBP
from ..inference._solve import bytes_per_pixel
from ._survey.views import Views

#: Bytes for one band, unless the user sets a budget. Larger bands are no better and no faster.
_USUAL_BAND = 350e6
_LARGEST_BAND = 2**31  # bytes; it keeps every index into the costs within int32
_MARGIN = 32  # rows of nodes that a band matches beyond each end, and then drops
_WHOLE_BYTES = 26  # per pixel: both views, the aligned right one, and the results
_THREAD_SHARE = 0.1  # of the budget, kept for the threads' scratch


class Maps(NamedTuple):
    disparity: np.ndarray
    confidence: np.ndarray
    valid: np.ndarray


class Workload(NamedTuple):
    """What decides how much memory a match needs."""

    shape: tuple[int, int]
    labels: int
    block: int  # pixels along the side of a node
    is_census: bool
    solver: BP | SBP

    @property
    def row_bytes(self) -> int:
        """Return the bytes for one row of nodes."""
        engine = bytes_per_pixel(self.labels, self.solver, compact=self.is_census)
        if self.is_census:  # costs, beliefs narrowed for reading, maps of nodes and of pixels
            narrowed = 0 if engine < 4 * self.labels else 2 * lanes.padded(self.labels)
            own = self.labels + narrowed + 200 + 40 * self.block**2
        else:  # costs, marginals and maps
            own = 8 * self.labels + 80
        return -(-self.shape[1] // self.block) * (engine + own)


class Plan(NamedTuple):
    bands: list[tuple[slice, slice]]  # the rows that each matches, and those that it keeps
    workers: int


def plan_bands(workload: Workload, allowed: int, is_default: bool, workers: int) -> Plan:
    """Return the fewest bands that fit, or refuse the job. `workers` never changes the bands."""
    (height, width), block = workload.shape, workload.block
    rows, whole = -(-height // block), _WHOLE_BYTES * height * width
    least = min(rows, 3 * _MARGIN) * workload.row_bytes
    needed = (whole + least) / (1 - _THREAD_SHARE)
    require(needed, allowed, f"matching {width} × {height} pixels at {workload.labels} disparities")
    room = min(allowed * (1 - _THREAD_SHARE) - whole, _USUAL_BAND if is_default else _LARGEST_BAND)
    tallest = max(int(room // workload.row_bytes), 3 * _MARGIN)
    count = 1 if rows <= tallest else -(-(rows - 2 * _MARGIN) // (tallest - 2 * _MARGIN))
    inner = [_MARGIN + (rows - 2 * _MARGIN) * index // count for index in range(1, count)]
    bands = []
    for top, bottom in zip([0, *inner], [*inner, rows], strict=True):
        matched = slice(max(top - _MARGIN, 0) * block, (bottom + _MARGIN) * block)
        bands.append((matched, slice(top * block, min(bottom * block, height))))
    line = 16 * lanes.padded(workload.labels) * max(min(rows, tallest), width // block)
    return Plan(bands, max(1, min(workers, int(allowed * _THREAD_SHARE // max(line, 1)))))


def in_bands(match: Callable[[Views], Maps], views: Views, plan: Plan) -> Maps:
    if len(plan.bands) == 1:
        return match(views)
    whole = Maps(*(np.empty(views.shape, dtype) for dtype in (np.float32, np.float32, bool)))
    with task("Matching", len(plan.bands)) as advance:
        for matched, kept in plan.bands:
            for target, part in zip(whole, match(views.rows(matched)), strict=True):
                target[kept] = part[kept.start - matched.start : kept.stop - matched.start]
            advance()
    return whole
