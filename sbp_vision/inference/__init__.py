"""Belief propagation, exact and stochastic, on the models of `sbp_vision.mrf`."""

from ._gaussian import GaussianSolution
from ._graph_cut.solver import GraphCut
from ._solution import Solution
from ._solve import ConvergenceWarning, solve
from ._solvers import BP, SBP, TRWS
from ._trace import trace

__all__ = [
    "BP",
    "SBP",
    "TRWS",
    "ConvergenceWarning",
    "GaussianSolution",
    "GraphCut",
    "Solution",
    "solve",
    "trace",
]
