"""What the paths that ``stereo`` is given hold: pairs, scenes, datasets or recordings."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import typer

from ...io import Recording, SceneFiles, find_recording, find_scenes, holds_pair, identify
from .._paths import listing, unique

_USAGE = (
    "give two views, LEFT RIGHT; or else folders, MPO or JPS files, or with --side-by-side, files "
    "that show both views"
)


class StereoInput(NamedTuple):
    """What one job is about: a pair of files, a file with both views, a scene or a sequence."""

    path: Path
    second: Path | None = None
    recording: Recording | None = None
    scene: SceneFiles | None = None
    subfolder: Path = Path()  # the part of a dataset that it is from, such as "training"

    @property
    def is_kitti(self) -> bool:
        """Whether it is a scene with no folder of its own. Its path is then the left view's."""
        return self.scene is not None and self.scene.folder != self.path


def find_inputs(paths: list[Path], side_by_side: bool) -> list[StereoInput]:
    if len(paths) == 2 and not side_by_side:
        is_loose = all(os.path.isdir(path) and not _contents(path, False) for path in paths)
        are_files = not any(map(os.path.isdir, paths))
        if (is_loose or are_files) and (recording := find_recording(*paths)):
            return [StereoInput(paths[0], paths[1], recording)]
        if are_files and not all(map(holds_pair, paths)):
            return [StereoInput(paths[0], paths[1])]
    found = []
    for path in unique(paths):
        contents = _contents(path, side_by_side)
        if not contents and os.path.isfile(path) and len(paths) <= 3:
            kind = identify(path)
            if len(paths) > 1 or not kind or kind.name != "JPEG":  # which may be a bare JPS
                raise typer.BadParameter(_USAGE)
        found += contents or [StereoInput(path)]  # its job will say what is wrong with it
    return list({os.path.abspath(each.path): each for each in found}.values())


def _contents(path: Path, side_by_side: bool) -> list[StereoInput]:
    """Return what a path is, or else the scenes, recordings and stereo photos in its folder."""
    scenes = []
    with suppress(OSError):  # it is no folder
        scenes = [_of_scene(scene, path) for scene in find_scenes(path)]
    folders = {each.scene.folder for each in scenes if each.scene}
    if path in folders and not side_by_side:
        return scenes
    if own := _recording_or_photo(path, side_by_side):
        return [own]
    if path in folders or not os.path.isdir(path):
        return []
    others = (_recording_or_photo(child, False) for child in listing(path) if child not in folders)
    return sorted([*scenes, *filter(None, others)], key=lambda each: each.path)


def _of_scene(scene: SceneFiles, given: Path) -> StereoInput:
    if scene.left.parent != scene.folder:
        return StereoInput(scene.left, scene=scene, subfolder=scene.folder.relative_to(given))
    return StereoInput(scene.folder, scene=scene, subfolder=scene.folder.relative_to(given).parent)


def _recording_or_photo(path: Path, side_by_side: bool) -> StereoInput | None:
    if recording := find_recording(path, side_by_side=side_by_side):
        return StereoInput(path, None, recording)
    is_pair = os.path.isfile(path) and (side_by_side or holds_pair(path))
    return StereoInput(path) if is_pair else None
