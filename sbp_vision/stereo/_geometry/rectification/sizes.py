"""Which of a rig's alternatives fit views of a given size, and their intrinsics at that size."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._cameras import Camera, Rig, Size

_STRETCH = 0.005  # the change of aspect ratio that counts as none, besides a pixel of rounding
_OFF_CENTRE = 0.2  # of each side: how far a principal point may lie from the middle
_OFF_CENTRE_RECTIFIED = 0.5  # rectifying moves it

# Usual factors of resizing, with how nearly the principal point must bear each out.
_USUAL_SCALES = {
    **dict.fromkeys((1 / 8, 1 / 4, 1 / 3, 1 / 2, 2, 3, 4), 0.13),
    **dict.fromkeys((2 / 3, 3 / 2), 0.04),
}


class SizedRig(NamedTuple):
    """A rig at the views' size, and what the user should know if it is used."""

    rig: Rig
    notes: list[str]


def candidate_rigs(rig: Rig, sizes: tuple[Size, Size], is_grey: bool) -> list[SizedRig]:
    """Return the ways in which the rig may describe the views, the likeliest first."""
    rigs = [rig, *rig.alternatives]
    has_both = len({each.grey for each in rigs}) > 1
    rigs.sort(key=lambda each: (each.first.size != sizes[0], each.grey != is_grey))
    fitting = [(each, sized) for each in rigs if (sized := _at_size(each, sizes))]
    if not fitting:
        stated = dict.fromkeys(_words(each.first.size, each.second.size) for each in rigs)
        raise ValueError(
            f"the calibration is for {' or '.join(stated)} pixels, but the views are "
            f"{_words(*sizes)}, which is another aspect ratio; use the cameras' whole images, "
            "or calibrate them in this mode"
        )
    found = _likeliest_modes(fitting, sizes[0])
    for each, notes in found:
        if has_both and each.grey and each.calibration:
            notes.append(
                f"the views are grey, so they are taken for those of {each.name}; "
                "say which cameras they are from with --cameras, or read_rig's cameras"
            )
    return found


def _likeliest_modes(fitting: list[tuple[Rig, SizedRig]], size: Size) -> list[SizedRig]:
    """Keep the modes of the views' own size, or else of a whole multiple of it, or else all.

    A camera's modes crop its sensor differently, so their intrinsics differ by more than a scale.
    """

    def factor(rig: Rig) -> float:
        stated = rig.first.size or size
        ratio = max(stated[0] / size[0], size[0] / stated[0])
        is_whole = abs(ratio - round(ratio)) * min(stated[0], size[0]) < round(ratio)
        return round(ratio) if is_whole else math.inf

    fitting = sorted(fitting, key=lambda each: factor(each[0]))
    least = factor(fitting[0][0])
    if least < math.inf:
        fitting = [f for f in fitting if factor(f[0]) == 1 or 1 < least <= factor(f[0]) < math.inf]
    modes = {rig.first.size: rig.name or _words(rig.first.size) for rig, _ in fitting}
    if len(modes) > 1:
        for rig, sized in fitting:
            sized.notes.append(
                f"several modes of the calibration fit views of {_words(size)} pixels "
                f"({', '.join(modes.values())}), and {modes[rig.first.size]} is taken; if the "
                "camera used another, depth is wrong, so give the views at the size it recorded"
            )
    return [sized for _, sized in fitting]


def _at_size(rig: Rig, sizes: tuple[Size, Size]) -> SizedRig | None:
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
    allowed = _OFF_CENTRE_RECTIFIED if rig.calibration else _OFF_CENTRE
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
    """A principal point lies near the middle of the image that it was found in."""
    shares = 2 * camera.matrix[:2, 2] / size
    fitting = (s for s, slack in _USUAL_SCALES.items() if abs(shares * s - 1).max() < slack)
    return next(fitting, None)


def _resized(camera: Camera, scale: np.ndarray, size: Size) -> Camera:
    """Resizing keeps the image's edge, which is half a pixel outside the first pixel's centre."""
    matrix = camera.matrix * np.r_[scale, 1][:, None]
    matrix[:2, 2] += (scale - 1) / 2
    return replace(camera, matrix=matrix, size=size)


def _words(*sizes: Size | None) -> str:
    return " and ".join(dict.fromkeys(f"{size[0]} × {size[1]}" for size in sizes if size))
