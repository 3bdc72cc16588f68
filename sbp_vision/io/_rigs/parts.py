"""A rig that comes in parts: a file for each camera, or the lenses apart from the pose."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..._cameras import PINHOLE_LENGTHS, Calibration, Camera, Rig, nearest_rotation, rectified_rig
from .documents import Tree, number, numbers, word
from .truncation import cut_short

Side = int | None  # 0 for the first camera, 1 for the second, None where the file does not say

_SIDES = "first (left)", "second (right)"
_FISHEYES = "fisheye", "equidistant", "equi", "kannala_brandt", "kannalabrandt", "kb4", "1", "true"
_PINHOLES = "pinhole", "plumb_bob", "rational_polynomial", "radtan", "brown_conrady", "0", "false"
_MOST_TANGENTIAL = 0.015  # no pinhole lens is mounted so askew
_WIDEST_PINHOLE = 1.6  # half the width, in focal lengths: 116 degrees


@dataclass
class Part:
    """What one document says: for each role and side, the keys that give it and their values.

    The roles are matrix, distortion, lens, size, width, height, rectification, projection, camera
    (a whole `Camera`), to_body (a 4 × 4 pose), rotation, translation and error.
    """

    entries: dict[tuple[str, Side], list[tuple[str, Tree]]] = field(default_factory=dict)
    name: str = ""  # what the document calls its camera
    unit: float = 1.0  # millimetres in a projection's unit of length
    path: Path = Path()

    def add(self, role: str, side: Side, key: str, value: Tree) -> None:
        self.entries.setdefault((role, side), []).append((key, value))

    def first(self, role: str, side: Side = None) -> Tree:
        return self.entries.get((role, side), [("", None)])[0][1]

    def numbers(self, role: str, side: Side, *counts: int) -> np.ndarray | None:
        found = [(k, numbers(k, node, counts)) for k, node in self.entries.get((role, side), [])]
        for key, values in found[1:]:
            if not np.array_equal(values, found[0][1]):
                raise ValueError(f"the {role} is given twice, as {found[0][0]} and as {key}")
        return found[0][1] if found else None

    @property
    def is_one_camera(self) -> bool:
        has_sides = any(("matrix", side) in self.entries for side in (0, 1))
        return not has_sides and bool({("matrix", None), ("camera", None)} & self.entries.keys())


def assemble(parts: Sequence[Part]) -> Rig:
    """Return the rig that the parts make, or say which half is missing."""
    whole = _merged(parts)
    absent = [s for s in (0, 1) if not (whole.first("matrix", s) or whole.first("camera", s))]
    if len(absent) == 2:
        if rig := _of_projections(whole):
            return rig
        raise ValueError(
            "half of the rig is missing: the intrinsics, which are each camera's matrix and "
            "distortion (M1, D1, M2, D2); give their file too, such as intrinsics.yml"
        )
    if absent:
        raise ValueError(
            f"half of the rig is missing: the {_SIDES[absent[0]]} camera; give its file too"
        )
    first, second = (_lens_candidates(whole, side) for side in (0, 1))
    if whole.first("camera", 0) and bool(first[0].size) != bool(second[0].size):
        raise cut_short("only one of the cameras has a resolution")
    rotation, translation = _pose(whole)
    error = whole.numbers("error", None)
    rms = float(error[0]) if error is not None and len(error) == 1 else None
    rig = Rig(first[0], second[0], rotation, translation, rms)
    others = _rectified(whole, rig)
    if len(first) == len(second) == 2:
        lenses = [(first[n], second[n]) for n in (0, 1)]
        lenses.sort(key=lambda pair: pair[0].fisheye != any(map(_looks_fisheye, pair)))
        rig, other = (
            replace(
                rig, first=a, second=b, name="fisheye lenses" if a.fisheye else "pinhole lenses"
            )
            for a, b in lenses
        )
        others.insert(0, other)
    return replace(rig, alternatives=tuple(others))


def rig_of_poses(first: Camera, second: Camera, poses: Iterable[np.ndarray], name: str = "") -> Rig:
    """Return a rig from the 4 × 4 transforms that take a common frame into each camera's."""
    one, two = poses
    relative = two @ inverse(one)
    return Rig(first, second, relative[:3, :3], relative[:3, 3], name=name)


