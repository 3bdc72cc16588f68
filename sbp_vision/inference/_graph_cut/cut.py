"""Solve a model by a graph cut."""

from dataclasses import dataclass
from typing import NoReturn, cast

import numpy as np

from ..._runtime import lanes
from ...mrf._factor_graph import FactorList
from ...mrf._factors import Factors
from .._feasibility import impossible
from .max_flow import maximum_flow
from .network import UnsuitedModel, cut_energy, flow_network


@dataclass(frozen=True)
class MinimumCut:
    """A cut, as a `Solution` reads it."""

    is_one: np.ndarray  # for each node
    lower_bound: float

    @property
    def beliefs(self) -> np.ndarray:
        return np.eye(2, lanes.padded(2), dtype=np.float32)[self.decoded()]

    def decoded(self) -> np.ndarray:
        return self.is_one.astype(np.intp)

    def messages(self) -> NoReturn:
        raise AttributeError("GraphCut passes no messages; BP and TRWS do")

    def log_partition(self) -> None:
        return None

    def expanded(self) -> NoReturn:
        raise ValueError("start is from GraphCut, which leaves no messages to start from")

    def detached(self) -> "MinimumCut":
        return self


def minimum_cut(factors: Factors | FactorList) -> MinimumCut:
    """Return the labelling of least energy, with the bound that the flow proves."""
    energy = cut_energy(factors)
    flow, is_one = maximum_flow(*flow_network(cast(Factors, factors), energy))
    if flow == np.inf:
        raise impossible("edges that forbid unlike labels join nodes that must differ")
    return MinimumCut(is_one, flow + float(np.minimum(*energy.costs.T).sum()))


def suits_graph_cut(factors: Factors | FactorList) -> bool:
    """Say whether the model has two labels and only edges that attract."""
    try:
        cut_energy(factors)
    except UnsuitedModel:
        return False
    return True
