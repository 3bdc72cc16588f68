"""Rectifying from the pair alone, by the least warp that makes the epipolar lines rows.

Each view may be rolled and keystoned, the second also zoomed and lifted, and both freed of a radial
distortion. Nothing is moved sideways unasked, so disparities stay much as they were.
"""

from typing import NamedTuple

import numpy as np

from ...._cameras import Size
from .epipolar import epipolar_error, fit_epipolar, truncated_error
from .features import LEAST_POINTS, Correspondences
from .warps import Rectification, Warp

_ENOUGH = 1.1, 0.02  # a simpler warp will do within this factor of the best, plus these pixels
#: The cost, in tolerances, of each squared prior by which both views are warped. A flat scene
#: hardly fixes those parameters, and would be bent far for a hundredth of a pixel.
_WARP_PENALTY = 0.002
_TOLERANCE = 0.002  # of the longer side: a match that is further off is wrong
_MOST_OUTLIERS = 0.08  # with a larger share of such matches, the cameras may not be side by side
_NEGATIVE = 0.95  # the share of negative disparities that shows the views to be swapped


class Warping(NamedTuple):
    """Angles are in radians, and lengths in halves of the longer side."""

    lift: float = 0
    roll: float = 0  # of the second view against the first
    zoom: float = 0
    pitch: float = 0
    yaw: float = 0
    both_roll: float = 0
    both_yaw: float = 0
    barrel: float = 0  # in the division model
    extra_barrel: float = 0
    first_x: float = 0  # the centres of the distortion
    first_y: float = 0
    second_x: float = 0
    second_y: float = 0

    def homography(self, side: int) -> np.ndarray:
        lift, roll, zoom, pitch, yaw = np.multiply(self[:5], side)
        cos, sin = (
            np.exp(zoom) * np.cos(roll + self.both_roll),
            np.exp(zoom) * np.sin(roll + self.both_roll),
        )
        turn = np.array([[cos, -sin, 0], [sin, cos, lift], [0, 0, 1]])
        return np.array([[1, 0, 0], [0, 1, 0], [yaw + self.both_yaw, pitch, 1]]) @ turn

    def lens(self, side: int) -> tuple[float, float, float]:
        x, y = (self.second_x, self.second_y) if side else (self.first_x, self.first_y)
        return self.barrel + side * self.extra_barrel, x, y

    def forward(self, side: int, points: np.ndarray) -> np.ndarray:
        barrel, *centre = self.lens(side)
        offsets = points - centre
        straight = offsets / (1 - barrel * (offsets**2).sum(-1, keepdims=True)) + centre
        matrix = self.homography(side)
        moved = straight @ matrix[:, :2].T + matrix[:, 2]
        return moved[..., :2] / moved[..., 2:]

    def backward(self, side: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        barrel, cx, cy = map(float, self.lens(side))
        u, v, w = (a * x + (b * y + c) for a, b, c in np.linalg.inv(self.homography(side)).tolist())
        with np.errstate(all="ignore"):
            u, v = np.where(w > 0, u / w, np.nan) - cx, v / w - cy
            shrink = 2 / (1 + np.sqrt(1 + 4 * barrel * (u * u + v * v)))
        return np.stack([u * shrink + cx, v * shrink + cy])


_PRIORS = np.array(Warping(0.2, 0.1, 0.05, 0.03, 0.03, 0.03, 0.02, 0.1, 0.01, *[0.03] * 4))
_STAGES = 1, 3, 5, 7, 13  # how many of the parameters are free; up to 5, the first view is kept


def alignment(shared: Correspondences, size: Size, negative: str) -> Rectification | None:
    """Return the warps that align the rows of the correspondences, or None if none does."""
    if shared.sure.shape[1] < LEAST_POINTS:
        return None
    half = max(size) / 2
    sure, likely = ((points - np.subtract(size, 1) / 2) / half for points in shared)
    tolerance = max(1.0, 2 * half * _TOLERANCE)
    warping, residuals = _least_warping(sure, half, tolerance)
    # One camera above the other: the views are turned on their sides, so that columns become rows.
    is_turned = False
    if np.mean(abs(residuals) > tolerance) > _MOST_OUTLIERS:
        turned = [places[..., ::-1] * (1, -1) for places in (sure, likely)]
        other, others = _least_warping(turned[0], half, tolerance)
        if is_turned := truncated_error(others, tolerance) < 0.7 * truncated_error(
            residuals, tolerance
        ):
            (sure, likely), warping, residuals = turned, other, others
    agreeing = abs(residuals) < tolerance
    if agreeing.sum() < max(LEAST_POINTS, 0.3 * len(residuals)):
        return None
    first, second = (warping.forward(side, likely[side])[:, 1] * half for side in (0, 1))
    more = Correspondences(sure, likely).joined(abs(first - second) < 1.5 * tolerance)
    warping, residuals = _least_warping(more, half, tolerance)
    first, second = (warping.forward(side, sure[side, agreeing])[:, 0] * half for side in (0, 1))
    is_negative = np.mean(first - second < 0.5) > _NEGATIVE and np.median(first - second) < -1
    exchanged = bool(is_negative and (is_turned or negative == "swap"))
    is_slid = is_negative and not exchanged and negative == "slide"
    slide = float(np.ceil(2 * tolerance - np.percentile(first - second, 2))) if is_slid else 0.0
    notes = []
    if is_turned:
        notes.append("one camera is above the other, so the views are turned on their sides")
    elif exchanged:
        notes.append(
            "the views look swapped, because nearly all disparities are negative, so the second is "
            "taken as the left one; if the cameras converge, give a negative --min-disparity, or "
            'use Rectifier(negative="slide")'
        )
    if (error := epipolar_error(residuals)) > tolerance / 2:
        notes.append(
            f"the rows still disagree by {error:.1f} pixels once rectified; the scene may have "
            "moved between the views, or the lenses need a calibration"
        )
    warps = [_warp(warping, side, size, is_turned, side * slide) for side in (0, 1)]
    return Rectification(warps, exchanged, None, notes)


def _least_warping(places: np.ndarray, half: float, tolerance: float) -> tuple[Warping, np.ndarray]:
    # Each point with a neighbour below, by which a warp that only shrinks the views gains nothing.
    probes = np.stack([places, places + np.array([0, 1e-4])], 1)

    def residuals(parameters: np.ndarray) -> np.ndarray:
        warping = Warping(*parameters)
        first, second = (warping.forward(side, probes[side])[..., 1] for side in (0, 1))
        stretch = (first[1] - first[0] + second[1] - second[0]) / 2e-4
        return half * (second[0] - first[0]) / stretch

    fits = [np.zeros(len(_PRIORS))]
    rough = _ransac_start(places, 2 * tolerance / half)
    for free in _STAGES:
        is_free = np.arange(len(_PRIORS)) < free
        start = min(
            fits[-1], rough * is_free, key=lambda p: truncated_error(residuals(p), 4 * tolerance)
        )
        fits.append(fit_epipolar(residuals, start, _PRIORS * is_free, 4 * tolerance))
    warp_sizes = np.square(np.array(fits) / _PRIORS)[:, _STAGES[2] :].sum(1)
    costs = [
        truncated_error(residuals(fit), tolerance) for fit in fits
    ] + _WARP_PENALTY * tolerance * warp_sizes
    enough = min(costs) * _ENOUGH[0] + _ENOUGH[1]
    best = next(fit for fit, cost in zip(fits, costs, strict=True) if cost <= enough)
    return Warping(*best), residuals(best)


def _ransac_start(places: np.ndarray, tolerance: float) -> np.ndarray:
    """Find by RANSAC how the first view's row follows from the second's place and the disparity."""
    (x, y), (u, v) = places.transpose(0, 2, 1)
    terms = np.stack([np.ones_like(x), u, v, u - x], 1)
    samples = np.random.default_rng(0).integers(len(x), size=(400, 5))
    transposed = terms[samples].transpose(0, 2, 1)
    # The ridge keeps a flat scene, whose disparities say nothing, from tilting the baseline.
    normal = transposed @ terms[samples] + np.diag([1e-9, 1e-9, 1e-9, tolerance**2])
    models = np.linalg.solve(normal, transposed @ y[samples][..., None])[..., 0]
    costs = np.minimum(abs(models @ terms.T - y), tolerance).mean(1)
    lift, by_u, by_v, slope = models[np.argmin(costs * (1 + abs(models[:, 3])))]
    both, length = np.arctan(slope), np.hypot(1, slope)
    zoom = np.log(np.hypot(by_u + slope, by_v) / length + 1e-9)
    roll = np.arctan2(by_u + slope, by_v) - both
    return np.array(Warping(lift / length, roll, zoom, both_roll=both))


def _warp(warping: Warping, side: int, size: Size, is_turned: bool, slide: float) -> Warp | None:
    if not (is_turned or slide or any(warping[0 if side else 5 :])):
        return None
    half = max(size) / 2
    # Undoing a barrel pushes the edges out, so the views are shrunk until the nearer ones are back.
    shrink = 1 - float(np.clip(warping.barrel, 0, 0.5)) * (min(size) / max(size)) ** 2
    x, y = (
        (np.arange(n, dtype=np.float32) - (n - 1) / 2) / (half * shrink)
        for n in size[:: -1 if is_turned else 1]
    )
    u, v = warping.backward(side, x + slide / half, y[:, None]) * half
    u, v = (-v, u) if is_turned else (u, v)
    return Warp(np.stack([u + (size[0] - 1) / 2, v + (size[1] - 1) / 2]), size)