def pose(rotation: np.ndarray, translation: np.ndarray) -> np.ndarray:
    """Return a 4 × 4 transform, from a rotation's matrix or its Rodrigues vector."""
    if rotation.size == 3:
        import cv2

        rotation = cv2.Rodrigues(rotation)[0]
    return np.vstack([np.c_[nearest_rotation(rotation), translation], [0, 0, 0, 1]])


def inverse(transform: np.ndarray) -> np.ndarray:
    rotation = transform[:3, :3].T
    return pose(rotation, -rotation @ transform[:3, 3])


def _of_projections(whole: Part) -> Rig | None:
    """Return the rig of rectified views, from a file of ``P1`` and ``P2`` with no real cameras.

    One with R and T is half of a calibration for raw views, which must not pass for rectified.
    """
    offset = _offset(whole)
    if offset is None or whole.first("rotation") or whole.first("translation"):
        return None
    if not offset.any():
        raise ValueError("its projections P1 and P2 hold no baseline")
    cameras = []
    for side in 0, 1:
        projection = whole.numbers("projection", side, 12)
        assert projection is not None
        matrix = projection.reshape(3, 4)[:, :3]
        cameras.append(Camera(matrix, size=_size(whole, side, matrix.ravel())))
    return Rig(cameras[0], cameras[1], np.eye(3), offset)


def _merged(parts: Sequence[Part]) -> Part:
    singles = [part for part in parts if part.is_one_camera]
    if len(singles) > 2:
        raise ValueError(f"there are {len(singles)} cameras; give the files of only two")
    sides = dict(zip(map(id, singles), _sides(singles), strict=True))
    whole = Part(unit=max(part.unit for part in parts))
    for part in parts:
        for (role, side), found in part.entries.items():
            if side is None and role not in ("rotation", "translation", "error"):
                side = sides.get(id(part))
            whole.entries.setdefault((role, side), []).extend(found)
    return whole


def _sides(cameras: Sequence[Part]) -> list[int]:
    """Tell the first camera from the second, by the surest sign in which they differ."""
    names = [(part.name, part.path.stem, part.path.absolute().parent.name) for part in cameras]
    signs = [[_named_side(name) for name in own] for own in names]
    for part, own, sign in zip(cameras, names, signs, strict=True):
        projection, to_body = part.numbers("projection", None, 12), part.first("to_body")
        sign.insert(2, None if projection is None else int(projection[[3, 7]].any()))
        sign += [_numbered_side(name) for name in own]
        sign.append(None if to_body is None else to_body[:3, 3] @ _rightwards(cameras))
    if len(cameras) < 2:
        return [
            min(1, int(next(filter(lambda s: s is not None, own[:-1]), 0) or 0)) for own in signs
        ]
    for one, other in zip(*signs, strict=True):
        if one is not None and other is not None and one != other:
            return [int(one > other), int(other > one)]
    raise ValueError(
        "nothing tells which camera is the first and which the second; "
        "put left and right in the files' names"
    )


def _named_side(name: str) -> Side:
    name = name.lower()
    left, right = (
        bool(re.search(rf"{side}|(^|[\W_]){side[0]}($|[\W_])", name)) for side in ("left", "right")
    )
    return None if left == right else int(right)


def _numbered_side(name: str) -> Side:
    match = re.search(r"(?<!\d)0?(\d)(?!\d)", name)
    return int(match[1]) if match else None


def _rightwards(cameras: Sequence[Part]) -> np.ndarray:
    placed = (part for part in cameras if ("to_body", None) in part.entries)
    return sum((part.first("to_body")[:3, 0] for part in placed), np.zeros(3))


