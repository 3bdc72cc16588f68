"""BP and SBP against the clock, beside the O(L²) BP that the paper timed."""

from collections.abc import Callable

import numpy as np
from _plain_bp import plain_iteration_time

import sbp_vision as sv

Curve = tuple[np.ndarray, np.ndarray]  # seconds and scores, after each iteration

_TIMED_RUNS = 3  # the first run also pays for touching fresh memory


def race(
    mrf: sv.GridMRF,
    bp: sv.BP,
    sbp: sv.SBP,
    score: Callable[[sv.Solution], float],
    *,
    with_plain_bp: bool = True,
) -> tuple[dict[str, sv.Solution], dict[str, Curve]]:
    """Return each solver's solution and curve, from the fastest of several runs.

    The paper's BP sends the same messages as `bp`, so it has the same scores. Its iterations all
    do the same work, so one is timed.
    """
    solutions, curves = {}, {}
    for name, solver in ("BP", bp), ("SBP", sbp):
        solutions[name], seconds, scores = sv.inference.trace(
            mrf, solver, score, repeats=_TIMED_RUNS
        )
        curves[name] = seconds, scores
    if with_plain_bp:
        scores = curves["BP"][1]
        seconds = plain_iteration_time(mrf) * np.arange(1, len(scores) + 1)
        curves["BP, the paper's O(L²) loops"] = seconds, scores
    return solutions, curves
