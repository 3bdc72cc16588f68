"""Put the chosen planes into the surface, where a network finds them the likelier."""

import numpy as np

from .._matching.model import Solved
from .._refinement.cues import (
    doubt_cue,
    excess_cost,
    gap_cues,
    pooled,
    probability,
    right_nodes,
    stacked,
    to_bytes,
)
from .._refinement.surface import Surface, repeated
from .choice import Choice
from .proposals import Planes

#: Pixels within which a node and its plane are taken for one surface, and are blended.
BLEND_WITHIN = 2.0

_FIT_CUES = [0, 7, 8, 10]  # of the chosen plane: support here and nearby, distance, and size


def planar_surface(planes: Planes, choice: Choice, cell: int, like: Surface) -> Surface:
    """Return every node on its cell's plane."""
    shape = height, width = like.disparity.shape
    level, slope_x, slope_y = (repeated(part[choice.labels], cell, shape) for part in planes[:3])
    y, x = np.arange(height, dtype=np.float32)[:, None], np.arange(width, dtype=np.float32)
    return Surface(level + slope_x * x + slope_y * y, like.trust, slope_x, slope_y)


def merge_cues(
    own: Surface, planar: Surface, choice: Choice, cell: int, solved: Solved, context: np.ndarray
) -> np.ndarray:
    """Return bytes ``[cues, h, w]`` that compare the two surfaces."""
    lead, apart = gap_cues(planar.disparity - own.disparity)
    weight = probability(own.trust)
    trust, doubt = to_bytes(own.trust, 16), to_bytes(weight, -255, 255)
    objection = (apart * weight).astype(np.uint8)
    excess = to_bytes(excess_cost(solved, planar.disparity) - excess_cost(solved, own.disparity), 5)
    seen_as = [
        gap_cues(solved.right.disparity.take(right_nodes(solved, each)[0]) - each)
        for each in (own.disparity, planar.disparity)
    ]
    of_cells = doubt_cue(choice.mass), *choice.cues[_FIT_CUES]
    return stacked(
        *context,
        *(lead, apart, trust, excess, *seen_as[0], *seen_as[1]),
        *(pooled(cue, radius) for cue in (apart, objection, doubt, excess) for radius in (2, 10)),
        *(repeated(cue, cell, apart.shape) for cue in of_cells),
    )


def merged(own: Surface, planar: Surface, verdict: np.ndarray) -> Surface:
    """`verdict` holds the log-odds that the node is right, that its plane is, and for blending."""
    own_odds, plane_odds, blend = verdict
    change = planar.disparity - own.disparity
    share = np.where(abs(change) < BLEND_WITHIN, probability(blend), plane_odds > own_odds)
    return Surface(
        own.disparity + share * change,
        np.maximum(own_odds, plane_odds),
        own.slope_x + share * (planar.slope_x - own.slope_x),
        own.slope_y + share * (planar.slope_y - own.slope_y),
    )
