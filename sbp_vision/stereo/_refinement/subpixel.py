"""Sub-pixel refinement: one Lucas–Kanade step on the high-pass filtered views.

Marginals over whole labels lean toward whole disparities by up to 0.3 of a pixel, which makes
terraces of a slanted plane. The images themselves have no such bias.
"""

import cv2
import numpy as np

from ..._runtime.jit import kernel
from ..._runtime.lanes import at, pointer
from ..._runtime.threads import run_split
from .._views import GREY_STEPS
from .features import sigmoid
from .surface import Surface, smooth

_NOISE_FLOOR = 0.25 * GREY_STEPS**2  # the least mean squared difference that noise leaves
#: The weight of a node's step is its squared gradient over its squared residual, up to this.
_MOST_WEIGHT = 3.0
#: The weight of its present disparity, so that textureless nodes follow their textured neighbours.
_PRIOR_WEIGHT = 0.3
_GRAIN = 2**12  # nodes


def refine_subpixel(
    surface: Surface, high_pass: tuple[np.ndarray, np.ndarray], block: int, workers: int
) -> Surface:
    """Fit each node's plane to where its close neighbours match best."""
    left, right = high_pass
    slope, correlation, mismatch = moments = np.empty((3, *surface.logit.shape), np.float32)

    def job(start: int, stop: int) -> None:
        _measure(surface, left, right, block, start, stop, moments)

    run_split(job, len(slope), workers, -(-_GRAIN // slope.shape[1]))
    weight = slope / (cv2.blur(mismatch, (3, 3)) + slope / _MOST_WEIGHT + _NOISE_FLOOR)
    step = (correlation / (slope + 1)).clip(-1, 1) * weight
    weight += _PRIOR_WEIGHT
    targets = surface.disparity + step / weight
    return smooth(surface, targets, weight * sigmoid(surface.logit), block, workers)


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
    (height, width), columns, nodes = left.shape, moments.shape[2], surface.logit.size
    out, unit, zero = pointer(moments, 0), np.float32(1 / block), np.float32(0)
    middle = np.float32((block - 1) / 2)
    for row in range(start, stop):
        for column in range(columns):
            node, slope, correlation, mismatch = row * columns + column, zero, zero, zero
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
                        correlation -= gradient * miss
                        mismatch += miss * miss
            share = unit * np.float32(0.5)
            out[node], out[nodes + node] = slope * share, correlation * share
            out[2 * nodes + node] = mismatch * share
