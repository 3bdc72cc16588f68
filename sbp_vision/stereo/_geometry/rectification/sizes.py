"""Which of a rig's alternatives fit views of a given size, and their intrinsics at that size."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._cameras import Camera, Rig, Size

_STRETCH = 0.005  # the change of aspect ratio that counts as none, besides a pixel of rounding

# Usual factors of resizing, with how nearly the principal point must bear each out.
_USUAL_SCALES = {
    **dict.fromkeys((1 / 8, 1 / 4, 1 / 3, 1 / 2, 2, 3, 4), 0.13),
    **dict.fromkeys((2 / 3, 3 / 2), 0.04),
}


class SizedRig(NamedTuple):
    """A rig at the views' size, and what the user should know if it is used."""

    rig: Rig
    notes: list[str]


def readings(rig: Rig, sizes: tuple[Size, Size], is_grey: bool) -> list[SizedRig]:
    """Return the ways in which the rig may describe the views, the likeliest first."""
    rigs = [rig, *rig.alternatives]
    has_both = len({each.grey for each in rigs}) > 1
    rigs.sort(key=lambda each: (each.first.size != sizes[0], each.grey != is_grey))
    found = [reading for each in rigs if (reading := _reading(each, sizes))]
    if not found:
        stated = dict.fromkeys(_words(each.first.size, each.second.size) for each in rigs)
        raise ValueError(
            f"the calibration is for {' or '.join(stated)} pixels, but the views are "
            f"{_words(*sizes)}, which is another aspect ratio; use the cameras' whole pictures, "
            "or calibrate them in this mode"
        )
    for each, notes in found:
        if has_both and each.grey and each.calibration:
            notes.append(
                f"the views are grey, so they are taken for those of {each.name}; "
                "say which cameras they are from with --cameras, or read_rig's cameras"
            )
    return found


def _reading(rig: Rig, sizes: tuple[Size, Size]) -> SizedRig | None:
    notes, cameras = [], []
    guess = None if rig.first.size else _guessed_scale(rig.first, sizes[0])
    for camera, size in zip((rig.first, rig.second), sizes, strict=True):
        scale = np.divide(size, camera.size) if camera.size else np.full(2, guess or 1.0)
        if abs(scale[0] / scale[1] - 1) > _STRETCH + 1 / max(min(size), 50):
            return None
        if camera.size and camera.size != size:
            name = f" ({rig.name})" if rig.name else ""
            notes.append(
                f"the calibration is for {_words(camera.size)} pixels{name}, and the views are "
                f"{_words(size)}: they are taken as resized, and the intrinsics are scaled to fit"
            )
        cameras.append(_resized(camera, scale, size))
    centre = rig.first.matrix[:2, 2]
    where = "the calibration states no size, and its principal point ({:.0f}, {:.0f})".format(
        *centre
    )
    allowed = 0.5 if rig.calibration else 0.2  # rectifying moves it
    if guess:
        notes.append(
            f"{where} suggests that the views were resized by {guess:.3g}: the intrinsics are "
            "scaled to fit"
        )
    elif not rig.first.size and abs(centre / sizes[0] - 0.5).max() > allowed:
        notes.append(
            f"{where} is far from the middle of views of {_words(sizes[0])} pixels: it may not fit "
            "them, if they are of another size or aspect ratio"
        )
    return SizedRig(replace(rig, first=cameras[0], second=cameras[1]), list(dict.fromkeys(notes)))


def _guessed_scale(camera: Camera, size: Size) -> float | None:
    """A principal point lies near the middle of the picture that it was found in."""
    shares = 2 * camera.matrix[:2, 2] / size
    fitting = (s for s, slack in _USUAL_SCALES.items() if abs(shares * s - 1).max() < slack)
    return next(fitting, None)


def _resized(camera: Camera, scale: np.ndarray, size: Size) -> Camera:
    """Resizing keeps the picture's edge, which is half a pixel outside the first pixel's centre."""
    matrix = camera.matrix * np.r_[scale, 1][:, None]
    matrix[:2, 2] += (scale - 1) / 2
    return replace(camera, matrix=matrix, size=size)


def _words(*sizes: Size | None) -> str:
    return " and ".join(dict.fromkeys(f"{size[0]} × {size[1]}" for size in sizes if size))
