"""Small vector functions that the stereo kernels share."""

from typing import Any

import numpy as np

from .._runtime import lanes
from .._runtime.jit import inline
from .._runtime.lanes import WIDTH
from .._views.vector_math import byte_gap, clamp, colour_gap, counting, floats, squash

__all__ = [
    "byte_gap",
    "clamp",
    "colour_gap",
    "counting",
    "floats",
    "load_colours",
    "nearest_index",
    "plane_change",
    "squash",
]


@inline
def nearest_index(position: Any, count: int) -> Any:
    """Return the nearest of `count` whole positions, as int32."""
    return lanes.convert(clamp(position, 0, count - 1) + 0.5, np.int32)


@inline
def load_colours(colour: np.ndarray, at: int) -> Any:
    """Return a vector of packed colours, without reading past the array's end."""
    if at + WIDTH <= colour.size:
        return lanes.load_raw(colour, at, WIDTH)
    return lanes.gather(colour, counting(at, colour.size - 1))


@inline
def plane_change(moments: Any, ridge: Any) -> Any:
    """Return the least-squares change to a plane's level and two slopes.

    `moments` are the weighted sums of 1, x, y, x², xy, y², and the residual times 1, x and y.
    """
    mass, sx, sy, sxx, sxy, syy, sr, srx, sry = moments
    mean_x, mean_y = sx / mass, sy / mass
    xx, yy = sxx - sx * mean_x + ridge, syy - sy * mean_y + ridge
    xy, rx, ry = sxy - sx * mean_y, srx - sr * mean_x, sry - sr * mean_y
    determinant = lanes.maximum(xx * yy - xy * xy, ridge * ridge)
    turn_x, turn_y = (rx * yy - ry * xy) / determinant, (ry * xx - rx * xy) / determinant
    return sr / mass - turn_x * mean_x - turn_y * mean_y, turn_x, turn_y
