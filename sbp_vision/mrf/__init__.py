"""What a model is: Markov random fields on grids, graphs and factors, and pairwise terms."""

from ._factor_graph import FactorGraph
from ._features import FeatureDistance
from ._gaussian import GaussianMRF
from ._graph import GraphMRF
from ._grid import GridMRF
from ._terms import Potts, RobustLinear, TruncatedLinear, TruncatedQuadratic, TwoStepPotts

__all__ = [
    "FactorGraph",
    "FeatureDistance",
    "GaussianMRF",
    "GraphMRF",
    "GridMRF",
    "Potts",
    "RobustLinear",
    "TruncatedLinear",
    "TruncatedQuadratic",
    "TwoStepPotts",
]
