"""From the arguments of ``stereo`` to one job for each pair, and from their outcomes to a table."""

import os
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import typer

from ...io import check_output, find_scene, write_csv
from .. import _console
from .._batch.jobs import Outcome
from .._paths import Planner, beside, listing, unique
from .job import SCORE_COLUMNS, StereoJob, StereoSettings


class StereoOutputs(NamedTuple):
    """The output options as typed: each string names a file or a folder."""

    disparity: str | None
    preview: bool
    confidence: str | None
    depth: str | None
    points: str | None
    scores: Path | None


def plan(
    inputs: list[Path], calibration: Path | None, outputs: StereoOutputs, settings: StereoSettings
) -> tuple[list[StereoJob], set[Path]]:
    """Return a job for the pair or for each scene, and the folders to make for them."""
    is_pair = len(inputs) == 2 and not any(map(os.path.isdir, inputs))
    if not is_pair and any(map(os.path.isfile, inputs)) and len(inputs) <= 3:
        raise typer.BadParameter("give two views, LEFT RIGHT, or else only scene folders")
    sources = inputs[:1] if is_pair else unique(s for path in inputs for s in _scenes(path))
    planner = Planner(sources, batch=not is_pair and (len(inputs) > 1 or sources != inputs))
    in_folder = planner.folder(outputs.disparity) is not None
    maps = planner.place(outputs.disparity, [_default(s, is_pair, in_folder) for s in sources])
    # Beside the inputs, every scene's map may have the same name.
    named = maps if outputs.disparity or is_pair else [_default(s, False, True) for s in sources]
    extras = (
        [beside(path, "_preview.png") if outputs.preview else None for path in maps],
        planner.place_extra(outputs.confidence, named, "_confidence.pfm"),
        planner.place_extra(outputs.depth, named, "_depth.pfm"),
        planner.place_extra(outputs.points, named, "_points.ply"),
    )
    if outputs.scores and outputs.scores.parent not in planner.folders:
        check_output(outputs.scores, (".csv",))
    right = inputs[1] if is_pair else None
    jobs = [
        StereoJob(source, right, calibration, settings, *paths)
        for source, *paths in zip(sources, maps, *extras, strict=True)
    ]
    return jobs, planner.folders


def report_scores(outcomes: Sequence[Outcome], csv: Path | None) -> None:
    """Print the scores of the scenes that have truth, with their mean."""
    rows = [outcome.report.scores for outcome in outcomes if outcome.report.scores]
    if len(rows) > 1:
        figures = list(zip(*rows, strict=True))[2:]
        rows.append((f"mean of {len(rows)}", "", *map(fmean, figures)))
    if rows:
        _console.table(SCORE_COLUMNS, rows)
    if rows and csv:
        write_csv(csv, SCORE_COLUMNS, rows)
    elif csv:
        _console.warn(f"no scene has truth to score against, so {csv} is not written")


def _scenes(folder: Path) -> list[Path]:
    """Return a scene folder, or the scene folders in a data set's folder."""
    if not os.path.isdir(folder) or _left_view(folder):
        return [folder]
    return [path for path in listing(folder) if _left_view(path)] or [folder]


def _left_view(folder: Path) -> Path | None:
    try:
        return find_scene(folder).left
    except (OSError, ValueError):  # its job will say why
        return None


def _default(source: Path, is_pair: bool, in_folder: bool) -> Path:
    if is_pair:
        return beside(source, "_disparity.pfm")
    if in_folder:
        return Path(Path(os.path.abspath(source)).name + ".pfm")
    return beside(_left_view(source) or source / "left", "_disparity.pfm")
