"""Sparse corner matching in two dimensions, which shows the pair's real epipolar geometry."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel, subroutine
from ..._runtime.lanes import WIDTH, load, load_raw, total
from ..._runtime.threads import run_split
from .._vectors import byte_gap
from .._views import GREY_STEPS, Views, block_means

_COARSE_PIXELS = 40_000  # the search runs on the first halving that has no more
_CELLS = 220  # each gives its best corner
_CORNER_GRAIN = 50
_ROWS_SEARCHED = 4  # coarse rows, up and down
_PATCH = 8  # side of the patches of the coarse search
_BYTES = 32
_RATIO_TEST = 0.75  # the most that the best cost may be of the second best
_TRACKED_ROWS = 9  # the patches that are tracked are this high, and one vector wide
_LEAST_CORRELATION = 0.85


class CornerMatches(NamedTuple):
    """Corners of the left view that were found in the right, in pixels."""

    x: np.ndarray  # in the right view
    y: np.ndarray
    disparity: np.ndarray
    y_offset: np.ndarray  # how much lower the match lies than the corner
    tried: int


def match_corners(views: Views, workers: int = 1) -> CornerMatches:
    """Match corners over the whole width and several rows, and refine them to part of a pixel."""
    levels = [(views.left.grey, views.right.grey)]
    while levels[-1][0].size > _COARSE_PIXELS and min(levels[-1][0].shape) >= 8 * _PATCH:
        levels.append((block_means(levels[-1][0], 2), block_means(levels[-1][1], 2)))
    left, right = map(_texture, levels[-1])
    corners = _corners(left)
    tracks = np.zeros((len(corners), 5), np.float32)  # y, x, y_offset, shift, correlation
    tracks[:, :2] = corners

    def job(start: int, stop: int) -> None:
        part = tracks[start:stop]
        _search(left, right, np.empty((2 * _ROWS_SEARCHED + 1, right.shape[1]), np.uint16), part)
        passed, patches = part[:, 4] > 0, np.empty((2, _TRACKED_ROWS, WIDTH), np.float32)
        found = part[passed]
        for index, (first, second) in enumerate(reversed(levels)):
            found[:, :4] *= 2 if index else 1
            _track(first, second, patches, found)
        part[passed] = found

    run_split(job, len(tracks), workers, max(-(-len(tracks) // workers), _CORNER_GRAIN))
    y, x, y_offset, shift, _ = tracks[tracks[:, 4] > _LEAST_CORRELATION].T.astype(float)
    return CornerMatches(x + shift, y, -shift, y_offset, len(corners))


def _texture(grey: np.ndarray) -> np.ndarray:
    """Return a band of fine detail as bytes, squashed so that exposure matters little."""
    padded = np.pad(grey, 1, "edge").astype(np.float32)
    detail = 4 * padded[1:-1, 1:-1]
    detail -= padded[:-2, 1:-1] + padded[2:, 1:-1] + padded[1:-1, :-2] + padded[1:-1, 2:]
    detail[1:] += detail[:-1]  # a little blur, for matches that fall between two pixels
    detail[:, 1:] += detail[:, :-1]
    texture = np.zeros((len(grey), grey.shape[1] + _BYTES), np.uint8)
    texture[:, :-_BYTES] = 16 + 15.9 * detail / (abs(detail) + 40 * GREY_STEPS)
    return texture


def _corners(texture: np.ndarray) -> np.ndarray:
    """Return the centre of the patch that varies most in both directions, for each cell."""
    height, width = len(texture), texture.shape[1] - _BYTES
    side = max(_PATCH // 2, round((height * width / _CELLS) ** 0.5))
    corners = np.empty((-(-height // side) * -(-width // side), 2), np.int64)
    return corners[: _find_corners(texture, side, corners)]


@kernel
def _find_corners(texture: np.ndarray, side: int, corners: np.ndarray) -> int:
    height, stride = texture.shape
    last_y, last_x, found = height - _PATCH - 1, stride - _BYTES - _PATCH - 1, 0
    for top in range(1, last_y, side):
        for left in range(1, last_x, side):
            strongest = _PATCH * _PATCH  # a mean step of one; anything less is flat
            for y in range(top, min(top + side, last_y), 2):
                for x in range(left, min(left + side, last_x), 2):
                    across = down = lanes.filled(0, np.uint8, _PATCH)
                    for at in range(y * stride + x, (y + _PATCH) * stride, stride):
                        here = load_raw(texture, at, _PATCH)
                        across += byte_gap(here, load_raw(texture, at + 1, _PATCH))
                        down += byte_gap(here, load_raw(texture, at + stride, _PATCH))
                    strength = min(_byte_sum(across), _byte_sum(down))
                    if strength > strongest:
                        strongest = strength
                        corners[found, 0], corners[found, 1] = y + _PATCH // 2, x + _PATCH // 2
            found += strongest > _PATCH * _PATCH
    return found


@inline
def _byte_sum(value: Any) -> int:
    return total(lanes.convert(value, np.int16))


@kernel
def _search(left: np.ndarray, right: np.ndarray, costs: np.ndarray, tracks: np.ndarray) -> None:
    """Find each corner's best whole offset, with a correlation of 1 if it passes the ratio test."""
    height, stride = left.shape
    places = stride - _BYTES - _PATCH + 1
    for track in tracks:
        y, x = int(track[0]) - _PATCH // 2, int(track[1]) - _PATCH // 2
        first, stop = max(y - _ROWS_SEARCHED, 0), min(y + _ROWS_SEARCHED, height - _PATCH) + 1
        best, best_row, best_x = 0xFFFF, 0, 0
        for row in range(stop - first):
            for place in range(0, places, _BYTES):
                cost = _patch_costs(left, y * stride + x, right, (first + row) * stride + place)
                lanes.store_raw(costs, row * stride + place, cost)
            lanes.store_raw(costs, row * stride + places, lanes.filled(0xFFFF, np.uint16, _BYTES))
            for place in range(0, places, _BYTES):
                cost = load_raw(costs, row * stride + place, _BYTES)
                least: Any = np.intp(lanes.least(cost))
                if least < best:
                    best, best_row, best_x = least, row, place + lanes.first_true(cost == least)
        second_best = lanes.filled(0xFFFF, np.uint16, _BYTES)
        for row in range(stop - first):
            if abs(row - best_row) <= 1:
                for place in range(max(best_x - 1, 0), best_x + 2):
                    costs[row, place] = 0xFFFF
            for place in range(0, places, _BYTES):
                second_best = lanes.minimum(
                    second_best, load_raw(costs, row * stride + place, _BYTES)
                )
        track[2], track[3] = first + best_row - y, best_x - x
        track[4] = best < _RATIO_TEST * lanes.least(second_best)


