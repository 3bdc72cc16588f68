"""The few labels whose columns make a max-product message."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, inline, subroutine
from ..._runtime.lanes import WIDTH, load, pointer, store
from .._messages.cost_vectors import DROWNING
from .draws import uniforms

#: Of the draws, as a share of the gap between the best label and the last of the best `samples`.
TEMPERATURE = 0.25
#: Cold draws can miss whole families of labels, and hot ones can fall for a bland label that suits
#: every neighbour. So from this iteration on, half of the draws are this many times hotter.
_FIRST_HOT, _HEAT = 4, 32.0


class Lottery(NamedTuple):
    key: np.uint64
    iteration: int
    samples: int
    temperature: np.float32
    step: np.float32
    incumbents: np.ndarray  # the best labelling so far; negative if there is none


@inline
def draw_candidates(
    lottery: Lottery, node: int, counter: int, belief: Any, least: Float, size: int, rows: Any
) -> tuple[Any, int]:
    """Draw labels from a tempered belief, without replacement, by Gumbel's trick; it uses 3 rows.

    The node's incumbent is always among them, unless there is room for only one.
    """
    chosen, values, keys = rows, pointer(rows, size), pointer(rows, 2 * size)
    count = _lowest(belief, size, max(lottery.samples, 2), chosen, values)
    gap = values[count - 1] - least
    temperature = max(gap, np.float32(1e-6) * least, np.float32(1e-20)) * lottery.temperature
    for k in range(0, size, WIDTH):
        chances = uniforms(lottery.key, lottery.iteration, counter * size + k)
        store(keys, k, load(belief, k) - least + lanes.log(0 - lanes.log(chances)) * temperature)
    hot = lottery.samples // 2 if lottery.iteration >= _FIRST_HOT else 0
    count = _lowest(keys, size, lottery.samples - hot, chosen, values)
    if hot:
        for k in range(0, size, WIDTH):
            excess = load(belief, k) - least
            noise = (load(keys, k) - excess) * np.float32(_HEAT)
            store(keys, k, lanes.select(excess < DROWNING, excess + noise, excess))
        for index in range(count):
            keys[int(chosen[index])] = 4 * DROWNING
        count += _lowest(keys, size, hot, pointer(chosen, count), values)
    incumbent = lottery.incumbents[node]
    is_missing = incumbent >= 0 and count > 1
    for index in range(count):
        is_missing &= chosen[index] != incumbent
    if is_missing:
        chosen[count - 1] = incumbent
    return chosen, count


@subroutine
def _lowest(row: Any, size: int, wanted: int, labels: Any, values: Any) -> int:
    """Write the `wanted` allowed labels of least value, in order, and return how many there are."""
    count, limit = 0, np.float32(2 * DROWNING)
    for k in range(0, size, WIDTH):
        for label in range(k + lanes.first_true(load(row, k) < limit), k + WIDTH):
            if row[label] < limit:
                count = min(count + 1, wanted)
                place = count - 1
                while place > 0 and values[place - 1] > row[label]:
                    labels[place], values[place] = labels[place - 1], values[place - 1]
                    place -= 1
                labels[place], values[place] = label, row[label]
                if count == wanted:
                    limit = values[count - 1]
    return count
