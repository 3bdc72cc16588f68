"""From the arguments of ``stereo`` to its jobs, and from their outcomes to a table."""

import os
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from ...io import check_output, write_csv
from .. import _console
from .._batch.batch import Batch
from .._batch.jobs import Job, Outcome
from .._paths import Planner, beside
from .._score.job import has_scale
from .inputs import StereoInput, find_inputs
from .job import SCORE_COLUMNS, StereoJob, TimedReport
from .outputs import PairOutputs
from .settings import StereoSettings
from .submission import submission_files

_FRAMES_TO_A_WORKER = 50


class StereoOutputs(NamedTuple):
    """The output options as typed: each string names a file or a folder."""

    disparity: str | None
    preview: bool | None
    extras: tuple[str | None, ...]  # in the order of `endings`
    scores: Path | None
    format: str | None  # of the maps that the command names itself

    @property
    def suffix(self) -> str:
        return f".{self.format or 'pfm'}"

    @property
    def endings(self) -> tuple[str, ...]:
        return f"_confidence{self.suffix}", f"_depth{self.suffix}", "_points.ply", "_rectified.png"


def plan(
    paths: list[Path], outputs: StereoOutputs, settings: StereoSettings, batch: Batch
) -> tuple[list[Job], set[Path]]:
    """Return the jobs, and the folders to make for them."""
    found = find_inputs(paths, settings.side_by_side)
    if settings.submission and (other := next((e for e in found if not e.scene), None)):
        raise ValueError(f"--submission is for a benchmark's folders, and {other.path} is not one")
    pairs = [each for each in found if not each.recording]
    is_one = len(found) == 1 and found[0].path == paths[0] and (len(paths) == 1 or found[0].second)
    is_batch = not is_one or not pairs or bool(settings.submission)
    planner, jobs = Planner([], is_batch), list[Job]()
    for part in dict.fromkeys(each.subfolder for each in pairs):
        some = [each for each in pairs if each.subfolder == part]
        own = Planner([each.path for each in some], is_batch)
        jobs += _pair_jobs(some, own, outputs, settings)
        planner.folders |= own.folders
    for each in found:
        if each.recording:
            subfolder = "" if is_one else Path(os.path.abspath(each.path)).stem
            jobs += _sequence_jobs(each, subfolder, planner, outputs, settings, batch)
    if scores := outputs.scores:
        will_exist = any(folder.is_relative_to(scores.parent) for folder in planner.folders)
        if scores.parent.is_dir() or not will_exist:
            check_output(scores, (".csv",))
    _warn_of_idle_flags(pairs, planner, outputs, settings)
    return jobs, planner.folders


def report_scores(outcomes: Sequence[Outcome], csv: Path | None) -> None:
    """Print the scores of the scenes that have ground truth, and their mean."""
    rows = [outcome.report.scores for outcome in outcomes if outcome.report.scores]
    if len(rows) > 1:
        columns = zip(SCORE_COLUMNS, zip(*rows, strict=True), strict=True)
        rows.append(tuple(_summary(*column) for column in columns))
    if rows:
        _console.table(SCORE_COLUMNS, [["n/a" if v is None else v for v in row] for row in rows])
    if rows and csv:
        write_csv(csv, SCORE_COLUMNS, rows)
    elif csv:
        _console.warn(f"no scene has ground truth to score against, so {csv} is not written")


def report_run_time(outcomes: Sequence[Outcome]) -> None:
    times = [each.report.seconds for each in outcomes if isinstance(each.report, TimedReport)]
    if times:
        _console.say(f"run time {fmean(times):.3f} s a pair, as the mean of {len(times)}")


def _summary(column: str, values: Sequence[Any]) -> object:
    if column == "scene":
        return f"mean of {len(values)}"
    if column == "mask":
        return values[0] if len(set(values)) == 1 else "mixed"
    return None if None in values else sum(values) if column == "pixels" else fmean(values)


def _warn_of_idle_flags(
    pairs: Sequence[StereoInput], planner: Planner, outputs: StereoOutputs, settings: StereoSettings
) -> None:
    truths = (each.scene.truth for each in pairs if each.scene and each.scene.truth)
    if settings.scale and all(map(has_scale, truths)):
        _console.warn("--scale has no effect: no scene has ground truth that lacks a scale")
    names_maps = not settings.submission and (
        outputs.disparity is None or planner.folder(outputs.disparity)
    )
    if outputs.format and not (names_maps or any(map(planner.folder, outputs.extras[:2]))):
        chooser = "the benchmark" if settings.submission else "an output's extension"
        _console.warn(f"--format has no effect: {chooser} picks the format")


