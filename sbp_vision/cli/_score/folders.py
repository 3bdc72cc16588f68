"""Which estimate in one folder goes with which ground truth, and which mask, in others."""

import os
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

from ...io import find_scenes, identify

_RESULT_ENDING = re.compile(r"_(disparity|denoised|flow)$")
_SIDE_OUTPUT = re.compile(r"_(preview|confidence|depth|rectified|errors|std|compare)$")
_SCENE_RESULT = re.compile(r"disp0(?!GT|y$).+|(im[02L]|view1|left)_disparity")
_DEEPEST = 3  # levels of folders above a result, as in MiddEval3/trainingQ/Teddy
_MOST_NAMED = 10

Files = dict[str, list[Path]]  # by the name of the scene


def match_folders(
    estimates: Path, truths: Path, masks: Path | None
) -> dict[str, tuple[Path, Path, Path | None]]:
    """Return each name's estimate, ground truth and mask, and warn of the names that lack one."""
    true, estimated = _ground_truths(truths), _estimates(estimates)
    if not true.keys() & estimated.keys():  # the flows of another run may stand in for the truth
        true = {name.removesuffix("_flow"): paths for name, paths in true.items()}
        true = {name: paths for name, paths in true.items() if not _SIDE_OUTPUT.search(name)}
    shared = [name for name in true if name in estimated]
    if not shared:
        raise ValueError(
            f"no file in {estimates} has the name of a ground truth or a scene in {truths}"
        )
    _warn_of(true.keys() - shared, f"of the ground truths have no estimate in {estimates}")
    _warn_of(estimated.keys() - shared, f"of the estimates have no ground truth in {truths}")
    masked = _masks(masks) if masks and masks.is_dir() else None
    matched = {}
    for name in shared:
        truth = _only(true[name], name)
        # The results for a dataset's training and test parts may have the same names.
        parts = set(Path(os.path.abspath(truth)).parts[-_DEEPEST:-1]) - {name}
        near = [p for p in estimated[name] if parts & set(p.relative_to(estimates).parts)]
        if not near and "training" in parts and all("testing" in p.parts for p in estimated[name]):
            raise ValueError(f"{estimates} has KITTI's test scenes, and {truths} its training ones")
        if masked is not None and name not in masked:
            raise ValueError(f"{masks} has no mask for {name}")
        mask = masks if masked is None else _only(masked[name], name)
        matched[name] = _only(near or estimated[name], name), truth, mask
    return matched


def _ground_truths(folder: Path) -> Files:
    of_scenes = _grouped((each.name, each.truth) for each in find_scenes(folder) if each.truth)
    return of_scenes or _in_scenes(folder, "disp0gt", "groundtruth")


def _masks(folder: Path) -> Files:
    of_scenes = _grouped((each.name, each.mask) for each in find_scenes(folder) if each.mask)
    return of_scenes or _in_scenes(folder, "mask0nocc", "nonocc")


def _in_scenes(folder: Path, *stems: str) -> Files:
    """Return the files of these names by their scene's folder, or else a folder's own by name."""
    found = [path for path in _images(folder, _DEEPEST) if path.stem.lower() in stems]
    by_scene = _grouped((_folder_name(path), path) for path in found)
    return by_scene or _grouped((path.stem, path) for path in _images(folder, 0))


def _estimates(folder: Path) -> Files:
    def name(path: Path) -> str:
        is_in_scene = _SCENE_RESULT.fullmatch(path.stem)
        return _folder_name(path) if is_in_scene else _RESULT_ENDING.sub("", path.stem)

    paths = [path for path in _images(folder, _DEEPEST) if not _SIDE_OUTPUT.search(path.stem)]
    # Beside results that have the names of results, other images are inputs.
    results = [path for path in paths if name(path) != path.stem]
    return _grouped((name(path), path) for path in results or paths)


def _images(folder: Path, depth: int) -> list[Path]:
    paths = (path for n in range(depth + 1) for path in folder.glob("*/" * n + "[!.]*"))
    return sorted(
        path
        for path in paths
        if path.is_file() and (identify(path) or path.suffix.lower() == ".flo")
    )


def _folder_name(path: Path) -> str:
    return Path(os.path.abspath(path)).parent.name


def _grouped(named: Iterable[tuple[str, Path]]) -> Files:
    files = defaultdict(list)
    for name, path in named:
        files[name].append(path)
    return dict(files)


def _only(paths: Sequence[Path], name: str) -> Path:
    if len(paths) > 1:
        raise ValueError(
            f"both {paths[0]} and {paths[1]} are for {name}; give a folder that has only one"
        )
    return paths[0]


def _warn_of(names: set[str], problem: str) -> None:
    if names:
        shown = ", ".join(sorted(names)[:_MOST_NAMED]) + ", …" * (len(names) > _MOST_NAMED)
        warnings.warn(f"{len(names)} {problem}, and are left out: {shown}", stacklevel=1)
