"""The tuned constants of stacks."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class TemporalFusion:
    """Differences are squared, in units of the noise's variance. Lengths are in pixels.

    Chosen on drawn volumes, on clips made from the training images, and on parts of the tennis
    clip and of FMD. The results change little over a wide range of each.
    """

    #: Planes fused from each side, along T and along Z, for each quality.
    reaches: dict[str, tuple[int, int]] = field(
        default_factory=lambda: {"draft": (2, 2), "fast": (4, 4), "best": (7, 4)}
    )
    #: The most pixels on which optical flow is computed, for each quality.
    flow_pixels: dict[str, int] = field(
        default_factory=lambda: {"draft": 30_000, "fast": 100_000, "best": 600_000}
    )
    #: The flow's variational refinement: its rounds, and the weight of smoothness.
    flow_rounds: int = 5
    flow_smoothness: float = 60.0
    #: The Lucas–Kanade step: its window, and the squared slope below which it moves a block less.
    refining_window: float = 6.0
    refining_damping: float = 0.1
    #: A common shift is followed if it leaves less than this share of the difference;
    shift_gain: float = 0.96
    #: and the dense flow where, within `flow_window`, it saves this much and this share on top.
    flow_margin: float = 0.12
    flow_share: float = 0.3
    flow_window: float = 6.0
    #: A neighbour's weight is ½ where it differs by this much within `match_window`.
    half_weight: float = 0.5
    match_window: float = 2.0
    #: σ. A neighbour that is brighter or darker by more is first brought to the same level.
    plain_flicker: float = 0.6
    #: Fusion stops at a plane whose mean weight is less: a scene cut.
    least_similarity: float = 0.35
    #: A plane that differs by less from the one before is a duplicate, and is skipped.
    repeat: float = 0.1
    #: Planes share noise if they differ by less than this share of what independent noise gives.
    independent_power: float = 0.75
    #: A change's power is these shares of its own power and of the local mean, less a floor. Along
    #: Z, where changes are the rule, a share of the first estimates' power stands for its own.
    own_share: float = 0.05
    pilot_share: float = 0.64
    local_share: float = 0.35
    power_floor: float = 0.68
    #: Of the noise that passes with the changes that were kept, the last solve assumes this share.
    kept_share: float = 0.5
    #: The error bar's variance takes this many times that of the changes that were kept.
    change_error: float = 1.0
    #: σ of one plane. A real sensor's error that no number of shots reveals.
    unseen_error: float = 0.15


@dataclass(frozen=True)
class CodecNoise:
    """The estimate of a video's noise.

    Chosen on clips made from the training images and on tennis, with and without a sensor's noise,
    after H.264 at CRF 17 to 28.
    """

    #: Frames between the two that are compared, for the far difference.
    lag: int = 4
    #: A frame's noise is a robust mean over the pairs that begin so many frames before and after.
    behind: int = 16
    ahead: int = 8
    #: Of 8 × 8 pixels: the most that are looked at in a plane, and the fewest that tell anything.
    most_blocks: int = 1500
    fewest_blocks: int = 24
    #: The share of the blocks that count as flat.
    flat_share: float = 0.4
    #: A flat block does not match if its difference has this many times the median power.
    mismatch: float = 4.0
    #: At a scene cut, blocks' means differ by this many times as much as their detail.
    cut: float = 1.0
    #: The noise in a block's mean is at most this many times that of the next ring.
    most_mean: float = 1.4
    #: The factor on the noise that is measured, and the most that copied noise adds to it.
    gain: float = 0.9
    copied_gain: float = 1.15
    #: Bands of brightness, and the range of a band's variance as a share of the mean.
    bands: int = 8
    band_range: tuple[float, float] = (0.4, 2.0)


@dataclass(frozen=True)
class Transients:
    """Lengths are in pixels. Chosen on drawn cells of 3 to 8 pixels' radius, and on FMD."""

    #: Of the Gaussians under which planes are compared.
    widths: tuple[float, ...] = (2.0, 3.5)
    #: The share of a transient that is expected to be left in the next plane.
    decay: float = 0.65
    #: The scores' unit is at least this share of what white noise gives.
    least_spread: float = 0.7
    #: A change of gain up to this, in most bright parts at once, is a lamp's flicker.
    most_flicker: float = 0.1
    #: The Gaussian that smooths the residual, and the standard scores at which that begins to be
    #: put back, and is put back whole. A surer change gets finer detail.
    stages: tuple[tuple[float, float, float], ...] = ((2.2, 2.2, 2.9), (1.4, 3.3, 4.7))
    #: A short window smears a change less, so a score counts this much less for each plane that
    #: the window lacks of so many.
    short_cost: float = 0.87
    full_window: int = 8
    #: Of the Gaussian that softens the edge of a restored region.
    edge: float = 2.0
    #: What is put back lacks fine detail, so it is in error by about this share of itself.
    restored_error: float = 0.5
    #: The error bar widens where the smooth residual has this many times its usual power.
    disagreement: float = 4.0


FUSION, CODEC_NOISE, TRANSIENTS = TemporalFusion(), CodecNoise(), Transients()
