"""The working rows of one thread."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline
from ..._runtime.lanes import WIDTH

_MARGIN = 2 * WIDTH  # beyond a whole row on each side
_NAMED_ROWS = 3


class Scratch(NamedTuple):
    """Pointers to rows. The first three have margins, so that shifted reads need no test."""

    source: Any
    target: Any
    taps: Any
    rows: Any  # as many plain rows as were asked for


def margined_rows(count: int, size: int, margin: float = 0.0) -> np.ndarray:
    """Return memory for `margined_row`, filled with `margin`."""
    memory = lanes.aligned((count, 3 * size + 2 * _MARGIN))
    memory.fill(margin)
    return memory


def scratch_memory(size: int, rows: int, margin: float = 0.0) -> np.ndarray:
    """Return memory for `split_scratch`."""
    return margined_rows(_NAMED_ROWS + -(-rows // 3), size, margin)


@inline
def margined_row(memory: np.ndarray, index: int, size: int) -> Any:
    return lanes.pointer(memory, index * memory.shape[1] + size + _MARGIN)


@inline
def split_scratch(memory: np.ndarray, size: int) -> Scratch:
    return Scratch(
        margined_row(memory, 0, size),
        margined_row(memory, 1, size),
        margined_row(memory, 2, size),
        lanes.pointer(memory, _NAMED_ROWS * memory.shape[1]),
    )
