"""The census model's tuned constants."""

from dataclasses import dataclass


@dataclass(frozen=True)
class CensusModel:
    """Fitted by `training.stereo` on Middlebury 2001, 2003, 2005 and 7 scenes of 2014.

    Grey levels are those of a view stretched to a standard contrast. A cost is in half bits of
    census distance.
    """

    dead_zone: float  # grey levels; a neighbour this near the centre counts as equal
    gradient_gain: float  # cost per grey level of difference between two gradients
    gradient_cap: float  # the most that each of the two gradients can cost
    unseen_cost: float  # of a match outside the other view
    cost_unit: float  # nats per cost
    near: float  # nats, for a step of one pixel between two nodes
    far: float  # nats, for any larger step
    edge_scale: float  # grey levels; a colour edge this strong weakens a bond by 1/e
    edge_floor: float  # the share of a bond that is left across the strongest edge
    slope_tolerance: float  # pixels off a node's plane at which a neighbour stops counting
    smooth_tolerance: float  # the same, for smoothing
    smooth_radius: float  # nodes; the standard deviation of the smoothing window

    @property
    def is_compact(self) -> bool:
        """Whether costs fit into bytes, and the engine can keep its messages in bfloat16."""
        costs_fit = self.gradient_cap <= 79 and self.unseen_cost <= 255 and self.gradient_gain < 8
        return costs_fit and self.cost_unit <= 0.15 and self.near <= self.far <= 17


#: For each side, in pixels, of the block that a node stands for.
MODELS = {
    2: CensusModel(
        dead_zone=0.69,
        gradient_gain=3.0,
        gradient_cap=16.0,
        unseen_cost=55.0,
        cost_unit=0.1,
        near=1.5,
        far=7.0,
        edge_scale=7.4,
        edge_floor=0.11,
        slope_tolerance=2.0,
        smooth_tolerance=1.0,
        smooth_radius=1.5,
    ),
    4: CensusModel(
        dead_zone=0.44,
        gradient_gain=3.0,
        gradient_cap=19.0,
        unseen_cost=55.0,
        cost_unit=0.14,
        near=1.5,
        far=7.0,
        edge_scale=7.4,
        edge_floor=0.11,
        slope_tolerance=1.5,
        smooth_tolerance=1.0,
        smooth_radius=1.5,
    ),
}


def fitted_block(block: int) -> int:
    """Return the size whose constants and networks serve blocks of this size."""
    return 2 if block <= 2 else 4
