"""The tuned constants, around which `python -m training.segmentation` searches.

They were chosen on synthetic scenes, and on every second image of GrabCut's and of VOC's set.
Where the error is flat, the value that keeps more thin parts was taken.
Colours are in units of the image's standard deviation.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    rounds: int  # in each, the colour models are fitted anew
    reach: float  # the bilateral kernel's standard deviation, as a share of the image's side
    colour_width: float  # and its standard deviation in colour
    global_share: float  # the weight of the whole image's colours beside the nearby ones
    pooled_share: float  # the weight of all labels' colours in each label's model
    likelihood: float  # nats for each nat of a colour's log-likelihood
    bilateral: float  # nats for a label that all similar pixels nearby have
    prior: float  # nats for each nat of the classifier's, or of the geodesic, log-probability
    floor: float  # added to those probabilities, so that none is beyond doubt
    doubt: float  # the share of their local mean that is added too, so that a hard mask can move
    penalty: float  # nats for unlike labels on an edge with no contrast
    contrast: float  # the squared colour difference, over its mean, that halves the penalty
    temperature: float  # divides the log-marginals, which loopy BP makes too sure


@dataclass(frozen=True)
class GeodesicTuning:
    edge: float  # the length, in pixels, of a step across an edge of mean contrast
    foreign: float  # and of a step onto a colour that is surely another label's
    power: float  # a label's probability falls as this power of its distance
    trust: float  # the weight of a pixel under a stroke in the colour models, against any other
    head_start: float  # and of any other in the first round, when only its distances are known


REFINING = Tuning(
    rounds=4,
    reach=0.08,
    colour_width=0.2,
    global_share=0.02,
    pooled_share=0.01,
    likelihood=1.0,
    bilateral=0.25,
    prior=0.65,
    floor=1e-7,
    doubt=0.03,
    penalty=9.0,
    contrast=1.0,
    temperature=6.0,
)
#: From strokes: the rounds on the reduced copy, and then the one at full size.
GROWING = Tuning(
    rounds=2,
    reach=0.16,
    colour_width=0.25,
    global_share=0.015,
    pooled_share=0.05,
    likelihood=0.7,
    bilateral=1.0,
    prior=1.5,
    floor=0.001,
    doubt=0.0,
    penalty=16.0,
    contrast=1.0,
    temperature=1.0,
)
FINISHING = Tuning(
    rounds=1,
    reach=0.03,
    colour_width=0.25,
    global_share=0.02,
    pooled_share=0.02,
    likelihood=1.0,
    bilateral=4.0,
    prior=0.35,
    floor=1e-12,
    doubt=0.1,
    penalty=12.0,
    contrast=1.0,
    temperature=10.0,
)
GEODESIC = GeodesicTuning(edge=300.0, foreign=30.0, power=1.0, trust=3.0, head_start=0.3)
