"""Slanted labels: a plane sweep along the scene's dominant slants (after Gallup et al. 2007).

A square window smears the match of a road, and the smoothness term charges for each of its steps.
So each dominant plane adds labels to the MRF that stand for offsets from that plane. Their costs
come from a copy of the other view that is sheared along it, and BP chooses among all the labels.
"""

import math
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH, at, load_raw, pointer
from .._disparity_range import DisparityRange
from .._vectors import clamp, floats
from .._views import View
from .census import SCALES, Descriptors, band_descriptors
from .terms import OUT_OF_VIEW_COST, SLANT_BONUS, SLANT_PENALTY

#: Labels of each slant, and the one that lies on its plane. The first is forbidden, so that a move
#: between two kinds of label always counts as a discontinuity.
SLANT_LABELS, ON_PLANE = WIDTH, WIDTH // 2

#: Units of the cost volume, where the potential network gives 1. A slanted label pays the first
#: where no probe nearby lies on its plane, and gains the second where all do.
MOST_PENALTY, MOST_BONUS = 32, 16

FORBIDDEN = 255
_LEAST_SUPPORT = 50  # of 255


class Slant(NamedTuple):
    """A plane in one view's pixels: the disparity is ``level + slope_x * x + slope_y * y``."""

    level: float
    slope_x: float
    slope_y: float

    def seen_from_right(self) -> "Slant":
        return Slant(*(part / (1 - self.slope_x) for part in self))

    def label_step(self, from_left: bool) -> float:
        """Return the pixels of disparity between two labels, which the shear stretches."""
        return 1 - self.slope_x if from_left else 1 + self.slope_x

    def at_nodes(self, rows: slice, columns: int, block: int) -> np.ndarray:
        y, x = (
            np.arange(start, stop, dtype=np.float32) * block + (block - 1) / 2
            for start, stop in ((rows.start, rows.stop), (0, columns))
        )
        return (self.level + self.slope_y * y)[:, None] + self.slope_x * x

    def node_rows(self, search: DisparityRange, support: np.ndarray, block: int) -> slice:
        """Return the rows of nodes that get the slant's labels.

        Some label must lie within the range. A floor or ceiling also ends where its `support` does,
        but only on its far side: near the camera it may be blank.
        """
        levels = self.level + self.slope_y * block * np.arange(len(support))
        least, most = sorted((0, self.slope_x * block * support.shape[1]))
        wanted = (levels + most >= search.low - ON_PLANE) & (
            levels + least <= search.high + ON_PLANE
        )
        if abs(self.slope_y) > abs(self.slope_x):
            nearer = slice(None, None, 1 if self.slope_y > 0 else -1)
            wanted[nearer] &= np.logical_or.accumulate(support.max(1)[nearer] >= _LEAST_SUPPORT)
        rows = np.flatnonzero(wanted).tolist() or [0]
        return slice(rows[0] - rows[0] % (math.lcm(block, SCALES[-1]) // block), rows[-1] + 1)


def sheared_descriptors(
    view: View, plain: Descriptors, slant: Slant, rows: slice, from_left: bool
) -> Descriptors:
    """Describe some node rows of the other view, warped so that the plane has no disparity."""
    (height, width), top = view.grey.shape, rows.start * plain.block
    shape = min(rows.stop * plain.block, height) - top, width
    sign = -1 if from_left else 1
    shear = (
        sign * (slant.level + slant.slope_y * top),
        1 + sign * slant.slope_x,
        sign * slant.slope_y,
    )
    grey, missing = np.empty(shape, np.int16), None
    _shear(view.grey, top, shear, grey)
    if view.missing is not None:
        matrix = np.array([[shear[1], shear[2], shear[0]], [0, 1, top]])
        flags = cv2.INTER_NEAREST | cv2.WARP_INVERSE_MAP
        missing = cv2.warpAffine(view.missing.view(np.uint8), matrix, shape[::-1], flags=flags) > 0
    return band_descriptors(plain, grey, top)._replace(missing=missing)


@kernel
def _shear(grey: np.ndarray, top: int, shear: tuple[float, float, float], out: np.ndarray) -> None:
    """Write ``grey[top + y, shear[0] + shear[1] * x + shear[2] * y]``, interpolated linearly."""
    height, width = out.shape
    for y in range(height):
        line = pointer(grey, (top + y) * width)
        for x in range(0, width, WIDTH):
            place = lanes.ramp() * shear[1] + (shear[0] + shear[1] * x + shear[2] * y)
            place = clamp(place, 0, width - 1)
            below = lanes.convert(place, np.int32)
            first = lanes.lane(below, 0)
            if first + WIDTH < width and lanes.lane(below, WIDTH - 1) == first + WIDTH - 1:
                low, high = lanes.load(line, first), lanes.load(line, first + 1)
            else:
                low = floats(lanes.gather(line, below))
                high = floats(lanes.gather(line, lanes.minimum(below + 1, width - 1)))
            value = lanes.convert(low + (high - low) * (place - floats(below)) + 0.5, np.int32)
            lanes.store_some(out, y * width + x, lanes.convert(value, np.int16), width - x)


class SlantLayout(NamedTuple):
    """Where the labels of one slant lie in a cost volume, and what they stand for."""

    first_label: int
    top: int  # the first and the last row of nodes that have them, and one more
    bottom: int
    level: np.float32  # the plane's disparity at the first node, and its change for each node
    slope_x: np.float32
    slope_y: np.float32
    step: np.float32  # pixels of disparity for each label
    low: int  # the range of the fronto-parallel labels
    high: int
    block: int
    sign: int  # of the way from a pixel to its match


def layout_of(
    slant: Slant,
    index: int,
    search: DisparityRange,
    support: np.ndarray,
    block: int,
    from_left: bool,
) -> SlantLayout:
    """Lay out the labels of a slant, after those of the range and of `index` other slants."""
    rows, middle = slant.node_rows(search, support, block), (block - 1) / 2
    level = slant.level + (slant.slope_x + slant.slope_y) * middle
    plane = level, slant.slope_x * block, slant.slope_y * block, slant.label_step(from_left)
    level, slope_x, slope_y, step = np.array(plane, np.float32)
    first, (low, high) = search.labels + index * SLANT_LABELS, map(int, search)
    sign = -1 if from_left else 1
    return SlantLayout(
        first, rows.start, rows.stop, level, slope_x, slope_y, step, low, high, block, sign
    )


@inline
def _plane_at(layout: SlantLayout, row: int, column: int) -> Any:
    return layout.level + layout.slope_y * np.float32(row) + layout.slope_x * np.float32(column)


@kernel
def insert_slant(
    band: np.ndarray,
    layout: SlantLayout,
    terms: np.ndarray,
    support: np.ndarray,
    width: int,
    costs: np.ndarray,
) -> None:
    """Write a slant's labels into `costs`, from the costs of its `band` of rows.

    `terms` are the potential network's outputs, and `support` comes from `slant_support`.
    """
    rows, columns, labels = costs.shape
    nodes, offsets = rows * columns, (lanes.ramp() - ON_PLANE) * layout.step
    for row in range(rows):
        for column in range(columns):
            node, cost = row * columns + column, lanes.splat(FORBIDDEN)
            if layout.top <= row < layout.bottom:
                disparity = offsets + _plane_at(layout, row, column)
                match = disparity * layout.sign + (column * layout.block + layout.block // 2)
                cost = lanes.select(
                    (match > -0.5) & (match < width - 0.5),
                    lanes.load(band, (node - layout.top * columns) * SLANT_LABELS),
                    at(terms, OUT_OF_VIEW_COST * nodes + node) * np.float32(255),
                )
                share = at(support, node) * np.float32(1 / 255)
                penalty = at(terms, SLANT_PENALTY * nodes + node) * np.float32(MOST_PENALTY)
                bonus = at(terms, SLANT_BONUS * nodes + node) * np.float32(MOST_BONUS)
                cost += penalty - (penalty + bonus) * share + np.float32(0.5)
                allowed = (
                    (disparity >= layout.low) & (disparity <= layout.high) & (lanes.ramp() > 0)
                )
                cost = lanes.select(allowed, clamp(cost, 0, FORBIDDEN), FORBIDDEN)
            level = lanes.convert(lanes.convert(cost, np.int32), np.uint8)
            lanes.store_raw(costs, node * labels + layout.first_label, level)


@kernel
def read_slant(
    labels: np.ndarray, layout: SlantLayout, disparity: np.ndarray, slopes: np.ndarray
) -> None:
    """Write the disparity and both slopes of the nodes whose fractional label is this slant's."""
    rows, columns = labels.shape
    for row in range(rows):
        for column in range(columns):
            label = labels[row, column] - np.float32(layout.first_label)
            if -0.5 <= label < SLANT_LABELS - 0.5:
                offset = (label - ON_PLANE) * layout.step
                disparity[row, column] = _plane_at(layout, row, column) + offset
                slopes[0, row, column], slopes[1, row, column] = layout.slope_x, layout.slope_y


@kernel
def fold_slant(costs: np.ndarray, layout: SlantLayout) -> None:
    """Lower each whole disparity's cost to that of the slant's nearest label, for later stages.

    They read the labels as one long range, so the slant's own then repeat the last disparity's.
    """
    rows, columns, labels = costs.shape
    count = layout.high - layout.low + 1
    for row in range(rows):
        for column in range(columns):
            own = pointer(costs, (row * columns + column) * labels)
            last = lanes.filled(own[count - 1], np.uint8, SLANT_LABELS)
            if layout.top <= row < layout.bottom:
                first = math.floor(_plane_at(layout, row, column) + 0.5) - ON_PLANE - layout.low
                if 0 <= first <= count - SLANT_LABELS:
                    slanted = load_raw(own, layout.first_label, SLANT_LABELS)
                    least = lanes.minimum(load_raw(own, first, SLANT_LABELS), slanted)
                    lanes.store_raw(own, first, least)
                else:
                    for k in range(max(-first, 0), min(count - first, SLANT_LABELS)):
                        own[first + k] = min(own[first + k], own[layout.first_label + k])
            lanes.store_raw(own, layout.first_label, last)
