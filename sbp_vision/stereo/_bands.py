"""Match a pair in overlapping bands of rows, so that it keeps to a memory budget."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._runtime import lanes
from .._runtime.memory import require
from .._runtime.progress import task
from ..inference._solve import bytes_per_pixel
from ..inference._solvers import Solver
from ._constants import Quality
from ._maps import DisparityMaps

#: Bytes for one band, unless the user sets a budget. Larger bands are no better and no faster.
_DEFAULT_BAND = 350e6
_LARGEST_BAND = 2**31  # bytes; it keeps every index into the costs within int32
_MARGIN = 32  # rows of nodes that a band matches beyond each end, and then drops
WHOLE_BYTES = 30  # per pixel: both views, the aligned right one, and the results
_THREAD_SHARE = 0.1  # of the budget, kept for the threads' scratch


class Workload(NamedTuple):
    """What decides how much memory a match needs."""

    shape: tuple[int, int]
    labels: int
    quality: Quality | None  # None for Sun's model
    solver: Solver
    held: int = 0  # bytes that are held beside the views, the results and a band
    scratch: int = 0  # bytes for each thread, beside the engine's

    @property
    def block(self) -> int:
        return self.quality.block if self.quality else 1

    @property
    def row_bytes(self) -> int:
        """Return the bytes for one row of nodes."""
        engine = bytes_per_pixel(self.labels, self.solver, compact=self.quality is not None)
        if self.quality:  # the cost volume, a bfloat16 copy of the beliefs, and the maps
            narrowed = 0 if engine < 4 * self.labels else 2 * lanes.padded(self.labels)
            volumes = engine + self.labels + narrowed
            each = self.quality.views_at_once * volumes + self.quality.node_bytes
        else:  # costs, marginals and maps
            each = engine + 8 * self.labels + 80
        return -(-self.shape[1] // self.block) * each


class Plan(NamedTuple):
    bands: list[tuple[slice, slice]]  # the rows that each matches, and those that it keeps
    workers: int
    is_tight: bool  # whether the job takes more than half of the budget


def plan_bands(workload: Workload, allowed: int, is_default: bool, workers: int) -> Plan:
    """Return the fewest bands that fit, or refuse the job. `workers` never changes the bands."""
    (height, width), block = workload.shape, workload.block
    rows, whole = (
        -(-height // block),
        WHOLE_BYTES * height * width + workload.held + workload.scratch,
    )
    least = min(rows, 3 * _MARGIN) * workload.row_bytes
    needed = (whole + least) / (1 - _THREAD_SHARE)
    require(needed, allowed, f"matching {width} × {height} pixels at {workload.labels} disparities")
    room = min(
        allowed * (1 - _THREAD_SHARE) - whole, _DEFAULT_BAND if is_default else _LARGEST_BAND
    )
    tallest = max(int(room // workload.row_bytes), 3 * _MARGIN)
    count = 1 if rows <= tallest else -(-(rows - 2 * _MARGIN) // (tallest - 2 * _MARGIN))
    inner = [_MARGIN + (rows - 2 * _MARGIN) * index // count for index in range(1, count)]
    bands = []
    for top, bottom in zip([0, *inner], [*inner, rows], strict=True):
        matched = slice(max(top - _MARGIN, 0) * block, (bottom + _MARGIN) * block)
        bands.append((matched, slice(top * block, min(bottom * block, height))))
    line = 16 * lanes.padded(workload.labels) * max(min(rows, tallest), width // block)
    each = max(line, workload.scratch, 1)
    is_tight = whole + min(rows, tallest) * workload.row_bytes > allowed / 2
    return Plan(bands, max(1, min(workers, int(allowed * _THREAD_SHARE // each))), is_tight)


def in_bands(
    match: Callable[[slice], DisparityMaps], shape: tuple[int, int], plan: Plan
) -> DisparityMaps:
    """Call `match` on each band's rows, and join the results."""
    if len(plan.bands) == 1:
        return match(slice(0, shape[0]))
    whole = DisparityMaps(*(np.empty(shape, dtype) for dtype in "ff?f"))
    with task("Matching", len(plan.bands)) as advance:
        for matched, kept in plan.bands:
            for target, part in zip(whole, match(matched), strict=True):
                target[kept] = part[kept.start - matched.start : kept.stop - matched.start]
            advance()
    return whole
