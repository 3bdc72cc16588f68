"""Sequences of pairs: folders of frames, videos, and the recordings of EuRoC and KITTI."""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .._runtime.text import printable
from ._files import PathLike, naming
from ._images.dispatch import identify
from ._images.formats import FORMATS, SUFFIXES
from ._images.images import read_image
from ._images.stacks import read_stack
from ._pairs import Pair, halves, read_pair
from ._rigs.rigs import find_rig

# The two cameras' folders, and where they are KITTI's, the cameras' numbers.
_LAYOUTS = {
    ("cam0", "cam1"): None,
    ("image_02", "image_03"): (2, 3),
    ("image_2", "image_3"): (2, 3),
    ("image_00", "image_01"): (0, 1),
    ("image_0", "image_1"): (0, 1),
    ("left", "right"): None,
}
_STILLS = SUFFIXES.difference(*(format.suffixes for format in FORMATS if format.is_video))
_SIDE = re.compile(r"left|right|(?<![a-z])[lr](?![a-z])", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Recording:
    """Pairs of views, which are read when they are asked for: ``first, second = recording[n]``.

    Attributes
    ----------
    names : tuple of str
        A different name for each pair: its first file's, without the extension, or its number.
    files : tuple of Path
        Every picture or video that it is made of.
    rig_files : tuple of Path
        The calibration that lies beside them under its usual names, if any.
    cameras : (int, int) or None
        Which of KITTI's cameras took them, for `read_rig`.
    """

    names: tuple[str, ...] = field(repr=False)
    files: tuple[Path, ...] = field(repr=False)
    _read: Callable[[int], Pair] = field(repr=False)
    rig_files: tuple[Path, ...] = ()
    cameras: tuple[int, int] | None = None

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: int) -> Pair:
        return self._read(range(len(self))[index])

    def __iter__(self) -> Iterator[Pair]:
        return map(self._read, range(len(self)))


def find_recording(
    first: PathLike, second: PathLike | None = None, *, side_by_side: bool = False
) -> Recording | None:
    """Return the sequence of pairs that one path or two hold, or None if they hold none.

    Parameters
    ----------
    first, second : str or path
        Two folders of frames, or two videos. Or one folder: an EuRoC or KITTI recording, or one
        with the folders ``left`` and ``right``, or with pictures named ``left…`` and ``right…``.
    side_by_side : bool
        `first` is a video or a folder of frames, which each show the left view beside the right.

    Returns
    -------
    Recording or None
        Frames are paired by their names or else their numbers, and by their order if those have
        nothing in common. A warning counts the frames that have no partner.

    Raises
    ------
    OSError, ValueError
        If a folder or a video cannot be read, or its frames cannot be paired.
    """
    paths = [Path(path) for path in (first, second) if path is not None]
    if side_by_side and second is not None:
        raise ValueError("side_by_side is for one video or folder, and not for two")
    if all(map(_is_video, paths)):
        return _of_videos(paths) if len(paths) == 2 or side_by_side else None
    if not all(map(os.path.isdir, paths)):
        return None
    if side_by_side:
        frames = _pictures(paths[0])
        read = lambda n: read_pair(frames[n], side_by_side=True)  # noqa: E731
        return (
            Recording(_names(frames), tuple(frames), read, find_rig(paths[0])) if frames else None
        )
    if len(paths) == 2:
        return _of_folders(*paths)
    for root in paths[0], paths[0] / "mav0":
        for one, other in _LAYOUTS:
            if (root / one).is_dir() and (root / other).is_dir():
                return _of_folders(root / one, root / other)
    sides: dict[str, list[Path]] = {"l": [], "r": []}
    for path in _pictures(paths[0]):
        if marks := _SIDE.findall(path.stem):
            sides[max(marks, key=len)[0].lower()].append(path)
    return _of_pictures(sides["l"], sides["r"], find_rig(paths[0]))


