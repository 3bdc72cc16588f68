"""Sum-product sweeps on a grid, with one volume in place of four messages a pixel.

Memory traffic limits a sweep. In an image, each pass leaves the evidence for the next, and the
last the beliefs. A volume has three directions, so it keeps the messages of the latest two.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, load, pointer, store
from ..._runtime.threads import run_split
from ...mrf._factors import Factors
from ...mrf._lattice import edge_bounds
from .._messages.cost_vectors import grain, to_single_precision
from .._messages.shapes import Pair
from .._messages.terms import prepare_pair
from .lines import BUNDLE, EVIDENCE, ONE, OWN, Volume, Walk, pass_along, write_potentials

#: Nats. With uint8 costs this fine, bfloat16's rounding (0.4%) is lost in that of the costs, and
#: all their potentials fit into float32 without taking off each pixel's least.
_COMPACT_UNIT = 0.15


def is_compact(costs: np.ndarray, unit: float) -> bool:
    return costs.dtype == np.uint8 and unit <= _COMPACT_UNIT


def sweep_grid(
    factors: Factors, iterations: int, workers: int, advance: Callable[[], None]
) -> np.ndarray:
    """Return unnormalised beliefs as [pixels, padded labels]."""
    axes, pairs = len(factors.shape), _pairs(factors, workers)
    volumes = _volumes(factors, axes - 1)
    passes = axes * iterations
    for number in range(passes):
        volume, direction = volumes[number % len(volumes)], number % axes
        factor = EVIDENCE if number == passes - 1 else OWN if axes == 2 else ONE
        if axes == 3:
            job = partial(_multiply_out, volume, volumes[~number % 2].evidence, number)
            run_split(job, len(volume.costs), workers, grain(pairs[0].size))
        walk = _walk(factors, direction)._replace(factor=factor, is_first=(number, axes) == (0, 2))
        _pass_all(volume, pairs[direction], walk, workers)
        if direction == axes - 1:
            advance()
    return volume.evidence


def _pairs(factors: Factors, workers: int) -> list[Pair]:
    if isinstance(factors.pairwise, tuple):
        return [prepare_pair(factors.along(axis), workers) for axis in range(len(factors.shape))]
    return [prepare_pair(factors, workers)] * len(factors.shape)


def _volumes(factors: Factors, count: int) -> list[Volume]:
    dtype = np.uint16 if is_compact(factors.costs, factors.cost_unit) else np.float32
    costs, unit = to_single_precision(factors.costs), np.float32(factors.cost_unit)
    last_costs = np.concatenate([costs[-WIDTH:], np.zeros((WIDTH, factors.labels), costs.dtype)])
    shape = len(costs), lanes.padded(factors.labels)
    return [Volume(costs, unit, lanes.aligned(shape, dtype), last_costs) for _ in range(count)]


def _walk(factors: Factors, direction: int) -> Walk:
    first_edge = edge_bounds(factors.shape, factors.steps)[direction]
    length, *faster = factors.shape[-1 - direction :]
    if direction == 0:
        return Walk(length, 1, 0, length, first_edge, length - 1)
    return Walk(length, math.prod(faster), 0, 1, first_edge, 1)


def _pass_all(volume: Volume, pair: Pair, walk: Walk, workers: int) -> None:
    """Pass along every line. Those down a volume are evenly spaced only within each plane."""
    lines, work = len(volume.costs) // walk.length, 4 * walk.length * pair.size
    together = lines if walk.line_step == walk.length and walk.pixel_step == 1 else walk.pixel_step

    def job(start: int, stop: int) -> None:
        for plane in range(start // together, -(-stop // together)):
            before = plane * together
            moved = walk._replace(
                first_pixel=before * walk.length,
                first_edge=walk.first_edge + before * (walk.length - 1),
            )
            pass_along(volume, pair, moved, max(start - before, 0), min(stop - before, together))

    run_split(job, lines, workers, BUNDLE * grain(BUNDLE * work))


def _multiply_out(volume: Volume, latest: np.ndarray, passes: int, start: int, stop: int) -> None:
    _write_evidence(volume, latest, passes, lanes.aligned(latest.shape[1:]), start, stop)


@kernel
def _write_evidence(
    volume: Volume, latest: np.ndarray, passes: int, row: np.ndarray, start: int, stop: int
) -> None:
    """Multiply the messages of the pass before last by the latest ones and the own potentials."""
    size, own = len(row), pointer(row, 0)
    for voxel in range(start, stop):
        write_potentials(volume, voxel, 0, size, own)
        for k in range(0, size, WIDTH):
            product = load(own, k)
            if passes > 0:
                product *= load(latest, voxel * size + k)
            if passes > 1:
                product *= load(volume.evidence, voxel * size + k)
            store(volume.evidence, voxel * size + k, product)
