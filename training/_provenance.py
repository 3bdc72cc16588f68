"""Weight files that say how they were made."""

import hashlib
import io
import os
import platform
import subprocess
import zipfile
from collections.abc import Iterable, Mapping
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]

_LIBRARIES = (
    "torch",
    "numpy",
    "numba",
    "scipy",
    "scikit-image",
    "opencv-python-headless",
    "pillow",
    "av",
)
# The code that a run can execute. The weight files are its outputs, so they may differ.
_CODE = "sbp_vision", "training", "benchmarks", ":(exclude)*.npz", ":(exclude)*.part"
_MAX_COMMENT_BYTES = 2**16 - 1  # the zip format's limit


def describe_commit(root: Path) -> str:
    """Return the hash of a checkout's commit, with ``-dirty`` if its code differs, or "unknown"."""

    def git(*arguments: str) -> str:
        command = ["git", "-C", str(root), *arguments]
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).strip()

    try:
        if not root.samefile(git("rev-parse", "--show-toplevel")):
            return "unknown"  # an unpacked archive inside another repository
        commit = git("rev-parse", "HEAD")
        changes = git("status", "--porcelain", "--untracked-files=all", "--", *_CODE)
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return f"{commit}-dirty" if changes else commit


@cache
def run_commit() -> str:
    """Return this process's commit. The first call fixes it, so call it before training starts."""
    return describe_commit(ROOT)


def is_clean(commit: str) -> bool:
    return commit != "unknown" and not commit.endswith("-dirty")


def library_versions() -> str:
    """Return the versions of Python and of the installed libraries that can change a result."""
    versions = [f"python {platform.python_version()}"]
    for name in _LIBRARIES:
        try:
            versions.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            continue
    return ", ".join(versions)


def sha256(path: Path) -> str:
    """Return a file's SHA-256, or that of a folder's ``sha256sum`` listing, sorted by path."""
    if not path.is_dir():
        return hashlib.sha256(path.read_bytes()).hexdigest()
    names = sorted(file.relative_to(path).as_posix() for file in path.rglob("*") if file.is_file())
    listing = "".join(f"{sha256(path / name)}  {name}\n" for name in names)
    return hashlib.sha256(listing.encode()).hexdigest()


def data_hashes(data: Path, paths: Iterable[str | Path]) -> dict[str, str]:
    """Return the SHA-256 of each file or folder in `paths`, by its name under the folder `data`."""
    located = sorted(data.absolute() / path for path in paths)
    return {path.relative_to(data.absolute()).as_posix(): sha256(path) for path in located}


def save_weights(
    path: Path,
    arrays: Mapping[str, np.ndarray],
    *,
    command: str,
    data: str,
    hashes: Mapping[str, str] | None = None,
    scores: Mapping[str, float] | None = None,
) -> None:
    """Write an ``.npz`` file, whole or not at all; equal runs give equal bytes.

    The record of the run goes into the archive's comment, where ``unzip -z`` shows it and
    `numpy.load` does not. It includes the commit and the versions of the libraries.

    Parameters
    ----------
    path : Path
    arrays : mapping of str to array
    command : str
        What to run to train these weights again.
    data : str
        The training data, in words.
    hashes : mapping of str to str, optional
        The result of `data_hashes`, for every dataset that the run read.
    scores : mapping of str to float, optional
        Scores on held-out data. Each name gives the sample and the unit.
    """
    record = {
        "command": command,
        "data": data,
        "commit": run_commit(),
        "libraries": library_versions(),
        **{f"sha256 {name}": digest for name, digest in (hashes or {}).items()},
        **{f"held-out {name}": f"{score:.5g}" for name, score in (scores or {}).items()},
    }
    # One line for each entry, in which the first ": " ends the name.
    lines = (f"{name.replace(': ', ', ')}: {text}" for name, text in record.items())
    comment = "".join(" ".join(line.split()) + "\n" for line in lines).encode()
    if len(comment) > _MAX_COMMENT_BYTES:
        raise ValueError(f"the record of {path.name} is too long; hash folders instead of files")
    partial = path.with_suffix(".part")
    with zipfile.ZipFile(partial, "w") as archive:
        archive.comment = comment
        for name, array in sorted(arrays.items()):
            stored = io.BytesIO()
            np.save(stored, array, allow_pickle=False)
            entry = zipfile.ZipInfo(f"{name}.npy")
            archive.writestr(entry, stored.getvalue(), zipfile.ZIP_DEFLATED)
    os.replace(partial, path)


def provenance(path: Path) -> dict[str, str]:
    """Return the record of the run that made a weight file."""
    with zipfile.ZipFile(path) as archive:
        lines = archive.comment.decode().splitlines()
    return {name: text for name, _, text in (line.partition(": ") for line in lines)}
