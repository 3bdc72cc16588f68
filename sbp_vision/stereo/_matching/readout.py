"""Read a sub-pixel disparity, and measures of its certainty, from each node's beliefs."""

from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH
from ..._runtime.threads import run_split
from ...inference import Solution
from .results import NodeMaps

_GRAIN = 2**20  # beliefs


def read_out(solution: Solution, costs: np.ndarray, origins: np.ndarray, workers: int) -> NodeMaps:
    """`origins` are the disparities that each node's first label stands for."""
    volume = solution.beliefs(bfloat16=True)
    maps = np.empty((len(NodeMaps._fields), *costs.shape[:2]), np.float32)

    def job(start: int, stop: int) -> None:
        _read(volume, costs, start, stop, maps)

    run_split(job, origins.size, workers, -(-_GRAIN // costs.shape[2]))
    np.add(maps[0], origins, out=maps[0], dtype=np.float32)
    return NodeMaps(*maps)


@kernel
def _read(volume: np.ndarray, costs: np.ndarray, start: int, stop: int, maps: np.ndarray) -> None:
    size, labels, nodes = volume.shape[2], costs.shape[2], maps.shape[1] * maps.shape[2]
    tags = 0xFFFF - lanes.convert(lanes.ramp(), np.int32)
    for node in range(start, stop):
        row, out = lanes.pointer(volume, node * size), lanes.pointer(maps, node)
        # Positive floats sort as their bits do, and bfloat16 leaves the low half for the label.
        best, mass = lanes.filled(0, np.int32, WIDTH), lanes.splat(0)
        for k in range(0, size, WIDTH):
            belief = lanes.load(row, k)
            best = lanes.maximum(best, lanes.reinterpret(belief, np.int32) | (tags - k))
            mass += belief
        label = 0xFFFF - (lanes.greatest(best) & 0xFFFF)
        below = _belief(row, max(label - 1, 0)) * (label > 0)
        above = _belief(row, min(label + 1, size - 1)) * (label + 1 < labels)
        near = below + _belief(row, label) + above
        offset = (above - below) / near
        out[0], out[nodes] = label + offset, near / lanes.total(mass)
        out[2 * nodes] = (above + below) / near - offset * offset
        out[3 * nodes] = lanes.at(costs, node * labels + label)


@inline
def _belief(row: Any, label: int) -> Any:
    bits = lanes.convert(lanes.load_raw(row, label, 1), np.uint32) << 16
    return lanes.lane(lanes.reinterpret(bits, np.float32), 0)
