"""Run a solver on a model."""

import warnings
import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, cast, overload

import numpy as np

from .._runtime import lanes
from .._runtime.progress import task
from .._runtime.threads import resolve_workers
from ..mrf import FactorGraph, FeatureDistance, GaussianMRF, GraphMRF, GridMRF
from ..mrf._factor_graph import FactorList
from ..mrf._factors import Factors
from ._gaussian import GaussianSolution, solve_gaussian
from ._graph_cut.solver import GraphCut
from ._idle_options import warn_of_idle_options
from ._messages.graph import check_size
from ._messages.terms import blas_rows, is_safe, terms_of
from ._schedules.grid_sweep import sweep_grid
from ._solution import Readout, Solution
from ._solvers import BP, SBP, TRWS, Solver

_INDEX_BYTES = 360  # per pixel: the edges, the slots and the schedule, while they are built
_EDGE_TERM_BYTES = 64  # per pixel: the weights and potentials of its edges, in an in-place sweep


class ConvergenceWarning(UserWarning):
    """A solver ran out of iterations before it converged, or found no allowed labelling."""


@overload
def solve(
    mrf: GridMRF | GraphMRF | FactorGraph,
    solver: Solver | GraphCut | None = None,
    *,
    start: Solution | None = None,
    callback: Callable[[Solution], object] | None = None,
    workers: int | None = None,
    copy: bool = True,
) -> Solution: ...


@overload
def solve(
    mrf: GaussianMRF,
    solver: Solver | GraphCut | None = None,
    *,
    start: Solution | None = None,
    callback: Callable[[Solution], object] | None = None,
    workers: int | None = None,
    copy: bool = True,
) -> GaussianSolution: ...


