"""Sweeps of BP on a `GaussianMRF`.

A message is a Gaussian, held in canonical form: its precision, and its *potential*, which is the
precision times the mean. The schedule is that of a `GridMRF`: along the rows, then the columns.
"""

from dataclasses import dataclass

import numpy as np

from .._runtime.jit import kernel
from .._runtime.lanes import pointer
from .._runtime.progress import task
from .._runtime.threads import run_split
from ..mrf import GaussianMRF
from ._solvers import BP

#: Lines that advance together, so that none waits for its own last division: rows, and columns.
_BUNDLES = 4, 128
_ROUNDING = 1e-6  # of a mean; float32 cannot settle more finely


@dataclass(frozen=True, eq=False)
class GaussianSolution:
    """What `solve` returns for a `GaussianMRF`.

    Attributes
    ----------
    means : array of float32, shape (H, W)
        Each pixel's posterior mean, which is also its likeliest value. Exact once BP has converged.
    variances : array of float32, shape (H, W)
        Exact on a single row or column. On a grid BP underestimates them.
    iterations : int
        Sweeps run.
    converged : bool
        Whether the last sweep moved no mean by more than the tolerance times its standard
        deviation.
    """

    means: np.ndarray
    variances: np.ndarray
    iterations: int
    converged: bool


def solve_gaussian(mrf: GaussianMRF, solver: BP, workers: int) -> GaussianSolution:
    """Return the marginals after the solver's sweeps."""
    mrf._check()
    shape, tolerance = mrf.centres.shape, solver.tolerance
    own = np.stack([mrf.precisions, mrf.precisions * mrf.centres])
    # Each pixel's own term times its messages along the row; and its messages along the column.
    evidence, messages, means = np.empty_like(own), np.empty_like(own), None
    with task("Passing messages", solver.iterations) as advance:
        for done in range(1, solver.iterations + 1):
            _pass_all(mrf, 0, own if done == 1 else messages + own, evidence, workers)
            evidence += own
            _pass_all(mrf, 1, evidence, messages, workers)
            advance()
            if tolerance or done == solver.iterations:
                before, (variances, means) = means, evidence + messages
                np.reciprocal(variances, out=variances)
                means *= variances
                converged = 1 in shape or _has_settled(before, means, variances, tolerance)
                if converged:
                    break
    assert means is not None
    return GaussianSolution(means, variances, done, converged)


def _has_settled(
    before: np.ndarray | None, means: np.ndarray, variances: np.ndarray, tolerance: float
) -> bool:
    if before is None:
        return False
    allowed = tolerance * np.sqrt(variances) + _ROUNDING * np.abs(means)
    return bool((np.abs(means - before) <= allowed).all())


def _pass_all(
    mrf: GaussianMRF, direction: int, evidence: np.ndarray, messages: np.ndarray, workers: int
) -> None:
    """Write the product of the two messages that each pixel gets along its row or its column."""
    edges, bundle = (mrf.shifts[direction], mrf.widths[direction]), _BUNDLES[direction]
    _, height, width = evidence.shape
    walk = (height, width, 1, 1) if direction else (width, 1, width, width - 1)

    def job(start: int, stop: int) -> None:
        carried = np.empty((2, bundle), np.float32)
        _pass(evidence, *edges, walk, messages, carried, start, stop)

    run_split(job, (height, width)[direction], workers, bundle)


@kernel
def _pass(
    evidence: np.ndarray,
    shifts: np.ndarray,
    widths: np.ndarray,
    walk: tuple[int, int, int, int],
    messages: np.ndarray,
    carried: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """`walk` is a line's length, and the steps along it, to the next, and to the next's edges."""
    length, pixel_step, line_step, edge_line_step = walk
    plane, bundle, one = evidence.size // 2, carried.shape[1], np.float32(1)
    precisions, potentials = pointer(carried, 0), pointer(carried, bundle)
    for first in range(start, stop, bundle):
        lines = min(bundle, stop - first)
        for sign in 1, -1:
            for line in range(lines):
                precisions[line] = potentials[line] = 0
            for step in range(length):
                i = step if sign > 0 else length - 1 - step
                pixel = first * line_step + i * pixel_step
                edge = first * edge_line_step + (i if sign > 0 else i - 1) * pixel_step
                own, out = pointer(evidence, pixel), pointer(messages, pixel)
                shift, width = pointer(shifts, edge), pointer(widths, edge)
                for line in range(lines):
                    here, precision, potential = (
                        line * line_step,
                        precisions[line],
                        potentials[line],
                    )
                    out[here] = precision if sign > 0 else out[here] + precision
                    out[here + plane] = potential if sign > 0 else out[here + plane] + potential
                    if step < length - 1:
                        precision, potential = precision + own[here], potential + own[here + plane]
                        spread = width[line * edge_line_step]
                        share = one / (one + precision * spread * spread)
                        move = np.float32(sign) * shift[line * edge_line_step]
                        precisions[line] = precision * share
                        potentials[line] = (potential + precision * move) * share
