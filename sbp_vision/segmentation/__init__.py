"""Labels that follow an image's edges: from a classifier's probabilities, or from scribbles."""

from ._builder import build_mrf, edge_weights
from ._refine import refine_labels
from ._result import Segmentation
from ._segment import segment

__all__ = ["Segmentation", "build_mrf", "edge_weights", "refine_labels", "segment"]
