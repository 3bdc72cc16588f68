"""Where each benchmark's server looks for a scene's disparity map and its run time."""

import os
import re
from pathlib import Path

from ...io import SceneFiles
from .outputs import RunTime

_MIDDLEBURY_SPLIT = re.compile(r"(training|test)[FHQ]")


def submission_files(
    scene: SceneFiles, method: str, folder: Path, subfolder: Path
) -> tuple[Path, RunTime | None]:
    """Return a scene's files under `folder`.

    KITTI's training and test scenes have the same names, so they need their `subfolder`. Its
    server asks for the run time in a form.
    """
    if scene.benchmark == "KITTI 2012":
        return folder / subfolder / f"{scene.name}.png", None
    if scene.benchmark == "KITTI 2015":
        return folder / subfolder / "disp_0" / f"{scene.name}.png", None
    if scene.benchmark == "ETH3D":
        home = folder / "low_res_two_view"
        return home / f"{scene.name}.pfm", RunTime(home / f"{scene.name}.txt", "runtime {}\n")
    split = Path(os.path.abspath(scene.folder)).parent.name
    if scene.benchmark != "Middlebury" or not _MIDDLEBURY_SPLIT.fullmatch(split):
        raise ValueError(
            f"{scene.folder} is no scene of KITTI, ETH3D or MiddEval3, so --submission cannot "
            "tell what to write; keep the folders' names as they unpack, such as trainingQ/Teddy"
        )
    home = folder / split / scene.name
    return home / f"disp0{method}.pfm", RunTime(home / f"time{method}.txt", "{}\n")
