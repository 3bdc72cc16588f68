"""Disparity, confidence and depth from a rectified pair of views."""

from ._geometry.depth import depth, points
from ._match import StereoResult, build_mrf, match_stereo
from ._survey.mistakes import StereoWarning

__all__ = ["StereoResult", "StereoWarning", "build_mrf", "depth", "match_stereo", "points"]
