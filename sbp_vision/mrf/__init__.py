"""What a model is: Markov random fields on grids and graphs, and their pairwise terms."""

from ._features import FeatureDistance
from ._graph import GraphMRF
from ._grid import GridMRF
from ._terms import Potts, RobustLinear, TruncatedLinear, TruncatedQuadratic, TwoStepPotts

__all__ = [
    "FeatureDistance",
    "GraphMRF",
    "GridMRF",
    "Potts",
    "RobustLinear",
    "TruncatedLinear",
    "TruncatedQuadratic",
    "TwoStepPotts",
]
