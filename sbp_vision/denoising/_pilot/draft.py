"""The draft quality, whose result is the pilot estimate itself."""

import numpy as np

from .._constants import DRAFT
from .._interpolation import box_mean
from .._noise.colour import mix
from .estimate import PilotEstimate


def draft_error(pilot: PilotEstimate) -> np.ndarray:
    """Return the pilot estimate's error bar in levels. It grows with the detail nearby."""
    planes = pilot.planes
    detail = box_mean(np.square((planes - box_mean(planes, 1)) / pilot.deviations), 1)
    busy = detail / (detail + DRAFT.half_detail)
    errors = (DRAFT.flat_error + (DRAFT.busy_error - DRAFT.flat_error) * busy) * pilot.deviations
    return np.sqrt(mix(np.square(pilot.to_levels), np.square(errors)))
