"""Sub-pixel refinement, by the variational model of Brox et al. (2004).

Brightness and gradient constancy are normalised as by Zimmer et al. (2011), and the smoothness term
is weak across the image's edges. Each warp's linear system is relaxed by red-black SOR.
"""

from typing import Any, NamedTuple

import cv2
import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, inline, kernel
from ..._runtime.lanes import WIDTH, load, pointer, splat, store, window
from ..._runtime.roots import sqrt
from ..._runtime.threads import run_split
from ..._views.view import GREY_STEPS, View
from .._constants import FlowConstants

#: Tiles are refined apart, so that they fit the cache; each has a halo that is then dropped.
_TILE, _HALO = (112, 400), 8  # pixels
_BORDER = 2  # rows around a tile's planes, for the derivatives
_OVERRELAXATION = 1.8
_SHADING_WINDOW = 31  # pixels; changes of brightness on larger scales are ignored
_MEDIANS = 5, 3  # pixels a side of the median filter after each warp, and after the last

_LEAST_EDGE_WEIGHT = 0.02  # of the smoothness, across the strongest edge
_RIDGE = 1e-3  # holds a pixel that has neither data nor neighbours where it is

# A tile's planes. First the flow, and where it was linearised; the first frame, the second one
# warped, which pixels have a data term, and the smoothness term's weights.
_U, _V, _U0, _V0, _FIRST, _SECOND, _SEEN, _EDGES = range(8)
# Then each pixel's linear system: the reciprocals of its diagonal, the entry off it, its right-hand
# sides, and the links to the next pixel across and down.
_INVERSE_UU, _INVERSE_VV, _UV, _BU, _BV, _RIGHT, _BELOW, _PLANES = range(8, 16)


class _RobustTerms(NamedTuple):
    brightness_weight: np.float32
    gradient_floor: np.float32
    data_epsilon: np.float32
    smooth_epsilon: np.float32


def refine(
    views: tuple[View, View],
    flow: np.ndarray,
    seen: np.ndarray,
    constants: FlowConstants,
    workers: int,
) -> np.ndarray:
    """Return ``[H, W, 2]`` from planes ``[2, H, W]``; only the pixels `seen` have a data term."""
    first, second = (_without_shading(view, constants) for view in views)
    refined = np.empty((*first.shape, 2), np.float32)
    tiles = [
        (y, x) for y in _spans(first.shape[0], _TILE[0]) for x in _spans(first.shape[1], _TILE[1])
    ]

    def job(start: int, stop: int) -> None:
        for (rows, kept_rows), (columns, kept_columns) in tiles[start:stop]:
            u, v = _refine_tile(first, second, flow, seen, (rows, columns), constants)
            kept = kept_rows, kept_columns
            refined[rows, columns][kept] = cv2.merge([u[kept], v[kept]])

    run_split(job, len(tiles), workers)
    return refined


def _without_shading(view: View, constants: FlowConstants) -> np.ndarray:
    mean = cv2.blur(view.grey, (_SHADING_WINDOW, _SHADING_WINDOW))
    detail = np.multiply(cv2.subtract(view.grey, mean), 1 / GREY_STEPS, dtype=np.float32)
    return cv2.GaussianBlur(detail, (3, 3), constants.variational_blur)


