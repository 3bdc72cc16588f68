"""Warn when the sparse corner matches show a problem with the pair or the disparity range."""

import math
import warnings

import numpy as np

from .._warnings import StereoWarning
from .alignment import LEAST_MATCHES, EpipolarAlignment
from .corners import CornerMatches

_ENOUGH_CORNERS = 60  # with fewer, a lack of matches shows only a lack of texture
#: The epipolar error, in pixels, above which views count as not rectified. It grows in proportion
#: on views wider than `_REFERENCE_WIDTH` pixels.
_MAX_EPIPOLAR_ERROR, _REFERENCE_WIDTH = 1.75, 700
_LEAST_SIDE = 32  # pixels; a smaller view may have texture and yet no room for a corner
_SWAPPED_SHARE = 0.9  # of the matches, with no positive disparity
_OUTSIDE_SHARE = 0.04  # of the matches, outside the given range
_RANGE_SLACK = 1.5  # pixels by which a match may lie outside the range


def warn_of_bad_pair(
    matches: CornerMatches,
    alignment: EpipolarAlignment,
    ends: tuple[int | None, int | None],
    shape: tuple[int, int],
) -> None:
    disparities = np.sort(matches.disparity[alignment.inliers])
    for message in _pair_problem(matches, alignment, shape), _range_problem(disparities, *ends):
        if message:
            warnings.warn(message, StereoWarning, stacklevel=4)


def _pair_problem(
    matches: CornerMatches, alignment: EpipolarAlignment, shape: tuple[int, int]
) -> str | None:
    remedy = "rectify them with sv.stereo.rectify (--rectify, or --calib with the rig's file)"
    if alignment.offset > _MAX_EPIPOLAR_ERROR * max(1, shape[1] / _REFERENCE_WIDTH):
        return (
            f"the views do not look rectified: their rows are up to {alignment.offset:.1f} pixels "
            f"apart; {remedy}"
        )
    if matches.tried >= _ENOUGH_CORNERS and not alignment.inliers.any():
        return (
            "the views have almost nothing to match: few corners of the left have a clear match "
            f"along their row of the right; if they show one scene but are not rectified, {remedy}"
        )
    if min(shape) >= _LEAST_SIDE and not matches.tried:
        return (
            "the views have nothing to match, because the left is blank; the disparities are a "
            "guess, so check the files, the exposure and the lens caps"
        )
    return None


def _range_problem(disparities: np.ndarray, low: int | None, high: int | None) -> str | None:
    if len(disparities) < LEAST_MATCHES:
        return None
    mostly_negative = (
        np.mean(disparities < 0.5) >= _SWAPPED_SHARE and np.mean(disparities < -1) > 0.5
    )
    if mostly_negative and (low is None or low >= 0):
        return (
            "the views look swapped, because nearly all disparities are negative; exchange left "
            "and right, or if the cameras converge, set a negative min_disparity (--min-disparity)"
        )
    first, last = -math.inf if low is None else low, math.inf if high is None else high
    outside = np.count_nonzero(
        (disparities < first - _RANGE_SLACK) | (disparities > last + _RANGE_SLACK)
    )
    if outside >= max(4, _OUTSIDE_SHARE * len(disparities)):
        given = f"from {low}" + ("" if high is None else f" to {high}")
        return (
            f"{outside / len(disparities):.0%} of the matched corners lie outside the disparity "
            f"range {given}: they span {math.floor(disparities[1])} to "
            f"{math.ceil(disparities[-2])}; widen the range, or leave it out to have it found"
        )
    return None
