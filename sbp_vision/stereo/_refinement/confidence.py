"""The cues from which a network tells how likely each node's disparity is to be right."""

from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH, load, load_guarded
from .._matching.readout import Reading
from .._vectors import counting, floats, nearest_index, squash

#: Grey levels of a typical matching cost, which bring the cues near 1.
COST_SCALE = 64

_POINT_CUES = 11
_POOLED = 4  # the first cues, which are also averaged over windows
_RADII = 2, 8  # nodes
TRUST_CUES = _POINT_CUES + 1 + _POOLED * len(_RADII)


def trust_cues(left: Reading, right: Reading, block: int) -> np.ndarray:
    """Return ``[TRUST_CUES, h, w]``: the marginals' shape, the views' agreement, and context."""
    height, width = left.disparity.shape
    cues = np.empty((TRUST_CUES, height, width), np.float32)
    _point_cues(left, right, block, cues)
    sizes = cues[_POINT_CUES]
    parents = np.empty(height * width, np.int32)
    _region_sizes(left.disparity, cues[0], np.float32(block / 2), parents, sizes.reshape(-1))
    np.log(sizes, out=sizes)
    sizes *= 0.125
    pooled = cues[_POINT_CUES + 1 :].reshape(len(_RADII), _POOLED, height, width)
    for radius, means in zip(_RADII, pooled, strict=True):
        sums = np.empty(lanes.padded(width) + 2 * radius + WIDTH, np.float32)
        _box_means(cues[:_POOLED], radius, sums, means)
    return cues


@kernel
def _point_cues(left: Reading, right: Reading, block: int, cues: np.ndarray) -> None:
    height, width = left.disparity.shape
    for y in range(height):
        for x in range(0, width, WIDTH):
            at, column = y * width + x, counting(x, width - 1)
            disparity = load_guarded(left.disparity, at)
            position = floats(column) - disparity / block
            match = nearest_index(position, width) + y * width
            inside = lanes.minimum(position + 0.5, (width - 0.5) - position)
            gap = lanes.select(inside > 0, lanes.gather(right.disparity, match) - disparity, 8)
            beside = lanes.gather(left.disparity, counting(x + 1, width - 1) + y * width)
            below = load_guarded(left.disparity, min(y + 1, height - 1) * width + x)
            jump = lanes.magnitude(beside - disparity) + lanes.magnitude(below - disparity)
            cost = load_guarded(left.cost, at)
            values = (
                squash(lanes.magnitude(gap), 1),
                cost / COST_SCALE,
                (load_guarded(left.mean_cost, at) - cost) * (2 / COST_SCALE),
                squash(jump, 2),
                squash(gap, 4),
                squash(inside, 2),
                load_guarded(left.doubt, at) / 8,
                squash(load_guarded(left.sharpness, at), 4),
                lanes.gather(right.doubt, match) / 8,
                (lanes.gather(right.cost, match) - cost) * (2 / COST_SCALE),
                squash(lanes.magnitude(gap), 0.25),
            )
            for cue in range(_POINT_CUES):
                lanes.store_some(cues, cue * height * width + at, values[cue], width - x)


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
            if apart[node] < 0.6:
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
    return discord[other] < 0.6 and abs(disparity[node] - disparity[other]) <= step


@inline
def _root(parents: Any, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _box_means(maps: np.ndarray, radius: int, sums: np.ndarray, means: np.ndarray) -> None:
    """Average each map over square windows, with its border repeated."""
    count, height, width = maps.shape
    for index in range(count):
        sums[:] = 0
        for y in range(-2 * radius, height):
            enters = (index * height + min(max(y + radius, 0), height - 1)) * width
            leaves = (index * height + max(y - radius - 1, 0)) * width
            for x in range(0, width, WIDTH):
                change = load_guarded(maps, enters + x)
                if y > 0:
                    change -= load_guarded(maps, leaves + x)
                lanes.store(sums, radius + x, load(sums, radius + x) + change)
            if y < 0:
                continue
            for x in range(radius):
                sums[x], sums[radius + width + x] = sums[radius], sums[radius + width - 1]
            for x in range(0, width, WIDTH):
                total = load(sums, x)
                for dx in range(1, 2 * radius + 1):
                    total += load(sums, x + dx)
                mean = total / (2 * radius + 1) ** 2
                lanes.store_some(means, (index * height + y) * width + x, mean, width - x)
