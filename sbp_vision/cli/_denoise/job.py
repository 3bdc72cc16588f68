"""What ``denoise`` does with one file."""

import math
import os
import warnings
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import sbp_vision as sv

from .._batch.jobs import Report, Resources
from .._options import Sigma
from .._paths import FIGURE_SUFFIXES, check_same_size
from . import unchanged
from .comparison import BeforeAndAfter
from .summary import describe_arrays, describe_series, is_image
from .video import VideoOptions, denoise_video, is_video

_MISSING_ABOVE = 0.25  # of a mask's white, so that the soft edge of a brush counts
_STD_SUFFIXES = ".tif", ".tiff", ".pfm", ".npy", ".fits", ".exr", ".zarr"
_VOLUME_SUFFIXES = ".nii", ".nii.gz", ".mrc", ".mrcs", ".map", ".rec"
# A store's plane is read in tiles if it has more bytes than this, or than this share of the budget.
_LARGE_PLANE, _LARGE_SHARE = 2**27, 1 / 16
_TWELVE_BITS = 4095
_DIM = 1 / 16  # of full scale: data that stay below it were probably stored with bits to spare


@dataclass(frozen=True)
class DenoiseJob:
    source: Path
    output: Path
    std: Path | None
    comparison: Path | None
    mask: Path | None
    sigma: Sigma | None
    #: Keyword arguments for `sbp_vision.io.read_stack`, and for `sbp_vision.denoise`.
    reading: dict[str, Any]
    options: dict[str, Any]
    #: The other files of the source's set.
    companions: tuple[Path, ...] = ()
    jpeg_quality: int | None = None
    video: VideoOptions = field(default_factory=VideoOptions)

    @property
    def spreads(self) -> bool:
        """From Zarr to Zarr, many workers can read and write at once."""
        written = filter(None, (self.output, self.std))
        return os.path.isdir(self.source) and all(p.suffix.lower() == ".zarr" for p in written)

    def inputs(self) -> list[Path]:
        sigma_map = self.sigma.map_file if self.sigma else None
        return [path for path in (self.source, self.mask, sigma_map, *self.companions) if path]

    def outputs(self) -> list[Path]:
        return [path for path in (self.output, self.std, self.comparison) if path]

    def recall(self) -> Report:
        return Report()

    def run(self, resources: Resources) -> Report:
        if not (is_video(self.source) and is_video(self.output)):
            self.video.warn_if_idle("it applies from a video to a video")
        elif flag := self._flag_for_rgb():
            _warn(f"with {flag}, the frames go through RGB, and their noise is measured one by one")
            self.video.warn_if_idle(f"it does not apply with {flag}")
        else:
            return self._run_on_video(resources)
        stacks = self._read(resources)
        numbers = [number for number, stack in enumerate(stacks) if is_image(stack)]
        self._warn_of_choice(stacks, numbers)
        mask = self._missing([stacks[number] for number in numbers])
        is_tiled = self.spreads and _has_large_planes(stacks, resources) and find_spec("dask")
        is_lazy = bool(resources.has_cluster or is_tiled)
        clean, stds, sigmas = list(stacks), [], []
        for number in numbers or range(len(stacks)):
            sigmas.append(self._given_sigma(stacks[number]))
            noisy = _as_dask(stacks[number]) if is_lazy and numbers else stacks[number]
            clean[number], std = self._denoised(noisy, sigmas[-1], mask, resources)
            stds += [self._placed(std)] if std else []
        self._check_outputs(stacks, clean, stds)
        first = numbers[0] if numbers else 0
        result = clean[first].pixels
        is_single = len(stacks) == len(numbers) == 1 and not stacks[0].leading and not is_lazy
        is_idle = is_single and unchanged.removes_nothing(stacks[0], result)
        is_copied = (
            is_idle and not self.jpeg_quality and unchanged.can_copy(self.source, self.output)
        )
        if self.comparison:
            comparison = BeforeAndAfter(stacks[first])
            clean[first] = clean[first] if is_lazy else comparison.watching(clean[first])
            if is_copied:
                comparison.take(clean[first])
        with ExitStack() as cleanup:
            if is_lazy and not resources.has_cluster:
                import dask

                cleanup.enter_context(dask.config.set(scheduler="synchronous"))  # a tile's memory
            self._write(None if is_copied else clean, stds)
        if self.comparison:
            if is_lazy:  # reading a plane back is cheaper than computing it again
                comparison.take(sv.io.read_stack(self.output, **self.reading)[first])
            sv.io.write_figure(self.comparison, comparison.figure())
        sigma: Any = getattr(result, "sigma", sigmas[0]) if numbers else None
        noise = self.options["noise"], sigma if np.ndim(sigma) == 0 else None, self.sigma is None
        summary = describe_series(stacks, first, *noise, self.reading["axes"] is not None)
        formats = {getattr(sv.io.identify(p), "name", None) for p in (self.source, self.output)}
        arrays = describe_arrays(stacks, is_same_format=len(formats) == 1)
        if (
            len(numbers) == 1
            and not (is_single or self.mask)
            and noise[0] in ("gaussian", "rician")
        ):
            is_idle = unchanged.finds_no_noise(stacks[first], result)
        if is_idle:
            is_estimated = self.sigma is None and any(self.options["strength"])
            arrays += (unchanged.explanation(is_estimated, is_copied),)
        return Report(f"{self.source} -> {self.output}  {summary}".rstrip(), details=arrays)

    def _write(self, clean: "list[sv.io.Stack] | None", stds: "list[sv.io.Stack]") -> None:
        """Write the result, or without one a copy of the input; and the error bars."""
        if clean is not None:
            also = {self.std: stds} if self.std else None
            sv.io.write_stack(self.output, clean, also=also, jpeg_quality=self.jpeg_quality)
            return
        if self.std:
            sv.io.write_stack(self.std, stds)
        unchanged.copy(self.source, self.output)

    def _read(self, resources: Resources) -> "list[sv.io.Stack]":
        if not self.video.frames:
            return sv.io.read_stack(self.source, max_memory=resources.max_memory, **self.reading)
        if not is_video(self.source):
            raise ValueError(f"--frames takes a part of a video, and {self.source} is none")
        stack = self.video.read(self.source, resources.max_memory).as_stack()
        return [replace(stack, axes=self.reading["axes"] or stack.axes)]

    def _flag_for_rgb(self) -> str | None:
        """Return an option that a video's own planes cannot take."""
        given = {
            "--std": self.std,
            "--mask": self.mask,
            "--axes": self.reading["axes"] not in (None, "TYX", "TYXS"),
            "--arrays": self.reading["arrays"],
            "--noise": self.options["noise"] != "gaussian",
            "--dtype": self.options["dtype"],
            "--mosaic": self.options["mosaic"],
        }
        return next((flag for flag, value in given.items() if value), None)

    def _run_on_video(self, resources: Resources) -> Report:
        video = self.video.read(self.source, resources.max_memory)
        if self.jpeg_quality:
            _warn("--jpeg-quality has no effect on a video; give --crf")
        if self.comparison:
            sv.io.check_output(self.comparison, FIGURE_SUFFIXES)
        limits = {"max_memory": resources.max_memory, "workers": resources.workers}
        summary = denoise_video(
            video, self.output, self.sigma, self.video, **self.options, **limits
        )
        if self.comparison:
            comparison = BeforeAndAfter(video.as_stack())
            comparison.take(sv.io.read_stack(self.output)[0])
            sv.io.write_figure(self.comparison, comparison.figure())
        return Report(f"{self.source} -> {self.output}  {summary}")

    def _denoised(
        self, stack: "sv.io.Stack", sigma: Any, mask: Any, resources: Resources
    ) -> "tuple[sv.io.Stack, sv.io.Stack | None]":
        result = sv.denoise(
            stack,
            sigma,
            mask=mask,
            return_std=bool(self.std),
            max_memory=resources.max_memory,
            workers=resources.workers,
            **self.options,
        )
        return result if self.std else (result, None)

    def _warn_of_choice(self, stacks: "list[sv.io.Stack]", images: list[int]) -> None:
        if not images:
            _warn("nothing is denoised: no array is known to be an image; name one with --arrays")
        if self.reading["arrays"] and not stacks[0].metadata.roles:
            _warn("--arrays has no effect: only FITS, Zarr and OpenEXR files have named arrays")

    def _given_sigma(self, stack: "sv.io.Stack") -> Any:
        if self.sigma and self.sigma.map_file:
            sigmas = sv.io.read_image(self.sigma.map_file)
            self._check_size(stack, self.sigma.map_file, sigmas)
            return sigmas
        if self.sigma is None or not self.sigma.per_cent:
            return self.sigma.value if self.sigma else None
        white = stack.full_scale()
        value = self.sigma.value / 100 * white
        if stack.pixels.dtype.kind == "f" or white > _TWELVE_BITS:
            plane, is_measured = next(stack.planes()), [band in "RGBL" for band in stack.bands]
            plane = plane[..., is_measured] if stack.axes.endswith("S") else plane
            brightest = np.fmax.reduce(plane, axis=None, initial=0)
            if 0 < brightest <= _DIM * white:
                _warn(
                    f"--sigma {self.sigma.value:g}% of {white:g} is {value:.4g}, but no value is "
                    f"above {brightest:g}; for dark data, or data of fewer bits than its file, "
                    "give sigma in the file's units"
                )
        return value

    def _missing(self, stacks: "list[sv.io.Stack]") -> np.ndarray | None:
        if not self.mask:
            return None
        missing = sv.io.read_mask(self.mask, _MISSING_ABOVE)
        for stack in stacks:
            self._check_size(stack, self.mask, missing)
        if not missing.any():
            _warn(f"--mask has no effect: {self.mask} is white nowhere, so no pixel is missing")
        return missing

    def _check_size(self, stack: "sv.io.Stack", path: Path, image: np.ndarray) -> None:
        """Refuse a mask or a map of sigma that is not of the size of the stack's planes."""
        size = [stack.pixels.shape[stack.axes.index(axis)] for axis in "YX"]
        check_same_size(self.source, np.broadcast_to(0, size), path, image)

    def _check_outputs(
        self, stacks: "list[sv.io.Stack]", results: "list[sv.io.Stack]", stds: "list[sv.io.Stack]"
    ) -> None:
        sv.io.check_output(self.output, stacks=list(map(_stand_in, stacks, results)))
        if self.std:
            sv.io.check_output(self.std, _STD_SUFFIXES + _VOLUME_SUFFIXES, stacks=stds)
        if self.comparison:
            sv.io.check_output(self.comparison, FIGURE_SUFFIXES)

    def _placed(self, std: "sv.io.Stack") -> "sv.io.Stack":
        """Error bars get the result's scale and place in TIFF, NIfTI and MRC; else none."""
        if self.std and self.std.name.lower().endswith((".tif", ".tiff", *_VOLUME_SUFFIXES)):
            return std
        is_store = self.std and self.std.suffix.lower() == ".zarr"
        unnamed = "".join(axis if axis in "YXS" else "Q" for axis in std.axes)
        return replace(std, axes=std.axes if is_store else unnamed, metadata=sv.io.Metadata())


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=2)


def _stand_in(noisy: "sv.io.Stack", result: "sv.io.Stack") -> "sv.io.Stack":
    """Return something like the result for a check, which may look at the values."""
    pixels = result.pixels
    if pixels.dtype == noisy.pixels.dtype:
        return noisy
    return replace(result, pixels=np.broadcast_to(np.zeros((), pixels.dtype), pixels.shape))


def _as_dask(stack: "sv.io.Stack") -> "sv.io.Stack":
    import dask.array as da

    return replace(stack, pixels=da.from_array(stack.pixels, stack.pixels.chunks, name=False))


def _has_large_planes(stacks: "list[sv.io.Stack]", resources: Resources) -> bool:
    sizes = (math.prod(s.pixels.shape[len(s.leading) :]) * s.pixels.dtype.itemsize for s in stacks)
    return max(sizes) > min(_LARGE_PLANE, _LARGE_SHARE * (resources.max_memory or math.inf))
