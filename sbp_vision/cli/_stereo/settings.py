"""What the options of ``stereo`` ask for, and the pair that its steps hand on."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...io import Calibration


class DepthLimits(NamedTuple):
    """Which pixels get a depth and a point."""

    min_confidence: float | None
    max_error: tuple[float, bool] | None  # and whether it is in per cent, or else in pixels
    max_depth: float | None


class StereoSettings(NamedTuple):
    min_disparity: int | None
    max_disparity: int | None
    model: str
    quality: str
    solver: str | None
    seed: int
    scale: float | None
    rig_files: tuple[Path, ...]
    cameras: tuple[int, int] | None
    rectify: bool
    side_by_side: bool
    limits: DepthLimits
    submission: str | None  # the method's name


class RectifiedPair(NamedTuple):
    left: np.ndarray
    right: np.ndarray
    calibration: Calibration | None
