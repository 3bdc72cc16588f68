"""An array that is stored in chunks, read in pieces that fit the budget."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..source import InputFile

_LONGEST_RUN = 2**25  # bytes
_RUNS_HELD = 2  # the denoiser reads ahead of the plane that is being written


class ChunkedArray:
    """A Zarr array whose errors name their file, and whose chunks are unpacked about once.

    It can be pickled, so that Dask's workers read their own pieces.
    """

    def __init__(self, array: Any, source: InputFile) -> None:
        self.array, self._source = array, source
        self.shape, self.chunks, self.ndim = tuple(array.shape), tuple(array.chunks), array.ndim
        self.dtype = array.dtype
        self._run_bytes = min(_LONGEST_RUN, source.budget() // (8 * _RUNS_HELD))
        self._runs: dict[tuple[int, ...], np.ndarray] = {}

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self[index,] for index in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        shape = np.broadcast_to(False, self.shape)[key].shape
        is_plane = isinstance(key, tuple) and all(isinstance(n, int) and n >= 0 for n in key)
        spanned = [axis for axis in range(len(key) if is_plane else 0) if self.chunks[axis] > 1]
        if spanned and len(shape) > 1:
            axis = spanned[0]
            each = math.prod(self.shape[axis + 1 :]) * self.dtype.itemsize
            if (length := min(self.chunks[axis], self._run_bytes // each)) > 1:
                return self._from_run(key, axis, length)
        self._source.check_memory(shape, self.dtype)
        return self._read(key)

    def _from_run(self, key: tuple[int, ...], axis: int, length: int) -> np.ndarray:
        """Read a plane together with the next ones that share its chunks."""
        outer, start = key[:axis], key[axis] - key[axis] % length
        if (run := self._runs.get((*outer, start))) is None:
            held = list(self._runs.items())[1 - _RUNS_HELD :]
            self._runs = dict(held)
            run = self._runs[(*outer, start)] = self._read((*outer, slice(start, start + length)))
        if all(n == size - 1 for n, size in zip(key, self.shape, strict=False)):
            self._runs = {}
        return run[(key[axis] - start, *key[axis + 1 :])].copy()

    def _read(self, key: Any) -> np.ndarray:
        return self._source.guarded("Zarr", self.array.__getitem__)(key)
