"""The cues from which a network tells how likely each node's disparity is to be right."""

from typing import Any

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from .._matching.guide import TEXTURE_CUES
from .._matching.model import Solved
from .cues import doubt_cue, gap_cues, pooled, probability, right_nodes, stacked, to_bytes

#: The first of the trust cues describe a node's surroundings, and the later networks see them too.
CONTEXT_CUES = len(TEXTURE_CUES) + 4

_DISCORD = 153  # the cue for views that differ by a pixel and a half

#: Pixels of drift up to which a rig counts as true, and from which the discount is whole.
_DRIFTS = 0.25, 0.5
_DRIFT_GAIN, _DRIFT_SHIFT = 0.6, 0.2  # on the log-odds; chosen on road scenes


def confidence(log_odds: np.ndarray, drift: float) -> np.ndarray:
    """Return the chance of being within a pixel of the truth, given that of a right match.

    Whatever moved a rig's rows apart has moved its columns too, which no match can reveal.
    """
    share = float(np.interp(drift, _DRIFTS, (0, 1)))
    if share:
        log_odds = log_odds * (1 + share * (_DRIFT_GAIN - 1)) - share * _DRIFT_SHIFT
    return probability(log_odds)


def trust_cues(solved: Solved) -> np.ndarray:
    """Return bytes ``[cues, h, w]``: context, the marginals' shape, and the views' agreement."""
    left, right = solved.left, solved.right
    disparity = left.disparity
    match, inside = right_nodes(solved, disparity)
    gap = right.disparity.take(match) - disparity
    gap[inside < 0] = 8
    lead, discord = gap_cues(gap)
    padded = cv2.copyMakeBorder(disparity, 0, 1, 0, 1, cv2.BORDER_REPLICATE)
    jump = gap_cues(abs(padded[1:, :-1] - disparity) + abs(padded[:-1, 1:] - disparity))[1]
    doubt, spread = doubt_cue(left.mass), to_bytes(left.spread, 380, 0)
    share = to_bytes(np.sqrt(solved.guide.terms[0]), 255, 0)
    cost = to_bytes(left.cost / (solved.guide.terms[:3].sum(0) + 0.01), 2, 0)
    sizes = np.empty(disparity.shape, np.float32)
    parents = np.empty(sizes.size, np.int32)
    _region_sizes(disparity, discord, np.float32(solved.block / 2), parents, sizes.reshape(-1))
    return stacked(
        *(solved.guide.cues[index] for index in TEXTURE_CUES),
        *(pooled(discord, 2), pooled(discord, 10), pooled(spread, 3), pooled(share, 3)),
        *(lead, discord, jump, doubt, spread, share, cost),
        *(pooled(cue, radius) for cue in (jump, doubt, cost) for radius in (2, 8)),
        to_bytes(inside, 16),
        doubt_cue(right.mass).take(match),
        to_bytes(np.log(sizes), 22, 0),
    )


@kernel
def _region_sizes(
    disparity: np.ndarray, discord: np.ndarray, step: Any, parents: np.ndarray, sizes: np.ndarray
) -> None:
    """Count the nodes of each smooth region on which the views agree, by union and find."""
    height, width = disparity.shape
    values, apart, tree = (
        lanes.pointer(disparity, 0),
        lanes.pointer(discord, 0),
        lanes.pointer(parents, 0),
    )
    for y in range(height):
        for node in range(y * width, (y + 1) * width):
            root = node
            if apart[node] < _DISCORD:
                if node > y * width and _joins(values, apart, node, node - 1, step):
                    root = tree[node - 1]
                above = node - width
                if y and tree[above] != root and _joins(values, apart, node, above, step):
                    tree[node] = root
                    first, second = _root(tree, root), _root(tree, above)
                    root = min(first, second)
                    tree[max(first, second)] = root
            tree[node] = root
    counts = lanes.pointer(sizes, 0)
    for node in range(len(parents)):  # a parent always comes before its child
        tree[node] = tree[tree[node]]
        counts[node] = 0
        counts[tree[node]] += 1
    for node in range(len(parents)):
        counts[node] = counts[tree[node]]


@inline
def _joins(disparity: Any, discord: Any, node: int, other: int, step: float) -> bool:
    return discord[other] < _DISCORD and abs(disparity[node] - disparity[other]) <= step


@inline
def _root(parents: Any, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node
