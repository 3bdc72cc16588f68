"""The constants that are set by hand. Each says what it was chosen on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Guided:
    """The guided model. Lengths on the grey axis are in standard deviations of the noise, σ.

    Chosen on Train400 with synthetic noise. The U-Nets were trained with these values, so a change
    to the threshold, the knee or the least widths needs retraining.
    """

    #: σ. The pilot estimate halves a DCT coefficient of this size.
    threshold: float = 2.7
    #: σ. Gradients above this are compressed before the U-Nets see them.
    slope_knee: float = 2.0
    #: σ. Gradients are clipped to this first.
    steepest: float = 60.0
    labels: int = 16
    #: σ between labels.
    label_step: float = 0.3
    #: σ. A narrower term would fall between the labels.
    least_edge_width: float = 0.21
    least_node_width: float = 0.25
    #: Nats. The most that an edge can cost.
    edge_cap: float = 16.0
    #: σ. A sensor's error that a single exposure cannot reveal: fixed-pattern noise and flicker.
    #: Chosen on real shots.
    unseen_error: float = 0.1


@dataclass(frozen=True)
class Inpainting:
    """Inpainting. Chosen on Train400 with a fifth and with half of the pixels hidden."""

    #: The noise that the first and the last round assume, as shares of the image's contrast.
    first_noise: float = 0.4
    last_noise: float = 0.06
    #: Rounds of denoising: for a lone gap, and from the share `many` of missing pixels on.
    rounds: tuple[int, int] = (2, 8)
    many: float = 0.08
    #: Each round moves a missing pixel this many times as far as the denoiser would.
    overshoot: float = 1.9
    #: Updates fade out where less than `least_known` of the pixels within `depth` are known.
    depth: int = 12
    least_known: float = 0.05
    #: A filled pixel's error: among known pixels, in units of the local roughness;
    error_roughness: float = 3.0
    #: and deep in a hole, as a share of the contrast.
    error_contrast: float = 0.4


@dataclass(frozen=True)
class Impulses:
    """Chosen on Train400 with 1% to 30% of the pixels hit."""

    #: σ. Nearer than this to its surroundings, a black or white pixel is more likely clipped.
    clipping_reach: float = 1.8
    #: Impulses of any value differ from their neighbours by this many times the local roughness,
    outlier_roughness: float = 3.2
    #: and by this share of the image's contrast on top.
    outlier_contrast: float = 0.22
    #: Both thresholds fall where impulses are dense: they are divided by 1 + this × the share hit.
    crowding: float = 5.0
    #: Gaussian noise below this share of the contrast is the image's own grain, and stays.
    grain: float = 0.08


@dataclass(frozen=True)
class Draft:
    """The draft quality's error bar, in σ. Fitted on Train400 with white noise of 10 to 50."""

    #: Where the pilot estimate is flat, and where it is full of detail.
    flat_error: float = 0.17
    busy_error: float = 0.85
    #: σ². The power of the pilot's finest detail at which the error is halfway between those.
    half_detail: float = 0.07


@dataclass(frozen=True)
class FaintSources:
    """The test for faint sources. Lengths are in pixels of a pyramid's level, or in cells of 8 × 8.

    A score is in standard deviations of the smoothed noise. Chosen on drawn spots and blank fields,
    for the least loss on Train400, TrainColour and crops of the real shots.
    """

    #: The Gaussian of the matched filter; and that of the background, on the next level.
    width: float = 1.3
    background_width: float = 1.5
    #: Light is restored this far from a pixel that passes.
    reach: int = 3
    #: The score that a lone source needs on each level, in grey with white, symmetric noise.
    thresholds: tuple[float, ...] = (4.4, 4.0, 4.0)
    #: More in colour, where three planes have a chance to pass;
    colour: float = 0.5
    #: for each unit of skewness beyond what chance gives;
    skewed: float = 1.2
    chance_skewness: float = 0.25
    #: and for each factor of e by which more noise passes the filter than if it were white.
    correlated: float = 7.0
    chance_correlation: float = 0.1
    #: Cells a side, over which the residual's size and skewness and the clutter are averaged.
    region: int = 5
    #: A mean absolute score above this shows unmodelled noise. Gaussian noise gives 0.8.
    usual_score: float = 0.87
    #: A faint source's own photons raise the local noise by less than the inverse of this.
    least_background: float = 0.85
    #: The most score that the estimate's own detail adds, and that clutter takes away.
    most_kept: float = 1.5
    #: Clutter is the detail at this distance, less this share of the pixel's own score.
    ring: int = 7
    own_ring: float = 0.12
    #: A pixel's prominence is its score less this many times its clutter.
    isolation: float = 3.0
    #: The prominence at which it counts as a source; and beyond the threshold, at which it passes.
    sure: float = 3.5
    shown: float = 1.5
    #: A source is likelier among others. The threshold falls by `crowd_relief` where they cover the
    #: share `crowded` of `crowd_region` cells a side, and not at all at a mean clutter of
    #: `cluttered`.
    crowd_relief: float = 1.4
    crowded: float = 0.006
    crowd_region: int = 9
    cluttered: float = 0.7
    #: From this far below the threshold, the error bar takes this many times the smoothed residual.
    doubt_margin: float = 1.8
    doubt: float = 1.8
    #: A source's least error, in units of the smoothed noise. A fit of its height gives 2.
    least_error: float = 3.0
    #: From the first skewness on, and wholly at the second above it, detail of this score must pass
    #: the test, and the error bar takes this many times the smoothed noise.
    least_skewness: float = 0.1
    plain_skewness: float = 0.2
    least_mark: float = 0.9
    tail_error: float = 0.2


GUIDED, INPAINTING, IMPULSES = Guided(), Inpainting(), Impulses()
DRAFT, FAINT = Draft(), FaintSources()
