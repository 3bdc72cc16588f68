"""Threads for a pass in which every node waits for its earlier neighbours."""

import math

import numpy as np

from ...mrf._factors import Factors
from .._messages.cost_vectors import grain
from .._messages.graph import Graph
from .._schedules.stages import level_groups

_MOST_CUTS = 16  # of each axis; more would add waits, and little balance
_MOST_RUNS = 64  # in one front of a graph
_LONGEST_RUN = 2**28  # entries of work between two chances for Ctrl-C


def wavefronts(factors: Factors, graph: Graph, work: int) -> list[list[np.ndarray]]:
    """Return fronts of independent runs of nodes, earlier ones first; a node is `work` entries."""
    longest = -(-_LONGEST_RUN // work)
    if factors.listed_edges is None:
        return _tiles(factors, grain(work), longest)
    fronts = []
    for nodes, is_wide in level_groups(graph, 2 * grain(work)):
        runs = -(-len(nodes) // longest)
        if is_wide:
            fronts.append(
                np.array_split(nodes, max(runs, min(len(nodes) // grain(work), _MOST_RUNS)))
            )
        else:
            fronts += [[run] for run in np.array_split(nodes, runs)]
    return fronts


def _tiles(factors: Factors, shortest: int, longest: int) -> list[list[np.ndarray]]:
    """Cut the first two axes into tiles; those on an anti-diagonal are independent."""
    nodes, (height, width, *_) = len(factors.costs), factors.shape
    cuts = max(min(math.isqrt(nodes // shortest), _MOST_CUTS), math.isqrt(nodes // longest) + 1)
    rows, columns = np.indices((height, width), np.int32, sparse=True)
    if len(factors.steps) > len(factors.shape):  # shear, so that no diagonal leads to the left
        columns, width = columns + rows, width + height
    down, across = rows * cuts // height, columns * cuts // width
    tiles = ((down + across) * cuts + down).astype(np.min_scalar_type(2 * cuts**2))
    tiles = tiles.ravel().repeat(nodes // tiles.size)
    sizes = np.bincount(tiles, minlength=2 * cuts**2)
    runs = np.split(np.argsort(tiles, kind="stable").astype(np.int32), sizes.cumsum()[:-1])
    fronts = ([run for run in runs[i : i + cuts] if run.size] for i in range(0, len(runs), cuts))
    return list(filter(None, fronts))
