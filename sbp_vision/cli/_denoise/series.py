"""Denoising one series of a file: its bands in groups, and around the pixels that hold no data."""

import math
import re
import tempfile
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sbp_vision as sv

from .._batch.jobs import Resources
from .._options import Sigma


class DenoiseSettings(NamedTuple):
    sigma: Sigma | None
    model: str
    noise: str
    quality: str
    solver: str | None
    seed: int
    axes: str | None


class BandGroup(NamedTuple):
    """Samples that are denoised together: their index in a plane, and their stack's axes."""

    where: tuple[Any, ...]
    axes: str


def band_groups(stack: "sv.io.Stack") -> list[BandGroup]:
    """Return each colour triple, and the other measured bands. The rest stays as it is."""
    bands = stack.bands
    if bands in ("L", "LA", "RGB", "RGBA") or (len(bands) > 1 and not stack.axes.endswith("S")):
        return [BandGroup((...,), stack.axes)]
    groups = [BandGroup((..., slice(*m.span())), stack.axes) for m in re.finditer("RGB", bands)]
    if others := [n for n, band in enumerate(bands) if band == "L"]:
        letter = next(each for each in "CBDEFGH" if each not in stack.axes)
        groups.append(BandGroup((..., others), stack.axes[:-1] + letter))
    return groups


