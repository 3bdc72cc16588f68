"""What ``denoise`` does with one file."""

import math
import os
import tempfile
from contextlib import ExitStack
from dataclasses import dataclass, replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import sbp_vision as sv

from .._batch.jobs import Report, Resources
from .._paths import FIGURE_SUFFIXES, check_same_size
from .lazy import LazySeries
from .series import DenoiseSettings, Series
from .streamed import StreamedSeries

_MISSING_ABOVE = 0.25  # of a mask's white, so that the soft edge of a brush counts
_STD_SUFFIXES = ".tif", ".tiff", ".pfm", ".npy", ".fits", ".exr", ".zarr"
# A store's plane is read in tiles if it has more bytes than this, or than this share of the budget.
_LARGE_PLANE, _LARGE_SHARE = 2**27, 1 / 16


@dataclass(frozen=True)
class DenoiseJob:
    source: Path
    output: Path
    std: Path | None
    comparison: Path | None
    mask: Path | None
    settings: DenoiseSettings

    @property
    def spreads(self) -> bool:
        """From Zarr to Zarr, many workers can read and write at once."""
        written = filter(None, (self.output, self.std))
        return os.path.isdir(self.source) and all(p.suffix.lower() == ".zarr" for p in written)

    def inputs(self) -> list[Path]:
        return [path for path in (self.source, self.mask) if path]

    def outputs(self) -> list[Path]:
        return [path for path in (self.output, self.std, self.comparison) if path]

    def recall(self) -> Report:
        return Report()

    def run(self, resources: Resources) -> Report:
        axes, budget = self.settings.axes, resources.max_memory
        stacks = sv.io.read_stack(self.source, axes=axes, max_memory=budget)
        with ExitStack() as cleanup:
            series = self._series(stacks, resources, cleanup)
            self._check_outputs(series)
            sv.io.write_stack(self.output, [each.clean() for each in series])
            if self.std:
                sv.io.write_stack(self.std, [self._placed(each.std()) for each in series])
            if self.comparison:
                pictures, white = series[0].before_and_after()
                sv.io.write_figure(self.comparison, sv.plotting.side_by_side(pictures, white=white))
        summaries = [each.summary() for each in series]
        summary = (
            summaries[0] if len(series) == 1 else f"{len(series)} series; the first: {summaries[0]}"
        )
        return Report(f"{self.source} -> {self.output}  {summary}".rstrip())

    def _series(
        self, stacks: "list[sv.io.Stack]", resources: Resources, cleanup: ExitStack
    ) -> list[Series]:
        shared = self._missing(stacks), self.settings, resources, bool(self.std)
        if resources.has_cluster:
            return [LazySeries(stack, *shared) for stack in stacks]
        if self.spreads and _has_large_planes(stacks, resources) and find_spec("dask"):
            import dask

            cleanup.enter_context(dask.config.set(scheduler="synchronous"))  # one piece's memory
            return [LazySeries(stack, *shared) for stack in stacks]
        spool = None
        if self.std and os.access(self.std.parent, os.W_OK):  # or else its check will say why not
            spool = cleanup.enter_context(tempfile.TemporaryFile(dir=self.std.parent))  # noqa: SIM115
        return [
            StreamedSeries(stack, *shared, spool, keeps_middle=bool(self.comparison) and not number)
            for number, stack in enumerate(stacks)
        ]

    def _missing(self, stacks: "list[sv.io.Stack]") -> np.ndarray | None:
        if not self.mask:
            return None
        missing = sv.io.read_mask(self.mask, _MISSING_ABOVE)
        for stack in stacks:
            size = [stack.pixels.shape[stack.axes.index(axis)] for axis in "YX"]
            check_same_size(self.source, np.broadcast_to(0, size), self.mask, missing)
        return missing

    def _check_outputs(self, series: list[Series]) -> None:
        sv.io.check_output(self.output, stacks=[each.stack for each in series])
        if self.std:
            sv.io.check_output(self.std, _STD_SUFFIXES, stacks=[s.like_std() for s in series])
        if self.comparison:
            sv.io.check_output(self.comparison, FIGURE_SUFFIXES)

    def _placed(self, std: "sv.io.Stack") -> "sv.io.Stack":
        """Error bars get the result's scale and place in TIFF; elsewhere they are bare values."""
        if self.std and self.std.suffix.lower() in (".tif", ".tiff"):
            return std
        is_store = self.std and self.std.suffix.lower() == ".zarr"
        unnamed = "".join(axis if axis in "YXS" else "Q" for axis in std.axes)
        return replace(std, axes=std.axes if is_store else unnamed, metadata=sv.io.Metadata())


def _has_large_planes(stacks: "list[sv.io.Stack]", resources: Resources) -> bool:
    sizes = (math.prod(s.pixels.shape[len(s.leading) :]) * s.pixels.dtype.itemsize for s in stacks)
    return max(sizes) > min(_LARGE_PLANE, _LARGE_SHARE * (resources.max_memory or math.inf))
