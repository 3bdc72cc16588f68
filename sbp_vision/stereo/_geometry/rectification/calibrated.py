"""Rectifying with a rig: turn both cameras to look one way, and check that on the pair itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval

from ...._cameras import Calibration, Camera, Rig, Size
from ..lenses import project, source_map, unproject
from .epipolar import epipolar_error, fit_epipolar, truncated_error
from .features import LEAST_POINTS, Correspondences
from .sizes import SizedRig
from .warps import Rectification, Warp

_WIDEST = np.tan(np.radians(60))  # half of a rectified view's longer side, in focal lengths
_ZOOMS = np.linspace(0.7, 1, 31)  # of the lenses' own focal length; beyond 1 nothing is gained
_MOST_AHEAD = 0.8  # the share of the baseline that may lie along the cameras' axis
_EMPTY = 0.95  # a rectified view of which the lens did not see this share is useless
_TOE_IN = 0.1  # of the width; cameras that converge more get a principal point each

# Epipolar errors, in pixels for each 1000 of the longer side and never less than in all.
_POOR_FIT = 1.5  # beyond this the user is told
_NO_FIT = 25.0  # beyond this no small correction is the right one
_NEAR = 2.0  # a likely match is believed within this
_LEAST_GAIN = 0.97  # a correction must leave less than this share, on points that it was not shown

# The lenses' own errors are made up for by moving the right view's pixels up or down, by a
# polynomial with these powers of x and y. Pitch and roll stand for the two that are left out.
_POWERS = [(i, j) for i in range(5) for j in range(5 - i) if (i, j) not in ((0, 0), (1, 0))]


class RectifiedCameras(NamedTuple):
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


def rectification(options: Sequence[SizedRig], shared: Correspondences) -> Rectification:
    """Return the maps of the candidate rig that fits the correspondences, corrected by them."""
    points = shared.sure
    rig, notes = _best(options, points) if points.shape[1] >= LEAST_POINTS else options[0]
    if rig.calibration:
        return Rectification(calibration=rig.calibration, notes=notes)
    ideal, correction = _rectified_cameras(rig), None
    rays = _in_view(ideal, points)
    if len(rays[0]) >= LEAST_POINTS:
        ideal = _converged(ideal, rays)
        before = epipolar_error(_residuals(ideal, rays))
        if before < _NO_FIT * _unit(ideal):
            rough, correction = _refined(ideal, rays, before)
            is_near = abs(_residuals(rough, rough.rays(shared.likely), correction)) < _NEAR * _unit(
                ideal
            )
            more = _in_view(ideal, shared.joined(is_near))
            ideal, correction = _refined(ideal, more, before)
        if before > _POOR_FIT * _unit(ideal):
            after = epipolar_error(_residuals(ideal, rays, correction))
            notes = [*notes, _mismatch_warning(rig, points, before, after)]
    warps = [_warp(ideal, 0, None), _warp(ideal, 1, correction)]
    if any(warp.unseen is not None and warp.unseen.mean() > _EMPTY for warp in warps):
        raise ValueError("the calibration does not fit the views: rectified, they would be empty")
    (cx, cy), (other, _) = ideal.centres.tolist()
    calibration = Calibration(
        ideal.focal, rig.baseline, other - cx, cx, cy, *ideal.size, rotation=ideal.rotations[0]
    )
    return Rectification(
        warps[:: -1 if ideal.exchanged else 1], ideal.exchanged, calibration, notes
    )


def _best(options: Sequence[SizedRig], points: np.ndarray) -> SizedRig:
    """Keep the likeliest candidate, unless another has a clearly lower epipolar error."""
    if len(options) == 1:
        return options[0]
    errors = [_error(option.rig, points) for option in options]
    return next(
        o for o, error in zip(options, errors, strict=True) if error < 2 * min(errors) + 0.2
    )


def _error(rig: Rig, points: np.ndarray) -> float:
    ideal = _rectified_cameras(rig)
    return epipolar_error(_residuals(ideal, ideal.rays(points)))


def _unit(ideal: RectifiedCameras) -> float:
    return max(1.0, max(ideal.size) / 1000)


def _rectified_cameras(rig: Rig) -> RectifiedCameras:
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
    shape = RectifiedCameras(cameras, rotations, exchanged, size, own, np.zeros((2, 2)))
    middle = _middles(shape).mean(0) / own
    # The widest view that both lenses fill, and if there is none, the lenses' own scale.
    for focal in np.maximum(own * _ZOOMS, max(size) / 2 / _WIDEST).tolist():
        centre = np.subtract(size, 1) / 2 - focal * middle
        ideal = shape._replace(focal=focal, centres=np.stack([centre, centre]))
        if _is_filled(ideal):
            break
    return ideal


def _middles(ideal: RectifiedCameras) -> np.ndarray:
    """Return where the middle of each camera's image falls."""
    rays = [unproject(c, (np.array([c.size], float) - 1) / 2) for c in ideal.cameras]
    return ideal.pixels([np.where(np.isnan(ray), (0, 0, 1), ray) for ray in rays])[:, 0]


