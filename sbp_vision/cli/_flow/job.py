"""The job of ``flow`` for one pair of frames."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from threading import get_ident
from typing import Any, NamedTuple

import numpy as np

import sbp_vision as sv

from .._batch.jobs import Report, Resources
from .._paths import check_same_size

_FLOW_SUFFIXES = ".flo", ".png", ".npy"
_CONFIDENCE_SUFFIXES = ".pfm", ".tif", ".tiff", ".npy", ".png"


class FrameSource(NamedTuple):
    """An image file, or with a number one frame of a video."""

    path: Path
    number: int | None = None

    def __str__(self) -> str:
        return str(self.path) if self.number is None else f"{self.path} frame {self.number}"

    @property
    def stem(self) -> str:
        return self.path.stem if self.number is None else f"{self.number:06}"

    def read(self) -> np.ndarray:
        if self.number is None:
            return sv.io.read_view(self.path)
        return np.asarray(video_frames(self.path)[self.number])


def video_frames(path: Path) -> Any:
    """Return the frames of a video or a time series, which are read when they are indexed."""
    return _opened(path.absolute(), path.stat().st_mtime_ns, get_ident())


@lru_cache(maxsize=4)
def _opened(path: Path, modified: int, thread: int) -> Any:
    """Keep each thread's decoder, so that the next pair does not seek from a key frame."""
    stacks = sv.io.read_stack(path)
    if stacks[0].axes in ("YX", "YXS"):
        return [stacks[0].pixels]
    if len(stacks) > 1 or stacks[0].axes[1:] not in ("YX", "YXS") or stacks[0].axes[0] == "C":
        found = " and ".join(stack.axes for stack in stacks)
        raise ValueError(
            f"{path} has the axes {found}, and is not one series of frames; "
            "save the frames that you mean as a series of their own"
        )
    return stacks[0].pixels


@dataclass(frozen=True)
class FlowJob:
    first: FrameSource
    second: FrameSource
    flow: Path
    preview: Path | None
    confidence: Path | None
    solver: str | None
    seed: int

    @property
    def source(self) -> Path:
        return self.first.path

    def inputs(self) -> list[Path]:
        return [self.first.path, self.second.path]

    def outputs(self) -> list[Path]:
        return [path for path in (self.flow, self.preview, self.confidence) if path]

    def recall(self) -> Report:
        return Report()

    def run(self, resources: Resources) -> Report:
        sv.io.check_output(self.flow, _FLOW_SUFFIXES)
        if self.confidence:
            sv.io.check_output(self.confidence, _CONFIDENCE_SUFFIXES)
        first, second = self.first.read(), self.second.read()
        check_same_size(self.first.path, first, self.second.path, second)
        result = sv.optical_flow(
            first,
            second,
            solver=self.solver,
            seed=self.seed,
            max_memory=resources.max_memory,
            workers=resources.workers,
        )
        flow, absent = result.flow, np.ma.getmaskarray(first) | ~np.isfinite(np.ma.getdata(first))
        lengths = np.hypot(flow[..., 0], flow[..., 1])
        flow[np.atleast_3d(absent)[..., :3].any(2)] = np.inf
        sv.io.write_flow(self.flow, flow)
        if self.confidence:
            is_png, sure = self.confidence.suffix.lower() == ".png", result.confidence
            sv.io.write_image(
                self.confidence, np.rint(sure * 65535).astype(np.uint16) if is_png else sure
            )
        if self.preview:
            sv.io.write_figure(self.preview, sv.plotting.flow_map(flow, title=self.flow.name))
        written = f"{self.flow}, {self.preview.name}" if self.preview else self.flow
        return Report(
            f"{self.first} -> {written}  median motion {np.median(lengths):.1f} pixels, "
            f"{result.valid.mean():.0%} matched"
        )
