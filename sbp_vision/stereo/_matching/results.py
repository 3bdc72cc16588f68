"""What the matching stage hands to the later stages."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._views import Views
from .potentials import BRIGHTNESS


class PredictedPotentials(NamedTuple):
    """The inputs and outputs of the potential network, for each node."""

    features: np.ndarray  # bytes [features, h, w]
    terms: np.ndarray  # [outputs, h, w], from 0 to 1

    @property
    def brightness(self) -> np.ndarray:
        return self.features[BRIGHTNESS]


class NodeMaps(NamedTuple):
    """Float32 maps of the nodes."""

    disparity: np.ndarray  # pixels: the mean over the likeliest label and its two neighbours
    mass: np.ndarray  # the marginal of those three
    spread: np.ndarray  # their variance about that mean
    cost: np.ndarray  # of the likeliest label


@dataclass(frozen=True)
class SolvedViews:
    """The disparities that BP found for both views, and the left view's model."""

    views: Views
    block: int
    left: NodeMaps
    right: NodeMaps
    slopes: np.ndarray  # [2, h, w]: pixels for each node across and down, of the left's labels
    costs: np.ndarray  # the cost volume, uint8 [h, w, labels]
    origins: np.ndarray  # the disparity of each node's first label
    colour: np.ndarray  # of the nodes, packed
    potentials: PredictedPotentials
    high_pass: tuple[np.ndarray, np.ndarray]  # both views' fine detail, for sub-pixel refinement
