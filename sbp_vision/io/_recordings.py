"""Sequences of pairs: folders of frames, videos, and the recordings of EuRoC and KITTI."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from .._runtime.text import printable
from ._files import PathLike, naming
from ._images.dispatch import identify
from ._images.formats import FORMATS, VIEW_SUFFIXES
from ._images.planes import Stack
from ._images.stacks import read_stack
from ._pairing import SIDE, nearest_in_time, pair_frames, warn_of_unpaired
from ._pairs import Pair, halves, read_pair, read_view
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
_STILLS = VIEW_SUFFIXES.difference(*(format.suffixes for format in FORMATS if format.is_video))


@dataclass(frozen=True, eq=False)
class Recording:
    """Pairs of views, which are read when they are asked for: ``first, second = recording[n]``.

    The views are as `read_view` gives them. A recording pickles as its paths.

    Attributes
    ----------
    names : tuple of str
        A different name for each pair: its first file's, without the extension, or its number.
    files : tuple of Path
        Every image or video that it is made of.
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


@dataclass(frozen=True)
class ImageFrames:
    """Reads a pair from its two files, or from one that shows both views."""

    paths: Sequence[tuple[Path, ...]]

    def __call__(self, index: int) -> Pair:
        first, *second = self.paths[index]
        if not second:
            return read_pair(first, side_by_side=True)
        return read_view(first), read_view(second[0])


@dataclass
class VideoFrames:
    """Reads a pair from two videos, or from one that shows both views."""

    paths: Sequence[Path]
    numbers: Sequence[tuple[int, ...]] = ()  # of each pair's frame in each video

    @cached_property
    def videos(self) -> list[Stack]:
        return [read_stack(path)[0] for path in self.paths]

    def __call__(self, index: int) -> Pair:
        frames = [v.pixels[n] for v, n in zip(self.videos, self.numbers[index], strict=True)]
        return halves(frames[0]) if len(frames) == 1 else (frames[0], frames[1])

    def __getstate__(self) -> dict[str, object]:
        return {"paths": self.paths, "numbers": self.numbers}


def find_recording(
    first: PathLike, second: PathLike | None = None, *, side_by_side: bool = False
) -> Recording | None:
    """Return the sequence of pairs that one path or two hold, or None if they hold none.

    Parameters
    ----------
    first, second : str or path
        Two folders of frames, or two videos. Or one folder: an EuRoC or KITTI recording, or one
        with the folders ``left`` and ``right``, or with images named ``left…`` and ``right…``.
    side_by_side : bool
        `first` is a video or a folder of frames, which each show the left view beside the right.

    Returns
    -------
    Recording or None
        Frames are paired by their names, or else by the nearest timestamp or number in the names,
        within half a frame interval. A warning names the frames that have no partner. If the
        names have nothing in common, frames are paired in order, with a warning.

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
        frames = _images_in(paths[0])
        read = ImageFrames([(path,) for path in frames])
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
    for path in _images_in(paths[0]):
        if marks := SIDE.findall(path.stem):
            sides[max(marks, key=len)[0].lower()].append(path)
    return _of_images(sides["l"], sides["r"], find_rig(paths[0]))


def _of_folders(first: Path, second: Path) -> Recording | None:
    frames = [_images_in(folder) or _images_in(folder / "data") for folder in (first, second)]
    # KITTI keeps one calibration for all the drives of a day, and EuRoC its frames in mav0.
    one, other = (Path(os.path.abspath(folder)) for folder in (first, second))
    one, other = (each.parent if each.name == "data" else each for each in (one, other))
    layout = one.name, other.name
    if one.parent != other.parent or layout not in _LAYOUTS:
        return _of_images(frames[0], frames[1])
    is_nested = layout[0] in ("image_00", "image_02") or one.parent.name == "mav0"
    rig_files = find_rig(*one.parents[: 1 + is_nested])
    is_kitti = any(path.name.startswith("calib") for path in rig_files) or not rig_files
    return _of_images(frames[0], frames[1], rig_files, _LAYOUTS[layout] if is_kitti else None)


def _of_images(
    first: Sequence[Path],
    second: Sequence[Path],
    rig_files: tuple[Path, ...] = (),
    cameras: tuple[int, int] | None = None,
) -> Recording | None:
    if not first or not second:
        return None
    pairs = pair_frames(first, second)
    names = _names([path for path, _ in pairs])
    return Recording(names, (*first, *second), ImageFrames(pairs), rig_files, cameras)


def _of_videos(paths: Sequence[Path]) -> Recording:
    """Videos of one length are paired frame by frame, and others by the time from their start."""
    frames = VideoFrames(paths)
    counts = [len(video.pixels) for video in frames.videos]
    frames.numbers = [(n,) * len(paths) for n in range(min(counts))]
    if counts[0] != counts[-1]:
        times = [np.array(video.metadata.times or ())[:-1] for video in frames.videos]
        if list(map(len, times)) == counts:
            frames.numbers = nearest_in_time(*(own - own[0] for own in times)).pairs
        alone = [
            f"frame {n} of {printable(path)}"
            for side, path in enumerate(paths)
            for n in sorted(set(range(counts[side])) - {pair[side] for pair in frames.numbers})
        ]
        warn_of_unpaired(alone)
    return Recording(tuple(f"{pair[0]:06}" for pair in frames.numbers), tuple(paths), frames)


def _is_video(path: Path) -> bool:
    kind = identify(path) if os.path.isfile(path) else None
    return bool(kind and kind.is_video)


def _images_in(folder: Path) -> list[Path]:
    """Return a folder's images, with their numbers in order: 9 comes before 10."""
    if not os.path.isdir(folder):
        return []
    with naming("read", folder):
        paths = [p for p in folder.iterdir() if p.suffix.lower() in _STILLS and p.name[0] != "."]
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(24), path.name))


def _names(paths: Sequence[Path]) -> tuple[str, ...]:
    stems = tuple(path.stem for path in paths)
    return stems if len(set(stems)) == len(stems) else tuple(path.name for path in paths)
