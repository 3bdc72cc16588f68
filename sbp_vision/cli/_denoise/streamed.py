"""A series whose planes go from the reader through the denoiser to the writer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

import sbp_vision as sv

from .bands import BandGroup, band_groups
from .series import Series


@dataclass
class StreamedSeries(Series):
    #: Where the error bars of all the file's series wait, until the result has been written.
    spool: IO[bytes] | None
    keeps_middle: bool

    def clean(self) -> "sv.io.Stack":
        return self.stack.with_planes(self._planes())

    def std(self) -> "sv.io.Stack":
        like = self.like_std()
        return like.with_planes(self._spooled(like.pixels.shape[len(like.leading) :]))

    def middle_result(self) -> np.ndarray:
        return self._middle_result

    def _planes(self) -> Iterator[np.ndarray]:
        groups = [group for group in band_groups(self.stack) if group.has_data()]
        options = self._options(len(groups) if self.stack.leading else 1)
        streams = [group.denoised(**options) for group in groups]
        self._spool_start = self.spool.tell() if self.spool else 0
        for index in np.ndindex(self.stack.leading):
            results = [next(stream) for stream in streams]
            if results and self.sigma is None:
                self.sigma = results[0].sigma
            clean, std = self._assembled(index, groups, results)
            if self.spool:
                self.spool.write(np.ascontiguousarray(self._std_bands(std)).data)
            if self.keeps_middle and index == self.middle:
                self._middle_result = clean
            yield clean

    def _assembled(
        self, index: tuple[int, ...], groups: list[BandGroup], results: list[Any]
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return a plane and its error bars, with all that was not to change as it was."""
        pixels, metadata = self.stack.pixels, self.stack.metadata
        is_whole = [group.where for group in groups] == [(...,)]
        clean = results[0].image if is_whole else np.array(pixels[index])
        std = np.zeros(clean.shape, np.float32) if self.wants_std else None
        for group, result in zip(groups, results, strict=True):
            clean[group.where] = result.image
            if std is not None:
                std[group.where] = result.std
        if metadata.white:
            np.minimum(clean, metadata.white, out=clean)
        if metadata.missing(clean) is not None:
            clean = _restored(clean, np.asarray(pixels[index]), metadata, self._filled(clean))
            if std is not None:
                std[metadata.missing(clean)] = np.nan
        return clean, std

    def _filled(self, plane: np.ndarray) -> np.ndarray:
        """Return the pixels that the user wants filled, in a shape that broadcasts."""
        if self.missing is None:
            return np.zeros((), bool)
        spread = self.spread(self.missing)
        return spread.reshape(spread.shape[-plane.ndim :])

    def _spooled(self, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
        assert self.spool
        self.spool.seek(self._spool_start)
        for _ in np.ndindex(self.stack.leading):
            yield np.frombuffer(self.spool.read(4 * math.prod(shape)), np.float32).reshape(shape)


def _restored(
    clean: np.ndarray, noisy: np.ndarray, metadata: "sv.io.Metadata", filled: np.ndarray
) -> np.ndarray:
    """Put back the pixels that held no data, and keep the others from taking their value."""
    absent, new = metadata.missing(noisy), metadata.missing(clean)
    assert absent is not None
    return np.where((absent & ~filled) | new, noisy, clean)