def _is_filled(ideal: RectifiedCameras) -> bool:
    steps = np.linspace(0, 1, 17)
    edge = np.array([p for s in steps for p in ((s, 0), (s, 1), (0, s), (1, s))])
    # With room for the pair's own correction.
    edge = np.c_[edge * np.add(ideal.size, 1) - 1, np.ones(len(edge))]
    return all(
        _inside(project(camera, edge @ ideal.to_rays(side).T), camera.size).all()
        for side, camera in enumerate(ideal.cameras)
    )


def _inside(pixels: np.ndarray, size: Size | None) -> np.ndarray:
    return np.asarray(((pixels >= 0) & (pixels <= np.subtract(size or 0, 1))).all(-1))


def _in_view(ideal: RectifiedCameras, points: np.ndarray) -> list[np.ndarray]:
    """Return the rays of the points that lie in the rectified views, or not far outside."""
    rays = ideal.rays(points)
    kept = (abs(ideal.pixels(rays) / ideal.size - 0.5) < (1, 0.6)).all((0, 2))
    return [ray[kept] for ray in rays]


def _converged(ideal: RectifiedCameras, rays: Sequence[np.ndarray]) -> RectifiedCameras:
    """Bring converging cameras' views over each other, as far as leaves disparities positive."""
    left, right = ideal.pixels(rays)[..., 0]
    gap = min(-np.diff(_middles(ideal)[:, 0])[0], 0.7 * np.percentile(left - right, 5))
    if gap < _TOE_IN * ideal.size[0]:
        return ideal
    return ideal._replace(centres=ideal.centres + np.array([[-gap / 2, 0], [gap / 2, 0]]))


def _residuals(
    ideal: RectifiedCameras, rays: Sequence[np.ndarray], correction: np.ndarray | None = None
) -> np.ndarray:
    left, right = ideal.pixels(rays)
    residuals = right[:, 1] - left[:, 1]
    return (
        residuals
        if correction is None
        else residuals + _vertical_shift(correction, ideal.size, *right.T)
    )


def _vertical_shift(correction: np.ndarray, size: Size, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return how far the right view's pixels move down."""
    u, v = ((2 * values - (n - 1)) / max(size) for values, n in zip((x, y), size, strict=True))
    terms = np.zeros((5, 5), v.dtype)
    terms[tuple(np.transpose(_POWERS))] = correction
    return polyval(u, polyval(v, terms.T), tensor=False)


def _refined(
    ideal: RectifiedCameras, rays: Sequence[np.ndarray], error: float
) -> tuple[RectifiedCameras, np.ndarray | None]:
    """Reduce the epipolar error. The vergence sets depth but is not observable, so it stays."""
    import cv2

    def turned(parameters: np.ndarray) -> RectifiedCameras:
        pitch, roll, both_roll, both_yaw = parameters[:4] / ideal.focal
        own, both = (
            cv2.Rodrigues(np.array(v))[0] for v in ([pitch, 0, roll], [0, both_yaw, both_roll])
        )
        left, right = ideal.rotations
        return ideal._replace(rotations=(both @ left, both @ own @ right))

    # Each parameter's prior, in pixels. A large error comes from the pose, and not from the lenses.
    size = max(error, 0.2)
    corrections = [3 * (size if i + j < 2 else min(size, 0.7 * _unit(ideal))) for i, j in _POWERS]
    priors = np.r_[2 * size, 2 * size, 4 * size, 4 * size, corrections]

    def fitted(chosen: slice) -> np.ndarray:
        some = [ray[chosen] for ray in rays]
        return fit_epipolar(
            lambda p: _residuals(turned(p), some, p[4:]), 0 * priors, priors, 4 * error + 0.2
        )

    halves = slice(0, None, 2), slice(1, None, 2)
    unseen = np.concatenate(
        [
            _residuals(turned(p), [ray[other] for ray in rays], p[4:])
            for p, other in zip(map(fitted, halves), halves[::-1], strict=True)
        ]
    )
    tolerance = 3 * error + 0.1
    if truncated_error(unseen, tolerance) >= _LEAST_GAIN * truncated_error(
        _residuals(ideal, rays), tolerance
    ):
        return ideal, None
    parameters = fitted(slice(None))
    return turned(parameters), parameters[4:]


def _mismatch_warning(rig: Rig, points: np.ndarray, before: float, after: float) -> str:
    if epipolar_error(points[1, :, 1] - points[0, :, 1]) < min(0.6, before / 4):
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


def _warp(ideal: RectifiedCameras, side: int, correction: np.ndarray | None) -> Warp:
    camera = ideal.cameras[side]
    source = source_map(camera, ideal.to_rays(side), ideal.size)
    if correction is not None:
        x, y = (np.arange(n, dtype=np.float32) for n in ideal.size)
        source -= np.gradient(source, axis=1) * _vertical_shift(
            correction, ideal.size, x, y[:, None]
        )
    assert camera.size
    return Warp(source, camera.size)
