"""Reading a rig from whichever files describe it, and writing one."""

import os
from collections.abc import Sequence
from contextlib import suppress
from numbers import Integral
from pathlib import Path

from ..._cameras import Calibration, Rig, rectified_rig
from ..._runtime.text import printable
from .._files import PathLike, naming, writing
from . import kalibr, kitti, luxonis, opencv, ros, zed
from .calibration import is_calibration, parse_calibration, read_text
from .documents import parse_documents
from .parts import Part, assemble
from .truncation import check_ending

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
        decides the format. OpenCV's ``P1`` and ``P2`` alone describe views that are rectified.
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
        If it is no calibration, is damaged or cut short, or if half of the rig is missing.

    See Also
    --------
    write_rig, read_calibration, sbp_vision.stereo.rectify
    """
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise TypeError("read_rig takes the path of each file as an argument of its own")
    if cameras is not None and not (
        len(cameras) == len(set(cameras)) == 2 and all(isinstance(n, Integral) for n in cameras)
    ):
        raise ValueError(f"cameras must be the numbers of two cameras, like (0, 1), not {cameras}")
    texts = {}
    for path in {os.path.realpath(path): Path(path) for path in paths}.values():
        with naming("read", path):
            texts[path] = read_text(path)
    rig = _rig_of_texts(texts, cameras)
    for path, text in texts.items():

        def meaning(changed: str, path: Path = path) -> list[object]:
            figures = _figures(_rig_of_texts(texts | {path: changed}, cameras))
            states_range = is_calibration(changed) and not kitti.is_raw(changed)
            return [*figures, states_range and parse_calibration(changed, cameras).ndisp]

        with naming("read", path):
            check_ending(text, meaning, printable(path))
    return rig


def read_calibration(path: PathLike, *, cameras: Sequence[int] | None = None) -> Calibration:
    """Read a rectified pair's ``calib.txt``, in any encoding, line ending, case and spacing.

    Parameters
    ----------
    path : str or path
        Middlebury's format, of which only ``cam0`` and ``baseline`` are required, or KITTI's,
        with the projections ``P2`` and ``P3`` or ``P_rect_02`` and ``P_rect_03``, or else those of
        the grey cameras 0 and 1; or OpenCV's file of only ``P1`` and ``P2``. For cameras whose
        views are not rectified, see `read_rig`.
    cameras : (int, int), optional
        Which two of KITTI's four cameras.

    Returns
    -------
    Calibration

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is cut short, or an entry is missing or is not what it should be.
    """
    with naming("read", path):
        text = read_text(path)
        if not is_calibration(text):
            with suppress(ValueError):
                if calibration := read_rig(path, cameras=cameras).calibration:
                    return calibration
        calibration = parse_calibration(text, cameras)
        check_ending(text, lambda changed: parse_calibration(changed, cameras), printable(path))
        return calibration


def write_rig(path: PathLike, rig: Rig) -> None:
    """Write a rig as OpenCV's ``M1``, ``D1``, ``M2``, ``D2``, ``R`` and ``T``, whole or not at all.

    Parameters
    ----------
    path : str or path
        Ends in ``.yml``, ``.yaml``, ``.xml`` or ``.json``.
    rig : Rig
        Its image size, lens model and error are written too, and its alternatives are not.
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


def _rig_of_texts(texts: dict[Path, str], cameras: Sequence[int] | None) -> Rig:
    parts = []
    for path, text in texts.items():
        with naming("read", path):
            found = _parse(text, cameras)
            if isinstance(found, Rig):
                if len(texts) > 1:
                    raise ValueError("it holds a whole rig, so give it without the other files")
                return found
        for part in found:
            part.path = path
            parts.append(part)
    with naming("read", " and ".join(map(printable, texts))):
        if cameras:
            raise ValueError("there are no cameras to choose from: it describes two at most")
        return assemble(parts)


def _figures(rig: Rig) -> list[object]:
    """Return all that the geometry of a rig and its alternatives depends on."""
    lenses = [(c.matrix.tolist(), c.distortion.tolist(), c.size) for c in (rig.first, rig.second)]
    pose = rig.rotation.tolist(), rig.translation.tolist()
    return [*lenses, *pose, *map(_figures, rig.alternatives)]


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
        raise ValueError(
            f"it is damaged or cut short, or is no calibration of {_FORMATS} ({error})"
        ) from None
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
