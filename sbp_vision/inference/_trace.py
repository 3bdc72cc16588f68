"""A solver's score against time."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..mrf import FactorGraph, GraphMRF, GridMRF
from ._graph_cut.solver import GraphCut
from ._solution import Solution
from ._solve import solve
from ._solvers import BP, TRWS, Solver


def trace(
    mrf: GridMRF | GraphMRF | FactorGraph,
    solver: Solver | GraphCut,
    score: Callable[[Solution], float],
    *,
    repeats: int = 1,
) -> tuple[Solution, np.ndarray, np.ndarray]:
    """Solve a model, and score the solution after each iteration.

    The times come from further runs, so they hold neither compilation nor scoring.

    Parameters
    ----------
    mrf : GridMRF, GraphMRF or FactorGraph
        The model.
    solver : BP, SBP, TRWS or GraphCut
        The solver to follow.
    score : callable
        Turns a `Solution` into a number, such as its mean squared error.
    repeats : int
        How many runs to time. The fastest counts, since a run that touches fresh memory is slower.

    Returns
    -------
    solution : Solution
        As `solve` returns it.
    seconds : array, shape (iterations,)
        From the call of `solve` to the end of each iteration.
    scores : array, shape (iterations,)
        The score after each iteration.
    """
    if repeats < 1:
        raise ValueError(f"repeats must be at least 1, not {repeats}")
    scores: list[float] = []
    solution = solve(mrf, solver, callback=lambda so_far: scores.append(score(so_far)))
    timed = solver
    if isinstance(solver, BP | TRWS):
        timed = replace(solver, tolerance=0, iterations=len(scores))
    runs = [_iteration_ends(mrf, timed) for _ in range(repeats)]
    return solution, min(runs, key=np.sum), np.array(scores)


def _iteration_ends(mrf: GridMRF | GraphMRF | FactorGraph, solver: Solver | GraphCut) -> np.ndarray:
    times = [time.perf_counter()]
    solve(mrf, solver, callback=lambda _: times.append(time.perf_counter()))
    return np.subtract(times[1:], times[0])
