"""The outputs of the potential network, by index."""

from .census import SCALES

#: The `cost_weights` of `census_cost_volume` come first: one for each scale, and then this.
OUT_OF_VIEW_COST = len(SCALES)

#: The horizontal and the vertical edge weight.
ACROSS, DOWN = OUT_OF_VIEW_COST + 1, OUT_OF_VIEW_COST + 2

#: The prior cost of slanted labels, far from their plane's probes and among them.
SLANT_PENALTY, SLANT_BONUS = DOWN + 1, DOWN + 2

#: The weight of the learned matching cost, in the quality that has one.
LEARNED = SLANT_BONUS + 1
