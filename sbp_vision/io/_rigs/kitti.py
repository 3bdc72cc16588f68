"""KITTI raw's ``calib_cam_to_cam.txt``: four cameras, in metres, before and after rectifying."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._cameras import Camera, Rig, rectified_rig
from .calibration import parse_calibration
from .documents import Tree, numbers, plain_lines
from .parts import pose, rig_of_poses
from .truncation import cut_short

_METRE = 1000.0
_ENTRY = re.compile(r"[\s\"']*([skdrt]|p_rect)_0(\d)[\s\"']*[=:\s](.*)")
_PAIRS = {(2, 3): "colour cameras", (0, 1): "grey cameras"}


def is_raw(text: str) -> bool:
    return any(match and match[1] == "k" for match in map(_ENTRY.match, plain_lines(text)))


def parse(text: str, cameras: Sequence[int] | None) -> Rig:
    """Return the colour cameras, with the grey ones and the rectified views as alternatives."""
    entries: dict[tuple[str, int], str] = {}
    for line, match in enumerate(map(_ENTRY.match, plain_lines(text)), 1):
        if match and entries.setdefault((match[1], int(match[2])), match[3]) != match[3]:
            raise ValueError(f"line {line}: {match[1].upper()}_0{match[2]} is given twice")
    present = {index for key, index in entries if key == "k"}
    wanted = [(cameras[0], cameras[1])] if cameras else list(_PAIRS)
    pairs = [pair for pair in wanted if present.issuperset(pair)]
    if not pairs:
        nearest = max(wanted, key=lambda pair: len(present.intersection(pair)))
        lacking = " and ".join(f"K_0{index}" for index in nearest if index not in present)
        raise ValueError(f"half of the rig is missing: the camera with {lacking}")
    _check_whole(entries)
    if not cameras and present == {0, 1} and "corner_dist" in text.lower():  # KITTI's own header
        warnings.warn(
            "the calibration has KITTI's cameras 0 and 1 but not 2 and 3, so it may be cut short; "
            "if the views are from 0 and 1, say so with --cameras, or read_rig's cameras",
            stacklevel=2,
        )
    rigs = []
    for pair in pairs:
        name = f"KITTI's {_PAIRS.get(pair, f'cameras {pair[0]} and {pair[1]}')}"
        (first, one), (second, two) = (_camera(entries, index) for index in pair)
        own = [rig_of_poses(first, second, (one, two), f"{name}, raw")]
        if all(("p_rect", index) in entries for index in pair):
            own.append(rectified_rig(parse_calibration(text, pair), f"{name}, rectified"))
        rigs += [replace(rig, grey=pair == (0, 1)) for rig in own]
    return replace(rigs[0], alternatives=tuple(rigs[1:]))


def _check_whole(entries: dict[tuple[str, int], str]) -> None:
    """A file that has lost the end of its colour cameras would pass for one of the grey ones."""
    first, last = (pick(index for _, index in entries) for pick in (min, max))
    for key in (key for key, index in entries if index == first):
        if (key, partner := last | 1) not in entries:  # cameras come in pairs, even and odd
            raise cut_short(f"it has no {key.capitalize()}_0{partner}")


def _camera(entries: dict[tuple[str, int], str], index: int) -> tuple[Camera, np.ndarray]:
    def entry(key: str, count: int) -> Tree:
        return numbers(f"{key.upper()}_0{index}", entries.get((key, index)), [count])

    size = entry("s", 2) if ("s", index) in entries else None
    camera = Camera(entry("k", 9), entry("d", 5), size=size)
    return camera, pose(entry("r", 9), _METRE * entry("t", 3))