def _of_folders(first: Path, second: Path) -> Recording | None:
    frames = [_pictures(folder) or _pictures(folder / "data") for folder in (first, second)]
    # KITTI keeps one calibration for all the drives of a day, and EuRoC its frames in mav0.
    one, other = (Path(os.path.abspath(folder)) for folder in (first, second))
    one, other = (each.parent if each.name == "data" else each for each in (one, other))
    layout = one.name, other.name
    if one.parent != other.parent or layout not in _LAYOUTS:
        return _of_pictures(frames[0], frames[1])
    is_nested = layout[0] in ("image_00", "image_02") or one.parent.name == "mav0"
    rig_files = find_rig(*one.parents[: 1 + is_nested])
    is_kitti = any(path.name.startswith("calib") for path in rig_files) or not rig_files
    return _of_pictures(frames[0], frames[1], rig_files, _LAYOUTS[layout] if is_kitti else None)


def _of_pictures(
    first: Sequence[Path],
    second: Sequence[Path],
    rig_files: tuple[Path, ...] = (),
    cameras: tuple[int, int] | None = None,
) -> Recording | None:
    if not first or not second:
        return None
    pairs = _paired(first, second)
    if alone := sorted({*first, *second}.difference(*pairs)):
        warnings.warn(
            f"{len(alone)} of the frames have no partner from the other camera and are left out, "
            f"such as {printable(alone[0])}",
            stacklevel=2,
        )

    def read(n: int) -> Pair:
        return read_image(pairs[n][0]), read_image(pairs[n][1])

    names = _names([path for path, _ in pairs])
    return Recording(names, (*first, *second), read, rig_files, cameras)


def _paired(first: Sequence[Path], second: Sequence[Path]) -> list[tuple[Path, Path]]:
    keys: list[Callable[[str], object]] = [
        lambda stem: _SIDE.sub("", stem).lower(),
        lambda stem: tuple(map(int, re.findall(r"\d+", stem)[-1:])),
    ]
    for key in keys:
        one, other = ({key(path.stem): path for path in paths} for paths in (first, second))
        pairs = [(path, other[name]) for name, path in one.items() if name in other]
        is_unique = len(one) == len(first) and len(other) == len(second)
        if is_unique and 2 * len(pairs) >= min(len(first), len(second)):
            return pairs
    if len(first) != len(second):
        raise ValueError(
            f"the {len(first)} frames like {printable(first[0])} cannot be paired with the "
            f"{len(second)} like {printable(second[0])}; give each pair the same name or number"
        )
    return list(zip(first, second, strict=True))


def _of_videos(paths: Sequence[Path]) -> Recording:
    clips = [read_stack(path)[0].pixels for path in paths]
    count = min(map(len, clips))
    if len(clips[0]) != len(clips[-1]):
        warnings.warn(
            f"the videos have {len(clips[0])} and {len(clips[1])} frames, so only the first "
            f"{count} are paired; they must start at the same moment and have the same rate",
            stacklevel=3,
        )

    def read(n: int) -> Pair:
        return halves(clips[0][n]) if len(clips) == 1 else (clips[0][n], clips[1][n])

    return Recording(tuple(f"{n:06}" for n in range(count)), tuple(paths), read)


def _is_video(path: Path) -> bool:
    kind = identify(path) if os.path.isfile(path) else None
    return bool(kind and kind.is_video)


def _pictures(folder: Path) -> list[Path]:
    """Return a folder's pictures, with their numbers in order: 9 comes before 10."""
    if not os.path.isdir(folder):
        return []
    with naming("read", folder):
        paths = [p for p in folder.iterdir() if p.suffix.lower() in _STILLS and p.name[0] != "."]
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(24), path.name))


def _names(paths: Sequence[Path]) -> tuple[str, ...]:
    stems = tuple(path.stem for path in paths)
    return stems if len(set(stems)) == len(stems) else tuple(path.name for path in paths)
