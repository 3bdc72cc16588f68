"""Overlapping tiles, and how many of them fit into a memory budget.

The grid of tiles follows from the image's size alone, and the budget only sets how many are
solved at once. So the result is the same under every budget that holds one whole tile.
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from ..._runtime.memory import require
from .._interpolation import THUMBNAIL_STEP

#: Pixels that a tile reads beyond each side of its core. Cores start at multiples of this too,
#: so that the DCT blocks, the U-Nets' strides and the thumbnail line up in every tile.
HALO = THUMBNAIL_STEP

_MOST_AT_ONCE = 4  # beyond this, more threads for each tile use less memory than more tiles
#: Pixels. From here on an image is cut in two even if one tile would hold it: threads that have
#: a tile each gain far more than threads that share every step of one.
_WORTH_TWO = 120_000


class Tile(NamedTuple):
    core: tuple[slice, slice]
    outer: tuple[slice, slice]

    @property
    def corner(self) -> tuple[int, int]:
        return self.outer[0].start, self.outer[1].start

    @property
    def inner(self) -> tuple[slice, ...]:
        """The core's place within the outer part."""
        return tuple(
            slice(core.start - outer.start, core.stop - outer.start)
            for core, outer in zip(self.core, self.outer, strict=True)
        )


@dataclass(frozen=True)
class Tiling:
    rows: tuple[int, ...]  # where cores meet, with both ends
    columns: tuple[int, ...]
    at_once: int

    def tile(self, row: int, column: int) -> Tile:
        down, across = _span(self.rows, row), _span(self.columns, column)
        return Tile((down[0], across[0]), (down[1], across[1]))

    def tiles(self) -> list[Tile]:
        places = product(range(len(self.rows) - 1), range(len(self.columns) - 1))
        return [self.tile(*place) for place in places]


def plan(
    shape: tuple[int, int], side: int, bytes_per_pixel: int, fixed: int, allowed: int, workers: int
) -> Tiling:
    """Return tiles of at most `side` pixels with their halo, or smaller ones to fit the budget.

    `fixed` is what the job needs beside its tiles, in bytes.
    """
    for most in range(side, 2 * HALO, -HALO):
        rows, columns = (_cuts(size, most) for size in shape)
        if len(rows) == len(columns) == 2 and shape[0] * shape[1] >= _WORTH_TWO:
            rows, columns = _halves(shape)
        needed = bytes_per_pixel * _longest(rows) * _longest(columns)
        if fixed + needed <= allowed:
            break
    require(fixed + needed, allowed, f"denoising {shape[1]} × {shape[0]} pixels")
    count = (len(rows) - 1) * (len(columns) - 1)
    at_once = min(workers, _MOST_AT_ONCE, (allowed - fixed) // needed, count)
    return Tiling(rows, columns, at_once)


def _cuts(size: int, most: int) -> tuple[int, ...]:
    if size <= most:
        return 0, size
    steps = size // HALO  # the remainder goes to the last tile, which has a halo on one side only
    count = max(-(-steps // (most // HALO - 2)), 2)
    return *(steps * index // count * HALO for index in range(count)), size


def _halves(shape: tuple[int, int]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    height, width = shape
    middle = round(max(shape) / (2 * HALO)) * HALO
    return (
        ((0, middle, height), (0, width)) if height > width else ((0, height), (0, middle, width))
    )


def _span(cuts: tuple[int, ...], index: int) -> tuple[slice, slice]:
    """Return one core along an axis, and the same with its halo."""
    start, stop = cuts[index : index + 2]
    return slice(start, stop), slice(max(start - HALO, 0), min(stop + HALO, cuts[-1]))


def _longest(cuts: tuple[int, ...]) -> int:
    outers = (_span(cuts, index)[1] for index in range(len(cuts) - 1))
    return max(outer.stop - outer.start for outer in outers)