def _spans(length: int, longest: int) -> list[tuple[slice, slice]]:
    """Return even parts of an axis with their halos, and what is kept of each."""
    size = -(-length // -(-length // longest))
    spans = []
    for start in range(0, length, size):
        halo = min(start, _HALO)
        spans.append(
            (slice(start - halo, min(start + size + _HALO, length)), slice(halo, halo + size))
        )
    return spans


def _refine_tile(
    first: np.ndarray,
    second: np.ndarray,
    flow: np.ndarray,
    seen: np.ndarray,
    tile: tuple[slice, slice],
    constants: FlowConstants,
) -> np.ndarray:
    height, width = first[tile].shape
    planes = lanes.aligned((_PLANES, height + 2 * _BORDER, lanes.padded(width) + WIDTH))
    planes.fill(0)
    inner = planes[:, _BORDER:-_BORDER, :width]
    inner[_U], inner[_V], inner[_FIRST] = flow[0][tile], flow[1][tile], first[tile]
    _weigh_edges(planes, width, constants.smoothness, constants.smooth_colour)
    terms = _RobustTerms(*(np.float32(getattr(constants, name)) for name in _RobustTerms._fields))
    y, x = (np.arange(span.start, span.stop, dtype=np.float32) for span in tile)
    for warp in range(constants.warps):
        across, down = inner[_U] + x, inner[_V] + y[:, None]
        inner[_SECOND] = cv2.remap(
            second, across, down, cv2.INTER_CUBIC, None, cv2.BORDER_REPLICATE
        )
        if not warp:
            has_data = (across > 0) & (across < first.shape[1] - 1)
            has_data &= (down > 0) & (down < first.shape[0] - 1) & seen[tile]
            core = np.s_[_BORDER:-_BORDER, _BORDER:-_BORDER]  # derivatives elsewhere leave the tile
            inner[_SEEN][core] = has_data[core]
        planes[_U0 : _V0 + 1] = planes[_U : _V + 1]
        for _ in range(constants.reweightings):
            _link(planes, terms.smooth_epsilon)
            _linearise(planes, terms)
            _relax(planes, constants.relaxations)
        for plane in _U, _V:
            inner[plane] = cv2.medianBlur(inner[plane], _MEDIANS[warp + 1 == constants.warps])
    return inner[_U : _V + 1]


@inline
def _get(planes: np.ndarray, plane: int, at: int) -> Any:
    return load(planes, plane * planes.shape[1] * planes.shape[2] + at)


@inline
def _put(planes: np.ndarray, plane: int, at: int, value: Any) -> None:
    store(planes, plane * planes.shape[1] * planes.shape[2] + at, value)


@inline
def _rise(planes: np.ndarray, plane: int, at: int, step: int) -> Any:
    return _get(planes, plane, at + step) - _get(planes, plane, at)


@kernel
def _weigh_edges(planes: np.ndarray, width: int, smoothness: float, reach: float) -> None:
    """Write the smoothness term's weights; they stay zero outside the tile, which cuts it off."""
    _, rows, pitch = planes.shape
    for row in range(_BORDER, rows - _BORDER):
        for x in range(0, width, WIDTH):
            at = row * pitch + x
            across, down = _rise(planes, _FIRST, at, 1), _rise(planes, _FIRST, at, pitch)
            weight = lanes.exp(sqrt(across * across + down * down) / -reach) + _LEAST_EDGE_WEIGHT
            _put(planes, _EDGES, at, lanes.select(lanes.ramp() < width - x, weight * smoothness, 0))


@kernel
def _link(planes: np.ndarray, epsilon: Float) -> None:
    """Write the links of the total variation, as weighted at the present flow."""
    _, rows, pitch = planes.shape
    for at in range(_BORDER * pitch, (rows - _BORDER) * pitch, WIDTH):
        has_right, has_below = (
            _get(planes, _EDGES, at + 1) > 0,
            _get(planes, _EDGES, at + pitch) > 0,
        )
        ux, vx = _rise(planes, _U, at, 1), _rise(planes, _V, at, 1)
        uy, vy = _rise(planes, _U, at, pitch), _rise(planes, _V, at, pitch)
        across, down = (
            lanes.select(has_right, ux * ux + vx * vx, 0),
            lanes.select(has_below, uy * uy + vy * vy, 0),
        )
        weight = _get(planes, _EDGES, at) / sqrt(across + down + epsilon * epsilon)
        _put(planes, _RIGHT, at, lanes.select(has_right, weight, 0))
        _put(planes, _BELOW, at, lanes.select(has_below, weight, 0))


@inline
def _slope(image: Any, step: int) -> Any:
    near, far = (
        load(image, step) - load(image, -step),
        load(image, 2 * step) - load(image, -2 * step),
    )
    return near * (8 / 12) - far * (1 / 12)


@inline
def _derivatives(planes: np.ndarray, plane: int, at: int) -> Any:
    """Return an image's value, its two first derivatives, and the second ones: xx, xy and yy."""
    _, rows, pitch = planes.shape
    image = pointer(planes, plane * rows * pitch + at)
    value = load(image, 0)
    xx = load(image, 1) + load(image, -1) - value * 2
    yy = load(image, pitch) + load(image, -pitch) - value * 2
    xy = (
        load(image, pitch + 1)
        + load(image, -pitch - 1)
        - load(image, pitch - 1)
        - load(image, 1 - pitch)
    )
    return value, _slope(image, 1), _slope(image, pitch), xx, xy * 0.25, yy


@kernel
def _linearise(planes: np.ndarray, terms: _RobustTerms) -> None:
    """Write each pixel's linear system, with the robust data terms weighted at the present flow.

    x, y and t name the derivatives of brightness; r is a residual and n its normalisation.
    """
    _, rows, pitch = planes.shape
    floor, epsilon = terms.gradient_floor**2, terms.data_epsilon**2
    for at in range(_BORDER * pitch, (rows - _BORDER) * pitch, WIDTH):
        a, ax, ay, axx, axy, ayy = _derivatives(planes, _FIRST, at)
        b, bx, by, bxx, bxy, byy = _derivatives(planes, _SECOND, at)
        x, y, t, xt, yt = (ax + bx) * 0.5, (ay + by) * 0.5, b - a, bx - ax, by - ay
        xx, xy, yy = (axx + bxx) * 0.5, (axy + bxy) * 0.5, (ayy + byy) * 0.5
        u0, v0, seen = _get(planes, _U0, at), _get(planes, _V0, at), _get(planes, _SEEN, at)
        du, dv = _get(planes, _U, at) - u0, _get(planes, _V, at) - v0
        r, n = t + x * du + y * dv, 1 / (x * x + y * y + floor)
        rx, nx = xt + xx * du + xy * dv, 1 / (xx * xx + xy * xy + floor)
        ry, ny = yt + xy * du + yy * dv, 1 / (xy * xy + yy * yy + floor)
        w = seen * terms.brightness_weight * n / sqrt(n * r * r + epsilon)
        robust = seen / sqrt(nx * rx * rx + ny * ry * ry + epsilon)
        wx, wy = robust * nx, robust * ny
        uu = w * x * x + wx * xx * xx + wy * xy * xy + _RIDGE
        vv = w * y * y + wx * xy * xy + wy * yy * yy + _RIDGE
        uv = w * x * y + wx * xx * xy + wy * xy * yy
        links = _get(planes, _RIGHT, at) + _get(planes, _RIGHT, at - 1)
        links += _get(planes, _BELOW, at) + _get(planes, _BELOW, at - pitch)
        _put(planes, _BU, at, uu * u0 + uv * v0 - (w * x * t + wx * xx * xt + wy * xy * yt))
        _put(planes, _BV, at, uv * u0 + vv * v0 - (w * y * t + wx * xy * xt + wy * yy * yt))
        _put(planes, _INVERSE_UU, at, 1 / (uu + links))
        _put(planes, _INVERSE_VV, at, 1 / (vv + links))
        _put(planes, _UV, at, uv)


@inline
def _vertical_pull(planes: np.ndarray, plane: int, at: int) -> Any:
    pitch = planes.shape[2]
    above = _get(planes, _BELOW, at - pitch) * _get(planes, plane, at - pitch)
    return above + _get(planes, _BELOW, at) * _get(planes, plane, at + pitch)


@kernel
def _relax(planes: np.ndarray, sweeps: int) -> None:
    """Run SOR. Within a vector the even pixels go first, and then the odd ones."""
    _, rows, pitch = planes.shape
    odd = lanes.convert(lanes.convert(lanes.ramp(), np.int32) & 1, np.float32) * _OVERRELAXATION
    for _ in range(sweeps):
        last_u = last_v = splat(0)
        for at in range(_BORDER * pitch, (rows - _BORDER) * pitch, WIDTH):
            west, east, uv = (
                _get(planes, _RIGHT, at - 1),
                _get(planes, _RIGHT, at),
                _get(planes, _UV, at),
            )
            pull_u = _get(planes, _BU, at) + _vertical_pull(planes, _U, at)
            pull_v = _get(planes, _BV, at) + _vertical_pull(planes, _V, at)
            u, next_u = _get(planes, _U, at), _get(planes, _U, at + WIDTH)
            v, next_v = _get(planes, _V, at), _get(planes, _V, at + WIDTH)
            for step in (_OVERRELAXATION - odd, odd):
                sum_u = pull_u + west * window(last_u, u, 15) + east * window(u, next_u, 1)
                sum_v = pull_v + west * window(last_v, v, 15) + east * window(v, next_v, 1)
                u += ((sum_u - uv * v) * _get(planes, _INVERSE_UU, at) - u) * step
                v += ((sum_v - uv * u) * _get(planes, _INVERSE_VV, at) - v) * step
            _put(planes, _U, at, u)
            _put(planes, _V, at, v)
            last_u, last_v = u, v
