"""What ``stereo`` does for one pair."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

import sbp_vision as sv

from ...io import Scene, check_output, find_scene
from ...io._scenes import largest_disparity
from .._batch.jobs import Report, Resources
from .._paths import check_same_size
from .._score.job import warn_of_factor

if TYPE_CHECKING:
    from ...stereo import StereoResult

SCORE_COLUMNS = "scene", "pixels", "bad 0.5 %", "bad 1 %", "bad 2 %", "mean error", "all: bad 2 %"
_FLOAT_SUFFIXES = ".pfm", ".tif", ".tiff", ".npy"


class StereoSettings(NamedTuple):
    min_disparity: int | None
    max_disparity: int | None
    model: str
    quality: str
    solver: str | None
    seed: int
    scale: float | None


@dataclass(frozen=True)
class StereoJob:
    """`source` is the left view or, where there is no `right`, a scene folder."""

    source: Path
    right: Path | None
    calibration: Path | None
    settings: StereoSettings
    output: Path
    preview: Path | None
    confidence: Path | None
    depth: Path | None
    points: Path | None

    def inputs(self) -> list[Path]:
        paths = [self.source, self.right, self.calibration]
        with suppress(OSError, ValueError):  # not a scene folder
            paths += vars(find_scene(self.source)).values()
        return [path for path in paths if path]

    def outputs(self) -> list[Path]:
        paths = self.output, self.preview, self.confidence, self.depth, self.points
        return [path for path in paths if path]

    def recall(self) -> Report:
        if self.right or not find_scene(self.source).truth:
            return Report()
        return Report(scores=_scores(self._read(), sv.io.read_disparity(self.output)))

    def run(self, resources: Resources) -> Report:
        scene = self._read()
        least, most = self._range(scene)
        self._check_outputs(scene, least, most)
        result = self._match(scene, least, most, resources)
        self._write(scene, result)
        written = f"{self.output}, {self.preview.name}" if self.preview else self.output
        line = (
            f"{self.source} -> {written}  disparities {result.min_disparity} to "
            f"{result.max_disparity}, {result.valid.mean():.0%} matched"
        )
        return Report(line, _scores(scene, result.disparity))

    def _read(self) -> Scene:
        if self.right:
            left, right = sv.io.read_image(self.source), sv.io.read_image(self.right)
            check_same_size(self.source, left, self.right, right)
            scene = Scene(self.source.name, left, right)
        else:
            scene = sv.io.read_scene(self.source, self.settings.scale)
        if not self.calibration:
            return scene
        calibration = sv.io.read_calibration(self.calibration)
        largest = largest_disparity(calibration, scene.left.shape) or scene.max_disparity
        return replace(scene, calibration=calibration, max_disparity=largest)

    def _range(self, scene: Scene) -> tuple[int | None, int | None]:
        least, most, stated = *self.settings[:2], scene.max_disparity
        if least is None and self.output.suffix.lower() == ".png":
            least = 0  # the format holds nothing less, and a range that is found may start below
        return least, stated if most is None and stated and stated > (least or 0) else most

    def _check_outputs(self, scene: Scene, least: int | None, most: int | None) -> None:
        ends = least or 0, most or 0
        check_output(self.output, disparities=(min(ends), max(ends)))
        for path, suffixes in (
            (self.preview, (".png",)),
            (self.confidence, (*_FLOAT_SUFFIXES, ".png")),
            (self.depth, _FLOAT_SUFFIXES),
            (self.points, (".ply",)),
        ):
            if path:
                check_output(path, suffixes)
        if self.depth or self.points:
            _check_calibration(scene)

    def _match(
        self, scene: Scene, least: int | None, most: int | None, resources: Resources
    ) -> "StereoResult":
        _, _, model, quality, solver, seed, _ = self.settings
        return sv.match_stereo(
            scene.left,
            scene.right,
            min_disparity=least,
            max_disparity=most,
            model=model,
            quality=quality,
            solver=solver,
            seed=seed,
            max_memory=resources.max_memory,
            workers=resources.workers,
        )

    def _write(self, scene: Scene, result: "StereoResult") -> None:
        sv.io.write_disparity(self.output, result.disparity)
        if self.confidence:
            values = result.confidence
            if self.confidence.suffix.lower() == ".png":
                values = np.rint(values * 65535).astype(np.uint16)
            sv.io.write_image(self.confidence, values)
        if self.depth and scene.calibration:
            sv.io.write_image(self.depth, sv.stereo.depth(result.disparity, scene.calibration))
        if self.points and scene.calibration:
            points = sv.stereo.points(result.disparity, scene.calibration)
            sv.io.write_points(self.points, points, scene.left)
        if self.preview:
            figure = sv.plotting.disparity_map(result.disparity, title=scene.name)
            sv.io.write_figure(self.preview, figure)


def _check_calibration(scene: Scene) -> None:
    if not scene.calibration:
        raise ValueError(
            "--depth and --points need a calibration: give --calib FILE, or a scene folder "
            "with a calib.txt"
        )
    height, width = scene.left.shape[:2]
    stated = scene.calibration.width or width, scene.calibration.height or height
    if stated != (width, height):
        raise ValueError(
            f"the calibration is for {stated[0]} × {stated[1]} pixels, but the views are "
            f"{width} × {height}; depth needs the one for this size"
        )


def _scores(scene: Scene, disparity: np.ndarray) -> tuple[object, ...]:
    if scene.truth is None:
        return ()
    warn_of_factor(disparity, scene.truth)
    scores = sv.metrics.disparity_scores(disparity, scene.truth, scene.visible)
    return (
        scene.name,
        "all" if scene.visible is None else "non-occluded",
        *(scores[name] for name in ("bad_0.5", "bad_1", "bad_2", "mean_error")),
        sv.metrics.bad_pixel_rate(disparity, scene.truth, 2),
    )
