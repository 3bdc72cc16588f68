"""The files that ``stereo`` writes for one pair."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import sbp_vision as sv

from ...io import Calibration, check_output
from .settings import DepthLimits, RectifiedPair, StereoSettings

if TYPE_CHECKING:
    from ...stereo import StereoResult

_MAP_SUFFIXES = ".pfm", ".tif", ".tiff", ".npy", ".png"
_LARGEST_IN_PNG = 65535 / 256  # pixels of disparity


class RunTime(NamedTuple):
    """The file in which a benchmark takes a scene's run time, and its text around the seconds."""

    path: Path
    template: str


class PairOutputs(NamedTuple):
    """The files to write for one pair."""

    disparity: Path
    preview: Path | None
    confidence: Path | None
    depth: Path | None
    points: Path | None
    rectified: Path | None
    run_time: RunTime | None = None

    def paths(self) -> list[Path]:
        return [each.path if isinstance(each, RunTime) else each for each in self if each]

    def check(self, settings: StereoSettings, view: np.ndarray) -> None:
        ends = settings.min_disparity or 0, settings.max_disparity or 0
        check_output(self.disparity, disparities=(min(ends), max(ends)))
        for path, suffixes in (
            (self.preview, (".png",)),
            (self.confidence, _MAP_SUFFIXES),
            (self.depth, _MAP_SUFFIXES),
            (self.points, (".ply",)),
        ):
            if path:
                check_output(path, suffixes)
        if self.rectified:
            check_output(self.rectified, image=view)

    def write(
        self, name: str, pair: RectifiedPair, result: "StereoResult", settings: StereoSettings
    ) -> None:
        left = np.ma.filled(pair.left, np.nan if pair.left.dtype.kind == "f" else 0)
        disparity = np.where(_no_data(pair.left), np.float32(np.inf), result.disparity)
        if settings.submission:  # a benchmark counts every gap as an error
            largest = _LARGEST_IN_PNG if is_png(self.disparity) else None
            disparity = result.disparity.clip(0, largest)
        sv.io.write_disparity(self.disparity, disparity)
        if self.confidence:
            values = result.confidence
            if is_png(self.confidence):
                values = np.rint(values * np.iinfo(np.uint16).max).astype(np.uint16)
            sv.io.write_image(self.confidence, values)
        if pair.calibration and (self.depth or self.points):
            kept = _within_limits(result, pair.calibration, settings.limits)
            if self.depth:
                sv.io.write_depth(self.depth, sv.stereo.depth(kept, pair.calibration))
            if self.points:
                sv.io.write_points(self.points, sv.stereo.points(kept, pair.calibration), left)
        if self.rectified:
            sv.io.write_image(self.rectified, left)
        if self.preview:
            sv.io.write_figure(self.preview, sv.plotting.disparity_map(disparity, title=name))

    def write_run_time(self, seconds: float) -> None:
        if self.run_time:
            with sv.io.writing(self.run_time.path) as file:
                file.write(self.run_time.template.format(f"{seconds:.4f}").encode())


def is_png(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".png"


def _within_limits(
    result: "StereoResult", calibration: Calibration, limits: DepthLimits
) -> np.ndarray:
    """Return the disparities that get a depth, with ``inf`` for the rest."""
    depth = sv.stereo.depth(result.disparity, calibration)
    # No data, and black borders, have a confidence of exactly 0.
    kept = np.isfinite(depth) & (result.confidence > 0)
    tests = {}
    if limits.min_confidence:
        tests[f"--min-confidence {limits.min_confidence:g}"] = (
            result.confidence >= limits.min_confidence
        )
    if limits.max_error:
        assert result.error is not None
        bound, per_cent = limits.max_error
        scale = (result.disparity + calibration.doffs) / 100 if per_cent else 1
        tests[f"--max-error {bound:g}{'%' if per_cent else ' (pixels)'}"] = (
            result.error <= bound * scale
        )
    if limits.max_depth:
        tests[f"--max-depth {limits.max_depth:g} (millimetres)"] = depth <= limits.max_depth
    for flag, passes in tests.items():
        if kept.any() and not (kept := kept & passes).any():
            warnings.warn(f"{flag} leaves no pixel with a depth", stacklevel=1)
    return np.where(kept, result.disparity, np.float32(np.inf))


def _no_data(view: np.ndarray) -> np.ndarray:
    """Return the pixels that are masked or not finite."""
    absent = np.ma.getmaskarray(view) | ~np.isfinite(np.ma.getdata(view))
    return np.asarray(np.atleast_3d(absent)[..., :3].any(axis=2))
