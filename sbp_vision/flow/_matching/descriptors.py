"""A frame at one level of the pyramid: its descriptors, and the cost of matching a patch."""

from typing import Any, NamedTuple

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH, load, load_raw, store_raw
from ..._views.vector_math import byte_gap, colour_gap, squash
from ..._views.view import GREY_STEPS, View, block_means, shrink_colour
from .._constants import NODE, FlowConstants

#: A node is matched by a square of pixels, with four bytes each.
PATCH, CHANNELS = 8, 4
#: Pixels that repeat the border around descriptors and colours.
MARGIN = 8
#: A descriptor's channels lie within this many steps of their zero.
HALF_RANGE = 63

_ROW = PATCH * CHANNELS  # bytes
_OVERHANG = (PATCH - NODE) // 2  # pixels of a patch on each side of its node
_FULL_SUPPORT = 60  # a weight; a column of 8 weighted differences then fits 16 bits
_WINDOWS = 3, 7, 15  # pixels a side, of the means between which the bands of detail lie
_CALM_SHARE = 0.2  # of the blocks, which are taken to hold nothing but noise
_MEAN_DIAGONAL = 1.6  # the mean size of a 2 × 2 diagonal difference of unit noise


class PyramidLevel(NamedTuple):
    descriptors: np.ndarray  # int32 [H, W] with margins: CHANNELS bytes for each pixel
    colour: np.ndarray  # packed, with the same margins
    node_colour: np.ndarray  # packed [h, w]
    node_missing: np.ndarray  # uint8 [h, w]: not zero if any of its pixels has no data
    height: int  # pixels
    width: int


