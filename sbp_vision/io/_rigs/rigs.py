"""Reading a rig from whichever files describe it, and writing one."""

import os
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path

from ..._cameras import Rig, rectified_rig
from ..._runtime.text import printable
from .._files import PathLike, naming, writing
from . import kalibr, kitti, luxonis, opencv, ros, zed
from .calibration import is_calibration, parse_calibration, read_text
from .documents import parse_documents
from .parts import Part, assemble

RIG_SUFFIXES = ".yml", ".yaml", ".xml", ".json"

_FORMATS = "OpenCV, ROS, Kalibr, EuRoC, KITTI, Middlebury, Luxonis or ZED"
_USUAL_NAMES = (
    ("rig.[xy]*ml",),
    ("cam0/sensor.yaml", "cam1/sensor.yaml"),
    ("*camchain*.yaml",),
    ("calib_cam_to_cam.txt",),
    ("intrinsics.[xy]*ml", "extrinsics.[xy]*ml"),
    ("left.yaml", "right.yaml"),
    ("ost.txt",),
    ("SN*.conf",),
    ("calib.txt",),
)


def read_rig(*paths: PathLike, cameras: Sequence[int] | None = None) -> Rig:
    """Read the calibration of two cameras, in the format that their maker or a tool wrote.

    Parameters
    ----------
    *paths : str or path
        One file or several, in any order: OpenCV's (YAML, XML or JSON), ROS's (``camera_info`` or
        ``ost.txt``), Kalibr's, EuRoC's, KITTI's, Middlebury's, Luxonis's or ZED's. Their content
        decides the format.
    cameras : (int, int), optional
        Which two of a Kalibr chain or an OpenCV multi-view file, of KITTI's four cameras or of a
        Luxonis's sockets. By default the first two, KITTI's colour cameras, or the Luxonis's pair.

    Returns
    -------
    Rig
        In millimetres. OpenCV's files state no unit, so theirs is that of the board's squares.

    Raises
    ------
    OSError
        If a file cannot be opened.
    ValueError
        If it is no calibration or is damaged, or if half of the rig is missing.
    """
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError("read_rig takes the path of each file as an argument of its own")
    if cameras is not None and not (
        len(cameras) == len(set(cameras)) == 2 and all(isinstance(n, Integral) for n in cameras)
    ):
        raise ValueError(f"cameras must be the numbers of two cameras, like (0, 1), not {cameras}")
    files = list({os.path.realpath(path): Path(path) for path in paths}.values())
    parts = []
    for path in files:
        with naming("read", path):
            found = _parse(read_text(path), cameras)
            if isinstance(found, Rig):
                if len(files) > 1:
                    raise ValueError("it holds a whole rig, so give it without the other files")
                return found
        for part in found:
            part.path = path
            parts.append(part)
    with naming("read", " and ".join(map(printable, files))):
        if cameras:
            raise ValueError("there are no cameras to choose from: it describes two at most")
        return assemble(parts)


def write_rig(path: PathLike, rig: Rig) -> None:
    """Write a rig as OpenCV's ``M1``, ``D1``, ``M2``, ``D2``, ``R`` and ``T``, whole or not at all.

    Parameters
    ----------
    path : str or path
        Ends in ``.yml``, ``.yaml``, ``.xml`` or ``.json``.
    rig : Rig
        Its picture size, lens model and error are written too, and its alternatives are not.
    """
    if not isinstance(rig, Rig):
        raise TypeError(f"write_rig takes a path and a Rig, not {type(rig).__name__}")
    suffix = Path(path).suffix.lower()
    with writing(path) as file:
        if suffix not in RIG_SUFFIXES:
            raise ValueError(f"its name must end in {' or '.join(RIG_SUFFIXES)}")
        file.write(opencv.encode(rig, suffix))


def find_rig(*folders: Path) -> tuple[Path, ...]:
    """Return a rig's files from the first folder that has exactly one set under the usual names."""
    for folder in folders:
        for patterns in _USUAL_NAMES:
            found = [list(folder.glob(pattern)) for pattern in patterns]
            if all(len(paths) == 1 for paths in found):
                return tuple(path for (path,) in found)
    return ()


def _parse(text: str, cameras: Sequence[int] | None) -> Rig | list[Part]:
    if zed.is_zed(text) and not cameras:
        return zed.parse(text)
    if ros.is_ost(text):
        return ros.parse_ost(text)
    if kitti.is_raw(text):
        return kitti.parse(text, cameras)
    if is_calibration(text):
        return rectified_rig(parse_calibration(text, cameras))
    try:
        documents = parse_documents(text)
    except SyntaxError as error:
        raise ValueError(f"it is damaged, or is no calibration of {_FORMATS} ({error})") from None
    # A recording of messages repeats one camera; a file that was appended to goes on with others.
    parts: list[Part] = []
    for document in documents:
        found = (
            luxonis.parse(document, cameras)
            or kalibr.parse_chain(document, cameras)
            or opencv.parse_multiview(document, cameras)
            or kalibr.parse_sensor(document)
            or ros.parse(document)
            or opencv.parse(document)
        )
        if isinstance(found, Rig):
            return found
        if found and not (found.name and any(found.name == part.name for part in parts)):
            parts.append(found)
    if not parts:
        raise ValueError(
            f"it is no calibration of {_FORMATS}: it has no camera matrix (M1, K1, "
            "camera_matrix) and no pose (R, T); rectification maps alone will not do"
        )
    return parts