def solve(
    mrf: GridMRF | GraphMRF | FactorGraph | GaussianMRF,
    solver: Solver | GraphCut | None = None,
    *,
    start: Solution | None = None,
    callback: Callable[[Solution], object] | None = None,
    workers: int | None = None,
    copy: bool = True,
) -> Solution | GaussianSolution:
    """Compute a model's marginals, or its labelling of least energy, by passing messages.

    Parameters
    ----------
    mrf : GridMRF, GraphMRF, FactorGraph or GaussianMRF
        The model. A `GaussianMRF` takes only ``BP(iterations, tolerance)``, with no start or
        callback.
    solver : BP, SBP, TRWS or GraphCut, optional
        By default ``BP()``; but SBP with stratified sweeps where the graph has loops and shares
        one unweighted table of 1024 labels or more, or has 128 `values` or more for each node, and
        the pairwise costs span at most 17.5 nats. A `FactorGraph` gets plain BP if that converges
        quickly, and else BP on clusters of factors.
    start : Solution, optional
        Begin with its messages, and count iterations on from its own. Its model must have the same
        edges and number of labels, but may have other costs.
    callback : callable, optional
        Called with the `Solution` so far after each iteration. Return True to stop. `GraphCut`
        counts as one iteration.
    workers : int, optional
        Threads; by default one for each core. They never change the result.
    copy : bool, optional
        Whether the solution keeps its own copy of the model's costs, tables and edges. False saves
        that time and memory. Editing those arrays then leaves `marginals`, `beliefs` and `labels`
        as they are, except for `TRWS`, but can change whatever else has not been read yet.

    Returns
    -------
    Solution
        The marginals and labels, with the energy and the bounds that the solver gives. For a
        `GaussianMRF`, a `GaussianSolution` with the means and the variances.

    Raises
    ------
    ValueError
        If the solver does not suit the model, or the model is found to allow no labelling.

    Warns
    -----
    ConvergenceWarning
        If BP does not reach its tolerance, or max-product finds no allowed labelling.
    UserWarning
        If an option of the solver has no effect on this model.

    See Also
    --------
    trace : Score each iteration against time.
    sbp_vision.theory.guarantee : Whether BP and SBP provably converge on a model.

    References
    ----------
    N. Noorshams and M. J. Wainwright, "Stochastic belief propagation: a low-complexity
    alternative to the sum-product algorithm", IEEE Trans. Information Theory 59(4), 2013.

    Examples
    --------
    >>> import sbp_vision as sv
    >>> costs = [[[0, 3], [1, 0], [0, 3]]]  # the middle pixel alone prefers label 1
    >>> solve(sv.GridMRF(costs, sv.Potts(gamma=0.1))).labels
    array([[0, 0, 0]])
    """
    if isinstance(mrf, GaussianMRF):
        return _solve_gaussian(mrf, solver or BP(), start or callback, resolve_workers(workers))
    _check_arguments(mrf, solver, start, callback)
    factors, workers = mrf._factors(), resolve_workers(workers)
    if isinstance(solver, GraphCut):
        return _cut(factors.snapshot() if copy else factors, callback, workers)
    is_plain = start is None and callback is None and isinstance(solver, BP)
    in_place = (
        is_plain and isinstance(factors, Factors) and _can_sweep_in_place(factors, cast(BP, solver))
    )
    if isinstance(factors, Factors) and not in_place:
        check_size(factors)
    if copy:
        factors = factors.snapshot()
    if in_place:
        return _sweep_in_place(cast(Factors, factors), cast(BP, solver), workers)

    from ._runs import begin  # only here, so that in-place sweeps load nothing else

    solver, run, is_forest = begin(factors, solver, start, workers)
    warn_of_idle_options(solver, factors.labels, is_forest)

    def solution(state: Readout | Callable[[], Readout]) -> Solution:
        draws = None if run.draws is None else list(run.draws)
        return Solution(factors, state, (iteration + 1, run.converged), workers, draws=draws)

    first = 0 if start is None else start.iterations
    tolerance = 0 if isinstance(solver, SBP) else solver.tolerance
    with task("Passing messages", solver.iterations) as advance:
        for iteration in range(first, first + solver.iterations):
            run.iterate(iteration)
            advance()
            if callback and _asks_to_stop(callback, partial(solution, run.state)):
                return _feasible(solution(run.state()), solver)
            if tolerance and run.converged:
                break
    result = _feasible(solution(run.state()), solver)
    if isinstance(solver, BP) and tolerance and not run.converged:
        warnings.warn(
            f"BP did not converge in {solver.iterations} iterations: messages still change by "
            f"{cast(Any, run).change:.2g}, above the tolerance {tolerance:g}; allow more "
            "iterations, try damping=0.5, or set tolerance=0 to accept this"
            + _other_solver(factors),
            ConvergenceWarning,
            stacklevel=2,
        )
    return result


