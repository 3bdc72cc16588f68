"""PatchMatch (Barnes et al. 2009): each node's best match by its patch alone, at any distance."""

import numpy as np

from ..._runtime.jit import kernel
from .._constants import NODE, FlowConstants
from .descriptors import (
    PyramidLevel,
    patch_corner,
    patch_difference,
    support_memory,
    target_node,
    weigh_support,
)

_TRIALS = 12  # random motions for each node in each pass
_TRIAL_SETS = 1021  # a prime, so that nodes in a column do not share their trials


def search(
    own: PyramidLevel,
    other: PyramidLevel,
    start: np.ndarray,
    constants: FlowConstants,
    random: np.random.Generator,
) -> np.ndarray:
    """Return int32 motions ``[h, w, 2]`` that match at least as well as those of `start`."""
    found, radii = start.copy(), np.geomspace(max(own.height, own.width, NODE) / 3, 1.5, _TRIALS)
    for index in range(constants.search_passes):
        trials = random.uniform(-1, 1, (_TRIAL_SETS, _TRIALS, 2)) * radii[:, None]
        trials, step = np.rint(trials).astype(np.int32), -1 if index % 2 else 1
        _improve(own, other, trials, step, constants.support_colour, support_memory(), found)
    return found


@kernel
def _improve(
    own: PyramidLevel,
    other: PyramidLevel,
    trials: np.ndarray,
    step: int,
    reach: float,
    support: np.ndarray,
    found: np.ndarray,
) -> None:
    """Go through the nodes, trying the motions of two that came before and then random changes."""
    rows, columns, _ = found.shape
    for row in range(0 if step > 0 else rows - 1, rows if step > 0 else -1, step):
        for column in range(0 if step > 0 else columns - 1, columns if step > 0 else -1, step):
            weigh_support(own, row, column, reach, support)
            corner, changes = patch_corner(own, row, column), (row * columns + column) % len(trials)
            best_u, best_v, least = found[row, column, 0], found[row, column, 1], np.float32(np.inf)
            for index in range(3):
                y = min(max(row - step * (index == 1), 0), rows - 1)
                x = min(max(column - step * (index == 2), 0), columns - 1)
                u, v = found[y, x, 0], found[y, x, 1]
                if target_node(other, row, column, u, v) >= 0:
                    cost = patch_difference(own, other, corner, u, v, support)
                    if cost < least:
                        best_u, best_v, least = u, v, cost
            centre_u, centre_v = best_u, best_v
            for index in range(trials.shape[1]):
                u, v = centre_u + trials[changes, index, 0], centre_v + trials[changes, index, 1]
                if target_node(other, row, column, u, v) >= 0:
                    cost = patch_difference(own, other, corner, u, v, support)
                    if cost < least:
                        best_u, best_v, least = u, v, cost
            found[row, column, 0], found[row, column, 1] = best_u, best_v
