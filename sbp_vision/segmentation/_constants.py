"""The tuned constants, which `python -m training.segmentation` fits.

They were fitted on synthetic scenes, and on every second image of GrabCut's and of VOC's set.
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


REFINING = Tuning(3, 0.04, 0.25, 0.02, 0.02, 1.0, 2.0, 1.0, 0.005, 0.1, 6.0, 1.0, 3.0)
GROWING = Tuning(2, 0.08, 0.25, 0.03, 0.05, 0.7, 1.0, 1.5, 0.001, 0.0, 8.0, 1.0, 3.0)
FINISHING = Tuning(1, 0.03, 0.25, 0.02, 0.02, 1.0, 2.0, 0.7, 0.005, 0.1, 6.0, 1.0, 3.0)
GEODESIC = GeodesicTuning(2.0, 2.0, 3.0, 3.0, 0.3)