def bytes_per_pixel(labels: int, solver: Solver, compact: bool = False) -> int:
    """Return what solving a grid and reading its beliefs takes at most, beside the model itself.

    That is with ``copy=False``. `compact` says that the costs are uint8 in units fine enough for
    bfloat16 messages.
    """
    row = 4 * lanes.padded(labels)
    if isinstance(solver, SBP) and not solver.max_product:
        # Node terms, messages, column sums and beliefs; then the draws.
        return 10 * row + 16 * solver.samples + _INDEX_BYTES
    if isinstance(solver, TRWS):  # its own node terms and messages, then those of BP for beliefs
        return 10 * row + _INDEX_BYTES
    if isinstance(solver, BP) and _is_plain_sweep(solver):
        return (row // 2 if compact else row) + _EDGE_TERM_BYTES
    return (10 if solver.schedule == "parallel" else 6) * row + _INDEX_BYTES


def _solve_gaussian(
    mrf: GaussianMRF, solver: object, start_or_callback: object, workers: int
) -> GaussianSolution:
    is_plain = isinstance(solver, BP) and _is_plain_sweep(replace(solver, tolerance=0))
    if not isinstance(solver, BP) or not is_plain or solver.cluster_entries or start_or_callback:
        raise ValueError(
            "a GaussianMRF is solved by BP(iterations=, tolerance=) alone, with no start or "
            "callback; for anything else, give each pixel a window of labels in a GridMRF"
        )
    solution = solve_gaussian(mrf, solver, workers)
    if solver.tolerance and not solution.converged:
        warnings.warn(
            f"BP did not converge in {solver.iterations} iterations; allow more, or set "
            "tolerance=0 to accept this",
            ConvergenceWarning,
            stacklevel=3,
        )
    return solution


def _check_arguments(mrf: object, solver: object, start: object, callback: object) -> None:
    if not isinstance(mrf, GridMRF | GraphMRF | FactorGraph):
        raise TypeError(
            f"mrf must be a GridMRF or a GraphMRF, or a FactorGraph, not {type(mrf).__name__}"
        )
    if not isinstance(solver, Solver | GraphCut | None):
        raise TypeError(
            f"solver must be BP(...), SBP(...), TRWS(...), GraphCut() or None, not {solver!r}"
        )
    if isinstance(solver, GraphCut) and start is not None:
        raise ValueError("GraphCut is exact and passes no messages, so it takes no start")
    if isinstance(solver, BP) and solver.cluster_entries and not isinstance(mrf, FactorGraph):
        raise ValueError(
            f"BP(cluster_entries=...) takes a FactorGraph; for a {type(mrf).__name__} use BP()"
        )
    if not isinstance(start, Solution | None):
        raise TypeError(f"start must be a Solution from solve, not {type(start).__name__}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of a Solution, not {callback!r}")


def _cut(
    factors: Factors | FactorList, callback: Callable[[Solution], object] | None, workers: int
) -> Solution:
    from ._graph_cut.cut import minimum_cut

    solution = Solution(factors, minimum_cut(factors), (1, True), workers)
    if callback:
        callback(solution)
    return solution


def _other_solver(factors: Factors | FactorList) -> str:
    """Return the advice for those who want labels from a model on which BP does not converge."""
    from ._graph_cut.cut import suits_graph_cut

    if suits_graph_cut(factors):
        return ". If you want the best labels and no marginals, GraphCut() finds them exactly"
    if isinstance(factors, Factors):
        return ". If you want labels of low energy and no marginals, use TRWS()"
    return ""


def _is_plain_sweep(solver: BP) -> bool:
    return solver.schedule == "sweep" and not (
        solver.tolerance or solver.damping or solver.max_product or solver.reweighted
    )


def _can_sweep_in_place(factors: Factors, solver: BP) -> bool:
    if not _is_plain_sweep(solver) or len(factors.steps) != len(factors.shape):
        return False
    if factors.values is not None:  # such sweeps recompute messages, which here cost L² each
        return False
    suits_blas = min(factors.shape) >= blas_rows(factors)
    has_features = any(isinstance(term, FeatureDistance) for term in terms_of(factors))
    return not suits_blas and not has_features and is_safe(factors, 2 * len(factors.steps))


def _sweep_in_place(factors: Factors, solver: BP, workers: int) -> Solution:
    with task("Passing messages", solver.iterations) as advance:
        beliefs = sweep_grid(factors, solver.iterations, workers, advance)
    replay = partial(_replay, factors, solver, workers)
    progress = solver.iterations, len(factors.costs) in factors.shape
    return Solution(factors, replay, progress, workers, beliefs=beliefs)


def _feasible(solution: Solution, solver: Solver) -> Solution:
    """Refuse a model that allows nothing, and repair max-product's labels if they are forbidden."""
    from ._constraints import allowed_labelling, allows_one_label_throughout, forbids_combinations

    model, minimises = solution._factors, isinstance(solver, TRWS) or solver.max_product
    if not forbids_combinations(model) or model.energy(solution._labels) < np.inf:
        return solution
    if not minimises and allows_one_label_throughout(model):
        return solution
    priorities = solution.marginals.reshape(-1, model.labels).copy()
    np.put_along_axis(priorities, solution._labels.reshape(-1, 1), 2, 1)
    labels = allowed_labelling(model, priorities)
    if minimises and labels is not None:
        solution._labels = labels
    elif minimises:
        warnings.warn(
            "no allowed labelling was found, so the energy is infinite; the model may have none. "
            "Allow more iterations, or make some forbidding costs finite",
            ConvergenceWarning,
            stacklevel=3,
        )
    return solution


def _replay(factors: Factors, solver: BP, workers: int) -> Readout:
    from ._runs import begin

    _, run, _ = begin(factors, solver, None, workers)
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
