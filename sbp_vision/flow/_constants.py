"""The tuned constants of optical flow."""

from dataclasses import dataclass

#: A node of the MRF is a square of this many pixels a side.
NODE = 4

#: The coarser levels have this many times the candidates: large motions are settled there, cheaply.
COARSE_FACTOR = 2


@dataclass(frozen=True)
class FlowConstants:
    """The floats are tuned on rendered scenes alone, by ``python -m training.flow.tuning``.

    Lengths are in pixels of the pyramid level at hand, intensities in grey levels, and descriptors
    in the steps of their bytes.
    """

    # Descriptors
    blur: float = 1.3  # pixels
    gradient_knee: float = 0.31  # grey levels per pixel, at which a channel is half saturated
    gradient_noise: float = 0.23  # what the noise's standard deviation adds to that, as a factor
    detail_knee: float = 1.9  # as a multiple of the gradient's
    shading_knee: float = 4.1  # grey levels
    shading_noise: float = 0.71  # as `gradient_noise`
    support_colour: float = 36.0  # grey levels, over which a patch's weights fall by e

    # The MRF
    data_weight: float = 1.7  # nats per step of mean descriptor difference
    data_cap: float = 27.0  # steps
    unseen_margin: float = 1.7  # nats above the best match, for a motion that finds no data
    anchor_weight: float = 0.11  # nats per pixel from the node's motion so far
    anchor_cap: float = 13.0  # pixels
    consistency_weight: float = 0.068  # nats per pixel of forward-backward error
    consistency_cap: float = 4.4  # pixels
    slope: float = 1.0  # nats per pixel between neighbours' motions
    cap: float = 7.4  # nats
    edge_colour: float = 23.0  # grey levels, over which an edge's weight falls by e
    edge_floor: float = 0.19  # the least weight

    # Filling
    consistent_error: float = 1.5  # pixels
    fill_reach: float = 4.5  # nodes
    fill_colour: float = 14.0  # grey levels
    fill_step: float = 2.6  # pixels between two motions, over which their link falls by e
    fill_ridge: float = 0.36  # nodes², against steep affine fits
    speck_nodes: float = 19.0  # the largest island of motion that is dropped
    lead_knee: float = 11.0  # nats below the mean candidate, at which a match counts half
    good_cost: float = 11.0  # nats, up to which a match counts in full
    poor_cost: float = 4.5  # nats beyond that, over which its weight falls by e
    trusted_weight: float = 0.2  # above it, a match stands against the fit
    kept_gap: float = 0.62  # pixels; nearer than that, the fit is taken to be the more precise

    # Upsampling
    vote_colour: float = 4.7  # grey levels
    vote_weight: float = 1.4  # steps of descriptor difference per nat of the nodes' vote
    vote_unseen: float = 9.1  # steps, for a motion that leaves the frame

    # Variational refinement
    smoothness: float = 2.6  # the weight of the flow's total variation
    smooth_colour: float = 28.0  # grey levels
    brightness_weight: float = 0.39  # beside a weight of 1 for the gradient's constancy
    gradient_floor: float = 2.4  # grey levels per pixel, in the data terms' normalisation
    data_epsilon: float = 0.036  # pixels
    smooth_epsilon: float = 0.019  # pixels per pixel
    variational_blur: float = 0.39  # pixels

    # Effort
    labels: int = 48  # candidates for each node of the finest level, with SBP
    exact_labels: int = 32  # the same, for solvers whose messages cost L²
    rounds: int = 2  # at each level but the finest, which has one
    sweeps: int = 2  # of SBP, in each round
    exact_sweeps: int = 1  # of BP, which gains nothing from a second
    samples: int = 4  # SBP's draws for each message
    search_passes: int = 2
    warps: int = 3
    reweightings: int = 2  # of the robust terms, in each warp
    relaxations: int = 5  # sweeps of SOR after each


CONSTANTS = FlowConstants()
