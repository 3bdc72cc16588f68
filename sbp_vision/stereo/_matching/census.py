"""Census descriptors at several scales, and the cost volume over blocks of pixels."""

import math
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import generic, kernel
from ..._runtime.lanes import at, load_raw, maximum, minimum
from ..._runtime.threads import run_split
from .._views import GREY_STEPS, View, shrink_colour

#: The most pixels along the side of a block.
LARGEST_BLOCK = 16

#: A view is described by its means over squares of each of these sides, in pixels.
SCALES = 1, 2, 4

#: Grey levels, at each scale; a neighbour this near the centre counts as equal.
DEAD_ZONES = 0.7, 0.4, 0.25
#: Costs per grey level of difference between two gradients, at each scale, and their limit.
GRADIENT_GAINS, GRADIENT_CAP = (3, 4, 5), 16
#: The cost of a neighbour that is brighter or darker than the centre in one view alone.
BIT_COST = 3

#: The two rings around a pixel, in steps of the scale down and across.
NEIGHBOURS = np.array(
    [(ring * y, ring * x) for ring in (1, 2) for y in (-1, 0, 1) for x in (-1, 0, 1) if x or y]
)

_RADIUS = 2
_BIT_PLANES = 4  # bytes: 16 neighbours, each brighter or not, and darker or not
_PLANES = _BIT_PLANES + 2  # and the two gradients
_BYTES = 32  # in a vector
_WIDE = 2 * _BYTES  # in the vectors that take the labels as long as they last
_MARGIN = _WIDE + LARGEST_BLOCK  # columns that a vector of labels may reach past a view
_COST_GRAIN = 2**18
_LANE_NUMBERS = np.arange(_WIDE, dtype=np.uint8)


class Descriptors(NamedTuple):
    """What the census model needs to know of one view, padded to whole blocks and scales."""

    planes: np.ndarray  # uint8 [rows of each scale in turn, _PLANES, _MARGIN + W + _MARGIN]
    first_rows: tuple[int, ...]  # of each scale, and then the number of all
    colour: np.ndarray  # of each block, packed
    width: int  # without the padding
    block: int
    missing: np.ndarray | None  # of the pixels
    embeddings: np.ndarray | None = None  # from the U-Net of quality="best"
    top: int = 0  # the first row of pixels, where only a band is described

    def gradients(self, scale: int, axis: int) -> np.ndarray:
        """Return the horizontal (0) or vertical (1) gradient at ``SCALES[scale]``, plus 128."""
        rows = slice(*self.first_rows[scale : scale + 2])
        return self.planes[rows, _BIT_PLANES + axis, _MARGIN:-_MARGIN]


class LabelWindows(NamedTuple):
    """The disparities that the labels stand for: ``origins + 0, 1, ...`` at each node."""

    origins: np.ndarray  # int32 [h, w]
    labels: int


def compute_descriptors(view: View, block: int) -> Descriptors:
    """Return a ternary census and two gradients for each pixel, at each scale.

    A coarser scale has fewer rows but every column, so that it can be matched to the pixel.
    """
    planes, first_rows = _describe_scales(view.grey, block)
    colour = shrink_colour(view.colour, block)
    return Descriptors(planes, first_rows, colour, view.grey.shape[1], block, view.missing)


def band_descriptors(whole: Descriptors, grey: np.ndarray, top: int) -> Descriptors:
    """Describe other grey values for a view's rows from `top`, a multiple of every scale."""
    planes, first_rows = _describe_scales(grey, whole.block)
    return whole._replace(planes=planes, first_rows=first_rows, top=top)


