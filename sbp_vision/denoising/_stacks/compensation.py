"""Motion compensation: a plane's neighbours, warped onto it and in units of its noise."""

from functools import cached_property

import cv2
import numpy as np

from .._noise.colour import colour_axes, mix
from .._noise.model import Noise
from .._noise.spectrum import overall
from .blocks import (
    MARGIN,
    STEP,
    block_products,
    blurred,
    to_pixels,
    warped_difference,
    with_margins,
)
from .constants import FUSION
from .levels import Levels, deviations
from .motion import Flow, block_places

_MOST_MISMATCH = 30.0  # σ; differences are clipped to this, so that a large one stays local
_LIGHTING = 12.0  # pixels; a wider difference is a change of lighting, not a mismatch
_WHOLLY = 0.9  # of a warped pixel must come from values, and not from gaps


class Window:
    """Places for a reference plane and its neighbours, as differences from its first estimate."""

    def __init__(self, own: Levels, clean: np.ndarray, noise: Noise, count: int) -> None:
        self._own = own
        #: The noise at each pixel, as a multiple of its mean: ``[luma and colour, H, W]``.
        self.local = _local_noise(own, clean, noise)
        self._scale = 1 / self.local
        planes, *shape = own.clean.shape
        #: ``[luma and colour, place, H, W]``, in units of the noise at each pixel.
        self.noisy, self.clean = np.empty((2, planes, count, *shape), np.float32)
        #: ``[place, H, W]``, from 0 to 1: how well each matches, and 0 where it has no value.
        self.weights = np.empty((count, *shape), np.float32)
        self._known = np.ones(shape, np.float32) if own.present is None else own.present

    def add_own(self, place: int) -> None:
        self.noisy[:, place] = (self._own.noisy - self._own.clean) * self._scale
        self.clean[:, place], self.weights[place] = 0, self._known

    def add(self, place: int, other: Levels, flow: Flow) -> np.ndarray:
        """Warp a neighbour into its place, and return each block's similarity to the reference."""
        for plane, base in enumerate(self._own.clean):
            rest = flow, base, self._scale[plane], *self._own.conversion(other, plane)
            warped_difference(other.noisy[plane], *rest, out=self.noisy[plane, place])
            warped_difference(other.clean[plane], *rest, out=self.clean[plane, place])
            flicker = np.median(self.clean[plane, place, MARGIN::8, MARGIN::8])
            if abs(flicker) > FUSION.plain_flicker:  # uneven weights would draw patterns with it
                self.noisy[plane, place] -= flicker
                self.clean[plane, place] -= flicker
        similarity = self._similarity(self.clean[:, place])
        weights = self.weights[place]
        to_pixels(similarity if flow is None else similarity * self._in_frame(flow), weights)
        if other.present is not None:
            ones = np.ones_like(weights)
            weights *= warped_difference(other.present, flow, 0 * ones, ones) > _WHOLLY
        return similarity

    def refined(self, other: Levels, flow: np.ndarray) -> np.ndarray:
        """Return a flow after one step of Lucas and Kanade's, which undoes the drift of a chain."""
        own, (slopes, inverse) = self._own, self._structure
        rest = flow, own.clean[0], self._scale[0], *own.conversion(other, 0)
        changes = warped_difference(other.clean[0], *rest)
        changes -= np.median(changes[MARGIN::8, MARGIN::8])  # flicker
        x, y = (
            blurred(block_products(slope, changes, _MOST_MISMATCH), FUSION.refining_window)
            for slope in slopes
        )
        step = cv2.merge([inverse[0] * x + inverse[1] * y, inverse[1] * x + inverse[2] * y])
        return flow - step.clip(-1, 1)

    @cached_property
    def _structure(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The luma's gradient, and the three entries of the inverse of its structure tensor."""
        scale = self._scale[0] * self._known / 2
        x, y = (cv2.Sobel(self._own.clean[0], -1, dx, 1 - dx, ksize=1) * scale for dx in (1, 0))
        xx, xy, yy = (
            blurred(block_products(*pair, _MOST_MISMATCH), FUSION.refining_window).astype(float)
            for pair in ((x, x), (x, y), (y, y))
        )
        xx, yy = xx + FUSION.refining_damping, yy + FUSION.refining_damping
        return [x, y], [(each / (xx * yy - xy * xy)).astype(np.float32) for each in (yy, -xy, xx)]

    def _similarity(self, changes: np.ndarray) -> np.ndarray:
        squares = np.zeros((), np.float32)
        for plane in changes if self._own.present is None else changes * self._known:
            mean = block_products(plane, self._known, _MOST_MISMATCH)
            lighting = blurred(mean, _LIGHTING)
            squares = squares + block_products(plane, plane, _MOST_MISMATCH)
            squares += lighting * (lighting - 2 * mean)
        squares = blurred(squares, FUSION.match_window)
        return 1 / (1 + np.square(squares / np.float32(len(changes) * FUSION.half_weight)))

    def _in_frame(self, flow: np.ndarray) -> np.ndarray:
        """Say which blocks come from inside the neighbour's frame, or have hardly moved."""
        centres = block_places(flow.shape) * STEP + flow + np.float32((STEP - 1) / 2 - MARGIN)
        height, width = self._own.shape
        x, y = cv2.split(centres)
        inside = (x > 0) & (x < width - 1) & (y > 0) & (y < height - 1)
        return inside | (cv2.magnitude(*cv2.split(flow)) < 1)


def difference(first: Levels, second: Levels) -> float:
    """Return the mean squared difference of two planes' luma, unwarped; for noise alone, 2."""
    gain, offset = first.conversion(second, 0)
    few = np.s_[::3, ::3]
    squares = np.square(second.noisy[0][few] * float(gain) + float(offset) - first.noisy[0][few])
    known = np.ones(squares.shape, bool)
    for present in first.present, second.present:
        known &= present is None or present[few] > 0
    return float(squares[known].mean()) if known.any() else np.inf


def _local_noise(own: Levels, clean: np.ndarray, noise: Noise) -> np.ndarray:
    if noise.curve is None and noise.law != "poisson":
        return np.ones_like(own.clean)
    unit = float(own.units[0] / overall(noise.spectra)[0])
    local = np.moveaxis(deviations(noise, clean) / unit, 2, 0).astype(np.float32, order="C")
    if len(local) > 1:
        local = np.sqrt(mix(np.square(colour_axes(len(local))), np.square(local)))
    return with_margins(local)
