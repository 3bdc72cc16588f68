"""The job of ``stereo`` for one pair: two files, one file that holds both, or a scene."""

import os
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import sbp_vision as sv

from ...io import Scene
from .._batch.jobs import Report, Resources
from .._paths import check_same_size
from .._score.job import warn_of_factor
from .inputs import StereoInput
from .outputs import PairOutputs
from .settings import RectifiedPair, StereoSettings
from .steps import Cameras, match, with_range

if TYPE_CHECKING:
    from ...stereo import StereoResult

SCORE_COLUMNS = (
    *("scene", "mask", "bad 0.5 %", "bad 1 %", "bad 2 %", "mean error", "all: bad 2 %"),
    *("d1", "pixels", "bad 3 %", "all: d1"),
)

_warmed_up: set[tuple[object, ...]] = set()  # the methods whose code this process has loaded


@dataclass(frozen=True)
class TimedReport(Report):
    seconds: float = 0.0  # that the matching took


@dataclass(frozen=True)
class StereoJob:
    pair: StereoInput
    settings: StereoSettings
    files: PairOutputs

    @property
    def source(self) -> Path:
        return self.pair.path

    def inputs(self) -> list[Path]:
        own = self.pair.scene.paths() if self.pair.scene else [self.pair.second]
        return [self.source, *filter(None, own), *self.settings.rig_files]

    def outputs(self) -> list[Path]:
        return self.files.paths()

    def recall(self) -> Report:
        if not (self.pair.scene and self.pair.scene.truth) or self.settings.rectify:
            return Report()
        return Report(scores=_scores(self._read(), sv.io.read_disparity(self.files.disparity)))

    def run(self, resources: Resources) -> Report:
        scene, settings, files = self._read(), self._with_own_rig(), self.files
        cameras = Cameras(settings, files, is_one_file=not (self.pair.second or self.pair.scene))
        stated = cameras.max_disparity(scene.left.shape[1]) or scene.max_disparity
        settings = with_range(settings, stated, files.disparity)
        files.check(settings, scene.left)
        pair = cameras.rectify(scene.left, scene.right)
        result, seconds = _timed_match(pair, settings, resources)
        files.write(scene.name, pair, result, settings)
        files.write_run_time(seconds)
        written = f"{files.disparity}, {files.preview.name}" if files.preview else files.disparity
        others = files.confidence, files.depth, files.points, files.rectified
        written = ", ".join(str(path) for path in (written, *others) if path)
        line = (
            f"{self.source} -> {written}  disparities {result.min_disparity} to "
            f"{result.max_disparity}, {result.valid.mean():.0%} matched"
        )
        if scene.truth is not None and not np.array_equal(pair.left, scene.left, True):
            warnings.warn(
                "it is not scored, because its ground truth is not rectified", stacklevel=1
            )
            return TimedReport(line, seconds=seconds)
        return TimedReport(line, _scores(scene, result.disparity), seconds=seconds)

    def _read(self) -> Scene:
        source, second = self.source, self.pair.second
        if self.pair.scene or not (second or os.path.isfile(source)):
            scene = sv.io.read_scene(self.pair.scene or source, self.settings.scale)
            return replace(scene, name=(self.pair.subfolder / scene.name).as_posix())
        if not second:
            views = sv.io.read_pair(source, side_by_side=self.settings.side_by_side)
            return Scene(source.name, *views)
        left, right = sv.io.read_view(source), sv.io.read_view(second)
        if not self.settings.rig_files:  # a rig's cameras may differ
            check_same_size(source, left, second, right)
        return Scene(source.name, left, right)

    def _with_own_rig(self) -> StereoSettings:
        settings, scene = self.settings, self.pair.scene
        if settings.rig_files or not scene:
            return settings
        if not scene.calibration:
            return settings._replace(rig_files=scene.rig)
        cameras = settings.cameras or scene.cameras
        return settings._replace(rig_files=(scene.calibration,), cameras=cameras)


def _timed_match(
    pair: RectifiedPair, settings: StereoSettings, resources: Resources
) -> tuple["StereoResult", float]:
    """For a submission the first pair is matched twice, so that its time has no start-up in it."""
    method = settings.model, settings.quality, settings.solver
    if settings.submission and method not in _warmed_up:
        match(pair, settings, resources)
        _warmed_up.add(method)
    start = time.perf_counter()
    return match(pair, settings, resources), time.perf_counter() - start


def _scores(scene: Scene, disparity: np.ndarray) -> tuple[object, ...]:
    if scene.truth is None:
        return ()
    warn_of_factor(disparity, scene.truth)
    scores = sv.metrics.disparity_scores(disparity, scene.truth, scene.visible)
    # Ground truth that leaves the occlusions out, as KITTI's disp_noc does, has no figure for all.
    has_all = scene.visible is None or (np.isfinite(scene.truth) & ~scene.visible).any()
    overall = sv.metrics.disparity_scores(disparity, scene.truth) if has_all else {}
    return (
        scene.name,
        "all" if scene.visible is None else "non-occluded",
        *(scores[name] for name in ("bad_0.5", "bad_1", "bad_2", "mean_error")),
        overall.get("bad_2"),
        scores["d1"],
        int(scores["pixels"]),
        scores["bad_3"],
        overall.get("d1"),
    )