@inline
def _patch_costs(left: np.ndarray, corner: int, right: np.ndarray, place: int) -> Any:
    costs, stride = lanes.filled(0, np.uint16, _BYTES), left.shape[1]
    for row in range(0, _PATCH * stride, stride):
        part = lanes.filled(0, np.uint8, _BYTES)  # textures stay below 32, so a row's sum fits
        for at in range(row, row + _PATCH):
            part += byte_gap(load_raw(right, place + at, _BYTES), lanes.at(left, corner + at))
        costs += lanes.convert(part, np.uint16)
    return costs


@kernel
def _track(left: np.ndarray, right: np.ndarray, patches: np.ndarray, tracks: np.ndarray) -> None:
    """Refine each offset by Lucas and Kanade's steps on patches of zero mean and unit norm."""
    height, width = left.shape
    size = _TRACKED_ROWS * WIDTH
    own, other = lanes.pointer(patches, 0), lanes.pointer(patches, size)
    for track in tracks:
        y, x = track[0] - _TRACKED_ROWS // 2, track[1] - WIDTH // 2
        track[4] = 0
        for _ in range(4):
            other_y, other_x = y + track[2], x + track[3]
            if min(y, x, other_y, other_x) < 0 or not (
                max(y, other_y) < height - _TRACKED_ROWS and max(x, other_x) < width - WIDTH
            ):
                break
            _sample(left, y, x, own)
            _sample(right, other_y, other_x, other)
            y_offset, shift, track[4] = _step(own, other)
            track[2] += y_offset
            track[3] += shift


@subroutine
def _sample(grey: np.ndarray, y: float, x: float, patch: Any) -> None:
    stride, down, across = grey.shape[1], y - int(y), x - int(x)
    sums = squares = above = lanes.splat(0)
    for row in range(_TRACKED_ROWS + 1):
        at = (int(y) + row) * stride + int(x)
        below = load(grey, at) * (1 - across) + load(grey, at + 1) * across
        if row:
            value = above * (1 - down) + below * down
            lanes.store(patch, (row - 1) * WIDTH, value)
            sums += value
        above = below
    mean = total(sums) / (_TRACKED_ROWS * WIDTH)
    for at in range(0, _TRACKED_ROWS * WIDTH, WIDTH):
        squares += (load(patch, at) - mean) * (load(patch, at) - mean)
    scale = 1 / np.sqrt(total(squares) + 1)
    for at in range(0, _TRACKED_ROWS * WIDTH, WIDTH):
        lanes.store(patch, at, (load(patch, at) - mean) * scale)


@inline
def _step(own: Any, other: Any) -> tuple[float, float, float]:
    """Return the move down and across that aligns two patches, and their present correlation."""
    inner = (lanes.ramp() > 0) & (lanes.ramp() < WIDTH - 1)
    xx = xy = yy = rx = ry = squares = lanes.splat(0)
    for at in range(WIDTH, (_TRACKED_ROWS - 1) * WIDTH, WIDTH):
        gx = lanes.select(inner, _rise(own, other, at, 1), 0)
        gy = lanes.select(inner, _rise(own, other, at, WIDTH), 0)
        residual = load(own, at) - load(other, at)
        xx, xy, yy = xx + gx * gx, xy + gx * gy, yy + gy * gy
        rx, ry, squares = rx + gx * residual, ry + gy * residual, squares + residual * residual
    a, b, c = total(xx) + 1e-3, total(xy), total(yy) + 1e-3
    determinant = a * c - b * b
    y_offset = (a * total(ry) - b * total(rx)) / determinant
    shift = (c * total(rx) - b * total(ry)) / determinant
    correlation = 1 - total(squares) * (_TRACKED_ROWS / (_TRACKED_ROWS - 2) / 2)
    return min(max(y_offset, -1), 1), min(max(shift, -1), 1), correlation


@inline
def _rise(own: Any, other: Any, at: int, step: int) -> Any:
    """Return the mean of the two patches' central differences."""
    ahead = load(own, at + step) + load(other, at + step)
    return (ahead - load(own, at - step) - load(other, at - step)) / 4
