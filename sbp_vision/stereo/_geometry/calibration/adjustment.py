"""Bundle adjustment: fitting lenses and poses to a board's corners.

OpenCV projects the corners and gives the derivatives. The least squares are solved here, alike for
every lens, because OpenCV's fisheye calibration fails on ordinary sets of images.
"""

from typing import NamedTuple

import numpy as np

from ...._cameras import Camera, Size
from ..lenses import unproject

#: The number of distortion coefficients of each lens model.
LENSES = {"pinhole": 5, "rational": 8, "fisheye": 4}

_MOST_STEPS = 60
_SETTLED = 1e-5  # the share of the squared error below which a step's gain ends the fit


class Bundle(NamedTuple):
    """One camera or two, and the boards that they saw. A pose is a Rodrigues vector and a shift."""

    lens: str
    intrinsics: np.ndarray  # [cameras, 4 + coefficients]: fx, fy, cx, cy and the distortion
    relative: np.ndarray  # [6]: from the first camera's frame into the second's
    poses: np.ndarray  # [boards, 6]: from each board's frame into the first camera's

    def camera(self, index: int, size: Size) -> Camera:
        values = self.intrinsics[index]
        return Camera(_matrix(values), values[4:], self.lens == "fisheye", size)

    def stepped(self, step: np.ndarray) -> "Bundle":
        own, relative, poses = np.split(step, [self.intrinsics.size, self.intrinsics.size + 6])
        return Bundle(
            self.lens,
            self.intrinsics + own.reshape(self.intrinsics.shape),
            self.relative + relative,
            self.poses + poses.reshape(-1, 6),
        )


def fit_camera(lens: str, points: np.ndarray, corners: np.ndarray, size: Size) -> Bundle:
    """Return one camera's fit to corners [boards, N, 2], from the best of some focal lengths."""
    starts = [_start(lens, points, corners, size, f * max(size)) for f in np.geomspace(0.2, 5, 9)]
    errors = [np.median(board_errors(start, points, corners[:, None])) for start in starts]
    return adjusted(starts[np.nanargmin(errors)], points, corners[:, None])


def adjusted(bundle: Bundle, points: np.ndarray, corners: np.ndarray) -> Bundle:
    """Return the bundle that fits corners [boards, cameras, N, 2] best, by Levenberg–Marquardt."""
    damping = 1e-3
    cost, normal, gradient = _linearised(bundle, points, corners)
    for _ in range(_MOST_STEPS):
        scale = np.sqrt(np.diag(normal)) + 1e-12
        system = normal / np.outer(scale, scale) + damping * np.eye(len(scale))
        trial = bundle.stepped(-np.linalg.solve(system, gradient / scale) / scale)
        found = _linearised(trial, points, corners)
        if not (found[0] < cost and (trial.intrinsics[:, :2] > 0).all()):
            damping *= 10
            continue
        is_settled = cost - found[0] < _SETTLED * cost and damping < 1e-6
        bundle, (cost, normal, gradient), damping = trial, found, max(damping / 10, 1e-12)
        if is_settled:
            break
    return bundle


def board_errors(bundle: Bundle, points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return each board's RMS reprojection error, in pixels."""
    residuals = [_board(bundle, n, points, seen)[0] for n, seen in enumerate(corners)]
    return np.sqrt(2 * np.mean(np.square(residuals), axis=1))


def focal_uncertainty(bundle: Bundle, points: np.ndarray, corners: np.ndarray) -> float:
    """Return the standard error of the first focal length, as a share of it."""
    cost, normal, _ = _linearised(bundle, points, corners)
    scale = np.sqrt(np.diag(normal)) + 1e-12
    inverse = np.linalg.inv(normal / np.outer(scale, scale) + 1e-13 * np.eye(len(scale)))
    return float(
        np.sqrt(abs(inverse[0, 0]) * cost / corners.size) / scale[0] / bundle.intrinsics[0, 0]
    )


def board_pose(camera: Camera, points: np.ndarray, corners: np.ndarray) -> np.ndarray:
    import cv2

    rays = np.nan_to_num(unproject(camera, corners), nan=1)
    flat = np.ascontiguousarray(rays[:, :2] / rays[:, 2:])
    _, rotation, shift = cv2.solvePnP(points, flat, np.eye(3), None, flags=cv2.SOLVEPNP_IPPE)
    return np.nan_to_num(np.r_[rotation.ravel(), shift.ravel()], nan=1)


def _start(lens: str, points: np.ndarray, corners: np.ndarray, size: Size, focal: float) -> Bundle:
    intrinsics = np.r_[focal, focal, np.subtract(size, 1) / 2, np.zeros(LENSES[lens])]
    bundle = Bundle(lens, intrinsics[None], np.zeros(6), np.empty((0, 6)))
    camera = bundle.camera(0, size)
    return bundle._replace(poses=np.array([board_pose(camera, points, seen) for seen in corners]))


def _linearised(
    bundle: Bundle, points: np.ndarray, corners: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    shared = bundle.intrinsics.size + 6
    count = shared + bundle.poses.size
    cost, normal, gradient = 0.0, np.zeros((count, count)), np.zeros(count)
    for n, seen in enumerate(corners):
        residuals, jacobian = _board(bundle, n, points, seen)
        index = np.r_[:shared, shared + 6 * n : shared + 6 * n + 6]
        normal[np.ix_(index, index)] += jacobian.T @ jacobian
        gradient[index] += jacobian.T @ residuals
        cost += residuals @ residuals
    return cost, normal, gradient


def _board(
    bundle: Bundle, n: int, points: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return one board's residuals, and their derivatives by the intrinsics and the two poses."""
    import cv2

    cameras, width = bundle.intrinsics.shape
    residuals, jacobian = [], np.zeros((cameras, 2 * len(points), cameras * width + 12))
    for index, values in enumerate(bundle.intrinsics):
        pose, chain = bundle.poses[n], np.eye(6, 12, 6)
        if index:
            turn, shift, *d = cv2.composeRT(
                *pose.reshape(2, 3, 1), *bundle.relative.reshape(2, 3, 1)
            )
            pose = np.r_[turn.ravel(), shift.ravel()]
            chain = np.block([[d[2], d[3], d[0], d[1]], [d[6], d[7], d[4], d[5]]])
        arguments = points[None], *pose.reshape(2, 3, 1), _matrix(values), values[4:]
        if bundle.lens == "fisheye":
            pixels, by = cv2.fisheye.projectPoints(*arguments)
            by_pose, by_own = by[:, 8:14], by[:, :8]
        else:
            pixels, by = cv2.projectPoints(*arguments)
            by_pose, by_own = by[:, :6], by[:, 6:]
        residuals.append(pixels.ravel() - seen[index].ravel())
        jacobian[index, :, index * width : (index + 1) * width] = by_own
        jacobian[index, :, -12:] = by_pose @ chain
    return np.concatenate(residuals), jacobian.reshape(-1, jacobian.shape[2])


def _matrix(values: np.ndarray) -> np.ndarray:
    fx, fy, cx, cy = values[:4]
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
