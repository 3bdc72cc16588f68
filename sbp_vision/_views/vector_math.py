"""Small vector functions that the matching kernels share."""

from typing import Any

import numpy as np

from .._runtime import lanes
from .._runtime.jit import inline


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
