"""ROS: `camera_info` as a file or as an echoed message, and the calibrator's ``ost.txt``.

ROS stores no pose. It follows from the rectifying rotations and the second camera's projection,
whose last column is −fx times the baseline in metres.
"""

import re

from .documents import Tree, numbers_in, plain_lines, word
from .parts import Part

_METRE = 1000.0
_KEYS = {  # in a camera_info file, in a message, and in ost.txt
    "matrix": ("camera_matrix", "k", "camera matrix"),
    "distortion": ("distortion_coefficients", "d", "distortion"),
    "rectification": ("rectification_matrix", "r", "rectification"),
    "projection": ("projection_matrix", "p", "projection"),
    "lens": (
        "distortion_model",
        "camera_model",
    ),  # some releases of the calibrator write the latter
    "width": ("image_width", "width"),
    "height": ("image_height", "height"),
}


def parse(document: dict[str, Tree]) -> Part | None:
    """Return the camera of a `camera_info`, or None for any other document."""
    header = document.get("header")
    frame = header.get("frame_id") if isinstance(header, dict) else None
    part = Part(name=word(document.get("camera_name") or frame), unit=_METRE)
    for role, keys in _KEYS.items():
        for key in filter(document.__contains__, keys):
            part.add(role, None, key, document[key])
    return part if {("matrix", None), ("projection", None)} <= part.entries.keys() else None


def is_ost(text: str) -> bool:
    lines = plain_lines(text)
    return "[image]" in lines and any(line.split() == ["camera", "matrix"] for line in lines)


def parse_ost(text: str) -> list[Part]:
    """Return the cameras of an ``ost.txt``: headings, each followed by lines of numbers."""
    shared: dict[str, Tree] = {}
    cameras: list[dict[str, Tree]] = []
    section: dict[str, Tree] = {}
    values: list[str] = []
    for line in filter(None, plain_lines(text)):
        if match := re.fullmatch(r"\[\s*(.*?)\s*\]", line):
            section = shared if match[1] == "image" else {**shared, "camera_name": match[1]}
            cameras += [] if section is shared else [section]
        elif line[0].isalpha() and line.split()[0] not in ("nan", "inf"):
            heading, _, rest = line.rpartition(" ")
            heading, values = (heading, [rest]) if numbers_in(rest) else (line, [])
            section[" ".join(heading.split())] = values
        else:
            values.append(line)
    cameras = [camera for camera in cameras if "camera matrix" in camera]
    for camera in cameras:
        if lacking := {"distortion", "rectification", "projection"} - camera.keys():
            raise ValueError(f"[{camera['camera_name']}] has no {' or '.join(sorted(lacking))}")
    return [part for part in map(parse, cameras) if part]
