"""What ``denoise`` does with one file."""

import os
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import sbp_vision as sv

from .._batch.jobs import Report, Resources
from .._paths import FIGURE_SUFFIXES, check_same_size
from .series import DenoiseSettings, LazySeries, Series, StreamedSeries

_MISSING_ABOVE = 0.25  # of a mask's white, so that the soft edge of a brush counts
_STD_SUFFIXES = ".tif", ".tiff", ".pfm", ".npy", ".fits", ".exr", ".zarr"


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
        missing = self._missing(stacks)
        kind = LazySeries if resources.has_cluster else StreamedSeries
        with ExitStack() as files:
            series = [kind(s, missing, self.settings, resources, self.std, files) for s in stacks]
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