def _describe_scales(grey: np.ndarray, block: int) -> tuple[np.ndarray, tuple[int, ...]]:
    height, width = grey.shape
    below, beside = (-side % math.lcm(block, SCALES[-1]) for side in (height, width))
    first_rows = tuple(np.cumsum([0, *((height + below) // scale for scale in SCALES)]).tolist())
    planes = np.zeros((first_rows[-1], _PLANES, width + beside + 2 * _MARGIN), np.uint8)
    reach = _RADIUS * SCALES[-1]
    borders = reach, reach + below, reach, 2 * reach + beside + _BYTES
    means = cv2.copyMakeBorder(grey, *borders, cv2.BORDER_REPLICATE)
    for index, scale in enumerate(SCALES):
        if index:
            rows = (means[::2] + means[1::2]) >> 1
            means = (rows[:, : -scale // 2] + rows[:, scale // 2 :] + 1) >> 1
        corner = reach // scale * means.shape[1] + reach
        settings = scale, round(DEAD_ZONES[index] * GREY_STEPS), GRADIENT_GAINS[index]
        _describe(means, corner, *settings, planes[first_rows[index] : first_rows[index + 1]])
    return planes, first_rows


def sample_pixels(block: int, scale: int) -> np.ndarray:
    """Return the top left corners of the squares of one scale that are sampled for a block."""
    if scale >= block:
        return np.full((1, 2), (0, (block - scale) // 2))
    if scale > 1:
        return np.array([(0, 0), (block // 2, block // 2)])
    return np.array([(0, 1), (1, 3), (2, 0), (3, 2)]) * block // 4


def census_cost_volume(
    own: Descriptors,
    other: Descriptors,
    windows: LabelWindows,
    cost_weights: np.ndarray,
    from_left: bool,
    workers: int = 1,
    *,
    stride: int = 1,
    corner: tuple[int, int] = (0, 0),
    scales: slice = np.s_[:],
    spare: int = 0,
) -> np.ndarray:
    """Return the cost volume, uint8 ``[h, w, labels + spare]``, for every `stride`-th node.

    It starts at the row and column `corner` of those. `cost_weights` is
    ``[len(SCALES) + 1, h, w]``: half the weight of each scale's cost, and then the cost of a match
    outside the other view, over 255. The `spare` labels are left for the caller to write.
    """
    samples = []
    for index, scale in list(enumerate(SCALES))[scales]:
        corners = sample_pixels(own.block, scale)
        rows = own.first_rows[index], scale.bit_length() - 1
        apart = other.first_rows[index] - other.top // scale - own.first_rows[index]
        weight = 128 // len(corners)
        samples += [(*rows, y, x, index, weight, apart) for y, x in corners.tolist()]
    table = np.array(samples, np.int64)
    costs = lanes.aligned((*windows.origins.shape, windows.labels + spare), np.uint8)
    grid = own.block * stride, own.block // 2, own.width, *corner, windows.labels

    def job(start: int, stop: int) -> None:
        scratch = np.empty(3 * len(table) + 16, np.int64)
        views = own.planes, other.planes, table, grid, from_left
        _match_rows(*views, windows.origins, cost_weights, start, scratch, costs[start:stop])

    run_split(job, len(costs), workers, -(-_COST_GRAIN // costs[0].size))
    return costs


@kernel
def _describe(
    grey: np.ndarray, corner: int, step: int, dead_zone: int, gain: int, planes: np.ndarray
) -> None:
    stride, length = grey.shape[1], planes.shape[2]
    for y in range(len(planes)):
        for x in range(0, length - 2 * _MARGIN, _BYTES):
            middle = lanes.pointer(grey, corner + y * stride + x)
            out = lanes.pointer(planes, y * _PLANES * length + _MARGIN + x)
            centre = load_raw(middle, 0, _BYTES)
            for plane in range(2):
                brighter = darker = lanes.filled(0, np.int16, _BYTES)
                for n in range(8 * plane, 8 * plane + 8):
                    offset = at(NEIGHBOURS, 2 * n) * stride + at(NEIGHBOURS, 2 * n + 1) * step
                    value = load_raw(middle, offset, _BYTES)
                    brighter += brighter + lanes.convert(value > centre + dead_zone, np.int16)
                    darker += darker + lanes.convert(value < centre - dead_zone, np.int16)
                lanes.store_raw(out, 2 * plane * length, lanes.convert(brighter, np.uint8))
                lanes.store_raw(out, (2 * plane + 1) * length, lanes.convert(darker, np.uint8))
                offset = stride if plane else step
                rise = load_raw(middle, offset, _BYTES) - load_raw(middle, -offset, _BYTES)
                scaled = (minimum(maximum(rise, -1023), 1023) * gain + 8) >> 4
                gradient = lanes.convert(minimum(maximum(scaled + 128, 0), 255), np.uint8)
                lanes.store_raw(out, (_BIT_PLANES + plane) * length, gradient)


@kernel
def _match_rows(
    own: np.ndarray,
    other: np.ndarray,
    samples: np.ndarray,
    grid: tuple[int, int, int, int, int, int],
    from_left: bool,
    origins: np.ndarray,
    cost_weights: np.ndarray,
    start: int,
    scratch: np.ndarray,
    costs: np.ndarray,
) -> None:
    (rows, columns, depth), length = costs.shape, own.shape[2]
    step, middle, width, top, left, labels = grid
    places = lanes.pointer(scratch, 0)  # each sample's offsets into both views, and its weight
    for row in range(rows):
        for column in range(columns):
            y, x = (top + start + row) * step, (left + column) * step
            node = (start + row) * columns + column
            for index in range(len(samples)):
                sample = lanes.pointer(samples, 7 * index)
                line = sample[0] + ((y + sample[2]) >> sample[1])
                places[3 * index] = line * _PLANES * length + _MARGIN + max(x + sample[3], 0)
                places[3 * index + 1] = places[3 * index] + sample[6] * _PLANES * length
                # The next row of nodes reads more runs of bytes than the CPU prefetches by itself.
                ahead = (step >> sample[1]) * _PLANES * length + (_PLANES - 1) * x
                lanes.prefetch(own, places[3 * index] + ahead)
                lanes.prefetch(other, places[3 * index + 1] + ahead)
                share = at(cost_weights, sample[4] * origins.size + node)
                places[3 * index + 2] = int(share * np.float32(sample[5]) + np.float32(0.5))
            out_of_view = 255 * at(cost_weights, len(SCALES) * origins.size + node)
            low, out = at(origins, node), (row * columns + column) * depth
            where = min(x + middle, width - 1), width, length, len(samples)
            for k in range(0, labels, _WIDE):
                # The next node overwrites what a whole vector spills.
                rest = own, other, places, where, low + k, from_left, out_of_view
                if labels - k > _BYTES:
                    wide = _node_costs(load_raw(_LANE_NUMBERS, 0, _WIDE), rest)
                    lanes.store_some(costs, out + k, wide, costs.size - out - k)
                else:
                    narrow = _node_costs(load_raw(_LANE_NUMBERS, 0, _BYTES), rest)
                    lanes.store_some(costs, out + k, narrow, costs.size - out - k)


@generic
def _node_costs(lane_numbers: Any, rest: Any) -> Any:
    """Return a node's costs for as many labels as there are lanes."""
    count = lane_numbers.count

    def costs(lane_numbers: Any, rest: Any) -> Any:
        own, other, places, (x, width, length, samples), low, from_left, out_of_view = rest
        # Lanes run along the other view's row, which from the left is against the labels.
        shift = -(low + count - 1) if from_left else low
        first, result = x + shift, lanes.filled(out_of_view, np.uint8, count)
        if -count < first < width:
            total = lanes.filled(32, np.uint16, count)
            for index in range(samples):
                mine = lanes.pointer(own, places[3 * index])
                theirs = lanes.pointer(other, places[3 * index + 1] + shift)
                cost = lanes.filled(0, np.uint8, count)
                for plane in range(_BIT_PLANES):
                    cost += lanes.popcount(
                        load_raw(theirs, plane * length, count) ^ mine[plane * length]
                    )
                cost *= BIT_COST
                for plane in range(_BIT_PLANES, _PLANES):
                    a, b = load_raw(theirs, plane * length, count), mine[plane * length]
                    cost += minimum(maximum(a, b) - minimum(a, b), GRADIENT_CAP)
                total += lanes.convert(cost, np.uint16) * places[3 * index + 2]
            seen = (lane_numbers >= max(-first, 0)) & (lane_numbers < min(width - first, count))
            result = lanes.select(seen, lanes.convert(minimum(total >> 6, 255), np.uint8), result)
        return lanes.reverse(result) if from_left else result

    return costs
