"""Move the surface by the part of a pixel that aligns the views' fine detail (Lucas and Kanade).

Marginals over whole labels lean toward whole disparities by up to 0.3 of a pixel, which makes
terraces of a slanted plane. The pictures themselves have no such bias.
"""

import cv2
import numpy as np

from ..._runtime.jit import kernel
from ..._runtime.lanes import at, pointer
from ..._runtime.threads import run_split
from .._survey.views import GREY_STEPS, Views
from .cues import probability
from .surface import Surface, smooth

_DETAIL = 5, 5  # pixels; whatever is wider differs with exposure and shading
_QUIET = 0.25 * GREY_STEPS**2  # the least mean squared difference that noise leaves
#: A node's step weighs its gradient's power over its mismatch's, up to this;
_MOST_WEIGHT = 3.0
#: and the place where it is weighs this, so that blank nodes follow their textured neighbours.
_STAYING = 0.3
_GRAIN = 2**13  # nodes


def polished(surface: Surface, views: Views, block: int, workers: int) -> Surface:
    """Fit each node's plane to where its close neighbours match best."""
    left, right = (view.grey - cv2.blur(view.grey, _DETAIL) for view in views)
    slope, pull, mismatch = moments = np.empty((3, *surface.trust.shape), np.float32)

    def job(start: int, stop: int) -> None:
        _measure(surface, left, right, block, start, stop, moments)

    run_split(job, len(slope), workers, -(-_GRAIN // slope.shape[1]))
    weight = slope / (cv2.blur(mismatch, (3, 3)) + slope / _MOST_WEIGHT + _QUIET)
    step = (pull / (slope + 1)).clip(-1, 1) * weight
    weight += _STAYING
    targets = surface.disparity + step / weight
    return smooth(surface, targets, weight * probability(surface.trust), block, workers)


@kernel
def _measure(
    surface: Surface,
    left: np.ndarray,
    right: np.ndarray,
    block: int,
    start: int,
    stop: int,
    moments: np.ndarray,
) -> None:
    """Write each node's means of g², −g r and r², for gradients g and differences r of the views.

    They are taken over two rows of its pixels; one that lacks a match counts as zero.
    """
    (height, width), columns, nodes = left.shape, moments.shape[2], surface.trust.size
    out, unit, zero = pointer(moments, 0), np.float32(1 / block), np.float32(0)
    middle = np.float32((block - 1) / 2)
    for row in range(start, stop):
        for column in range(columns):
            node, slope, pull, mismatch = row * columns + column, zero, zero, zero
            across, rise = at(surface.slope_x, node) * unit, at(surface.slope_y, node) * unit
            for down in range(block // 4, block, (block + 1) // 2):
                line = min(row * block + down, height - 1) * width
                own, other = pointer(left, line), pointer(right, line)
                level = at(surface.disparity, node) + rise * (np.float32(down) - middle)
                for x in range(max(column * block, 1), min((column + 1) * block, width - 1)):
                    match = np.float32(x) - level
                    match -= across * (np.float32(x - column * block) - middle)
                    if 0 <= match < width - 1:
                        below = int(match)
                        gap = np.float32(other[below + 1] - other[below])
                        miss = np.float32(own[x] - other[below]) - gap * (match - np.float32(below))
                        gradient = np.float32(own[x + 1] - own[x - 1]) * np.float32(0.5)
                        slope += gradient * gradient
                        pull -= gradient * miss
                        mismatch += miss * miss
            share = unit * np.float32(0.5)
            out[node], out[nodes + node] = slope * share, pull * share
            out[2 * nodes + node] = mismatch * share
