"""Rectifying with a rig: turn both cameras to look one way, and check that on the pair itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ...._cameras import Calibration, Camera, Rig, Size
from ..lenses import project, source_map, unproject
from .features import LEAST_POINTS, SharedPoints
from .rows import fit_rows, misfit, row_error
from .sizes import SizedRig
from .warps import Rectification, Warp

_WIDEST = np.tan(np.radians(60))  # half of a rectified view's longer side, in focal lengths
_ZOOMS = np.linspace(0.7, 1, 31)  # of the lenses' own focal length; beyond 1 nothing is gained
_MOST_AHEAD = 0.8  # the share of the baseline that may lie along the cameras' axis
_TOE_IN = 0.1  # of the width; cameras that converge more get a principal point each

# The rows' differences, in pixels for each 1000 of the longer side and never less than in all.
_POOR_FIT = 1.5  # beyond this the user is told
_NO_FIT = 25.0  # beyond this no small correction is the right one
_NEAR = 2.0  # a likely match is believed within this
_LEAST_GAIN = 0.97  # a correction must leave less than this share, on points that it was not shown

# The lenses' own errors are made up for by moving the right view's pixels up or down, by a
# polynomial with these powers of x and y. Pitch and roll stand for the two that are left out.
_POWERS = [(i, j) for i in range(5) for j in range(5 - i) if (i, j) not in ((0, 0), (1, 0))]


class Framing(NamedTuple):
    """The two ideal cameras that the real ones are turned into."""

    cameras: tuple[Camera, Camera]  # left and right
    rotations: tuple[np.ndarray, np.ndarray]  # from each one's frame into the rectified one
    exchanged: bool
    size: Size
    focal: float
    centres: np.ndarray  # [2, 2]: each view's principal point

    def pixels(self, rays: Sequence[np.ndarray]) -> np.ndarray:
        """Return [2, N, 2]: where the left and right cameras' rays fall in the rectified views."""
        turned = np.stack([ray @ turn.T for ray, turn in zip(rays, self.rotations, strict=True)])
        return self.focal * turned[..., :2] / turned[..., 2:] + self.centres[:, None]

    def rays(self, points: np.ndarray) -> list[np.ndarray]:
        ordered = points[::-1] if self.exchanged else points
        return list(map(unproject, self.cameras, ordered))

    def to_rays(self, side: int) -> np.ndarray:
        (cx, cy), f = self.centres[side], self.focal
        return self.rotations[side].T @ np.array([[1, 0, -cx], [0, 1, -cy], [0, 0, f]]) / f


def rectification(options: Sequence[SizedRig], shared: SharedPoints) -> Rectification:
    """Return the maps of the reading that fits the shared points, corrected by them."""
    points = shared.sure
    rig, notes = _best(options, points) if points.shape[1] >= LEAST_POINTS else options[0]
    if rig.calibration:
        return Rectification(calibration=rig.calibration, notes=notes)
    framing, bend = _framing(rig), None
    rays = _in_view(framing, points)
    if len(rays[0]) >= LEAST_POINTS:
        framing = _converged(framing, rays)
        before = row_error(_drops(framing, rays))
        if before < _NO_FIT * _unit(framing):
            rough, bend = _refined(framing, rays, before)
            is_near = abs(_drops(rough, rough.rays(shared.likely), bend)) < _NEAR * _unit(framing)
            more = _in_view(framing, shared.joined(is_near))
            framing, bend = _refined(framing, more, before)
        if before > _POOR_FIT * _unit(framing):
            after = row_error(_drops(framing, rays, bend))
            notes = [*notes, _complaint(rig, points, before, after)]
    warps = [_warp(framing, 0, None), _warp(framing, 1, bend)]
    if any(warp.unseen is not None and warp.unseen.mean() > 0.95 for warp in warps):
        raise ValueError("the calibration does not fit the views: rectified, they would be empty")
    (cx, cy), (other, _) = framing.centres.tolist()
    calibration = Calibration(framing.focal, rig.baseline, other - cx, cx, cy, *framing.size)
    return Rectification(
        warps[:: -1 if framing.exchanged else 1], framing.exchanged, calibration, notes
    )


