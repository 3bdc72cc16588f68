"""An input file, as its reader sees it."""

import io
import math
import os
import warnings
import weakref
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ..._runtime.memory import budget, require
from .._files import PathLike, naming
from .limits import Refusal, decoding

GZIP = b"\x1f\x8b"
_HEAD = 2048  # bytes by which a format is recognised
_ZARR_MARKS = "zarr.json", ".zarray", ".zgroup"


class InputFile:
    """A path, its first bytes and the memory budget. A pipe is read whole, since only once.

    With `as_shown`, a measurement's lookup table and orientation are applied, as a viewer would.
    `arrays` are the user's patterns for the arrays that are images. With `is_output`, the file has
    just been written and is opened only to count its planes.
    """

    def __init__(
        self,
        path: PathLike,
        max_memory: float | str | None = None,
        as_shown: bool = False,
        arrays: Sequence[str] | None = None,
        is_output: bool = False,
    ) -> None:
        self.path, self._max_memory = Path(os.path.abspath(path)), max_memory
        self._name, self.as_shown = path, as_shown
        self.arrays, self.is_output = ["*"] if is_output else arrays, is_output
        self._closers: list[Callable[[], Any]] = []
        #: Take pages for one stack although each calls itself a series, as appended ones do.
        self.joins_pages = False
        self._data: bytes | None = None
        if is_zarr(self.path):
            self.head, self.size = b"", 0
            return
        if not self.path.is_file():
            self._data = self.path.read_bytes()
        with self.open() as file:
            self.head, self.size = file.read(_HEAD), file.seek(0, os.SEEK_END)
        if not self.size:
            raise ValueError("the file is empty")

    def open(self) -> BinaryIO:
        return self.path.open("rb") if self._data is None else io.BytesIO(self._data)

    def read(self) -> bytes:
        return self.path.read_bytes() if self._data is None else self._data

    def name_or_stream(self) -> Any:
        """Return what to give a library that takes either."""
        return self.open() if self._data is not None else str(self.path)

    def on_disk(self, kind: str) -> str:
        if self._data is not None:
            raise Refusal(f"{kind} is read from a file, not from a pipe; save it first")
        return str(self.path)

    def close_later(self, file: Any) -> None:
        """Close a file once nothing is left that reads planes from it."""
        self._closers.append(weakref.finalize(self, file.close))

    def close(self) -> None:
        while self._closers:
            self._closers.pop()()

    def warn(self, message: str) -> None:
        """Warn of something in the file, unless it is our own output."""
        if not self.is_output:
            warnings.warn(message, stacklevel=3)

    def budget(self) -> int:
        return budget(self._max_memory)

    def check_memory(self, shape: tuple[int, ...], dtype: Any) -> None:
        """Refuse to decode, in one piece, more than the budget holds."""
        needed = math.prod(shape) * np.dtype(dtype).itemsize
        require(needed, self.budget(), f"decoding {' × '.join(map(str, shape))} values")

    def guarded(self, kind: str, read: Callable[[Any], np.ndarray]) -> Callable[[Any], np.ndarray]:
        """Return `read` with errors that name this file, however much later it is called."""

        def named(which: Any) -> np.ndarray:
            with naming("read", self._name), decoding(kind):
                return read(which)

        return named


def unzipped(head: bytes) -> bytes:
    """Return the first bytes within a gzip stream, or none if this is not one."""
    try:
        return zlib.decompressobj(31).decompress(head, _HEAD) if head.startswith(GZIP) else b""
    except zlib.error:
        return b""


def is_zarr(path: Path) -> bool:
    return os.path.isdir(path) and any(os.path.isfile(path / mark) for mark in _ZARR_MARKS)
