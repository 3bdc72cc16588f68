"""The scenes of a stereo dataset, in the folders that its archives unpack to."""

import os
import re
from contextlib import suppress
from pathlib import Path

from ._files import PathLike, naming
from ._scenes import SceneFiles, find_scene

# The folders between a dataset's root and its scenes.
_SPLIT = re.compile(r"(two_view_)?(train|test)(ing)?[FHQ]?|MiddEval3|data_(scene|stereo)_flow")

# The left and right views' folders, the benchmark, and the cameras' numbers in the calibration.
# KITTI 2012's colour images have the geometry of its grey cameras.
_KITTI_VIEWS = (
    ("colored_0", "colored_1", "KITTI 2012", (0, 1)),
    ("image_0", "image_1", "KITTI 2012", (0, 1)),
    ("image_2", "image_3", "KITTI 2015", (2, 3)),
)
_KITTI_FRAME = "[0-9]" * 6 + "_10.png"  # the other frames are for optical flow
_KITTI_ALL, _KITTI_NON_OCCLUDED = ("disp_occ_0", "disp_occ"), ("disp_noc_0", "disp_noc")
_KITTI_CALIBRATIONS = "calib_cam_to_cam", "calib"


def find_scenes(folder: PathLike) -> list[SceneFiles]:
    """Return the files of every scene in a dataset's folder, without opening them.

    Parameters
    ----------
    folder : str or path
        KITTI 2012 or 2015, MiddEval3 or ETH3D as it unpacks, or its training or test part; or
        any folder of scene folders; or one scene folder.

    Returns
    -------
    list of SceneFiles
        In the order of their paths, each for `read_scene`. It is empty if there is no scene.

    Raises
    ------
    OSError
        If the folder cannot be opened.

    See Also
    --------
    read_scene, find_recording
    """
    folder = Path(folder)
    with naming("read", folder):
        children = sorted(p for p in folder.iterdir() if p.is_dir() and p.name[0] != ".")
    if own := _own_scenes(folder):
        return own
    scenes = []
    for child in children:
        scenes += find_scenes(child) if _SPLIT.fullmatch(child.name) else _own_scenes(child)
    return scenes


def _own_scenes(folder: Path) -> list[SceneFiles]:
    with suppress(OSError, ValueError):
        return [find_scene(folder)]
    return _kitti_scenes(folder)


def _kitti_scenes(split: Path) -> list[SceneFiles]:
    """KITTI has a folder for each kind of file, and its calibrations in an archive of their own."""
    whole = Path(os.path.abspath(split))
    homes = split, whole.parent.parent / f"{whole.parent.name}_calib" / whole.name
    calibrations = [home / name for home in homes for name in _KITTI_CALIBRATIONS]

    def first(folders: list[Path], name: str) -> Path | None:
        return next((folder / name for folder in folders if (folder / name).is_file()), None)

    for left_name, right_name, benchmark, cameras in _KITTI_VIEWS:
        lefts = sorted((split / left_name).glob(_KITTI_FRAME))
        if lefts and (split / right_name).is_dir():
            return [
                SceneFiles(
                    left,
                    split / right_name / left.name,
                    truth=first([split / n for n in _KITTI_ALL + _KITTI_NON_OCCLUDED], left.name),
                    mask=first([split / n for n in _KITTI_NON_OCCLUDED], left.name),
                    calibration=first(calibrations, left.name.replace("_10.png", ".txt")),
                    name=left.stem,
                    folder=split,
                    benchmark=benchmark,
                    cameras=cameras,
                )
                for left in lefts
            ]
    return []