@dataclass
class Series(ABC):
    """One stack on its way from the input to the outputs."""

    stack: "sv.io.Stack"
    missing: np.ndarray | None
    settings: DenoiseSettings
    resources: Resources
    std_path: Path | None
    files: ExitStack
    sigma: float | None = None

    @abstractmethod
    def clean(self) -> "sv.io.Stack":
        """Return the result, which is computed as it is written."""

    @abstractmethod
    def std(self) -> "sv.io.Stack":
        """Return the error bars, once the result has been written."""

    @abstractmethod
    def middle_result(self) -> np.ndarray: ...

    def like_std(self) -> "sv.io.Stack":
        """Return a stack of zeros that is shaped as the error bars, which alpha has none of."""
        zeros = np.broadcast_to(np.float32(0), self.stack.pixels.shape)
        axes, count = self.stack.axes, len(self._measured())
        if axes.endswith("S"):
            zeros, axes = (zeros[..., 0], axes[:-1]) if count == 1 else (zeros[..., :count], axes)
        bands = "".join(self.stack.bands[n] for n in self._measured())
        has_no_data = self.stack.metadata.no_data is not None
        geometry = self.stack.metadata.geometry()
        return sv.io.Stack(
            zeros, axes, replace(geometry, bands=bands, no_data=math.nan if has_no_data else None)
        )

    def before_and_after(self) -> tuple[dict[str, np.ndarray], float]:
        """Return the middle plane's colour or first band, and the value to draw as white."""
        axes = self.stack.axes[len(self.stack.leading) :]
        order = sorted(range(len(axes)), key=lambda n: "YXS".find(axes[n]) % 4)
        colour, first = self.stack.bands.find("RGB"), self._measured()[0]
        shown = slice(colour, colour + 3) if colour >= 0 else slice(first, first + 1)
        planes = {
            "before": np.asarray(self.stack.pixels[self.middle]),
            "after": self.middle_result(),
        }
        pictures = {}
        for title, plane in planes.items():
            if (absent := self.stack.metadata.missing(plane)) is not None:
                plane = np.where(absent, 0, plane)
            plane = np.atleast_3d(plane.transpose(order))
            pictures[title] = plane[(slice(None), slice(None), shown, *[0] * (plane.ndim - 3))]
        return pictures, self.stack.full_scale()

    def summary(self) -> str:
        stack, parts = self.stack, []
        if stack.leading:
            parts.append(f"{' × '.join(map(str, stack.pixels.shape))} {stack.axes}")
        if self.settings.noise == "poisson":
            parts.append("Poisson noise")
        elif self.sigma is not None:
            parts.append(f"sigma {self.sigma:.4g}{'' if self.settings.sigma else ' (estimated)'}")
        if count := stack.bands.count("N"):
            parts.append(f"{count} of {len(stack.bands)} channels hold geometry, and are copied")
        if re.fullmatch("[IQ]YXS?", stack.axes) and not self.settings.axes:
            parts.append(f"each plane alone (--axes T{stack.axes[1:]} would use its neighbours)")
        return ", ".join(parts)

    @property
    def middle(self) -> tuple[int, ...]:
        return tuple(size // 2 for size in self.stack.leading)

    def _measured(self) -> list[int]:
        return [n for n, band in enumerate(self.stack.bands) if band in "RGBL"] or [0]

    def _std_bands(self, std: Any) -> Any:
        return std[..., self._measured()] if self.stack.axes.endswith("S") else std

    def _options(self, groups: int) -> dict[str, Any]:
        """Return the arguments of the denoiser. Groups that run side by side share the budget."""
        _, model, noise, quality, solver, seed, _ = self.settings
        budget = self.resources.max_memory
        return {
            "sigma": self._given_sigma(),
            **{"model": model, "noise": noise, "quality": quality, "solver": solver, "seed": seed},
            "mask": self.missing,
            "return_std": bool(self.std_path),
            "max_memory": budget and max(budget // max(groups, 1), 1),
            "workers": self.resources.workers,
        }

    def _given_sigma(self) -> float | None:
        sigma = self.settings.sigma
        if sigma is None or not sigma.per_cent:
            return sigma.value if sigma else None
        white = self.stack.full_scale()
        value = sigma.value / 100 * white
        if self.stack.pixels.dtype.kind in "iu" and white > 4095:
            brightest = self._std_bands(next(self.stack.planes())).max()
            if 0 < brightest <= white / 16:
                warnings.warn(
                    f"--sigma {sigma.value:g}% of {white:g} is {value:.4g}, but no value is above "
                    f"{brightest}; for data of fewer bits than its file, "
                    "give sigma in the file's units",
                    stacklevel=2,
                )
        return value


def restored(
    clean: np.ndarray, noisy: np.ndarray, metadata: "sv.io.Metadata", filled: np.ndarray | None
) -> np.ndarray:
    """Put back the pixels that held no data, and keep the others from taking their value."""
    if (absent := metadata.missing(noisy)) is None:
        return clean
    if filled is not None:
        absent = absent & ~filled.reshape(filled.shape + (1,) * (noisy.ndim - 2))
    return np.where(absent | metadata.missing(clean), noisy, clean)


class _MaskedPlanes:
    """Some bands of each plane, masked where they hold no data."""

    def __init__(self, stack: "sv.io.Stack", where: tuple[Any, ...]) -> None:
        self._stack, self._where = stack, where
        plane = stack.pixels.shape[len(stack.leading) :]
        self.shape = stack.leading + np.broadcast_to(False, plane)[where].shape
        self.dtype, self.ndim = stack.pixels.dtype, len(self.shape)

    def __getitem__(self, index: Any) -> np.ndarray:
        plane = np.asarray(self._stack.pixels[index])
        absent = self._stack.metadata.missing(plane)
        if absent is None or not absent.any():
            return plane[self._where]
        return np.ma.MaskedArray(plane[self._where], absent[self._where])


class StreamedSeries(Series):
    """Planes go from the reader through the denoiser to the writer; error bars wait on disk."""

    def clean(self) -> "sv.io.Stack":
        return self.stack.with_planes(self._planes())

    def std(self) -> "sv.io.Stack":
        like = self.like_std()
        shape = like.pixels.shape[len(like.leading) :]
        self._stds.seek(0)
        parts = iter(lambda: self._stds.read(4 * math.prod(shape)), b"")
        return like.with_planes(np.frombuffer(part, np.float32).reshape(shape) for part in parts)

    def middle_result(self) -> np.ndarray:
        return self._middle_result

    def _planes(self) -> Iterator[np.ndarray]:
        stack, metadata = self.stack, self.stack.metadata
        groups = [group for group in band_groups(stack) if self._has_data(group)]
        streams = self._streams(groups)
        is_whole = [group.where for group in groups] == [(...,)]
        if self.std_path:
            self._stds = self.files.enter_context(tempfile.TemporaryFile(dir=self.std_path.parent))  # noqa: SIM115
        for index in np.ndindex(stack.leading):
            results = [next(stream) for stream in streams]
            if results and self.sigma is None:
                self.sigma = results[0].sigma
            clean = results[0].image if is_whole else np.array(stack.pixels[index])
            std = np.zeros(clean.shape, np.float32) if self.std_path else None
            for group, result in zip(groups, results, strict=True):
                clean[group.where] = result.image
                if std is not None:
                    std[group.where] = result.std
            if metadata.white:
                np.minimum(clean, metadata.white, out=clean)
            if metadata.missing(clean) is not None:
                clean = restored(clean, np.asarray(stack.pixels[index]), metadata, self.missing)
                if std is not None:
                    std[metadata.missing(clean)] = np.nan
            if std is not None:
                self._stds.write(np.ascontiguousarray(self._std_bands(std)).data)
            if index == self.middle:
                self._middle_result = clean
            yield clean

    def _streams(self, groups: list[BandGroup]) -> list[Iterator[Any]]:
        options = self._options(len(groups) if self.stack.leading else 1)
        masked = [_MaskedPlanes(self.stack, group.where) for group in groups]
        sources = masked if self.stack.leading else [planes[()] for planes in masked]
        return [
            iter(sv.denoising.denoise_planes(source, axes=group.axes, **options))
            for source, group in zip(sources, groups, strict=True)
        ]

    def _has_data(self, group: BandGroup) -> bool:
        """A tile of a map may lie wholly outside of it."""
        if self.stack.leading:
            return True
        return not np.ma.getmaskarray(_MaskedPlanes(self.stack, group.where)[()]).all()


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
            given = False if self.missing is None else self._spread(self.missing)
            options["mask"], absent = absent | given, absent & ~np.asarray(given)
        result = sv.denoise(noisy, axes=stack.axes, **options)
        clean, self._std = result if self.std_path else (result, None)
        if absent is not None:
            clean = da.where(absent | (clean == metadata.no_data), noisy, clean)
            self._std = da.where(absent, np.float32(np.nan), self._std) if self.std_path else None
        self._clean = clean
        return replace(stack, pixels=clean)

    def std(self) -> "sv.io.Stack":
        like = self.like_std()
        return replace(like, pixels=self._std_bands(self._std).reshape(like.pixels.shape))

    def middle_result(self) -> np.ndarray:
        return np.asarray(self._clean[self.middle])

    def _spread(self, picture: np.ndarray) -> np.ndarray:
        """Return a ``[H, W]`` array in a shape that broadcasts against the stack."""
        axes = self.stack.axes
        picture = picture if axes.index("Y") < axes.index("X") else picture.T
        return np.expand_dims(picture, tuple(n for n, axis in enumerate(axes) if axis not in "YX"))
