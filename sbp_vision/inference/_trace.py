"""A solver's score against time."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..mrf import FactorGraph, GraphMRF, GridMRF
from ._solution import Solution
from ._solve import solve
from ._solvers import SBP, Solver


def trace(
    mrf: GridMRF | GraphMRF | FactorGraph, solver: Solver, score: Callable[[Solution], float]
) -> tuple[Solution, np.ndarray, np.ndarray]:
    """Solve a model, and score the solution after each iteration.

    The times come from a second run, so they hold neither compilation nor scoring.

    Parameters
    ----------
    mrf : GridMRF, GraphMRF or FactorGraph
    solver : BP, SBP or TRWS
    score : callable
        Turns a `Solution` into a number, such as its mean squared error.

    Returns
    -------
    solution : Solution
    seconds : array, shape (iterations,)
        From the call of `solve` to the end of each iteration.
    scores : array, shape (iterations,)
    """
    scores: list[float] = []
    solution = solve(mrf, solver, callback=lambda so_far: scores.append(score(so_far)))
    times = [time.perf_counter()]
    timed = (
        solver if isinstance(solver, SBP) else replace(solver, tolerance=0, iterations=len(scores))
    )
    solve(mrf, timed, callback=lambda _: times.append(time.perf_counter()))
    return solution, np.subtract(times[1:], times[0]), np.array(scores)
