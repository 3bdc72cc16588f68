"""The few labels whose columns make a max-product message."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, inline, subroutine
from ..._runtime.lanes import WIDTH, load, pointer, store
from .._messages.cost_vectors import HARD_COST
from .draws import uniforms

#: The temperature of the draws, as a share of the gap between the best label and the last of the
#: best `samples`.
TEMPERATURE = 0.25
#: Cold draws can miss whole families of labels, and hot ones can fall for a bland label that suits
#: every neighbour. So from this iteration on, half of the draws are this many times hotter.
_FIRST_HOT, _HEAT = 4, 32.0
#: Floors on the gap, as a share of the least cost and in nats, so that ties are broken at random.
_LEAST_RELATIVE_GAP, _LEAST_GAP = 1e-6, 1e-20


class CandidateSampler(NamedTuple):
    key: np.uint64
    iteration: int
    samples: int
    temperature: np.float32
    step: np.float32
    incumbents: np.ndarray  # the best labelling so far; negative if there is none


@inline
def draw_candidates(
    sampler: CandidateSampler,
    node: int,
    counter: int,
    belief: Any,
    least: Float,
    size: int,
    rows: Any,
) -> tuple[Any, int]:
    """Draw labels from a tempered belief, without replacement (Gumbel top-k); it uses 3 rows.

    The node's incumbent is always among them, unless there is room for only one.
    """
    chosen, values, keys = rows, pointer(rows, size), pointer(rows, 2 * size)
    count = _lowest(belief, size, max(sampler.samples, 2), chosen, values)
    gap = values[count - 1] - least
    temperature = (
        max(gap, np.float32(_LEAST_RELATIVE_GAP) * least, np.float32(_LEAST_GAP))
        * sampler.temperature
    )
    for k in range(0, size, WIDTH):
        chances = uniforms(sampler.key, sampler.iteration, counter * size + k)
        store(keys, k, load(belief, k) - least + lanes.log(0 - lanes.log(chances)) * temperature)
    hot = sampler.samples // 2 if sampler.iteration >= _FIRST_HOT else 0
    count = _lowest(keys, size, sampler.samples - hot, chosen, values)
    if hot:
        for k in range(0, size, WIDTH):
            excess = load(belief, k) - least
            noise = (load(keys, k) - excess) * np.float32(_HEAT)
            store(keys, k, lanes.select(excess < HARD_COST, excess + noise, excess))
        for index in range(count):
            keys[int(chosen[index])] = 4 * HARD_COST
        count += _lowest(keys, size, hot, pointer(chosen, count), values)
    incumbent = sampler.incumbents[node]
    is_missing = incumbent >= 0 and count > 1
    for index in range(count):
        is_missing &= chosen[index] != incumbent
    if is_missing:
        chosen[count - 1] = incumbent
    return chosen, count


@subroutine
def _lowest(row: Any, size: int, wanted: int, labels: Any, values: Any) -> int:
    """Write the `wanted` allowed labels of least value, in order, and return how many there are."""
    count, limit = 0, np.float32(2 * HARD_COST)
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
