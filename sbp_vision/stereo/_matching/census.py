"""The census model: descriptors, matching costs and the MRF over blocks of pixels."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH, load_raw
from ..._runtime.threads import run_split
from ...mrf import GridMRF, TwoStepPotts
from .._constants import CensusModel
from .._survey.search import Search
from .._survey.views import GREY_STEPS, PIXEL_GRAIN, View, shrink_colour
from .._vectors import byte_gap, clamp, colour_gap, load_colours

#: The most pixels along the side of a block.
LARGEST_BLOCK = 16

_RADIUS = 2
_NEIGHBOURS = np.array([(y, x) for y in range(5) for x in range(5) if (y, x) != (2, 2)])
_BIT_PLANES = 6  # bytes: 24 neighbours, each brighter or not, and darker or not
_PLANES = _BIT_PLANES + 2  # and the two gradients
_BYTES = 32  # in a vector
_MARGIN = _BYTES + LARGEST_BLOCK  # columns that a vector of labels may reach past a view
_COST_GRAIN = 2**18


class Described(NamedTuple):
    """What the census model needs to know of one view."""

    planes: np.ndarray  # uint8 [H, _PLANES, _MARGIN + W + _MARGIN]
    colour: np.ndarray  # of each block, packed
    missing: np.ndarray | None
    block: int


class _Matching(NamedTuple):
    samples: np.ndarray  # [n, 2]: the row and column in a block of the pixels that are compared
    block: int
    low: int
    from_left: bool
    gradient_cap: int
    unseen_cost: int


def describe(view: View, block: int, model: CensusModel, workers: int) -> Described:
    """Return each pixel's ternary census of its 5 × 5 window, and its two gradients."""
    height, width = view.grey.shape
    grey = np.pad(view.grey, ((_RADIUS, _RADIUS), (_RADIUS, _RADIUS + _BYTES)), "edge")
    planes = np.zeros((height, _PLANES, width + 2 * _MARGIN), np.uint8)
    dead_zone, gain = round(model.dead_zone * GREY_STEPS), round(model.gradient_gain * 4)

    def job(start: int, stop: int) -> None:
        _describe(grey[start:], dead_zone, gain, planes[start:stop])

    run_split(job, height, workers, -(-PIXEL_GRAIN // width))
    return Described(planes, shrink_colour(view.colour, block), view.missing, block)


def census_mrf(
    pair: tuple[Described, Described],
    search: Search,
    model: CensusModel,
    workers: int,
    from_left: bool = True,
) -> GridMRF:
    """Return the MRF of the left or right view, with a node for each block of pixels."""
    own, other = pair if from_left else pair[::-1]
    costs = lanes.aligned((*own.colour.shape, search.labels), np.uint8)
    caps = round(model.gradient_cap), round(model.unseen_cost)
    matching = _Matching(sample_pixels(own.block), own.block, search.low, from_left, *caps)

    def job(start: int, stop: int) -> None:
        _match_rows(own.planes, other.planes, matching, start, costs[start:stop])

    run_split(job, len(costs), workers, -(-_COST_GRAIN // costs[0].size))
    if own.missing is not None:
        costs[own.missing[:: own.block, :: own.block]] = matching.unseen_cost
    term = TwoStepPotts(model.near, model.far)
    return GridMRF(costs, term, weights=_bonds(own.colour, model), cost_unit=model.cost_unit)


def sample_pixels(block: int) -> np.ndarray:
    """Return the pixels that speak for a block: all of a small one, and two diagonals of others."""
    rows, columns = np.indices((block, block)).reshape(2, -1)
    chosen = (block <= 2) | ((rows - columns) % (block // 2 or 1) == 0)
    return np.stack([rows[chosen], columns[chosen]], 1)


def _bonds(colour: np.ndarray, model: CensusModel) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights of the edges across and down, which weaken where the colour changes."""
    height, width = colour.shape
    across, down = (np.empty(s, np.float32) for s in ((height, width - 1), (height - 1, width)))
    for step, weights in (1, across), (width, down):
        _weigh(colour, step, np.float32(model.edge_scale), np.float32(model.edge_floor), weights)
    return across, down


@kernel
def _weigh(colour: np.ndarray, step: int, scale: Any, floor: Any, weights: np.ndarray) -> None:
    count = weights.shape[1]
    for y in range(len(weights)):
        for x in range(0, count, WIDTH):
            at = y * colour.shape[1] + x
            first, second = load_colours(colour, at), load_colours(colour, at + step)
            weight = lanes.exp(colour_gap(first, second) / -scale) * (1 - floor) + floor
            lanes.store_some(weights, y * count + x, weight, count - x)


@kernel
def _describe(grey: np.ndarray, dead_zone: int, gain: int, planes: np.ndarray) -> None:
    """`gain` is in quarters of a cost per grey level."""
    stride, length = grey.shape[1], planes.shape[2]
    for y in range(len(planes)):
        for x in range(0, length - 2 * _MARGIN, _BYTES):
            middle = (y + _RADIUS) * stride + x + _RADIUS
            out = lanes.pointer(planes, y * _PLANES * length + _MARGIN + x)
            centre = load_raw(grey, middle, _BYTES)
            high, low = centre + dead_zone, centre - dead_zone
            for plane in range(_BIT_PLANES // 2):
                brighter = darker = lanes.filled(0, np.int16, _BYTES)
                for n in range(8 * plane, 8 * plane + 8):
                    at = (y + _NEIGHBOURS[n, 0]) * stride + x + _NEIGHBOURS[n, 1]
                    value = load_raw(grey, at, _BYTES)
                    brighter += brighter + lanes.convert(value > high, np.int16)
                    darker += darker + lanes.convert(value < low, np.int16)
                lanes.store_raw(out, 2 * plane * length, lanes.convert(brighter, np.uint8))
                lanes.store_raw(out, (2 * plane + 1) * length, lanes.convert(darker, np.uint8))
            for plane, step in (_BIT_PLANES, 1), (_BIT_PLANES + 1, stride):
                rise = load_raw(grey, middle + step, _BYTES) - load_raw(grey, middle - step, _BYTES)
                scaled = (clamp(rise, -1023, 1023) * gain + 32) >> 6
                gradient = lanes.convert(clamp(scaled + 128, 0, 255), np.uint8)
                lanes.store_raw(out, plane * length, gradient)


@kernel
def _match_rows(
    own: np.ndarray, other: np.ndarray, matching: _Matching, first_row: int, costs: np.ndarray
) -> None:
    rows, columns, labels = costs.shape
    width, block = own.shape[2] - 2 * _MARGIN, matching.block
    unseen = lanes.filled(matching.unseen_cost, np.uint8, _BYTES)
    for row in range(rows):
        for column in range(columns):
            y, x = (first_row + row) * block, column * block
            centre, node = min(x + block // 2, width - 1), (row * columns + column) * labels
            for k in range(0, labels, _BYTES):
                # Lanes run along the other view's row, which from the left is against the labels.
                shift = -(matching.low + k + _BYTES - 1) if matching.from_left else matching.low + k
                cost, start = unseen, centre + shift
                if -_BYTES < start < width:
                    cost = _block_costs(own, other, matching, y, x, shift)
                    if not 0 <= start <= width - _BYTES:
                        cost = lanes.select(_lanes_between(-start, width - start), cost, unseen)
                if matching.from_left:
                    cost = lanes.reverse(cost)
                # The next node overwrites what a whole vector spills.
                lanes.store_some(costs, node + k, cost, costs.size - node - k)


_LANE_NUMBERS = np.arange(_BYTES, dtype=np.uint8)


@inline
def _lanes_between(first: int, stop: int) -> Any:
    number = load_raw(_LANE_NUMBERS, 0, _BYTES)
    return (number >= max(first, 0)) & (number < min(stop, _BYTES))


@inline
def _block_costs(
    own: np.ndarray, other: np.ndarray, matching: _Matching, top: int, left: int, shift: int
) -> Any:
    """Return the mean cost of a block's pixels against the other view, from `shift` columns on."""
    height, _, length = own.shape
    total, count = lanes.filled(0, np.uint16, _BYTES), len(matching.samples)
    for sample in range(count):
        y = min(top + lanes.at(matching.samples, 2 * sample), height - 1)
        x = min(left + lanes.at(matching.samples, 2 * sample + 1), length - 2 * _MARGIN - 1)
        at = y * _PLANES * length + _MARGIN + x
        mine, theirs = lanes.pointer(own, at), lanes.pointer(other, at + shift)
        cost = lanes.filled(0, np.uint8, _BYTES)
        for plane in range(_BIT_PLANES):
            cost += lanes.popcount(load_raw(theirs, plane * length, _BYTES) ^ mine[plane * length])
        cost += cost
        for plane in range(_BIT_PLANES, _PLANES):
            gap = byte_gap(load_raw(theirs, plane * length, _BYTES), mine[plane * length])
            cost += lanes.minimum(gap, matching.gradient_cap)
        total += lanes.convert(cost, np.uint16)
    return lanes.convert((total * (256 // count) + 128) >> 8, np.uint8)
