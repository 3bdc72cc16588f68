"""Where the outputs go: never over an input, and never two to one name."""

import os
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import typer

from ..io import identify
from ..runtime import printable
from ._options import refuse_empty

FIGURE_SUFFIXES = ".png", ".jpg", ".jpeg", ".svg", ".pdf"
_OTHER_SUFFIXES = ".ply", ".csv", ".svg", ".pdf"


class Planner:
    """Names the outputs of one command line, for each of its sources in turn."""

    def __init__(self, sources: Sequence[Path], batch: bool) -> None:
        self._sources = [Path(os.path.abspath(source)) for source in sources]
        self._batch = batch
        self.folders: set[Path] = set()

    def folder(self, option: str | None) -> Path | None:
        """Return the folder that an output option names, or None if it names a file."""
        if option is None:
            return None
        path = Path(*refuse_empty([option]))
        kind = identify(path)
        is_store = kind is not None and kind.name == "Zarr"  # a folder that stands for one file
        if (os.path.isdir(path) or option.endswith(("/", os.sep))) and not is_store:
            return path
        if self._batch and (kind or os.path.exists(path) or path.suffix.lower() in _OTHER_SUFFIXES):
            raise typer.BadParameter(
                f"with several inputs an output is a folder, and {printable(option)} names a file"
            )
        if not self._batch and not path.suffix:
            raise typer.BadParameter(
                f"{printable(option)} needs an extension, which picks its format, "
                "or a final / to be a folder"
            )
        return path if self._batch else None

    def place(self, option: str | None, defaults: Sequence[Path]) -> list[Path]:
        """Return each source's output: the file named, one in the folder named, or its default."""
        if folder := self.folder(option):
            self.folders.add(folder)
            return self._distinct([folder / default.name for default in defaults])
        return [Path(option)] if option else self._distinct(list(defaults))

    def place_extra(self, option: str | None, mains: Sequence[Path], ending: str) -> list:
        """Return each source's optional output; in a folder it is named after the main one."""
        if option is None:
            return [None] * len(mains)
        return self.place(option, [beside(main, ending) for main in mains])

    def _distinct(self, paths: list[Path]) -> list[Path]:
        """Tell equal names apart by the folders that they came from, or else by a number."""
        rivals = defaultdict(list)
        for index, path in enumerate(paths):
            rivals[str(path).casefold()].append(index)
        taken = {name for name, group in rivals.items() if len(group) == 1}
        for group in (group for group in rivals.values() if len(group) > 1):
            shared = os.path.commonpath([self._sources[index].parent for index in group])
            for index in group:
                origin = self._sources[index].parent.relative_to(shared).parts
                wanted = paths[index].with_name("_".join([*origin, paths[index].name]))
                path, number = wanted, 1
                while str(path).casefold() in taken:
                    number += 1
                    path = beside(wanted, f"_{number}{wanted.suffix}")
                taken.add(str(path).casefold())
                paths[index] = path
        return paths


def beside(path: Path, ending: str) -> Path:
    """Return `path` with `ending` in place of its extension."""
    return path.parent / (path.stem + ending)


def unique(paths: Iterable[Path]) -> list[Path]:
    """Drop the paths that were given twice."""
    return list({os.path.abspath(path): path for path in paths}.values())


def listing(folder: Path) -> list[Path]:
    """Return what a folder holds, in order, without hidden files."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def check_clashes(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    """Refuse an output that is an input or another output, under whatever name."""
    inputs = list(inputs)
    sources, targets = set(map(_identity, inputs)), set()
    around = {folder for path in inputs for folder in Path(os.path.realpath(path)).parents}
    stores = {Path(os.path.realpath(path)) for path in inputs if path.suffix.lower() == ".zarr"}
    for path in outputs:
        identity, real = _identity(path), Path(os.path.realpath(path))
        if (real in around and real.suffix.lower() == ".zarr") or stores & set(real.parents):
            raise ValueError(f"{path} holds an input or lies within one; choose another output")
        if identity in sources:
            raise ValueError(f"{path} is an input, and is never overwritten; choose another output")
        if identity in targets:
            raise ValueError(f"two outputs would both be written to {path}; give each its own name")
        targets.add(identity)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"cannot make the folder {folder}: {str(error.strerror).lower()}") from None


def check_same_size(path: Path, image: np.ndarray, other_path: Path, other: np.ndarray) -> None:
    """Refuse two files that should be the same size and are not."""
    first, second = (f"{each.shape[1]} × {each.shape[0]}" for each in (image, other))
    if first != second:
        raise ValueError(
            f"{path} is {first} pixels, but {other_path} is {second}; they must be the same size"
        )


def _identity(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)
