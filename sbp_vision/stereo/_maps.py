"""The per-pixel results that every way of matching returns."""

from typing import NamedTuple

import numpy as np


class DisparityMaps(NamedTuple):
    disparity: np.ndarray
    confidence: np.ndarray
    valid: np.ndarray
    error: np.ndarray
