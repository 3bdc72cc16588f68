"""From nodes to pixels: at a motion boundary each pixel chooses among the motions nearby."""

from typing import Any

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH, gather, load, splat, store
from ..._runtime.roots import sqrt
from ..._runtime.threads import run_split
from ..._views.vector_math import byte_gap, colour_gap, floats
from .._constants import NODE, FlowConstants
from .._matching.descriptors import CHANNELS, MARGIN, PyramidLevel, target_node

_RADIUS = 2  # nodes, within which motions are offered
_OFFERS = (2 * _RADIUS + 1) ** 2
#: The offers' rows and columns, nearest first.
_PLACES = np.array(sorted(np.ndindex(5, 5), key=lambda p: np.hypot(p[0] - 2, p[1] - 2))) - _RADIUS
_MOST_CHOICES = 5
_SAME_MOTION = 1.5  # pixels
_VOTE_REACH = 4.0  # pixels, over which a node's vote falls by e
#: The pixels, as rows and columns from the one that chooses, over which its match is judged.
_TAPS = np.array([(0, 0), (-1, -1), (-1, 1), (1, -1), (1, 1), (0, -2), (0, 2), (-2, 0), (2, 0)])


def upsample(
    own: PyramidLevel,
    other: PyramidLevel,
    motions: np.ndarray,
    constants: FlowConstants,
    workers: int,
) -> np.ndarray:
    """Return the flow of each pixel, as two planes ``[2, H, W]``."""
    rows, columns, _ = motions.shape
    flow = np.empty((2, NODE * rows, NODE * columns), np.float32)
    for plane, component in zip(flow, cv2.split(motions), strict=True):
        cv2.resize(component, plane.shape[::-1], plane)
    square = np.ones((3, 3), np.uint8)
    spread = cv2.morphologyEx(motions, cv2.MORPH_GRADIENT, square)
    is_boundary = np.maximum(spread[..., 0], spread[..., 1]) > 2 * _SAME_MOTION
    terms = tuple(
        np.float32(value)
        for value in (
            constants.vote_colour,
            constants.vote_weight,
            constants.vote_unseen,
            constants.data_cap,
        )
    )

    def job(start: int, stop: int) -> None:
        scratch = lanes.aligned((_MOST_CHOICES + 2 * len(_TAPS), WIDTH))
        choices = np.empty((_MOST_CHOICES, 2), np.float32)
        _choose(own, other, motions, is_boundary, terms, start, stop, scratch, choices, flow)

    run_split(job, rows, workers, 8)
    return flow[:, : own.height, : own.width]


@kernel
def _choose(
    own: PyramidLevel,
    other: PyramidLevel,
    motions: np.ndarray,
    is_boundary: np.ndarray,
    terms: Any,
    start: int,
    stop: int,
    scratch: np.ndarray,
    choices: np.ndarray,
    flow: np.ndarray,
) -> None:
    """Weigh how well each motion matches a pixel against the votes of the nodes of its colour."""
    (colour_reach, vote_weight, unseen_cost, cap), pitch = terms, own.colour.shape[1]
    lane = lanes.convert(lanes.ramp(), np.int32)
    down, across = lane >> 2, lane & 3  # a node's 4 × 4 pixels fill one vector
    votes, taps = lanes.pointer(scratch, 0), lanes.pointer(scratch, _MOST_CHOICES * WIDTH)
    for row in range(start, stop):
        for column in range(motions.shape[1]):
            if not is_boundary[row, column]:
                continue
            pixels = (down + (NODE * row + MARGIN)) * pitch + across + (NODE * column + MARGIN)
            colour = gather(own.colour, pixels)
            count = _vote(own, motions, row, column, colour, colour_reach, choices, votes)
            mass = splat(0)
            for tap in range(len(_TAPS)):
                places = pixels + (_TAPS[tap, 0] * pitch + _TAPS[tap, 1])
                weight = lanes.exp(colour_gap(gather(own.colour, places), colour) / -colour_reach)
                store(taps, 2 * tap * WIDTH, weight)
                described = lanes.reinterpret(gather(own.descriptors, places), np.float32)
                store(taps, (2 * tap + 1) * WIDTH, described)
                mass += weight
            least, best_u, best_v = splat(np.inf), splat(0), splat(0)
            for choice in range(count):
                u, v, cost = choices[choice, 0], choices[choice, 1], splat(unseen_cost)
                if target_node(other, row, column, round(u), round(v)) >= 0:
                    moved = pixels + (round(v) * pitch + round(u))
                    cost = lanes.minimum(_mismatch(other, moved, taps) / mass, cap)
                cost -= lanes.log(load(votes, choice * WIDTH) + 1e-20) * vote_weight
                best_u = lanes.select(cost < least, u, best_u)
                best_v = lanes.select(cost < least, v, best_v)
                least = lanes.minimum(cost, least)
            for index in range(WIDTH):
                y, x = NODE * row + index // NODE, NODE * column + index % NODE
                flow[0, y, x], flow[1, y, x] = lanes.lane(best_u, index), lanes.lane(best_v, index)


@inline
def _vote(
    own: PyramidLevel,
    motions: np.ndarray,
    row: int,
    column: int,
    colour: Any,
    colour_reach: Any,
    choices: np.ndarray,
    votes: Any,
) -> int:
    """Write the distinct motions nearby, and each pixel's votes for them; return their number."""
    lane, middle = lanes.convert(lanes.ramp(), np.int32), (NODE - 1) / 2
    down, across, count = floats(lane >> 2) - middle, floats(lane & 3) - middle, 0
    for offer in range(_OFFERS):
        y, x = row + _PLACES[offer, 0], column + _PLACES[offer, 1]
        if not (0 <= y < motions.shape[0] and 0 <= x < motions.shape[1]):
            continue
        u, v, choice = motions[y, x, 0], motions[y, x, 1], 0
        while choice < count:
            if max(abs(u - choices[choice, 0]), abs(v - choices[choice, 1])) <= _SAME_MOTION:
                break
            choice += 1
        if choice == _MOST_CHOICES:
            continue
        if choice == count:
            choices[choice, 0], choices[choice, 1], count = u, v, count + 1
            store(votes, choice * WIDTH, splat(0))
        dy, dx = down - NODE * _PLACES[offer, 0], across - NODE * _PLACES[offer, 1]
        gap = colour_gap(colour, lanes.filled(own.node_colour[y, x], np.int32, WIDTH))
        vote = lanes.exp(gap / -colour_reach - sqrt(dx * dx + dy * dy) / _VOTE_REACH)
        store(votes, choice * WIDTH, load(votes, choice * WIDTH) + vote)
    return count


@inline
def _mismatch(other: PyramidLevel, pixels: Any, taps: Any) -> Any:
    """Return the weighted sum over the taps of the descriptors' mean absolute difference."""
    total, pitch = splat(0), other.descriptors.shape[1]
    for tap in range(len(_TAPS)):
        there = gather(other.descriptors, pixels + (_TAPS[tap, 0] * pitch + _TAPS[tap, 1]))
        here = lanes.reinterpret(load(taps, (2 * tap + 1) * WIDTH), np.uint8)
        gaps = lanes.reinterpret(byte_gap(here, lanes.reinterpret(there, np.uint8)), np.int32)
        halves = (gaps & 0xFF00FF) + (gaps >> 8 & 0xFF00FF)
        total += floats((halves & 0xFFFF) + (halves >> 16)) * load(taps, 2 * tap * WIDTH)
    return total / CHANNELS