def noise_level(view: View) -> float:
    """Return about the noise's standard deviation in grey levels, from the calmest blocks."""
    rows = view.grey[: len(view.grey) // 2 * 2, : view.grey.shape[1] // 2 * 2]
    if min(rows.shape) < 2 * PATCH:
        return 0.0
    diagonal = cv2.absdiff(rows[::2, ::2] + rows[1::2, 1::2], rows[::2, 1::2] + rows[1::2, ::2])
    blocks = block_means(diagonal, PATCH)
    blocks = blocks[blocks > 0]  # clipped and synthetic areas say nothing
    return (
        float(np.quantile(blocks, _CALM_SHARE)) / (_MEAN_DIAGONAL * GREY_STEPS)
        if blocks.size
        else 0.0
    )


def describe(view: View, noise: float, constants: FlowConstants) -> PyramidLevel:
    """Describe each pixel by its two gradients and two bands of detail, all soft-clipped.

    The knees rise with the `noise`, in grey levels, so that blank surfaces stay blank.
    """
    height, width = view.grey.shape
    borders = MARGIN, MARGIN + -height % NODE, MARGIN, MARGIN + -width % WIDTH
    grey, colour = (
        cv2.copyMakeBorder(image, *borders, cv2.BORDER_REPLICATE)
        for image in (view.grey, view.colour)
    )
    smooth = cv2.GaussianBlur(grey, (3, 3), constants.blur)
    near, middle, far = (cv2.blur(grey, (side, side)) for side in _WINDOWS)
    fine = constants.gradient_knee + constants.gradient_noise * noise
    knees = (
        2 * fine,
        constants.detail_knee * fine,
        constants.shading_knee + constants.shading_noise * noise,
    )
    descriptors = np.zeros(grey.shape, np.int32)
    _describe(smooth, near, middle, far, GREY_STEPS * np.array(knees), descriptors)
    node_colour = shrink_colour(view.colour, NODE)
    missing = np.zeros(node_colour.shape, np.uint8)
    if view.missing is not None:
        missing = block_means(view.missing * np.uint8(255), NODE)
    return PyramidLevel(
        descriptors, colour, np.ascontiguousarray(node_colour), missing, height, width
    )


@kernel
def _describe(
    smooth: np.ndarray,
    near: np.ndarray,
    middle: np.ndarray,
    far: np.ndarray,
    knees: np.ndarray,
    descriptors: np.ndarray,
) -> None:
    pitch = smooth.shape[1]
    for pixel in range(pitch, smooth.size - pitch, WIDTH):
        across = load(smooth, pixel + 1) - load(smooth, pixel - 1)
        down = load(smooth, pixel + pitch) - load(smooth, pixel - pitch)
        detail, shading = (
            load(smooth, pixel) - load(middle, pixel),
            load(near, pixel) - load(far, pixel),
        )
        packed = _byte(across, knees[0]) | _byte(down, knees[0]) << 8
        packed |= _byte(detail, knees[1]) << 16 | _byte(shading, knees[2]) << 24
        store_raw(descriptors, pixel, packed)


@inline
def _byte(value: Any, knee: float) -> Any:
    return lanes.convert(squash(value, knee) * HALF_RANGE + (HALF_RANGE + 0.5), np.int32)


@inline
def patch_corner(level: PyramidLevel, row: int, column: int) -> int:
    """Return the first pixel of a node's patch, as an offset into the descriptors."""
    pitch = level.descriptors.shape[1]
    return (NODE * row + MARGIN - _OVERHANG) * pitch + NODE * column + MARGIN - _OVERHANG


def support_memory() -> np.ndarray:
    return lanes.aligned((PATCH * _ROW,), np.uint16)


@inline
def weigh_support(
    level: PyramidLevel, row: int, column: int, reach: float, support: np.ndarray
) -> Any:
    """Weigh a patch's pixels by their likeness to the node (Yoon and Kweon 2006).

    Return the factor that turns a weighted sum over the patch into a mean.
    """
    corner, pitch = patch_corner(level, row, column), level.colour.shape[1]
    centre = lanes.filled(level.node_colour[row, column], np.int32, PATCH)
    total = lanes.filled(0, np.int32, PATCH)
    for y in range(PATCH):
        gap = colour_gap(load_raw(level.colour, corner + y * pitch, PATCH), centre)
        weight = lanes.convert(lanes.exp(gap * (-1 / reach)) * (_FULL_SUPPORT - 1) + 1.5, np.int32)
        total += weight
        repeated = lanes.reinterpret(weight * 0x01010101, np.uint8)
        store_raw(support, y * _ROW, lanes.convert(repeated, np.uint16))
    return np.float32(1) / np.float32(CHANNELS * lanes.total(total))


@inline
def patch_difference(
    own: PyramidLevel, other: PyramidLevel, corner: int, u: int, v: int, support: Any
) -> Any:
    """Return the weighted sum of absolute differences; the motion must have a `target_node`."""
    pitch, sums = own.descriptors.shape[1], lanes.filled(0, np.uint16, _ROW)
    for y in range(PATCH):
        here = load_raw(own.descriptors, corner + y * pitch, PATCH)
        there = load_raw(other.descriptors, corner + (y + v) * pitch + u, PATCH)
        gaps = byte_gap(lanes.reinterpret(here, np.uint8), lanes.reinterpret(there, np.uint8))
        sums += lanes.convert(gaps, np.uint16) * load_raw(support, y * _ROW, _ROW)
    pairs = lanes.reinterpret(sums, np.uint32)
    return np.float32(lanes.total((pairs & 0xFFFF) + (pairs >> 16)))


@inline
def target_node(level: PyramidLevel, row: int, column: int, u: int, v: int) -> int:
    """Return the node of `level` in which a moved node's middle lands; -1 if it has no data."""
    x, y = NODE * column + NODE // 2 + u, NODE * row + NODE // 2 + v
    rows, columns = level.node_missing.shape
    if np.uintp(x) >= np.uintp(NODE * columns) or np.uintp(y) >= np.uintp(NODE * rows):
        return -1
    node = np.intp(np.uintp(y) // np.uintp(NODE)) * columns + np.intp(np.uintp(x) // np.uintp(NODE))
    return -1 if lanes.at(level.node_missing, node) else node
