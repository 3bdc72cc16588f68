"""The JSON of a Luxonis OAK's calibration: cameras by socket, each with a link to another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._cameras import Camera, Rig
from .documents import Tree, number, numbers
from .parts import pose, rig_of_poses

_UNITS = {0.0: 1000.0, 1.0: 10.0, 2.0: 1.0}  # by lengthUnit; older files are in centimetres
_LEFT, _RIGHT = 1, 2  # the sockets CAM_B and CAM_C
_CROPS = {(1280, 800): 720, (640, 480): 400, (1920, 1200): 1080}  # the height of a mode's middle


def parse(document: dict[str, Tree], cameras: Sequence[int] | None) -> Rig | None:
    """Return the stereo pair, or None for any other document."""
    if "cameradata" not in document:
        return None
    listed = document["cameradata"]
    if not all(isinstance(e, list) and len(e) == 2 and isinstance(e[1], dict) for e in listed):
        raise ValueError("cameraData should list each socket's number with its camera")
    sockets = {int(number("a socket", socket)): entry for socket, entry in listed}
    pair = cameras or _stereo_sockets(document.get("stereorectificationdata"))
    for side, socket in zip(("first (left)", "second (right)"), pair, strict=True):
        if socket not in sockets:
            raise ValueError(f"half of the rig is missing: the {side} camera, in socket {socket}")
    first, second = (_camera(sockets[socket], f"socket {socket}'s") for socket in pair)
    one, two = (_links(sockets, socket) for socket in pair)
    shared = next((socket for socket in one if socket in two), None)
    if shared is None:
        raise ValueError("half of the rig is missing: the extrinsics that link the two cameras")
    rig = rig_of_poses(first, second, (np.linalg.inv(one[shared]), np.linalg.inv(two[shared])))
    if first.size != second.size or first.size not in _CROPS:
        return rig
    name = f"the sensors' middle {_CROPS[first.size]} rows"
    cropped = replace(rig, first=_cropped(first), second=_cropped(second), name=name)
    return replace(rig, alternatives=(cropped,))


def _stereo_sockets(stereo: Tree) -> list[int]:
    stated = stereo if isinstance(stereo, dict) else {}
    sockets = [int(number(s, stated.get(f"{s}camerasocket", "-1"))) for s in ("left", "right")]
    return sockets if min(sockets) >= 0 and sockets[0] != sockets[1] else [_LEFT, _RIGHT]


def _camera(entry: dict[str, Tree], owner: str) -> Camera:
    kind = number(f"{owner} cameraType", entry.get("cameratype", "0"))
    if kind not in (0, 1):
        raise ValueError(f"{owner} cameraType is neither perspective (0) nor fisheye (1)")
    size: Tree = [number(f"{owner} {key}", entry.get(key)) for key in ("width", "height")]
    matrix = numbers(f"{owner} intrinsicMatrix", entry.get("intrinsicmatrix"), [9])
    distortion = numbers(f"{owner} distortionCoeff", entry.get("distortioncoeff"))
    return Camera(matrix, distortion, kind == 1, size)


def _links(sockets: dict[int, Tree], socket: int) -> dict[int, np.ndarray]:
    """Return the transforms from a camera's frame into each that its chain of links reaches."""
    reached = {socket: np.eye(4)}
    while isinstance(link := sockets.get(socket, {}).get("extrinsics"), dict):
        target = int(number("toCameraSocket", link.get("tocamerasocket", "-1")))
        if target < 0 or target in reached:
            break
        unit = _UNITS.get(number("lengthUnit", link.get("lengthunit", "1")))
        if unit is None:
            raise ValueError(
                f"socket {socket}'s lengthUnit is not metres, centimetres or millimetres"
            )
        rotation = numbers(f"socket {socket}'s rotationMatrix", link.get("rotationmatrix"), [9])
        translation = numbers(f"socket {socket}'s translation", link.get("translation"), [3])
        reached[target] = pose(rotation, unit * translation) @ reached[socket]
        socket = target
    return reached


def _cropped(camera: Camera) -> Camera:
    assert camera.size
    (width, height), kept = camera.size, _CROPS[camera.size]
    matrix = camera.matrix.copy()
    matrix[1, 2] -= (height - kept) / 2
    return replace(camera, matrix=matrix, size=(width, kept))
