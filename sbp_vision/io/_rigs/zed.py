"""Stereolabs' ``SN….conf``: both lenses at each resolution, and the pose in millimetres."""

import re
from dataclasses import replace

import numpy as np

from ..._cameras import Camera, Rig
from .documents import number, plain_lines
from .parts import pose
from .truncation import cut_short

Sections = dict[str, dict[str, tuple[int, str]]]  # each value with its line's number

_SIZES = {
    "2k": (2208, 1242),
    "4k": (3840, 2160),
    "qhdplus": (3200, 1800),
    "fhd1200": (1920, 1200),
    "fhd": (1920, 1080),
    "hd": (1280, 720),
    "svga": (960, 600),
    "vga": (672, 376),
}
_SECTION = re.compile(r"\[\s*(\w+)\s*\]")
_ENTRY = re.compile(r"[\"']?(\w+)[\s\"']*[=:]([^;]*)")
_PINHOLE = "k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6"
_FISHEYE = "k1", "k2", "k3", "k4"
_ANGLES = "rx", "cv", "rz"  # the Rodrigues vector; CV stands for convergence


def is_zed(text: str) -> bool:
    return any(re.match(r"\[\s*(left|right)_cam_", line) for line in plain_lines(text))


def parse(text: str) -> Rig:
    """Return the rig at its largest resolution, with the others as alternatives."""
    sections = _sections(text)
    modes = [m for m in _SIZES if {f"left_cam_{m}", f"right_cam_{m}"} <= sections.keys()]
    if not modes:
        has_left = any(name.startswith("left_cam_") for name in sections)
        side = "right" if has_left else "left"
        raise ValueError(f"half of the rig is missing: the {side} camera, [{side.upper()}_CAM_…]")
    if "stereo" not in sections:
        raise ValueError("half of the rig is missing: the pose between the cameras, [STEREO]")
    _check_whole(sections)
    rigs = [_rig(sections, mode) for mode in modes]
    return replace(rigs[0], alternatives=tuple(rigs[1:]))


def _check_whole(sections: Sections) -> None:
    """Most entries have a default, so only their counterparts show that some are lost."""
    name, entries = list(sections.items())[-1]
    side, _, rest = name.partition("_")
    if side in ("left", "right"):
        twin = f"{'right' if side == 'left' else 'left'}_{rest}"
        if twin not in sections:
            raise cut_short(f"it has no [{twin.upper()}]")
        if lacking := sorted(sections[twin].keys() - entries.keys()):
            raise cut_short(f"[{name.upper()}] has no {lacking[0]}")
    stereo = sections["stereo"]
    endings = {key[2:] for key in stereo if key[:2] in _ANGLES and key[3:] in ("", *_SIZES)}
    wanted = (angle + ending for ending in sorted(endings) or [""] for angle in _ANGLES)
    if lacking := [key for key in wanted if key not in stereo]:
        raise cut_short(f"[STEREO] has no {lacking[0].upper()}")


def _sections(text: str) -> Sections:
    sections: Sections = {}
    entries: dict[str, tuple[int, str]] = {}
    for line, content in enumerate(plain_lines(text), 1):
        if heading := _SECTION.match(content):
            entries = sections.setdefault(heading[1], {})
        elif entry := _ENTRY.match(content):
            key, value = entry[1], entry[2].strip()
            if entries.setdefault(key, (line, value))[1] != value:
                raise ValueError(f"line {line}: {key} is given twice, with different values")
    return sections


def _value(sections: Sections, section: str, *keys: str, default: float | None = None) -> float:
    for key in keys:
        if key in sections[section]:
            line, text = sections[section][key]
            return number(f"line {line}: {key}", text)
    if default is None:
        raise ValueError(f"[{section.upper()}] has no {keys[0]}")
    return default


def _rig(sections: Sections, mode: str) -> Rig:
    def stereo(key: str, default: float | None = 0.0) -> float:
        # The cameras do not move with the resolution, so any other's figure stands in.
        keys = (f"{key}_{each}" for each in (mode, *_SIZES))
        return _value(sections, "stereo", key, *keys, default=default)

    # Baseline is the length of OpenCV's −T[0].
    rotation = np.array([stereo(angle) for angle in _ANGLES])
    translation = np.array([-abs(stereo("baseline", None)), stereo("ty"), stereo("tz")])
    left, right = (_camera(sections, side, mode) for side in ("left", "right"))
    name = f"ZED {mode.upper()}"
    return Rig(left, right, pose(rotation, translation)[:3, :3], translation, name=name)


def _camera(sections: Sections, side: str, mode: str) -> Camera:
    own = f"{side}_cam_{mode}"
    fx, fy, cx, cy = (_value(sections, own, key) for key in ("fx", "fy", "cx", "cy"))
    # Newer cameras have a finer model, for all resolutions, in a section of its own.
    lens = f"{side}_disto" if sections.get(f"{side}_disto") else own
    is_fisheye = "k4" in sections[lens] and not sections[lens].keys() & {"p1", "p2", "k5"}
    keys = _FISHEYE if is_fisheye else _PINHOLE
    distortion = np.array([_value(sections, lens, key, default=0.0) for key in keys])
    matrix = np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]])
    return Camera(matrix, distortion, is_fisheye, _SIZES[mode])
