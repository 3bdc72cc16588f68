"""Tell the user when the matched corners show a mistake in the pair or the range."""

import math
import warnings

import numpy as np

from .alignment import LEAST_MATCHES, Alignment
from .corners import Matches

_ENOUGH_CORNERS = 60  # with fewer, a lack of matches shows only a lack of texture
_ROWS_APART = 1.75  # pixels, on views up to 700 pixels wide, and in proportion on wider ones
_LEAST_SIDE = 32  # pixels; a smaller view may have texture and yet no room for a corner
_SWAPPED_SHARE = 0.9
_OUTSIDE_SHARE = 0.04


class StereoWarning(UserWarning):
    """The views look swapped, blank or not rectified, or the disparity range looks too short."""


def warn_of_mistakes(
    matches: Matches,
    alignment: Alignment,
    ends: tuple[int | None, int | None],
    shape: tuple[int, int],
) -> None:
    disparities = np.sort(matches.disparity[alignment.agreeing])
    for message in _unmatched(matches, alignment, shape), _misranged(disparities, *ends):
        if message:
            warnings.warn(message, StereoWarning, stacklevel=4)


def _unmatched(matches: Matches, alignment: Alignment, shape: tuple[int, int]) -> str | None:
    remedy = "rectify them with sv.stereo.rectify (--rectify, or --calib with the rig's file)"
    if alignment.offset > _ROWS_APART * max(1, shape[1] / 700):
        return (
            f"the views do not look rectified: their rows are up to {alignment.offset:.1f} pixels "
            f"apart; {remedy}"
        )
    if matches.tried >= _ENOUGH_CORNERS and not alignment.agreeing.any():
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


def _misranged(disparities: np.ndarray, low: int | None, high: int | None) -> str | None:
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
    outside = np.count_nonzero((disparities < first - 1.5) | (disparities > last + 1.5))
    if outside >= max(4, _OUTSIDE_SHARE * len(disparities)):
        given = f"from {low}" + ("" if high is None else f" to {high}")
        return (
            f"{outside / len(disparities):.0%} of the matched corners lie outside the disparity "
            f"range {given}: they span {math.floor(disparities[1])} to "
            f"{math.ceil(disparities[-2])}; widen the range, or leave it out to have it found"
        )
    return None
