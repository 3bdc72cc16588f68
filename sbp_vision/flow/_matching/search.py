"""PatchMatch (Barnes et al. 2009): each node's best match by its patch alone, at any distance.

Random trials seldom hit a small object that has moved far. So, as in coherency-sensitive hashing
(Korman and Avidan 2011), a node also tries the pixels whose descriptors have the same signs.
"""

import numpy as np

from ..._runtime.jit import kernel
from .._constants import NODE, FlowConstants
from .descriptors import (
    CHANNELS,
    MARGIN,
    PyramidLevel,
    patch_corner,
    patch_difference,
    support_memory,
    target_node,
    weigh_support,
)

_TRIALS = 12  # random motions for each node in each pass
_TRIAL_SETS = 1021  # a prime, so that nodes in a column do not share their trials
_MOST_HASHED = 2**18  # pixels; on a larger level nearly every bucket would hold a false match
_HASH_TAPS = (-2, -2), (-2, 2), (2, -2), (2, 2)  # rows and columns from a pixel
_SIGN_BIT = 6  # of each of a descriptor's bytes, which is set above their zero
_PROBES = [(y, x) for y in range(NODE) for x in range(y % 2, NODE, 2)]  # pixels of a node


def search(
    own: PyramidLevel,
    other: PyramidLevel,
    start: np.ndarray,
    constants: FlowConstants,
    random: np.random.Generator,
) -> np.ndarray:
    """Return int32 motions ``[h, w, 2]`` that match at least as well as those of `start`."""
    found, radii = start.copy(), np.geomspace(max(own.height, own.width, NODE) / 3, 1.5, _TRIALS)
    hashed = _hashed_motions(own, other)
    for index in range(constants.search_passes):
        trials = random.uniform(-1, 1, (_TRIAL_SETS, _TRIALS, 2)) * radii[:, None]
        trials, step = np.rint(trials).astype(np.int32), -1 if index % 2 else 1
        _improve(
            own, other, hashed, trials, step, constants.support_colour, support_memory(), found
        )
    return found


def _hashed_motions(own: PyramidLevel, other: PyramidLevel) -> np.ndarray:
    """Return int32 ``[h, w, probes, 2]``: motions to pixels with the same hash; perhaps none."""
    rows, columns = own.node_colour.shape
    if own.height * own.width > _MOST_HASHED:
        return np.empty((rows, columns, 0, 2), np.int32)
    ours, theirs = _hashes(own), _hashes(other)
    places = np.stack(list(np.indices(ours.shape, np.int32)[::-1]), 2)
    table = np.zeros(2 ** (CHANNELS * len(_HASH_TAPS)), np.int64)  # x and y in each entry
    table[theirs.ravel()] = places.view(np.int64).ravel()
    motions = np.empty((rows, columns, len(_PROBES), 2), np.int32)
    for index, (y, x) in enumerate(_PROBES):
        probe = np.s_[y::NODE, x::NODE]
        motions[:, :, index] = table[ours[probe]][..., None].view(np.int32) - places[probe]
    return motions


def _hashes(level: PyramidLevel) -> np.ndarray:
    """Return 16 bits for each pixel: the signs of four channels at four taps."""
    height, width = (NODE * nodes for nodes in level.node_colour.shape)
    signs, bits = level.descriptors >> _SIGN_BIT & 0x01010101, np.zeros((height, width), np.int32)
    for tap, (y, x) in enumerate(_HASH_TAPS):
        bits |= signs[MARGIN + y :, MARGIN + x :][:height, :width] << tap
    return (bits | bits >> 12) & 0xFFFF  # each byte's low four bits, packed


@kernel
def _improve(
    own: PyramidLevel,
    other: PyramidLevel,
    hashed: np.ndarray,
    trials: np.ndarray,
    step: int,
    reach: float,
    support: np.ndarray,
    found: np.ndarray,
) -> None:
    """Go through the nodes, trying two earlier ones' motions, the hashed, and random changes."""
    rows, columns, _ = found.shape
    for row in range(0 if step > 0 else rows - 1, rows if step > 0 else -1, step):
        for column in range(0 if step > 0 else columns - 1, columns if step > 0 else -1, step):
            weigh_support(own, row, column, reach, support)
            corner, changes = patch_corner(own, row, column), (row * columns + column) % len(trials)
            best_u, best_v, least = found[row, column, 0], found[row, column, 1], np.float32(np.inf)
            for index in range(3 + hashed.shape[2]):
                if index < 3:
                    y = min(max(row - step * (index == 1), 0), rows - 1)
                    x = min(max(column - step * (index == 2), 0), columns - 1)
                    u, v = found[y, x, 0], found[y, x, 1]
                else:
                    u, v = hashed[row, column, index - 3, 0], hashed[row, column, index - 3, 1]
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
