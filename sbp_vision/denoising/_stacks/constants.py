"""The tuned constants of stacks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TemporalFusion:
    """Differences are squared, in units of the noise's variance. Lengths are in pixels.

    Chosen on drawn volumes, on clips made from the training images, and on parts of the tennis
    clip and of FMD. The results change little over a wide range of each.
    """

    #: Planes fused from each side, along T and along Z, at the default quality and at the best.
    reaches: tuple[tuple[int, int], tuple[int, int]] = ((4, 4), (7, 4))
    #: A common shift is followed if it leaves less than this share of the difference;
    shift_gain: float = 0.97
    #: and the dense flow where, within `flow_window`, it saves this much and this share on top.
    flow_margin: float = 0.02
    flow_share: float = 0.3
    flow_window: float = 6.0
    #: A neighbour's weight is ½ where it differs by this much within `match_window`.
    half_weight: float = 1.0
    match_window: float = 2.0
    #: Fusion stops at a plane whose mean weight is less: a scene cut.
    least_similarity: float = 0.35
    #: A plane that differs by less from the one before is a duplicate, and is skipped.
    repeat: float = 0.1
    #: Planes share noise if they differ by less than this share of what independent noise gives.
    independent_power: float = 0.75
    #: A change's power is these shares of the pilot's power and of the local mean, less a floor.
    pilot_share: float = 0.16
    local_share: float = 0.35
    power_floor: float = 0.6
    #: Along Z changes are the rule, so those of the single-frame estimates count this many times.
    depth_pilot: float = 2.0
    #: The error bar's variance takes this many times that of the changes that were kept.
    change_error: float = 1.0


FUSION = TemporalFusion()
