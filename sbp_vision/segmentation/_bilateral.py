"""Long-range evidence: which labels do pixels of this colour have, around here?

It is computed on a bilateral grid whose colour axis is the image's own palette, so that the grid
stays small for any number of channels.
"""

import math
from typing import Any

import numpy as np

from .._runtime import lanes
from .._runtime.jit import kernel
from .._runtime.lanes import WIDTH
from .._runtime.threads import run_split
from ._constants import Tuning
from ._inputs.image import ColourField, sample

_PALETTE_SIZES = {1: 32, 2: 64, 3: 128}  # for each number of channels
_LLOYD_ROUNDS = 3
_CELL = 0.8  # a cell's side, in standard deviations of the spatial kernel
_LEAST_REACH = 4.0  # pixels
_MOST_CELLS = 2**14
_TINY = np.float32(1e-12)  # pixels; the count in a cell that is empty


def default_reach(field: ColourField, tuning: Tuning) -> float:
    return max(tuning.reach * field.extent, _LEAST_REACH)


class BilateralGrid:
    """An image's pixels, sorted by place into cells and by colour into a palette."""

    def __init__(self, field: ColourField, reach: float, tuning: Tuning, workers: int) -> None:
        self._tuning, self._workers = tuning, workers
        palette = _palette(sample(field.planes))
        padding = 3 - len(field.shape)  # an image is a volume of one plane
        shape, spacing = (1,) * padding + field.shape, (1,) * padding + field.spacing
        self._codes = _quantise(field.planes, palette, workers).reshape(shape)
        squares = np.square(palette[:, None] - palette).sum(2)
        self._colour_blur = _gaussian(squares / tuning.colour_width**2)
        side = max(_CELL * reach, field.extent / _MOST_CELLS ** (1 / len(field.shape)))
        self._blurs, places = [], []
        for length, step in zip(shape, spacing, strict=True):
            cells = min(math.ceil((length - 1) * step / side) + 1, length)
            centres = np.linspace(0, (length - 1) * step, cells)
            self._blurs.append(_gaussian(np.square((centres[:, None] - centres) / reach)))
            places.append(np.linspace(0, cells - 1, length, dtype=np.float32))
        self._places = tuple(places)

    def add_evidence(self, members: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """Add each label's evidence in nats to `scores`, given its `members` so far; return them.

        Both are ``[labels, *shape]``. The evidence has two parts: the log-likelihood of the pixel's
        colour among the label's pixels nearby, and the mean-field message of a dense CRF.
        """
        tuning, cells = self._tuning, [len(blur) for blur in self._blurs]
        counts = np.zeros((len(members), *cells, len(self._colour_blur)), np.float32)
        self._for_each(_splat, members, counts)
        for axis, blur in enumerate(self._blurs, 1):
            if len(blur) > 1:
                lines = counts.reshape(math.prod(counts.shape[:axis]), len(blur), -1)
                counts = (blur @ lines).reshape(counts.shape)
        counts += np.float32(tuning.global_share) * counts.mean((1, 2, 3), keepdims=True) + _TINY
        sizes = counts.sum(-1, keepdims=True)
        alike = (counts.reshape(-1, counts.shape[-1]) @ self._colour_blur).reshape(counts.shape)
        pooled, share = alike.sum(0), np.float32(tuning.pooled_share)
        likelihood = (alike + share * pooled) / (sizes + share * sizes.sum(0))
        table = tuning.likelihood * np.log(likelihood) + tuning.bilateral * alike / pooled
        self._for_each(_slice, scores, table)
        return scores

    def _for_each(self, apply: Any, planes: np.ndarray, grids: np.ndarray) -> None:
        def job(start: int, stop: int) -> None:
            for label in range(start, stop):
                apply(
                    self._codes,
                    self._places,
                    planes[label].reshape(self._codes.shape),
                    grids[label],
                )

        run_split(job, len(planes), self._workers)


def _gaussian(squares: np.ndarray) -> np.ndarray:
    """The tail is cut where products would become denormal, and slow."""
    return np.where(squares < 30, np.exp(-squares / 2), 0).astype(np.float32)


def _palette(pixels: np.ndarray) -> np.ndarray:
    """Return ``[colours, channels]`` by k-means, started far apart so that rare colours get one."""
    chosen, gaps = [0], np.full(pixels.shape[1], np.inf, np.float32)
    for _ in range(_PALETTE_SIZES[len(pixels)] // 2 - 1):
        np.minimum(gaps, np.square(pixels - pixels[:, chosen[-1], None]).sum(0), out=gaps)
        chosen.append(int(gaps.argmax()))
    common = np.linspace(0, pixels.shape[1] - 1, len(chosen)).astype(int)
    palette = np.ascontiguousarray(pixels[:, [*chosen, *common]].T)
    for _ in range(_LLOYD_ROUNDS):
        codes = _quantise(pixels, palette, 1)
        sizes = np.bincount(codes, minlength=len(palette))
        sums = np.stack([np.bincount(codes, plane, len(palette)) for plane in pixels], 1)
        palette[sizes > 0] = sums[sizes > 0] / sizes[sizes > 0, None]
    return palette


def _quantise(planes: np.ndarray, palette: np.ndarray, workers: int) -> np.ndarray:
    """Return the number of each pixel's nearest colour."""
    flat = planes.reshape(len(planes), -1)
    forms = np.zeros((len(palette), 4), np.float32)  # |c|² / 2 − c·x is least for the nearest c
    forms[:, : len(flat)], forms[:, 3] = -palette, np.square(palette).sum(1) / 2
    codes = np.empty(flat.shape[1], np.uint8)

    def job(start: int, stop: int) -> None:
        first, second, third = (flat[k % len(flat), start:stop] for k in range(3))
        _nearest(first, second, third, forms, codes[start:stop])

    run_split(job, len(codes), workers, 256 * WIDTH)
    return codes


@kernel
def _nearest(first: Any, second: Any, third: Any, forms: np.ndarray, codes: np.ndarray) -> None:
    for pixel in range(0, len(codes), WIDTH):
        x, y = lanes.load_guarded(first, pixel), lanes.load_guarded(second, pixel)
        z = lanes.load_guarded(third, pixel)
        least, best = lanes.splat(np.inf), lanes.filled(0, np.int32, WIDTH)
        for k in range(len(forms)):
            value = x * forms[k, 0] + (y * forms[k, 1] + (z * forms[k, 2] + forms[k, 3]))
            best = lanes.select(value < least, k, best)
            least = lanes.minimum(value, least)
        lanes.store_some(codes, pixel, lanes.convert(best, np.uint8), len(codes) - pixel)


@kernel
def _splat(codes: np.ndarray, places: Any, plane: np.ndarray, grid: np.ndarray) -> None:
    """Add each pixel's value to its colour in the nearest cell."""
    half = np.float32(0.5)
    for z in range(codes.shape[0]):
        for y in range(codes.shape[1]):
            row = grid[int(places[0][z] + half), int(places[1][y] + half)]
            for x in range(codes.shape[2]):
                row[np.uint32(places[2][x] + half), codes[z, y, x]] += plane[z, y, x]


@kernel
def _slice(codes: np.ndarray, places: Any, plane: np.ndarray, grid: np.ndarray) -> None:
    """Add to each pixel its colour's value, interpolated linearly between the cells around it."""
    one, last = np.float32(1), np.uint32(grid.shape[2] - 1)
    for z in range(codes.shape[0]):
        for y in range(codes.shape[1]):
            top = int(places[1][y])
            down = places[1][y] - np.float32(top)
            for layer in range(int(places[0][z]), math.ceil(places[0][z]) + 1):
                weight = one - abs(places[0][z] - np.float32(layer))
                upper, lower = grid[layer, top], grid[layer, math.ceil(places[1][y])]
                for x in range(codes.shape[2]):
                    left, code = np.uint32(places[2][x]), codes[z, y, x]
                    right = min(np.uint32(left + 1), last)
                    before = upper[left, code] + down * (lower[left, code] - upper[left, code])
                    after = upper[right, code] + down * (lower[right, code] - upper[right, code])
                    across = places[2][x] - np.float32(left)
                    plane[z, y, x] += weight * (before + across * (after - before))