def _best(options: Sequence[SizedRig], points: np.ndarray) -> SizedRig:
    """Keep the likeliest reading, unless the rows clearly speak for another."""
    if len(options) == 1:
        return options[0]
    errors = [_error(option.rig, points) for option in options]
    return next(
        o for o, error in zip(options, errors, strict=True) if error < 2 * min(errors) + 0.2
    )


def _error(rig: Rig, points: np.ndarray) -> float:
    framing = _framing(rig)
    return row_error(_drops(framing, framing.rays(points)))


def _unit(framing: Framing) -> float:
    return max(1.0, max(framing.size) / 1000)


def _framing(rig: Rig) -> Framing:
    along = -rig.rotation.T @ rig.translation / rig.baseline  # towards the second camera
    ahead = rig.rotation[2] + (0, 0, 1)
    if np.linalg.norm(ahead) < 1 or abs(along @ ahead) > _MOST_AHEAD * np.linalg.norm(ahead):
        raise ValueError(
            "the rig's cameras are one behind the other, or look different ways, so their views "
            "cannot be rectified; check its rotation and translation"
        )
    is_upright = abs(along[0]) >= abs(along[1])
    exchanged = bool(is_upright and along[0] < 0)
    along = -along if exchanged else along
    down = np.cross(ahead, along) / np.linalg.norm(np.cross(ahead, along))
    turn = np.stack([along, down, np.cross(along, down)])
    cameras, rotations = (rig.first, rig.second), (turn, turn @ rig.rotation.T)
    if exchanged:
        cameras, rotations = cameras[::-1], rotations[::-1]
    assert cameras[0].size
    size = cameras[0].size if is_upright else cameras[0].size[::-1]
    own = float(np.diag(cameras[0].matrix)[:2].mean())
    shape = Framing(cameras, rotations, exchanged, size, own, np.zeros((2, 2)))
    middle = _middles(shape).mean(0) / own
    # The widest view that both lenses fill, and if there is none, the lenses' own scale.
    for focal in np.maximum(own * _ZOOMS, max(size) / 2 / _WIDEST).tolist():
        centre = np.subtract(size, 1) / 2 - focal * middle
        framing = shape._replace(focal=focal, centres=np.stack([centre, centre]))
        if _is_filled(framing):
            break
    return framing


def _middles(framing: Framing) -> np.ndarray:
    """Return where the middle of each camera's picture falls."""
    rays = [unproject(c, (np.array([c.size], float) - 1) / 2) for c in framing.cameras]
    return framing.pixels([np.where(np.isnan(ray), (0, 0, 1), ray) for ray in rays])[:, 0]


def _is_filled(framing: Framing) -> bool:
    steps = np.linspace(0, 1, 17)
    edge = np.array([p for s in steps for p in ((s, 0), (s, 1), (0, s), (1, s))])
    # With room for the pair's own correction.
    edge = np.c_[edge * np.add(framing.size, 1) - 1, np.ones(len(edge))]
    return all(
        _inside(project(camera, edge @ framing.to_rays(side).T), camera.size).all()
        for side, camera in enumerate(framing.cameras)
    )


def _inside(pixels: np.ndarray, size: Size | None) -> np.ndarray:
    return np.asarray(((pixels >= 0) & (pixels <= np.subtract(size or 0, 1))).all(-1))


def _in_view(framing: Framing, points: np.ndarray) -> list[np.ndarray]:
    """Return the rays of the points that lie in the rectified views, or not far outside."""
    rays = framing.rays(points)
    kept = (abs(framing.pixels(rays) / framing.size - 0.5) < (1, 0.6)).all((0, 2))
    return [ray[kept] for ray in rays]


