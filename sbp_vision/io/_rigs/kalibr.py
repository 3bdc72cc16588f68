"""Kalibr's camera chains and EuRoC's ``sensor.yaml``, which are alike, and in metres."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from ..._cameras import Camera, Rig
from .documents import Tree, numbers, word
from .parts import Part, inverse, pose, rig_of_poses
from .truncation import cut_short

_METRE = 1000.0
_EXTRA_INTRINSICS = {"pinhole": 0, "omni": 1, "ds": 2, "eucm": 2}  # before fu, fv, pu, pv
_DISTORTIONS = {
    **dict.fromkeys(("radtan", "radial-tangential", "plumb_bob", "radtan8"), "radtan"),
    **dict.fromkeys(("equidistant", "equi", "fisheye", "kannala_brandt", "kb4"), "equidistant"),
    **dict.fromkeys(("none", ""), "none"),
    "fov": "fov",
}
_WIDEST = np.radians(70)  # from the axis; rectified views show no more
_ANGLES = 100  # at which another lens model is compared with the fisheye
_CLOSE_ENOUGH = 0.3  # pixels


def parse_chain(document: dict[str, Tree], cameras: Sequence[int] | None) -> Rig | Part | None:
    """Return two cameras of a chain, or its only one, or None for any other document."""
    chain = {
        int(key[3:]): entry
        for key, entry in document.items()
        if re.fullmatch(r"cam\d\d?", key) and isinstance(entry, dict) and "intrinsics" in entry
    }
    if not chain:
        return None
    if len(chain) == 1 and not cameras:
        ((index, entry),) = chain.items()
        return _one_camera(entry, f"cam{index}", _from_imu(entry, f"cam{index}"))
    first, second = cameras or sorted(chain)[:2]
    if not {first, second} <= chain.keys():
        raise ValueError(
            f"its cameras are {sorted(chain)}, and do not include {first} and {second}"
        )
    lenses = [_camera(chain[index], f"cam{index}") for index in (first, second)]
    last = list(chain)[-1]
    if (
        last in (first, second)
        and not chain[last].get("resolution")
        and any(c.size for c in lenses)
    ):
        raise cut_short(f"cam{last} has no resolution")
    return rig_of_poses(lenses[0], lenses[1], _poses(chain, first, second))


def parse_sensor(document: dict[str, Tree]) -> Part | None:
    """Return the camera of a ``sensor.yaml``, or None for any other document."""
    if "t_bs" not in document:
        return None
    if (kind := word(document.get("sensor_type"))) not in ("camera", ""):
        raise ValueError(f"it describes no camera, but a sensor of the type {kind[:40]!r}")
    from_body = inverse(_transform("T_BS", document["t_bs"]))
    return _one_camera(
        document, word(document.get("camera_id") or document.get("comment")), from_body
    )


def _one_camera(entry: dict[str, Tree], name: str, from_body: np.ndarray | None) -> Part:
    part = Part(name=name)
    part.add("camera", None, name, _camera(entry, "the camera"))
    if from_body is not None:
        part.add("to_body", None, name, inverse(from_body))
    return part


def _poses(chain: dict[int, Tree], first: int, second: int) -> list[np.ndarray]:
    """Each link leads from the camera before. Without links, the IMU is the common frame."""
    low, high = sorted((first, second))
    links = {n: chain.get(n, {}).get("t_cn_cnm1") for n in range(low + 1, high + 1)}
    if all(links.values()):
        poses = {low: np.eye(4)}
        for n, link in links.items():
            poses[n] = _transform(f"cam{n}'s T_cn_cnm1", link) @ poses[n - 1]
        return [poses[first], poses[second]]
    one, two = (_from_imu(chain[n], f"cam{n}") for n in (first, second))
    if one is None or two is None:
        raise ValueError(
            "half of the rig is missing: the extrinsics, which are the pose between the cameras "
            f"(cam{high}'s T_cn_cnm1, or T_cam_imu or T_imu_cam for both)"
        )
    return [one, two]


def _from_imu(entry: dict[str, Tree], name: str) -> np.ndarray | None:
    if "t_cam_imu" in entry:
        return _transform(f"{name}'s T_cam_imu", entry["t_cam_imu"])
    if "t_imu_cam" in entry:
        return inverse(_transform(f"{name}'s T_imu_cam", entry["t_imu_cam"]))
    return None


def _transform(name: str, node: Tree) -> np.ndarray:
    rows = numbers(name, node, (16, 12)).reshape(-1, 4)
    if list(rows[3:].flat) not in ([], [0, 0, 0, 1]):
        raise ValueError(f"the last row of {name} should be 0, 0, 0, 1")
    return pose(rows[:3, :3], _METRE * rows[:3, 3])


def _camera(entry: dict[str, Tree], name: str) -> Camera:
    model, stated = (
        word(entry.get("camera_model")) or "pinhole",
        word(entry.get("distortion_model")),
    )
    if model not in _EXTRA_INTRINSICS or stated not in _DISTORTIONS:
        unknown = stated if model in _EXTRA_INTRINSICS else model
        raise ValueError(f"{name}'s lens model {unknown[:40]!r} is none that Kalibr defines")
    count, kind = 4 + _EXTRA_INTRINSICS[model], _DISTORTIONS[stated]
    *extra, fx, fy, cx, cy = numbers(f"{name}'s intrinsics", entry.get("intrinsics"), [count])
    node = entry.get("distortion_coeffs", entry.get("distortion_coefficients"))
    counts = {"radtan": (4, 5, 8), "equidistant": (4, 5), "fov": (1,), "none": ()}[kind]
    coefficients = numbers(f"{name}'s distortion_coeffs", node or (None if counts else []), counts)
    if not stated and coefficients.any():
        raise ValueError(f"{name} has distortion coefficients, but no distortion_model")
    if not stated and node is None and model == "pinhole":
        raise cut_short(f"{name} has no distortion_model (which is none, for a lens without any)")
    size: Tree = entry.get("resolution") and numbers(
        f"{name}'s resolution", entry["resolution"], [2]
    )
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    if model == "pinhole" and kind != "fov":
        return Camera(matrix, coefficients * (kind != "none"), kind == "equidistant", size)
    angles = np.linspace(0.01, _WIDEST, _ANGLES)
    with np.errstate(all="ignore"):
        radii = _radii(angles, model, extra, kind, coefficients)
    seen = np.cumprod((np.gradient(radii) > 0) & (radii < np.hypot(cx / fx, cy / fy))) > 0
    if seen.sum() < _ANGLES / 10:
        raise ValueError(f"{name}'s intrinsics describe no lens")
    # OpenCV lacks these models, but its fisheye polynomial follows any of them closely.
    powers = angles[seen, None] ** np.arange(1, 10, 2)
    fitted = np.linalg.lstsq(powers, radii[seen], rcond=None)[0]
    tangential = (
        3 * np.hypot(*coefficients[2:4]) * radii[seen].max() ** 2 if kind == "radtan" else 0
    )
    if (gap := fx * (abs(powers @ fitted - radii[seen]).max() + tangential)) > _CLOSE_ENOUGH:
        warnings.warn(
            f"{name}'s {model} lens is read as a fisheye, which differs by up to {gap:.1f} pixels",
            stacklevel=2,
        )
    return Camera(matrix * [fitted[0], fitted[0], 1], fitted[1:] / fitted[0], True, size)


def _radii(
    angles: np.ndarray, model: str, extra: list[float], kind: str, coefficients: np.ndarray
) -> np.ndarray:
    """Return how far from the principal point rays at these angles land, in focal lengths."""
    side, ahead = np.sin(angles), np.cos(angles)
    if model == "omni":
        ahead = ahead + extra[0]
    elif model == "eucm":
        alpha, beta = extra
        ahead = alpha * np.sqrt(beta * side**2 + ahead**2) + (1 - alpha) * ahead
    elif model == "ds":
        xi, alpha = extra
        ahead = alpha * np.hypot(side, xi + ahead) + (1 - alpha) * (xi + ahead)
    radii = side / ahead
    if kind == "fov" and (w := coefficients[0]):
        return np.arctan(2 * radii * np.tan(w / 2)) / w
    if kind == "radtan":
        return radii * (1 + coefficients[0] * radii**2 + coefficients[1] * radii**4)
    return radii
