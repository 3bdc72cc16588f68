"""Run a solver on a model."""

import warnings
import weakref
from collections.abc import Callable
from functools import partial

import numpy as np

from .._runtime import lanes
from .._runtime.progress import task
from .._runtime.threads import resolve_workers
from ..mrf import GraphMRF, GridMRF
from ..mrf._factors import Factors
from ._messages import blas
from ._messages.graph import Graph, build_graph, is_forest
from ._messages.terms import is_safe, shares_a_table
from ._schedules.exact import ExactRun
from ._schedules.grid_sweep import sweep_grid
from ._schedules.state import State
from ._schedules.stochastic import StochasticRun
from ._solution import Solution
from ._solvers import BP, SBP

#: From this size of a shared table on, sampling is many times faster than BLAS.
_SAMPLED_LABELS = 1024
_SAMPLER = SBP(iterations=10, samples=16, schedule="sweep", step=(2, 2))

_INDEX_BYTES = 360  # per pixel: the edges, the slots and the schedule, while they are built


class ConvergenceWarning(UserWarning):
    """BP ran out of iterations before its messages stopped changing."""


def solve(
    mrf: GridMRF | GraphMRF,
    solver: BP | SBP | None = None,
    *,
    start: Solution | None = None,
    callback: Callable[[Solution], object] | None = None,
    workers: int | None = None,
) -> Solution:
    """Compute a model's marginals by belief propagation.

    Parameters
    ----------
    mrf : GridMRF or GraphMRF
    solver : BP or SBP, optional
        By default ``BP()``; but SBP with stratified sweeps where the graph has loops and shares
        one unweighted table of 1024 labels or more, whose costs span at most 17.5 nats.
    start : Solution, optional
        Begin with its messages, and count iterations on from its own. Its model must have the same
        edges and number of labels, but may have other costs.
    callback : callable, optional
        Called with the `Solution` so far after each iteration. Return True to stop.
    workers : int, optional
        Threads; by default one for each core. They never change the result.

    Returns
    -------
    Solution

    Examples
    --------
    >>> import sbp_vision as sv
    >>> costs = [[[0, 3], [1, 0], [0, 3]]]  # the middle pixel alone prefers label 1
    >>> solve(sv.GridMRF(costs, sv.Potts(gamma=0.1))).labels
    array([[0, 0, 0]])
    """
    _check_arguments(mrf, solver, start, callback)
    factors, workers = mrf._factors(), resolve_workers(workers)
    if isinstance(solver, BP) and start is None and callback is None and _is_lean(factors, solver):
        with task("Passing messages", solver.iterations) as advance:
            beliefs = sweep_grid(factors, solver.iterations, workers, advance)
        replay = partial(_replay, factors, solver, workers)
        progress = solver.iterations, 1 in factors.shape
        return Solution(factors, replay, progress, workers, beliefs=beliefs)

    graph = build_graph(factors)
    solver = solver or _default_solver(factors, graph)
    state = None if start is None else _starting_state(start, factors)
    run: ExactRun | StochasticRun
    if isinstance(solver, BP):
        run = ExactRun(factors, graph, solver, state, workers)
    else:
        run = StochasticRun(factors, graph, solver, state, workers)

    def solution(state: State | Callable[[], State]) -> Solution:
        draws = None if run.draws is None else list(run.draws)
        return Solution(factors, state, (iteration + 1, run.converged), workers, draws=draws)

    first = 0 if start is None else start.iterations
    tolerance = solver.tolerance if isinstance(solver, BP) else 0
    with task("Passing messages", solver.iterations) as advance:
        for iteration in range(first, first + solver.iterations):
            run.iterate(iteration)
            advance()
            if callback and _asks_to_stop(callback, partial(solution, run.state)):
                return solution(run.state())
            if tolerance and run.converged:
                break
    if isinstance(run, ExactRun) and tolerance and not run.converged:
        warnings.warn(
            f"BP did not converge in {solver.iterations} iterations: messages still change by "
            f"{run.change:.2g}, above the tolerance {tolerance:g}; allow more iterations, "
            "try damping=0.5, or set tolerance=0 to accept this",
            ConvergenceWarning,
            stacklevel=2,
        )
    return solution(run.state())


def bytes_per_pixel(labels: int, solver: BP | SBP, compact: bool = False) -> int:
    """Return what solving a grid and reading its beliefs takes at most, beside the model itself.

    `compact` says that the costs are uint8 in units fine enough for bfloat16 messages.
    """
    row = 4 * lanes.padded(labels)
    if isinstance(solver, SBP):  # node terms, messages, column sums and beliefs; then the draws
        return 10 * row + 16 * solver.samples + _INDEX_BYTES
    if _is_plain_sweep(solver):
        return (row // 2 if compact else row) + 64
    return (9 if solver.schedule == "parallel" else 6) * row + _INDEX_BYTES


def _check_arguments(mrf: object, solver: object, start: object, callback: object) -> None:
    if not isinstance(mrf, GridMRF | GraphMRF):
        raise TypeError(f"mrf must be a GridMRF or a GraphMRF, not {type(mrf).__name__}")
    if not isinstance(solver, BP | SBP | None):
        raise TypeError(f"solver must be BP(...), SBP(...) or None, not {solver!r}")
    if not isinstance(start, Solution | None):
        raise TypeError(f"start must be a Solution from solve, not {type(start).__name__}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of a Solution, not {callback!r}")


def _is_plain_sweep(solver: BP) -> bool:
    return solver.schedule == "sweep" and not (
        solver.tolerance or solver.damping or solver.max_product
    )


def _is_lean(factors: Factors, solver: BP) -> bool:
    is_grid = factors.listed_edges is None
    suits_blas = min(factors.shape) >= blas.least_rows(factors)
    return is_grid and _is_plain_sweep(solver) and not suits_blas and is_safe(factors)


def _default_solver(factors: Factors, graph: Graph) -> BP | SBP:
    is_large = factors.labels >= _SAMPLED_LABELS and shares_a_table(factors)
    return _SAMPLER if is_large and not is_forest(graph) and is_safe(factors) else BP()


def _starting_state(start: Solution, factors: Factors) -> State:
    other = start._factors
    if other.labels != factors.labels or not np.array_equal(other.edges, factors.edges):
        raise ValueError(
            f"start solves a model with other edges or labels ({len(other.edges)} and "
            f"{other.labels}) than this one ({len(factors.edges)} and {factors.labels})"
        )
    return start._state()


def _replay(factors: Factors, solver: BP, workers: int) -> State:
    run = ExactRun(factors, build_graph(factors), solver, None, workers)
    for iteration in range(solver.iterations):
        run.iterate(iteration)
    return run.state()


def _asks_to_stop(callback: Callable[[Solution], object], view: Callable[[], Solution]) -> bool:
    """Show the callback the live messages, and copy them only if it keeps the solution."""
    solution = view()
    answer, reference = callback(solution), weakref.ref(solution)
    del solution
    if (kept := reference()) is not None:
        kept._source = kept._state().detached()
    return isinstance(answer, bool | np.bool_) and bool(answer)
