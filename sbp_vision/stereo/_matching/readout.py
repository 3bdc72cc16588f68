"""Read a sub-pixel disparity, and signs of its worth, from each node's beliefs."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH
from ..._runtime.threads import run_split
from ...inference import Solution
from ...inference._solution import beliefs
from .._vectors import counting, floats

_GRAIN = 2**20  # beliefs
_LEAST_DOUBT = 1e-6
_LEAST_RATIO = 1e-12


class Reading(NamedTuple):
    """Float32 maps of the nodes."""

    disparity: np.ndarray  # pixels
    doubt: np.ndarray  # ln of the marginal mass more than one label from the peak
    sharpness: np.ndarray  # nats from the peak down to its lower neighbour
    cost: np.ndarray  # of the likeliest label
    mean_cost: np.ndarray  # over the labels around it


def read_out(solution: Solution, costs: np.ndarray, low: int, workers: int) -> Reading:
    volume = beliefs(solution)
    if volume.dtype == np.float32:  # to bfloat16
        upper = np.empty(volume.shape, np.uint16)
        volume = np.right_shift(volume.view(np.uint32), 16, out=upper, casting="unsafe")
    maps = np.empty((len(Reading._fields), *costs.shape[:2]), np.float32)

    def job(start: int, stop: int) -> None:
        scratch = np.zeros((3, WIDTH), np.float32)
        _read(volume[start:stop], costs[start:stop], scratch, Reading(*maps[:, start:stop]))

    run_split(job, len(costs), workers, -(-_GRAIN // costs[0].size))
    maps[0] += low
    return Reading(*maps)


@kernel
def _read(volume: np.ndarray, costs: np.ndarray, scratch: np.ndarray, out: Reading) -> None:
    nodes, size, labels = out.cost.size, volume.shape[2], costs.shape[2]
    for first in range(0, nodes, WIDTH):
        count = min(WIDTH, nodes - first)
        for i in range(count):
            label, mass = _peak(lanes.pointer(volume, (first + i) * size), size)
            around = max(min(label - WIDTH // 2, labels - WIDTH), 0)
            nearby = lanes.load_guarded(costs, (first + i) * labels + around)
            scratch[0, i], scratch[1, i] = label, mass
            scratch[2, i] = lanes.total(lanes.select(lanes.ramp() < labels, nearby, 0))
        node, best = counting(0, count - 1), lanes.convert(lanes.load(scratch, 0), np.int32)
        rows, at = lanes.pointer(volume, first * size), node * size + best
        has_below, has_above = best > 0, best < labels - 1
        peak = _belief(rows, at)
        below = (
            lanes.select(has_below, _belief(rows, lanes.select(has_below, at - 1, at)), 0) / peak
        )
        above = (
            lanes.select(has_above, _belief(rows, lanes.select(has_above, at + 1, at)), 0) / peak
        )
        doubt = 1 - (1 + below + above) * peak / lanes.load(scratch, WIDTH)
        # Costs rise linearly from a match, so the peak is where two lines of equal slope cross.
        fall_below = 0 - lanes.log(lanes.maximum(below, _LEAST_RATIO))
        fall_above = 0 - lanes.log(lanes.maximum(above, _LEAST_RATIO))
        inner = has_below & has_above
        steeper = lanes.maximum(fall_below, fall_above)
        offset = lanes.select(inner, (fall_below - fall_above) / (steeper * 2 + 1e-6), 0)
        sharpness = lanes.select(inner, steeper, lanes.minimum(fall_below, fall_above))
        cost = lanes.gather(lanes.pointer(costs, first * labels), node * labels + best)
        mean_cost = lanes.load(scratch, 2 * WIDTH) / min(labels, WIDTH)
        lanes.store_some(out.disparity, first, floats(best) + offset, count)
        lanes.store_some(out.doubt, first, lanes.log(lanes.maximum(doubt, _LEAST_DOUBT)), count)
        lanes.store_some(out.sharpness, first, sharpness, count)
        lanes.store_some(out.cost, first, floats(cost), count)
        lanes.store_some(out.mean_cost, first, mean_cost, count)


@inline
def _peak(row: Any, size: int) -> tuple[int, float]:
    """Return the first label of the greatest belief, and the sum of the beliefs."""
    # Positive floats sort as their bits do, and bfloat16 leaves the low half free for the label.
    best, mass = lanes.filled(0, np.int32, WIDTH), lanes.splat(0)
    tags = 0xFFFF - counting(0, WIDTH)
    for k in range(0, size, WIDTH):
        belief = lanes.load(row, k)
        best = lanes.maximum(best, lanes.reinterpret(belief, np.int32) | (tags - k))
        mass += belief
    return 0xFFFF - (lanes.greatest(best) & 0xFFFF), lanes.total(mass)


@inline
def _belief(rows: Any, at: Any) -> Any:
    return lanes.reinterpret(lanes.convert(lanes.gather(rows, at), np.int32) << 16, np.float32)
