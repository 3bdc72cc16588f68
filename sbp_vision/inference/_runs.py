"""Which run serves a model and a solver. Each route is imported when it is first taken."""

from typing import Any, Protocol

import numpy as np

from ..mrf import FeatureDistance
from ..mrf._factor_graph import FactorList
from ..mrf._factors import Factors
from ._messages.graph import Graph, build_graph, is_forest
from ._messages.terms import is_safe, is_uniform, shares_tables
from ._solution import Readout, Solution
from ._solvers import BP, SBP, TRWS, Solver

#: From this size of a shared table on, sampling is many times faster than BLAS.
_SAMPLED_LABELS = 1024
_SAMPLER = SBP(iterations=10, samples=16, schedule="sweep", step=(2, 2))
#: From this many `values` for each node on, sampling is several times faster than exact messages.
_SAMPLED_VALUES = 128


class Run(Protocol):
    """A solver at work on a model."""

    @property
    def draws(self) -> list[np.ndarray] | None: ...

    @property
    def converged(self) -> bool: ...

    def iterate(self, iteration: int, /) -> None: ...

    def state(self) -> Readout: ...


def begin(
    factors: Factors | FactorList, solver: Solver | None, start: Solution | None, workers: int
) -> tuple[Solver, Run, bool]:
    """Return the solver, chosen here if there is none, its run, and whether there is no loop."""
    if isinstance(factors, FactorList):
        from ._factor_graphs.runs import begin_on_factors

        return begin_on_factors(factors, solver, start)
    graph = build_graph(factors)
    solver = solver or _default_solver(factors, graph)
    state = None if start is None else _starting_state(start, factors)
    return solver, _run_class(solver)(factors, graph, solver, state, workers), is_forest(graph)


def _run_class(solver: Solver) -> Any:
    if isinstance(solver, BP):
        from ._schedules.exact import ExactRun

        return ExactRun
    if isinstance(solver, SBP) and not solver.max_product:
        from ._schedules.stochastic import StochasticRun

        return StochasticRun
    from ._reweighting.runs import SampledMinimaRun, SequentialRun

    return SequentialRun if isinstance(solver, TRWS) else SampledMinimaRun


def _default_solver(factors: Factors, graph: Graph) -> Solver:
    has_features = isinstance(factors.pairwise, FeatureDistance) and is_uniform(factors)
    is_large = factors.labels >= _SAMPLED_LABELS and (has_features or shares_tables(factors))
    is_large |= factors.values is not None and factors.labels >= _SAMPLED_VALUES
    return _SAMPLER if is_large and not is_forest(graph) and is_safe(factors) else BP()


def _starting_state(start: Solution, factors: Factors) -> Any:
    other = start._factors
    if isinstance(other, FactorList):
        raise ValueError("start solves a FactorGraph, whose messages suit no grid or graph")
    if other.labels != factors.labels or not np.array_equal(other.edges, factors.edges):
        raise ValueError(
            f"start solves a model with other edges or labels ({len(other.edges)} and "
            f"{other.labels}) than this one ({len(factors.edges)} and {factors.labels})"
        )
    return start._state().expanded()
