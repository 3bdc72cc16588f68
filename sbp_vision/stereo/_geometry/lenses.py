"""Between rays and pixels, for pinhole and fisheye lenses.

OpenCV's own functions drop a pinhole's skew, and follow a distortion polynomial past the angle at
which it turns back, where it shows the image a second time. These do neither.
"""

from functools import lru_cache

import numpy as np

from ..._cameras import Camera, Size

_CORRECTIONS = 5
_EXACT = 1e-4  # focal lengths


def project(camera: Camera, rays: np.ndarray) -> np.ndarray:
    """Return the pixels [N, 2] on which rays [N, 3] fall, with NaN for those beyond the lens."""
    pixels = _distorted(camera, rays) @ camera.matrix[:2, :2].T + camera.matrix[:2, 2]
    pixels[rays[:, 2] < np.cos(reach(camera)) * np.linalg.norm(rays, axis=1)] = np.nan
    return pixels


def unproject(camera: Camera, pixels: np.ndarray) -> np.ndarray:
    """Return the unit rays [N, 3] that fall on pixels [N, 2], with NaN where none does."""
    wanted = (pixels - camera.matrix[:2, 2]) @ np.linalg.inv(camera.matrix[:2, :2]).T
    angles, radii = _profile(camera)
    aim = wanted
    for _ in range(_CORRECTIONS):  # the profile is radial; the tangential rest is small
        radius = np.maximum(np.hypot(*aim.T), 1e-12)
        angle = np.interp(radius, radii, angles)
        rays = np.c_[aim * (np.sin(angle) / radius)[:, None], np.cos(angle)]
        miss = wanted - _distorted(camera, rays)
        aim = aim + miss
    rays[~(np.hypot(*miss.T) < _EXACT)] = np.nan
    return rays


def source_map(camera: Camera, to_rays: np.ndarray, size: Size) -> np.ndarray:
    """Return [2, H, W]: the camera's x and y for a view's pixels, whose rays a matrix gives."""
    import cv2

    make = (cv2.fisheye if camera.fisheye else cv2).initUndistortRectifyMap
    plain = np.eye(3)
    u, v = make(plain, camera.distortion, np.linalg.inv(to_rays), plain, size, cv2.CV_32FC1)
    (fx, skew, cx), (_, fy, cy), _ = camera.matrix.tolist()
    source = np.stack([fx * u + skew * v + cx, fy * v + cy])
    rows, columns = (np.arange(n, dtype=np.float32) for n in size[::-1])
    x, y, z = (a * columns + (b * rows[:, None] + c) for a, b, c in to_rays.tolist())
    source[:, z < np.cos(reach(camera)) * np.sqrt(x * x + y * y + z * z)] = np.nan
    return source


def reach(camera: Camera) -> float:
    """Return the widest angle from the axis up to which the lens's model makes sense."""
    return float(_profile(camera)[0][-1])


def reach_in_pixels(camera: Camera) -> float:
    return float(_profile(camera)[1][-1] * camera.matrix[0, 0])


@lru_cache(maxsize=16)
def _profile(camera: Camera) -> tuple[np.ndarray, np.ndarray]:
    """Return angles from the axis, and how far out they land, for as long as that grows."""
    angles = np.radians(np.linspace(0, 89, 891))
    side, zero = np.sin(angles), np.zeros_like(angles)
    one, other = (_distorted(camera, np.c_[s * side, zero, np.cos(angles)]) for s in (1, -1))
    radii = (one - other)[:, 0] / 2  # the tangential terms cancel
    # A rational model's pole and zero may nearly cancel, which leaves a blip and no turn.
    grows = radii > np.maximum.accumulate(np.r_[-1, radii[:-1]])
    turns = np.convolve(~grows, np.ones(20), "valid") == 20
    kept = grows & (np.arange(len(grows)) < (turns.argmax() if turns.any() else len(grows)))
    return angles[kept], radii[kept]


def _distorted(camera: Camera, rays: np.ndarray) -> np.ndarray:
    import cv2

    if not len(rays):
        return np.empty((0, 2))
    function = (cv2.fisheye if camera.fisheye else cv2).projectPoints
    points, zero = np.ascontiguousarray(rays, float)[None], np.zeros((3, 1))
    return function(points, zero, zero, np.eye(3), camera.distortion)[0].reshape(-1, 2)
