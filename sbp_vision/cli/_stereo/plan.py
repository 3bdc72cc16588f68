"""From the arguments of ``stereo`` to its jobs, and from their outcomes to a table."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import typer

from ...io import (
    Recording,
    check_output,
    find_recording,
    find_scene,
    holds_pair,
    identify,
    write_csv,
)
from .. import _console
from .._batch.batch import Batch
from .._batch.jobs import Job, Outcome
from .._paths import Planner, beside, listing, unique
from .._score.job import has_scale
from .job import SCORE_COLUMNS, StereoJob
from .steps import PairOutputs, StereoSettings

_ENDINGS = "_confidence.pfm", "_depth.pfm", "_points.ply", "_rectified.png"
_FRAMES_TO_A_WORKER = 50
_USAGE = (
    "give two views, LEFT RIGHT; or else folders, MPO or JPS files, or with --side-by-side, files "
    "that show both views"
)


class StereoOutputs(NamedTuple):
    """The output options as typed: each string names a file or a folder."""

    disparity: str | None
    preview: bool | None
    extras: tuple[str | None, ...]  # in the order of `_ENDINGS`
    scores: Path | None


class StereoInput(NamedTuple):
    """What one job is about: a pair of files, a file with both views, a scene or a sequence."""

    path: Path
    second: Path | None = None
    recording: Recording | None = None


def plan(
    paths: list[Path], outputs: StereoOutputs, settings: StereoSettings, batch: Batch
) -> tuple[list[Job], set[Path]]:
    """Return the jobs, and the folders to make for them."""
    found = _inputs(paths, settings.side_by_side)
    pairs = [each for each in found if not each.recording]
    is_one = len(found) == 1 and found[0].path == paths[0] and (len(paths) == 1 or found[0].second)
    planner = Planner([each.path for each in pairs], batch=not is_one or not pairs)
    jobs: list[Job] = [*_pair_jobs(pairs, planner, outputs, settings)] if pairs else []
    for each in found:
        if each.recording:
            subfolder = "" if is_one else Path(os.path.abspath(each.path)).stem
            jobs += _sequence_jobs(each, subfolder, planner, outputs, settings, batch)
    if outputs.scores and outputs.scores.parent not in planner.folders:
        check_output(outputs.scores, (".csv",))
    if settings.scale and not any(map(_has_integer_truth, (each.path for each in pairs))):
        _console.warn("--scale has no effect: no scene has ground truth that lacks a scale")
    return jobs, planner.folders


def report_scores(outcomes: Sequence[Outcome], csv: Path | None) -> None:
    """Print the scores of the scenes that have ground truth, and their mean."""
    rows = [outcome.report.scores for outcome in outcomes if outcome.report.scores]
    if len(rows) > 1:
        _, masks, *figures, pixels = zip(*rows, strict=True)
        means = (None if None in column else sum(column) / len(rows) for column in figures)
        mask = masks[0] if len(set(masks)) == 1 else "mixed"
        rows.append((f"mean of {len(rows)}", mask, *means, sum(pixels)))
    if rows:
        _console.table(SCORE_COLUMNS, [["n/a" if v is None else v for v in row] for row in rows])
    if rows and csv:
        write_csv(csv, SCORE_COLUMNS, rows)
    elif csv:
        _console.warn(f"no scene has ground truth to score against, so {csv} is not written")


def _inputs(paths: list[Path], side_by_side: bool) -> list[StereoInput]:
    if len(paths) == 2 and not side_by_side:
        is_loose = all(os.path.isdir(path) and not _contents(path, False) for path in paths)
        are_files = not any(map(os.path.isdir, paths))
        if (is_loose or are_files) and (recording := find_recording(*paths)):
            return [StereoInput(paths[0], paths[1], recording)]
        if are_files and not all(map(holds_pair, paths)):
            return [StereoInput(paths[0], paths[1])]
    found = []
    for path in unique(paths):
        contents = _contents(path, side_by_side)
        if not contents and os.path.isfile(path) and len(paths) <= 3:
            kind = identify(path)
            if len(paths) > 1 or not kind or kind.name != "JPEG":  # which may be a bare JPS
                raise typer.BadParameter(_USAGE)
        found += contents or [StereoInput(path)]  # its job will say what is wrong with it
    return list({os.path.abspath(each.path): each for each in found}.values())


def _contents(path: Path, side_by_side: bool) -> list[StereoInput]:
    """Return what a path is, or else the scenes, recordings and stereo photos in its folder."""
    if own := _input(path, side_by_side):
        return [own]
    inside = listing(path) if os.path.isdir(path) else []
    return [each for each in (_input(child, False) for child in inside) if each]


def _input(path: Path, side_by_side: bool) -> StereoInput | None:
    if not side_by_side and _left_view(path):
        return StereoInput(path)
    if recording := find_recording(path, side_by_side=side_by_side):
        return StereoInput(path, None, recording)
    return (
        StereoInput(path) if os.path.isfile(path) and (side_by_side or holds_pair(path)) else None
    )


def _left_view(folder: Path) -> Path | None:
    try:
        return find_scene(folder).left
    except (OSError, ValueError):  # its job will say why
        return None


def _has_integer_truth(folder: Path) -> bool:
    """Say whether a scene has ground truth that needs ``--scale``."""
    try:
        truth = find_scene(folder).truth
    except (OSError, ValueError):
        return False
    return truth is not None and not has_scale(truth)


def _pair_jobs(
    pairs: Sequence[StereoInput], planner: Planner, outputs: StereoOutputs, settings: StereoSettings
) -> list[StereoJob]:
    in_folder = planner.folder(outputs.disparity) is not None
    maps = planner.place(outputs.disparity, [_default(each, in_folder) for each in pairs])
    # Beside the inputs, every scene's map may have the same name.
    named = maps if outputs.disparity else [_default(each, True) for each in pairs]
    previews = [None if outputs.preview is False else beside(m, "_preview.png") for m in maps]
    extras = [
        planner.place_extra(o, named, e) for o, e in zip(outputs.extras, _ENDINGS, strict=True)
    ]
    return [
        StereoJob(each.path, each.second, settings, PairOutputs(*paths))
        for each, *paths in zip(pairs, maps, previews, *extras, strict=True)
    ]


def _default(pair: StereoInput, in_folder: bool) -> Path:
    if pair.second or os.path.isfile(pair.path):
        return beside(pair.path, "_disparity.pfm")
    if in_folder:
        return Path(Path(os.path.abspath(pair.path)).name + ".pfm")
    return beside(_left_view(pair.path) or pair.path / "left", "_disparity.pfm")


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
    named = source if source.name not in ("", "..") else Path(os.path.abspath(source))
    main = main or named.with_name(
        (named.name if os.path.isdir(source) else named.stem) + "_disparity"
    )
    planner.folders.update(folder for folder in (main, *extras) if folder)

    def files(index: int) -> PairOutputs:
        name = recording.names[index]
        # Drawing a frame takes longer than matching it.
        is_drawn = index == 0 if outputs.preview is None else outputs.preview
        others = (f / (name + e) if f else None for f, e in zip(extras, _ENDINGS, strict=True))
        return PairOutputs(
            main / f"{name}.pfm", main / f"{name}_preview.png" if is_drawn else None, *others
        )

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
