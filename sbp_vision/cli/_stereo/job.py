"""The job of ``stereo`` for one pair: two files, one file that holds both, or a scene folder."""

import os
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sbp_vision as sv

from ...io import Scene, find_scene
from .._batch.jobs import Report, Resources
from .._paths import check_same_size
from .._score.job import warn_of_factor
from .steps import Cameras, PairOutputs, StereoSettings, match, with_range

SCORE_COLUMNS = (
    *("scene", "mask", "bad 0.5 %", "bad 1 %", "bad 2 %", "mean error", "all: bad 2 %"),
    *("d1", "pixels"),
)


@dataclass(frozen=True)
class StereoJob:
    """`source` is the first view or, where there is no `second`, a file with both or a folder."""

    source: Path
    second: Path | None
    settings: StereoSettings
    files: PairOutputs

    def inputs(self) -> list[Path]:
        paths = [self.source, self.second, *self.settings.rig_files]
        with suppress(OSError, ValueError):  # not a scene folder
            scene = find_scene(self.source)
            paths += [*vars(scene).values(), *scene.rig]
        return [path for path in paths if isinstance(path, Path)]

    def outputs(self) -> list[Path]:
        return self.files.paths()

    def recall(self) -> Report:
        if not self._is_folder() or not find_scene(self.source).truth or self.settings.rectify:
            return Report()
        return Report(scores=_scores(self._read(), sv.io.read_disparity(self.files.disparity)))

    def run(self, resources: Resources) -> Report:
        scene, settings, files = self._read(), self._with_own_rig(), self.files
        cameras = Cameras(settings, files, is_one_file=not (self.second or self._is_folder()))
        stated = cameras.max_disparity(scene.left.shape[1]) or scene.max_disparity
        settings = with_range(settings, stated, files.disparity)
        files.check(settings, scene.left)
        pair = cameras.rectify(scene.left, scene.right)
        result = match(pair, settings, resources)
        files.write(scene.name, pair, result, settings.min_confidence)
        written = f"{files.disparity}, {files.preview.name}" if files.preview else files.disparity
        line = (
            f"{self.source} -> {written}  disparities {result.min_disparity} to "
            f"{result.max_disparity}, {result.valid.mean():.0%} matched"
        )
        if scene.truth is not None and not np.array_equal(pair.left, scene.left, True):
            warnings.warn(
                "it is not scored, because its ground truth is not rectified", stacklevel=1
            )
            return Report(line)
        return Report(line, _scores(scene, result.disparity))

    def _is_folder(self) -> bool:
        return not self.second and not os.path.isfile(self.source)

    def _read(self) -> Scene:
        if self._is_folder():
            return sv.io.read_scene(self.source, self.settings.scale)
        if not self.second:
            views = sv.io.read_pair(self.source, side_by_side=self.settings.side_by_side)
            return Scene(self.source.name, *views)
        first, second = sv.io.read_view(self.source), sv.io.read_view(self.second)
        if not self.settings.rig_files:  # a rig's cameras may differ
            check_same_size(self.source, first, self.second, second)
        return Scene(self.source.name, first, second)

    def _with_own_rig(self) -> StereoSettings:
        if self.settings.rig_files or not self._is_folder():
            return self.settings
        found = find_scene(self.source)
        return self.settings._replace(
            rig_files=(found.calibration,) if found.calibration else found.rig
        )


def _scores(scene: Scene, disparity: np.ndarray) -> tuple[object, ...]:
    if scene.truth is None:
        return ()
    warn_of_factor(disparity, scene.truth)
    scores = sv.metrics.disparity_scores(disparity, scene.truth, scene.visible)
    # Ground truth that leaves the occlusions out, as KITTI's disp_noc does, has no figure for all.
    has_all = scene.visible is None or (np.isfinite(scene.truth) & ~scene.visible).any()
    return (
        scene.name,
        "all" if scene.visible is None else "non-occluded",
        *(scores[name] for name in ("bad_0.5", "bad_1", "bad_2", "mean_error")),
        sv.metrics.bad_pixel_rate(disparity, scene.truth, 2) if has_all else None,
        scores["d1"],
        int(scores["pixels"]),
    )
