"""The calibration of a rectified pair, from Middlebury's or KITTI's text files."""

import math
import re
from dataclasses import dataclass

from .._files import PathLike, reading
from .._text import decode_text

_COMMENT = re.compile(r"(#|//).*")
_ENTRY = re.compile(r"[\s\"']*(\w+)[\s\"']*[=:\s](.*)")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.ASCII)
_SEPARATORS = re.compile(r"[\s;,\[\]()\"']+")
_PROJECTIONS = ("p_rect_02", "p_rect_03"), ("p2", "p3")  # KITTI's colour cameras
_COUNTS = {
    **dict.fromkeys(("doffs", "baseline", "width", "height", "ndisp"), 1),
    **dict.fromkeys(("cam0", "cam1"), 9),
    **{name: 12 for pair in _PROJECTIONS for name in pair},
}
_LONGEST = 2**20  # bytes


@dataclass(frozen=True)
class Calibration:
    """A rectified pair's geometry: depth is ``baseline * focal / (disparity + doffs)``.

    Attributes
    ----------
    focal : float
        The focal length, in pixels.
    baseline : float
        The distance between the cameras, in millimetres. Depth comes out in the same unit.
    doffs : float
        The x of the right principal point minus that of the left, in pixels.
    cx, cy : float
        The left principal point, in pixels.
    width, height : int or None
        The size of the images that the figures are for, in pixels.
    ndisp : int or None
        An upper bound on the number of disparities. ETH3D gives the whole width.
    """

    focal: float
    baseline: float
    doffs: float
    cx: float
    cy: float
    width: int | None = None
    height: int | None = None
    ndisp: int | None = None


def read_calibration(path: PathLike) -> Calibration:
    """Read a ``calib.txt``, in any encoding, line ending, letter case and spacing.

    Parameters
    ----------
    path : str or path
        Middlebury's format, of which only ``cam0`` and ``baseline`` are required, or KITTI's,
        with the projections ``P2`` and ``P3`` or ``P_rect_02`` and ``P_rect_03``.

    Returns
    -------
    Calibration

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If an entry is missing or is not what it should be; the message names the line.
    """
    with reading(path) as data:
        return parse_calibration(data)


def parse_calibration(data: bytes) -> Calibration:
    """Return the calibration that the bytes of a file give."""
    if len(data) > _LONGEST:
        raise ValueError("it is far too long to be a calibration file")
    entries = _entries(decode_text(data))
    for left, right in _PROJECTIONS:
        if left in entries and right in entries and entries[left][0] > 0:
            first, second = entries[left], entries[right]
            entries.setdefault("cam0", first[0:3] + first[4:7] + first[8:11])
            entries.setdefault("doffs", [second[2] - first[2]])
            entries.setdefault("baseline", [1000 * (first[3] - second[3]) / first[0]])
    for name, example in ("cam0", "[f 0 cx; 0 f cy; 0 0 1]"), ("baseline", "193.0"):
        if name not in entries:
            raise ValueError(f"it has no {name}; a calibration needs a line like {name}={example}")
    camera, (baseline,) = entries["cam0"], entries["baseline"]
    if not (camera[0] > 0 and 0 < baseline < math.inf):
        raise ValueError("its focal length and its baseline must be positive")
    if camera[6] or camera[7]:
        raise ValueError("its cam0 must have the form [f 0 cx; 0 f cy; 0 0 1]")
    (doffs,) = entries.get("doffs", [entries.get("cam1", camera)[2] - camera[2]])
    sizes = (_count(name, entries) for name in ("width", "height", "ndisp"))
    return Calibration(camera[0], baseline, doffs, camera[2], camera[5], *sizes)


def _entries(text: str) -> dict[str, list[float]]:
    entries: dict[str, list[float]] = {}
    lines = [_COMMENT.sub("", line) for line in text.lower().splitlines()]
    for number, line in enumerate(lines, 1):
        match = _ENTRY.match(line)
        if not match or match[1] not in _COUNTS:
            continue
        name, value = match[1], match[2].strip()
        for following in lines[number : number + 5]:  # a matrix may have a line for each row
            if value.count("[") > value.count("]"):
                value += " " + following.strip()
        numbers = _numbers(value.removesuffix("mm") if name == "baseline" else value)
        if len(numbers) != _COUNTS[name]:
            wanted = "one number" if _COUNTS[name] == 1 else f"{_COUNTS[name]} numbers"
            hint = ", with a point for decimals" if re.search(r"\d,\d", value) else ""
            raise ValueError(f"line {number}: {name} should be {wanted}{hint}, not {value[:80]!r}")
        if entries.setdefault(name, numbers) != numbers:
            raise ValueError(f"line {number}: {name} is given twice, with different values")
    return entries


def _numbers(value: str) -> list[float]:
    """Return the finite numbers in `value`, or none if it holds anything else."""
    words = [word for word in _SEPARATORS.split(value) if word]
    numbers = [float(word) if _NUMBER.fullmatch(word) else math.nan for word in words]
    return numbers if all(map(math.isfinite, numbers)) else []


def _count(name: str, entries: dict[str, list[float]]) -> int | None:
    if name not in entries:
        return None
    (value,) = entries[name]
    if value < 1 or not value.is_integer():
        raise ValueError(f"its {name} must be a positive whole number, not {value:g}")
    return int(value)
