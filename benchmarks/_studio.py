"""Photographs of flat, textured things through any rig, with their true depth.

The rays come from OpenCV, and not from the package, so that these pictures can test it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from sbp_vision.io import Camera, Rig

_FINE = 2  # rays along each side of a pixel


@dataclass(frozen=True)
class Panel:
    """A picture that hangs in space. Lengths are in millimetres, in the first camera's frame."""

    picture: np.ndarray
    width: float
    centre: Sequence[float]
    turn: Sequence[float] = (0, 0, 0)  # a Rodrigues vector


def rotation(vector: Sequence[float]) -> np.ndarray:
    return cv2.Rodrigues(np.array(vector, float))[0]


def webcams(
    size: tuple[int, int] = (640, 480),
    position: Sequence[float] = (100, -2, -1),
    turn: Sequence[float] = (0.02, -0.03, 0.015),
    fisheye: bool = False,
) -> Rig:
    """Return two unlike cameras, the second at `position`, that do not look quite the same way."""
    width, height = size
    focal = (0.4 if fisheye else 0.8) * width
    lenses = np.array(
        [[0.03, -0.01, 0, 0]] * 2 if fisheye else [[-0.2, 0.05, 0, 0], [-0.17, 0.03, 0, 0]]
    )
    first, second = (
        Camera(
            np.array([[f, 0, x * width], [0, 1.01 * f, y * height], [0, 0, 1]]), lens, fisheye, size
        )
        for f, x, y, lens in ((focal, 0.51, 0.49, lenses[0]), (1.02 * focal, 0.49, 0.51, lenses[1]))
    )
    return Rig(first, second, rotation(turn), -rotation(turn) @ position)


def wall(distance: float = 1500, seed: int = 0) -> Panel:
    """Return a wide wall with detail at several scales."""
    noise = np.random.default_rng(seed).random((3, 900, 900), np.float32)
    layers = (s * cv2.GaussianBlur(n, (0, 0), s) for n, s in zip(noise, (1, 2.5, 6), strict=True))
    picture = cv2.normalize(sum(layers), None, 20, 255, cv2.NORM_MINMAX).astype(np.uint8)
    return Panel(picture, 3 * distance, (0, 0, distance))


def chessboard(board: tuple[int, int], side: int = 24) -> np.ndarray:
    """Return a board with these inner corners, and a white margin of one square."""
    squares = np.indices((board[1] + 1, board[0] + 1)).sum(0) % 2
    return np.kron(
        np.pad(20 + 215 * squares, 1, constant_values=235), np.ones((side, side))
    ).astype(np.uint8)


def boards(
    rig: Rig, count: int, board: tuple[int, int] = (9, 6), square: float = 25
) -> Iterator[Panel]:
    """Yield a board held in turn all around the view that both cameras share."""
    assert rig.first.size
    width, middle = square * (board[0] + 3), -rig.rotation.T @ rig.translation / 2
    distance = (1.8 * width + rig.baseline) * rig.first.matrix[0, 0] / rig.first.size[0]
    for n in range(count):
        angle, reach = 2.4 * n, width * (0.1 + 0.25 * n / count)
        centre = middle + np.array([reach * np.cos(angle), 0.7 * reach * np.sin(angle), distance])
        turn = 0.45 * np.cos(1.7 * n), 0.45 * np.sin(1.7 * n), 0.2 * np.sin(n)
        yield Panel(chessboard(board), width, centre, turn)


def photograph(rig: Rig, panels: Sequence[Panel]) -> tuple[np.ndarray, np.ndarray]:
    """Return both cameras' views. They are in colour if any panel is."""
    first = _view(rig.first, np.eye(3), np.zeros(3), panels)
    return first, _view(rig.second, rig.rotation, rig.translation, panels)


def _view(
    camera: Camera, turn: np.ndarray, shift: np.ndarray, panels: Sequence[Panel]
) -> np.ndarray:
    rays, is_colour = _rays(camera), any(panel.picture.ndim == 3 for panel in panels)
    view = np.full(rays.shape[:2] + (3,) * is_colour, 110, np.uint8)
    nearest = np.full(rays.shape[:2], np.inf, np.float32)
    for panel in panels:
        picture, (rows, columns) = panel.picture, panel.picture.shape[:2]
        picture = np.dstack([picture] * 3) if is_colour and picture.ndim == 2 else picture
        axes = rotation(panel.turn)[:, :2] * panel.width / columns
        corner = panel.centre - axes @ ((columns - 1) / 2, (rows - 1) / 2)
        to_picture = np.linalg.inv(np.c_[turn @ axes, turn @ corner + shift])
        x, y, w = cv2.split(cv2.transform(rays, to_picture))
        with np.errstate(all="ignore"):
            x, y, depth = x / w, y / w, 1 / w
        hit = (
            (depth > 0)
            & (depth < nearest)
            & (x >= 0)
            & (x <= columns - 1)
            & (y >= 0)
            & (y <= rows - 1)
        )
        view[hit], nearest[hit] = cv2.remap(picture, x, y, cv2.INTER_LINEAR)[hit], depth[hit]
    return cv2.GaussianBlur(
        cv2.resize(view, camera.size, interpolation=cv2.INTER_AREA), (0, 0), 0.5
    )


@lru_cache(maxsize=4)
def _rays(camera: Camera) -> np.ndarray:
    assert camera.size
    x, y = np.meshgrid(*((np.arange(n * _FINE) + 0.5) / _FINE - 0.5 for n in camera.size))
    plain = np.dstack([x, y, np.ones_like(x)]) @ np.linalg.inv(camera.matrix).T
    undistort = (cv2.fisheye if camera.fisheye else cv2).undistortPoints
    points = undistort(plain[..., :2].reshape(-1, 1, 2).copy(), np.eye(3), camera.distortion)
    return np.dstack([points.reshape(*x.shape, 2), np.ones_like(x)]).astype(np.float32)