def _lens_candidates(whole: Part, side: int) -> list[Camera]:
    """Return the camera; or with four coefficients and no model named, both that it may be."""
    if camera := whole.first("camera", side):
        return [camera]
    matrix, distortion = whole.numbers("matrix", side, 9), whole.numbers("distortion", side)
    assert matrix is not None
    if distortion is None:
        raise ValueError(
            f"the {_SIDES[side]} camera has no distortion coefficients (D{side + 1}); "
            "for a lens without distortion, give zeros"
        )
    other = whole.numbers("distortion", 1 - side)
    if (
        other is not None
        and len(distortion) < len(other)
        and len(distortion) not in PINHOLE_LENGTHS
    ):
        raise cut_short(f"the {_SIDES[side]} camera has {len(distortion)} distortion coefficients")
    lens = word(whole.first("lens", side) or whole.first("lens"))
    if lens and lens not in _FISHEYES + _PINHOLES and distortion.any():
        raise ValueError(f"the lens model {lens[:40]!r} is neither pinhole nor fisheye")
    is_open = not lens and len(distortion) == 4 and distortion.any()
    try:
        return [
            Camera(matrix, distortion, fisheye, _size(whole, side, matrix))
            for fisheye in ((False, True) if is_open else (lens in _FISHEYES,))
        ]
    except ValueError as error:
        raise ValueError(f"the {_SIDES[side]} camera: {error}") from None


def _looks_fisheye(camera: Camera) -> bool:
    (focal, _, cx), tangential = camera.matrix[0], abs(camera.distortion[2:4]).max()
    return bool(tangential > _MOST_TANGENTIAL or cx > _WIDEST_PINHOLE * focal)


def _size(whole: Part, side: int, matrix: np.ndarray) -> Tree:
    for where in side, None:
        if whole.first("width", where) and whole.first("height", where):
            return [number(role, whole.first(role, where)) for role in ("width", "height")]
        if bool(whole.first("width", where)) != bool(whole.first("height", where)):
            raise cut_short("it has only one of the images' width and height")
        size = whole.numbers("size", where)
        if size is not None and len(size) == 2 and size.max() > matrix[[2, 5]].max():
            # Python programs often save an array's shape, in which the height comes first.
            as_given, turned = (abs(s - 2 * matrix[[2, 5]]).sum() for s in (size, size[::-1]))
            return size[::-1] if turned < as_given / 2 else size
    return None


def _pose(whole: Part) -> tuple[np.ndarray, np.ndarray]:
    rotation, translation = (
        whole.numbers("rotation", None, 9, 3),
        whole.numbers("translation", None, 3),
    )
    if rotation is not None and translation is not None:
        return pose(rotation, translation)[:3, :3], translation
    one, two = (whole.first("to_body", side) for side in (0, 1))
    if one is not None and two is not None:
        relative = inverse(two) @ one
        return relative[:3, :3], relative[:3, 3]
    # Each camera's rectifying rotation leads to a frame in which they differ only by an offset.
    one, two = (whole.numbers("rectification", side, 9) for side in (0, 1))
    offset = _offset(whole)
    if one is not None and two is not None and offset is not None and offset.any():
        back = nearest_rotation(two).T
        return back @ nearest_rotation(one), back @ offset
    if rotation is not None or translation is not None:
        lacking = "rotation (R)" if rotation is None else "translation (T)"
        raise ValueError(f"the pose between the cameras lacks its {lacking}")
    remedy = "give its file too, such as extrinsics.yml"
    if offset is not None:
        remedy = "the projections hold no baseline, so calibrate both cameras together"
    raise ValueError(
        "half of the rig is missing: the extrinsics, which are the pose between the cameras "
        f"(R and T); {remedy}"
    )


def _offset(whole: Part) -> np.ndarray | None:
    one, two = (whole.numbers("projection", side, 12) for side in (0, 1))
    if one is None or two is None or not two[[0, 5]].all():
        return None
    return whole.unit * np.r_[(two - one)[[3, 7]] / two[[0, 5]], 0]


def _rectified(whole: Part, rig: Rig) -> list[Rig]:
    """Return the rig of the views that the maker's own software has rectified already."""
    try:
        one, two = (whole.numbers("projection", side, 12) for side in (0, 1))
    except ValueError:  # P1 and P2 may be another program's names for something else
        return []
    if one is None or two is None or min(one[0], one[5]) <= 0 or not two[3] < one[3]:
        return []
    width, height = rig.first.size or (None, None)
    offset = two[2] - one[2]
    known = Calibration(one[0], rig.baseline, offset, one[2], one[6], width, height, None, one[5])
    return [rectified_rig(known, "views that are rectified already")]