def _pair_jobs(
    pairs: Sequence[StereoInput], planner: Planner, outputs: StereoOutputs, settings: StereoSettings
) -> list[StereoJob]:
    """Return the jobs for the pairs of one part of a dataset."""
    subfolder, root = pairs[0].subfolder, planner.folder(outputs.disparity)

    def within(option: str | None) -> str | None:
        folder = planner.folder(option)
        return f"{folder / subfolder}{os.sep}" if folder else option

    named = [_default(each, outputs.suffix, in_folder=True) for each in pairs]
    if root and settings.submission:
        scenes = (each.scene for each in pairs if each.scene)
        files = [submission_files(scene, settings.submission, root, subfolder) for scene in scenes]
        planner.folders.update(path.parent for path, _ in files)
    else:
        defaults = [_default(each, outputs.suffix, in_folder=bool(root)) for each in pairs]
        files = [(path, None) for path in planner.place(within(outputs.disparity), defaults)]
        planner.folders.update(f[0].parent for f, e in zip(files, pairs, strict=True) if e.is_kitti)
        # Beside the inputs, every scene's map may have the same name.
        named = [path for path, _ in files] if outputs.disparity else named
    is_drawn = not settings.submission if outputs.preview is None else outputs.preview
    extras = [
        planner.place_extra(within(option), named, ending)
        for option, ending in zip(outputs.extras, outputs.endings, strict=True)
    ]
    jobs = []
    for each, (path, run_time), *others in zip(pairs, files, *extras, strict=True):
        preview = beside(path, "_preview.png") if is_drawn else None
        confidence, depth, points, rectified = others
        written = PairOutputs(path, preview, confidence, depth, points, rectified, run_time)
        jobs.append(StereoJob(each, settings, written))
    return jobs


def _default(pair: StereoInput, suffix: str, in_folder: bool) -> Path:
    if pair.scene and pair.is_kitti:
        return _folder_beside(pair.scene.folder) / (pair.scene.name + suffix)
    if pair.second or os.path.isfile(pair.path):
        return beside(pair.path, f"_disparity{suffix}")
    if in_folder:
        return Path(Path(os.path.abspath(pair.path)).name + suffix)
    return beside(pair.scene.left if pair.scene else pair.path / "left", f"_disparity{suffix}")


def _folder_beside(source: Path) -> Path:
    """Return the folder for the maps of a sequence, where none is given."""
    named = source if source.name not in ("", "..") else Path(os.path.abspath(source))
    return named.with_name((named.name if os.path.isdir(source) else named.stem) + "_disparity")


def _sequence_jobs(
    sequence: StereoInput,
    subfolder: str,
    planner: Planner,
    outputs: StereoOutputs,
    settings: StereoSettings,
    batch: Batch,
) -> list[Job]:
    """Return one job, or for a cluster, one for each run of frames."""
    from .sequence import SequenceJob

    recording, source = sequence.recording, sequence.path
    assert recording
    given = [planner.folder(option) for option in (outputs.disparity, *outputs.extras)]
    main, *extras = (folder / subfolder if folder else None for folder in given)
    main = main or _folder_beside(source)
    planner.folders.update(folder for folder in (main, *extras) if folder)

    def files(index: int) -> PairOutputs:
        name = recording.names[index]
        # Drawing a frame takes longer than matching it.
        is_drawn = index == 0 if outputs.preview is None else outputs.preview
        endings = zip(extras, outputs.endings, strict=True)
        confidence, depth, points, rectified = (f / (name + e) if f else None for f, e in endings)
        preview = main / f"{name}_preview.png" if is_drawn else None
        disparity = main / (name + outputs.suffix)
        return PairOutputs(disparity, preview, confidence, depth, points, rectified)

    if not settings.rig_files:
        settings = settings._replace(rig_files=recording.rig_files)
    if not settings.cameras and any(path.name.startswith("calib") for path in settings.rig_files):
        settings = settings._replace(cameras=recording.cameras)
    every, is_remote = range(len(recording)), batch.scheduler is not None
    step = _FRAMES_TO_A_WORKER if is_remote else len(every)
    return [
        SequenceJob(
            source,
            recording,
            settings,
            {n: files(n) for n in every[start : start + step]},
            batch.skip_existing,
            is_remote,
        )
        for start in every[::step]
    ]
