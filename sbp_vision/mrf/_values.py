"""Labels that are each node's own points."""

from typing import Any

import numpy as np

from ._checks import first_index, real_array

#: The square of any distance between such points fits float32.
LARGEST_VALUE = 1e15


def checked_values(given: Any, costs_shape: tuple[int, ...]) -> np.ndarray:
    """Return a point for each label of each node, as float32 or float64 in any memory order."""
    values = real_array("values", given)
    if values.shape[:-1] != costs_shape or values.size == 0:
        hint = "; for single numbers pass values[..., None]" if values.shape == costs_shape else ""
        raise ValueError(
            f"values must have the shape of costs, {costs_shape}, and then an axis of coordinates, "
            f"not {values.shape}{hint}"
        )
    values = np.asarray(values, np.float32 if values.dtype.type is np.float32 else float)
    if not -LARGEST_VALUE <= values.min() <= values.max() <= LARGEST_VALUE:
        wrong = ~(abs(values) <= LARGEST_VALUE)
        raise ValueError(
            f"values must be finite and within ±{LARGEST_VALUE:g}, but holds {values[wrong][0]} at "
            f"index {first_index(wrong)}; give an unused label any point, and a cost of +inf"
        )
    return values
