"""The order of message updates within one iteration.

A *task* ``(node, first, last)`` sends from a node to the neighbours in a range of its slots. A
*stage* is an array [runs, steps, 3] of tasks: the steps of a run happen in order, and no run reads
what another writes, so threads cannot change the result.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from ..._runtime.threads import run_split
from ...mrf._factors import Factors
from ...mrf._lattice import Step, edge_bounds, edge_shape
from .._messages.cost_vectors import grain
from .._messages.graph import Graph, levels_of

_SLAB = 2**30  # entries of work between two chances for Ctrl-C


def stages_of(factors: Factors, graph: Graph, schedule: str, least_runs: float) -> list[np.ndarray]:
    """Return one iteration's stages. On a graph, fewer than `least_runs` runs are joined."""
    if schedule == "parallel":
        nodes = np.arange(len(graph.order), dtype=np.int32)
        stages = [np.stack([nodes, graph.starts[:-1], graph.starts[1:]], 1)[:, None]]
    elif factors.listed_edges is None:
        stages = list(_line_by_line(factors, graph))
    else:
        stages = list(_inward_then_outward(graph, least_runs))
    return [np.ascontiguousarray(stage) for stage in stages if stage.size]


def _line_by_line(factors: Factors, graph: Graph) -> Iterator[np.ndarray]:
    """Go along each line and back: the rows, then the columns, then any other directions."""
    tasks = np.stack([factors.edges.ravel(), graph.slots, graph.slots + 1], 1, dtype=np.int32)
    bounds = edge_bounds(factors.shape, factors.steps)
    for step, (start, stop) in zip(factors.steps, pairwise(bounds), strict=True):
        if start < stop:
            edges = tasks[2 * start : 2 * stop].reshape(*edge_shape(factors.shape, step), 2, 3)
            lines = _lines(edges, step)
            yield np.concatenate([lines[:, :, 0], lines[:, ::-1, 1]], 1)


def _lines(edges: np.ndarray, step: Step) -> np.ndarray:
    """Return the tasks of one direction as [lines, steps, 2, 3].

    Diagonals wrap round the grid's border, so that all have one length.
    """
    leading = step.index(1)
    lines = np.moveaxis(edges, leading, -3)
    for axis, move in enumerate(step[leading + 1 :], leading):
        if move:
            places: tuple[np.ndarray, ...] = np.ix_(*map(np.arange, lines.shape[:-2]))
            sheared = (places[axis] + move * places[-1]) % lines.shape[axis]
            lines = lines[(*places[:axis], sheared, *places[axis + 1 :])]
    return lines.reshape(-1, *lines.shape[-3:])


def level_groups(graph: Graph, least_runs: float) -> list[tuple[np.ndarray, bool]]:
    """Return the nodes, earlier ones first, in groups; those of a *wide* group are independent."""
    levels = levels_of(graph)
    nodes, sizes = np.argsort(levels, kind="stable").astype(np.int32), np.bincount(levels)
    wide, bounds = sizes >= least_runs, np.concatenate([[0], sizes.cumsum()])
    cuts = [0, *(np.flatnonzero(wide[1:] | wide[:-1]) + 1), len(sizes)]
    return [(nodes[bounds[low] : bounds[high]], wide[low]) for low, high in pairwise(cuts)]


def _inward_then_outward(graph: Graph, least_runs: float) -> Iterator[np.ndarray]:
    groups = level_groups(graph, least_runs)
    inward = [(group[::-1], is_wide, graph.starts, graph.splits) for group, is_wide in groups[::-1]]
    outward = [(group, is_wide, graph.splits, graph.starts[1:]) for group, is_wide in groups]
    for group, is_wide, firsts, lasts in inward + outward:
        group = group[firsts[group] < lasts[group]]
        yield np.expand_dims(np.stack([group, firsts[group], lasts[group]], 1), int(is_wide))


def run_stage(
    job: Callable[[np.ndarray], object], stage: np.ndarray, work: int, workers: int
) -> None:
    """Call `job` on [n, 3] arrays of tasks that cover `stage`; a task is `work` entries."""
    runs, steps, _ = stage.shape
    slabs, axis = -(-runs * steps * work // _SLAB), int(steps > runs)
    if slabs > 1 and stage.shape[axis] > 1:
        for half in np.array_split(stage, 2, axis):
            run_stage(job, np.ascontiguousarray(half), work, workers)
    else:
        run_split(lambda a, b: job(stage[a:b].reshape(-1, 3)), runs, workers, grain(steps * work))