def _converged(framing: Framing, rays: Sequence[np.ndarray]) -> Framing:
    """Bring converging cameras' views over each other, as far as leaves disparities positive."""
    left, right = framing.pixels(rays)[..., 0]
    gap = min(-np.diff(_middles(framing)[:, 0])[0], 0.7 * np.percentile(left - right, 5))
    if gap < _TOE_IN * framing.size[0]:
        return framing
    return framing._replace(centres=framing.centres + np.array([[-gap / 2, 0], [gap / 2, 0]]))


def _drops(
    framing: Framing, rays: Sequence[np.ndarray], bend: np.ndarray | None = None
) -> np.ndarray:
    left, right = framing.pixels(rays)
    drops = right[:, 1] - left[:, 1]
    return drops if bend is None else drops + _bent(bend, framing.size, *right.T)


def _bent(bend: np.ndarray, size: Size, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return how far the right view's pixels move down."""
    u, v = ((2 * values - (n - 1)) / max(size) for values, n in zip((x, y), size, strict=True))
    terms = np.zeros((5, 5), v.dtype)
    terms[tuple(np.transpose(_POWERS))] = bend
    return polyval(u, polyval(v, terms.T), tensor=False)


def _refined(
    framing: Framing, rays: Sequence[np.ndarray], error: float
) -> tuple[Framing, np.ndarray | None]:
    """Correct what the rows can show. The angle between the cameras, which sets depth, stays."""
    import cv2

    def turned(parameters: np.ndarray) -> Framing:
        pitch, roll, both_roll, both_yaw = parameters[:4] / framing.focal
        own, both = (
            cv2.Rodrigues(np.array(v))[0] for v in ([pitch, 0, roll], [0, both_yaw, both_roll])
        )
        left, right = framing.rotations
        return framing._replace(rotations=(both @ left, both @ own @ right))

    # How far each parameter is expected to be off, in pixels. A knock bends no lens.
    size = max(error, 0.2)
    bends = [3 * (size if i + j < 2 else min(size, 0.7 * _unit(framing))) for i, j in _POWERS]
    spreads = np.r_[2 * size, 2 * size, 4 * size, 4 * size, bends]

    def fitted(chosen: slice) -> np.ndarray:
        some = [ray[chosen] for ray in rays]
        return fit_rows(
            lambda p: _drops(turned(p), some, p[4:]), 0 * spreads, spreads, 4 * error + 0.2
        )

    halves = slice(0, None, 2), slice(1, None, 2)
    unseen = np.concatenate(
        [
            _drops(turned(p), [ray[other] for ray in rays], p[4:])
            for p, other in zip(map(fitted, halves), halves[::-1], strict=True)
        ]
    )
    tolerance = 3 * error + 0.1
    if misfit(unseen, tolerance) >= _LEAST_GAIN * misfit(_drops(framing, rays), tolerance):
        return framing, None
    parameters = fitted(slice(None))
    return turned(parameters), parameters[4:]


def _complaint(rig: Rig, points: np.ndarray, before: float, after: float) -> str:
    if row_error(points[1, :, 1] - points[0, :, 1]) < min(0.6, before / 4):
        advice = "they agree without it, so the views look rectified already"
    elif _error(rig, points[::-1]) < before / 3:
        advice = "they agree with the views swapped, so give them in the rig's order"
    elif after < min(1.0, before / 3):
        advice = "they were realigned from the pair, but depth may be wrong, so calibrate again"
    else:
        advice = "check that it is these cameras', in this mode, or calibrate again"
    return (
        f"the calibration does not fit the views: once rectified, their rows still disagree by "
        f"{before:.1f} pixels; {advice}"
    )


def _warp(framing: Framing, side: int, bend: np.ndarray | None) -> Warp:
    camera = framing.cameras[side]
    source = source_map(camera, framing.to_rays(side), framing.size)
    if bend is not None:
        x, y = (np.arange(n, dtype=np.float32) for n in framing.size)
        source -= np.gradient(source, axis=1) * _bent(bend, framing.size, x, y[:, None])
    assert camera.size
    return Warp(source, camera.size)
