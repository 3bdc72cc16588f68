"""Small vector functions that the stereo kernels share."""

from typing import Any

import numpy as np

from .._runtime import lanes
from .._runtime.jit import inline
from .._runtime.lanes import WIDTH


@inline
def clamp(value: Any, low: Any, high: Any) -> Any:
    return lanes.minimum(lanes.maximum(value, low), high)


@inline
def counting(first: int, last: int) -> Any:
    """Return the int32 lanes first, first + 1, ..., which stop rising at `last`."""
    return lanes.minimum(lanes.convert(lanes.ramp(), np.int32) + first, last)


@inline
def floats(value: Any) -> Any:
    return lanes.convert(value, np.float32)


@inline
def nearest_index(position: Any, count: int) -> Any:
    """Return the nearest of `count` whole positions, as int32."""
    return lanes.convert(clamp(position, 0, count - 1) + 0.5, np.int32)


@inline
def squash(value: Any, knee: float) -> Any:
    """Map the reals into (−1, 1), reaching one half at `knee`."""
    return value / (lanes.magnitude(value) + knee)


@inline
def byte_gap(a: Any, b: Any) -> Any:
    """Return |a − b| for unsigned lanes."""
    return lanes.maximum(a, b) - lanes.minimum(a, b)


@inline
def colour_gap(a: Any, b: Any) -> Any:
    """Return the largest difference of a channel between packed colours, in grey levels."""
    gaps = byte_gap(lanes.reinterpret(a, np.uint8), lanes.reinterpret(b, np.uint8))
    packed = lanes.reinterpret(gaps, np.int32)
    return floats(lanes.maximum(lanes.maximum(packed & 255, (packed >> 8) & 255), packed >> 16))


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
