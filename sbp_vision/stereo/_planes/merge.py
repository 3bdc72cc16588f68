"""Put the chosen planes into the surface, where a network finds them the likelier."""

import numpy as np

from .._matching.results import SolvedViews
from .._plane_growth import Planes
from .._refinement.features import (
    box_mean,
    difference_features,
    excess_cost,
    right_nodes,
    sigmoid,
    stack_features,
    to_bytes,
    uncertainty_feature,
)
from .._refinement.surface import Surface, repeated
from .choice import DISTANCE, NEARBY_SUPPORT, SIZE, SUPPORT, Choice

#: Pixels within which a node and its plane are taken for one surface, and are blended.
BLEND_WITHIN = 2.0

_FIT_FEATURES = [SUPPORT, NEARBY_SUPPORT, DISTANCE, SIZE]  # of the chosen plane


def planar_surface(planes: Planes, choice: Choice, cell: int, like: Surface) -> Surface:
    """Return every node on its cell's plane."""
    shape = height, width = like.disparity.shape
    level, slope_x, slope_y = (repeated(part[choice.labels], cell, shape) for part in planes[:3])
    y, x = np.arange(height, dtype=np.float32)[:, None], np.arange(width, dtype=np.float32)
    return Surface(level + slope_x * x + slope_y * y, like.logit, slope_x, slope_y)


def merge_features(
    own: Surface,
    planar: Surface,
    choice: Choice,
    cell: int,
    solved: SolvedViews,
    context: np.ndarray,
) -> np.ndarray:
    """Return bytes ``[features, h, w]`` that compare the two surfaces."""
    signed, unsigned = difference_features(planar.disparity - own.disparity)
    weight = sigmoid(own.logit)
    logit, uncertainty = to_bytes(own.logit, 16), to_bytes(weight, -255, 255)
    confident_gap = (unsigned * weight).astype(np.uint8)
    excess = to_bytes(excess_cost(solved, planar.disparity) - excess_cost(solved, own.disparity), 5)
    seen_as = [
        difference_features(solved.right.disparity.take(right_nodes(solved, each)[0]) - each)
        for each in (own.disparity, planar.disparity)
    ]
    of_cells = uncertainty_feature(choice.mass), *choice.features[_FIT_FEATURES]
    return stack_features(
        *context,
        *(signed, unsigned, logit, excess, *seen_as[0], *seen_as[1]),
        *(
            box_mean(feature, radius)
            for feature in (unsigned, confident_gap, uncertainty, excess)
            for radius in (2, 10)
        ),
        *(repeated(feature, cell, unsigned.shape) for feature in of_cells),
    )


def merged(own: Surface, planar: Surface, outputs: np.ndarray) -> Surface:
    """`outputs` holds three logits: that the node is right, that its plane is, and the blend."""
    own_logit, plane_logit, blend = outputs
    change = planar.disparity - own.disparity
    share = np.where(abs(change) < BLEND_WITHIN, sigmoid(blend), plane_logit > own_logit)
    return Surface(
        own.disparity + share * change,
        np.maximum(own_logit, plane_logit),
        own.slope_x + share * (planar.slope_x - own.slope_x),
        own.slope_y + share * (planar.slope_y - own.slope_y),
    )
