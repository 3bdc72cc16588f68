"""Opening files: errors that name them, and writes that happen whole or not at all."""

import errno
import os
import re
import shutil
import stat
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from .._runtime.memory import MemoryBudgetError
from .._runtime.text import printable

PathLike = str | os.PathLike[str]

_PARTIAL = re.compile(r"\.(.*)\.[0-9a-f]{8}\.part", re.DOTALL)
_COMPLETE = "is_complete"
_NAME_KEPT = 50  # characters, so that a partial file's name fits wherever the final one does
_unfinished: set[Path] = set()
_abandoned = threading.Event()
#: Child processes that are filling a partial file, and would outlive an abandoned write.
writing_programs: set[Any] = set()


@contextmanager
def naming(action: str, path: PathLike) -> Iterator[None]:
    """Reword the errors raised inside as "cannot <action> <path>: <cause>"."""
    prefix = f"cannot {action} {printable(os.fspath(path))}"
    try:
        yield
    except (OSError, ValueError) as error:
        if hasattr(error, _COMPLETE):
            raise
        if isinstance(error, OSError):
            cause = error.strerror or str(error)
            renamed = type(error)(f"{prefix}: {cause[:1].lower()}{printable(cause[1:])}")
            renamed.errno = error.errno
            raise complete(renamed) from None
        kind = MemoryBudgetError if isinstance(error, MemoryBudgetError) else ValueError
        raise complete(kind(f"{prefix}: {printable(error)}")) from error.__cause__


def complete(error: Exception) -> Exception:
    """Keep `naming` from rewording an error, such as that of the source of a writer's planes."""
    setattr(error, _COMPLETE, True)
    return error


@contextmanager
def reading(path: PathLike) -> Iterator[bytes]:
    """Yield a file's bytes, and put its name into the errors of whatever parses them."""
    with naming("read", path):
        data = Path(path).read_bytes()
        if not data:
            raise ValueError("the file is empty")
        yield data


def check_writable(path: PathLike) -> None:
    """Raise the error that writing to `path` would, by making and removing a partial file."""
    with naming("write", path), _partial(Path(os.path.realpath(path))):
        pass


@contextmanager
def writing(path: PathLike) -> Iterator[BinaryIO]:
    """Yield a temporary file that takes the name `path` only once it is complete."""
    target = Path(os.path.realpath(path))
    with naming("write", path), _partial(target) as (partial, file):
        yield file
        file.close()
        with suppress(OSError):  # a file that is replaced keeps its permissions
            partial.chmod(stat.S_IMODE(target.stat().st_mode))
        partial.replace(target)


@contextmanager
def writing_folder(path: PathLike) -> Iterator[Path]:
    """Yield a temporary folder that replaces the one at `path` only once it is complete."""
    target = Path(os.path.realpath(path))
    with naming("write", path), _unused_name(target) as partial, _unused_name(target) as former:
        partial.mkdir()
        yield partial
        if target.is_dir():
            target.rename(former)
        partial.rename(target)


@contextmanager
def _partial(target: Path) -> Iterator[tuple[Path, BinaryIO]]:
    if target.is_dir():
        raise IsADirectoryError(errno.EISDIR, "it is a folder")
    if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
        raise PermissionError(errno.EACCES, "it is read-only, or not a regular file")
    with _unused_name(target) as partial, partial.open("x+b") as file:
        yield partial, file


@contextmanager
def _unused_name(target: Path) -> Iterator[Path]:
    """Yield a hidden name beside `target`, and remove whatever has it afterwards."""
    if not target.parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, f"there is no folder {target.parent}")
    partial = target.with_name(f".{target.name[:_NAME_KEPT]}.{os.urandom(4).hex()}.part")
    _unfinished.add(partial)
    try:
        if _abandoned.is_set():
            raise InterruptedError(errno.EINTR, "interrupted")
        yield partial
    finally:
        _remove(partial)
        _unfinished.discard(partial)


def _remove(partial: Path) -> None:
    if partial.is_dir():
        shutil.rmtree(partial, ignore_errors=True)
    with suppress(OSError):
        partial.unlink()


def discard_partials(targets: Iterable[PathLike] | None = None) -> None:
    """Remove the temporary files of writes that will never finish.

    Parameters
    ----------
    targets : iterable of paths, optional
        Outputs that killed processes were writing. Without them, the writes of this process are
        abandoned and no more are allowed: that is for a signal handler, just before `os._exit`.
    """
    if targets is None:
        _abandoned.set()
        for program in writing_programs.copy():
            program.kill()
    for partial in _unfinished.copy() if targets is None else _partials_of(targets):
        _remove(partial)


def _partials_of(targets: Iterable[PathLike]) -> Iterator[Path]:
    paths = (Path(target).resolve() for target in targets)
    wanted = {(path.parent, path.name[:_NAME_KEPT]) for path in paths}
    for folder in {folder for folder, _ in wanted}:
        for path in folder.glob(".*.part"):
            match = _PARTIAL.fullmatch(path.name)
            if match and (folder, match[1]) in wanted:
                yield path
