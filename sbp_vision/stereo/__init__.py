"""Disparity, confidence and depth from two cameras' views."""

from ._geometry.calibrate import FittedRig, calibrate
from ._geometry.depth import depth, points
from ._geometry.rectify import Rectifier, rectify
from ._match import StereoResult, build_mrf, match_stereo
from ._survey.mistakes import StereoWarning

__all__ = [
    "FittedRig",
    "Rectifier",
    "StereoResult",
    "StereoWarning",
    "build_mrf",
    "calibrate",
    "depth",
    "match_stereo",
    "points",
    "rectify",
]
