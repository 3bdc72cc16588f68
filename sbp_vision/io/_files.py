"""Opening files: errors that name them, and writes that happen whole or not at all."""

import errno
import functools
import os
import re
import shutil
import stat
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, BinaryIO

from .._runtime.memory import MemoryBudgetError
from .._runtime.text import printable

PathLike = str | os.PathLike[str]

_FULL = "the disk is full (no space left on device)"
#: The errors that mean that there is no room, in plain words.
NO_ROOM = {
    errno.ENOSPC: _FULL,
    errno.EDQUOT: "the disk is full for this user (disk quota exceeded)",
    errno.EFBIG: "the disk is full for this file (file too large for the file system or its limit)",
}
_PROBE_BYTES = 2**16
_SPOOL_IN_MEMORY = 2**22  # bytes
_PARTIAL = re.compile(r"\.(.*)\.[0-9a-f]{8}\.part", re.DOTALL)
_COMPLETE = "is_complete"
_NAME_KEPT = 50  # characters, so that a partial file's name fits wherever the final one does
_unfinished: set[Path] = set()
_abandoned = threading.Event()


class Spool:
    """A temporary file without a name, where results wait for their turn to be written."""

    def __init__(self, folder: str | None = None) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY, dir=folder)  # noqa: SIM115
        weakref.finalize(self, _close_unwanted, self._file)

    def keep(self, data: bytes) -> Callable[[], bytes]:
        """Store some bytes, and return the function that reads them back."""
        with self._lock, self._naming():
            start = self._file.seek(0, os.SEEK_END)
            self._file.write(data)
            self._file.flush()
        return functools.partial(self._read, start, len(data))

    def _read(self, start: int, length: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(length)

    def _naming(self) -> AbstractContextManager[None]:
        return naming("write a temporary file in", self._folder or "the temporary folder (TMPDIR)")


_spool: ContextVar[Spool | None] = ContextVar("spool", default=None)


def current_spool() -> Spool | None:
    """Return the spool beside the output that is being written, whose disk has room for it."""
    return _spool.get()


def _close_unwanted(file: Any) -> None:
    with suppress(OSError):  # on a full disk, closing tries to write again
        file.close()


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
            cause = NO_ROOM.get(error.errno or 0) or error.strerror or str(error)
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
    """Write a file whole or not at all, in a ``with`` block.

    Parameters
    ----------
    path : str or path
        The name that the file takes once the block has ended without an error.

    Yields
    ------
    file
        A temporary binary file beside `path`.

    Raises
    ------
    OSError
        If the file cannot be written. The message names it and the cause, such as a full disk.
    """
    target = Path(os.path.realpath(path))
    with naming("write", path), _partial(target) as (partial, file):
        with _filling(partial):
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
        with _filling(partial):
            yield partial
        if target.is_dir():
            target.rename(former)
        partial.rename(target)


@contextmanager
def _filling(partial: Path) -> Iterator[None]:
    """Offer a spool, and tell a full disk from the errors that libraries give in its place."""
    token = _spool.set(Spool(str(partial.parent)))
    try:
        yield
    except Exception as error:
        if not hasattr(error, _COMPLETE) and getattr(error, "errno", None) not in NO_ROOM:
            _check_room(partial / "probe" if partial.is_dir() else partial)
        raise
    finally:
        _spool.reset(token)


def _check_room(path: Path) -> None:
    try:
        with path.open("ab") as file:
            file.write(os.urandom(_PROBE_BYTES))  # which no file system can compress
    except OSError as error:
        if error.errno in NO_ROOM:
            raise error from None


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
