"""The bands of a stack that are denoised together."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ...io._images.planes import Stack
from .._mosaic.image import denoise_mosaics
from .._mosaic.pattern import warn_if_mosaic
from .._options import Denoised, DenoiseOptions
from .._stacks.planes import stream_planes

#: The denoiser takes these whole, and passes their alpha through by itself.
USUAL_BANDS = "L", "LA", "RGB", "RGBA"


class BandGroup:
    """Some bands of each plane, masked where they hold no data.

    The denoiser streams along Z and T, so where those lie within a plane, they are moved before it.
    """

    def __init__(self, stack: Stack, where: tuple[Any, ...], axes: str) -> None:
        self._stack, self.where = stack, where
        self._outer = outer = len(stack.leading)
        plane = np.broadcast_to(False, stack.pixels.shape[outer:])[where].shape
        self._moved = [n for n, axis in enumerate(axes[outer:]) if axis in "ZT"]
        self._order = self._moved + [n for n in range(len(plane)) if n not in self._moved]
        self._plane_shape = tuple(plane[n] for n in self._order)
        self.axes = axes[:outer] + "".join(axes[outer + n] for n in self._order)
        self.shape = stack.leading + self._plane_shape
        self.dtype, self.ndim = stack.pixels.dtype, len(self.shape)
        self._latest: tuple[Any, Any] = None, None

    def __getitem__(self, index: tuple[int, ...]) -> np.ndarray:
        outer, inner = index[: self._outer], index[self._outer :]
        plane = self._latest[1] if self._latest[0] == outer else self._masked(outer)
        self._latest = (outer, plane) if inner else (None, None)
        return plane[inner]

    def has_data(self) -> bool:
        """A tile of a map may lie wholly outside of it."""
        return bool(self._outer) or not np.ma.getmaskarray(self[()]).all()

    def denoised(self, mask: np.ndarray | None, options: DenoiseOptions) -> Iterator[Denoised]:
        """Return the result for each of the stack's planes."""
        source = self if self._outer or self._moved else self[()]
        if mask is not None:
            mask = mask.reshape(
                [mask.shape[n] for n, a in enumerate(self._stack.axes) if a in "YX"]
            )
        if options.mosaic:
            return denoise_mosaics(self, mask, self.axes, options)
        if self.axes[self._outer :] == "YX":
            warn_if_mosaic(np.asarray(self[(0,) * self._outer]), options)
        results = stream_planes(source, mask, self.axes, options)
        return self._joined(results) if self._moved else results

    def _masked(self, index: tuple[int, ...]) -> np.ndarray:
        plane = np.asarray(self._stack.pixels[index])
        absent = self._stack.metadata.missing(plane)
        if absent is not None and absent.any():
            plane = np.ma.MaskedArray(plane, absent)
        return plane[self.where].transpose(self._order)

    def _joined(self, results: Iterator[Any]) -> Iterator[Denoised]:
        def join(parts: tuple[np.ndarray, ...]) -> np.ndarray:
            return np.stack(parts).reshape(self._plane_shape).transpose(np.argsort(self._order))

        count = int(np.prod(self._plane_shape[: len(self._moved)]))
        while parts := list(islice(results, count)):
            images, stds, sigmas = zip(*parts, strict=True)
            std = None if stds[0] is None else join(stds)
            yield Denoised(join(images), std, sigmas[0])


def measured_bands(stack: Stack) -> list[int]:
    """Return the positions of the bands that have error bars."""
    return [n for n, band in enumerate(stack.bands) if band in "RGBL"] or [0]


def only_measured(values: Any, stack: Stack) -> Any:
    """Take the measured bands of a plane or of the whole stack; a single one loses its axis."""
    if not stack.axes.endswith("S"):
        return values
    measured = measured_bands(stack)
    return values[..., measured if len(measured) > 1 else measured[0]]


def band_groups(stack: Stack) -> list[BandGroup]:
    """Return each colour triple, and the other measured bands. The rest stays as it is."""
    bands, axes = stack.bands, stack.axes
    if bands in USUAL_BANDS:
        return [BandGroup(stack, (...,), axes)]
    spare = next(each for each in "CBDEFGH" if each not in axes)
    if not axes.endswith("S"):
        is_measured = len(bands) > 1
        return [BandGroup(stack, (...,), axes)] if is_measured else []
    groups = [BandGroup(stack, (..., slice(*m.span())), axes) for m in re.finditer("RGB", bands)]
    if others := [n for n, band in enumerate(bands) if band == "L"]:
        groups.append(BandGroup(stack, (..., others), axes[:-1] + spare))
    return groups
