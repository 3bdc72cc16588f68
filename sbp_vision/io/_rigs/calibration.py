"""The calibration of a rectified pair, from Middlebury's or KITTI's text files."""

import math
import re
from collections.abc import Sequence

from ..._cameras import Calibration
from .._files import PathLike
from .._text import decode_text
from .documents import numbers, plain_lines
from .truncation import cut_short

_ENTRY = re.compile(r"[\s\"']*(\w+)[\s\"']*[=:\s](.*)")
_TELLING = re.compile(
    r"[\s\"']*(cam[01][\s\"']*[=:\s][\s\"']*[\[\d]|p(_rect_0)?\d[\s\"']*[=:\s]\s*\d)"
)
_STRUCTURED = re.compile(r"\s*[%<{]|.*opencv-matrix", re.DOTALL)
_KITTI_PAIRS = (2, 3), (0, 1)  # the colour cameras, and the grey ones
_COUNTS = {
    **dict.fromkeys(("doffs", "baseline", "width", "height", "ndisp"), 1),
    **dict.fromkeys(("cam0", "cam1"), 9),
    **{f"{name}{camera}": 12 for name in ("p", "p_rect_0") for camera in range(4)},
    **{f"s_rect_0{camera}": 2 for camera in range(4)},
}
_LONGEST = 2**21  # bytes
_METRE = 1000.0


def read_text(path: PathLike) -> str:
    """Return the text of a calibration file. No more than the longest that one can be is read."""
    with open(path, "rb") as file:
        data = file.read(_LONGEST + 1)
    if not data:
        raise ValueError("the file is empty")
    if len(data) > _LONGEST:
        raise ValueError(
            f"it is too long to be a calibration file; the limit is {_LONGEST >> 20} MB"
        )
    return decode_text(data)


def is_calibration(text: str) -> bool:
    """Tell these formats from YAML that has a P1 or a cam0 too."""
    lines = [line for line in plain_lines(text) if _TELLING.match(line)]
    has_matrix = any(len(re.findall(r"[\d.]+", line)) > 3 for line in lines)
    return has_matrix and not _STRUCTURED.match(text)


def parse_calibration(text: str, cameras: Sequence[int] | None = None) -> Calibration:
    """Return the calibration in a file's text; of KITTI's cameras, that of these two."""
    entries = _entries(text)
    _convert_projections(entries, cameras)
    for name, example in ("cam0", "[f 0 cx; 0 f cy; 0 0 1]"), ("baseline", "193.0"):
        if name not in entries:
            raise ValueError(
                f"it has no {name}; a rectified pair's calibration needs a line like "
                f"{name}={example}, and other formats are for read_rig"
            )
    camera, (baseline,) = entries["cam0"], entries["baseline"]
    focal, skew, cx, below, focal_y, cy, *last = camera
    if not (min(focal, focal_y) > 0 and 0 < baseline < math.inf):
        raise ValueError("its focal length and its baseline must be positive")
    if below or last[0] or last[1]:
        raise ValueError("its cam0 must have the form [f 0 cx; 0 f cy; 0 0 1]")
    (doffs,) = entries.get("doffs", [entries.get("cam1", camera)[2] - cx])
    width, height, ndisp = (_count(name, entries) for name in ("width", "height", "ndisp"))
    if width and not height:
        raise cut_short("it has a width and no height")
    other = None if focal_y == focal else focal_y
    return Calibration(focal, baseline, doffs, cx, cy, width, height, ndisp, other, skew)


def _convert_projections(entries: dict[str, list[float]], cameras: Sequence[int] | None) -> None:
    """Add Middlebury's entries for two projections: KITTI's, in metres, or OpenCV's P1 and P2."""
    unit, pairs = _METRE, [cameras] if cameras else _KITTI_PAIRS
    if not cameras and entries.keys() & {"p0", "p1", "p2", "p3"} == {"p1", "p2"}:
        unit, pairs = 1, [(1, 2)]
    for left, right in ((f"{key}{a}", f"{key}{b}") for a, b in pairs for key in ("p_rect_0", "p")):
        lacking = [name.capitalize() for name in (left, right) if name not in entries]
        if len(lacking) == 1 and "cam0" not in entries:
            raise ValueError(f"half of the rig is missing: the projection {lacking[0]}")
        if not lacking and entries[left][0] > 0:
            first, second = entries[left], entries[right]
            entries.setdefault("cam0", first[0:3] + first[4:7] + first[8:11])
            entries.setdefault("doffs", [second[2] - first[2]])
            entries.setdefault("baseline", [unit * (first[3] - second[3]) / first[0]])
            size = entries.get(f"s_rect_0{left[-1]}", [])
            entries.update({k: [v] for k, v in zip(("width", "height"), size, strict=False)})
            return
    if cameras:
        raise ValueError(f"it has no projections for the cameras {cameras[0]} and {cameras[1]}")


def _entries(text: str) -> dict[str, list[float]]:
    entries: dict[str, list[float]] = {}
    lines = plain_lines(text)
    for number, line in enumerate(lines, 1):
        match = _ENTRY.match(line)
        if not match or match[1] not in _COUNTS or (match[1] == "cam0" and not match[2].strip()):
            continue
        name, value = match[1], match[2].strip()
        for following in lines[number : number + 5]:  # a matrix may have a line for each row
            if value.count("[") > value.count("]"):
                value += " " + following
        value = value.removesuffix("mm") if name == "baseline" else value
        values = numbers(f"line {number}: {name}", value, [_COUNTS[name]]).tolist()
        if entries.setdefault(name, values) != values:
            raise ValueError(f"line {number}: {name} is given twice, with different values")
    return entries


def _count(name: str, entries: dict[str, list[float]]) -> int | None:
    if name not in entries:
        return None
    (value,) = entries[name]
    if value < 1 or not value.is_integer():
        raise ValueError(f"its {name} must be a positive whole number, not {value:g}")
    return int(value)
