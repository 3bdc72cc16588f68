"""A series whose pieces Dask reads, denoises and writes, here or on a cluster."""

from dataclasses import replace
from typing import Any

import numpy as np

import sbp_vision as sv

from .series import Series


class LazySeries(Series):
    """Dask cuts the stack up, and its workers read, denoise and write the pieces."""

    def clean(self) -> "sv.io.Stack":
        import dask.array as da

        stack, metadata = self.stack, self.stack.metadata
        noisy = da.from_array(stack.pixels, chunks=stack.pixels.chunks, name=False)
        options = self._options(1)
        self.sigma, absent = options["sigma"], None
        if metadata.no_data is not None:
            absent = noisy.map_blocks(replace(metadata, native={}).missing, dtype=bool)
            given = False if self.missing is None else self.spread(self.missing)
            options["mask"], absent = absent | given, absent & ~np.asarray(given)
        result = sv.denoise(noisy, axes=stack.axes, **options)
        clean, std = result if self.wants_std else (result, None)
        self._std: Any = std
        if absent is not None:
            clean = da.where(absent | (clean == metadata.no_data), noisy, clean)
            self._std = da.where(absent, np.float32(np.nan), self._std) if self.wants_std else None
        self._clean = clean
        return replace(stack, pixels=clean)

    def std(self) -> "sv.io.Stack":
        like = self.like_std()
        return replace(like, pixels=self._std_bands(self._std).reshape(like.pixels.shape))

    def middle_result(self) -> np.ndarray:
        return np.asarray(self._clean[self.middle])
