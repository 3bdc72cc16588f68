"""``sbp-vision stereo``."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from .. import _console
from .._options import (
    MaxMemory,
    Quiet,
    Scale,
    Scheduler,
    Seed,
    SkipExisting,
    SolverName,
    Workers,
    refuse_empty,
)

EXAMPLES = """\b
Examples:
  sbp-vision stereo left.png right.png -o disparity.pfm
  sbp-vision stereo Motorcycle/ --depth depth.pfm --points cloud.ply
  sbp-vision stereo trainingQ/ -o results/ --scores scores.csv
"""


class StereoModel(str, Enum):
    census = "census"
    sun = "sun"


class Quality(str, Enum):
    fast = "fast"
    accurate = "accurate"


def stereo(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="LEFT RIGHT | SCENE_DIR",
            callback=refuse_empty,
            help="Two rectified views, scene folders, or a folder of scene folders.",
        ),
    ],
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="The disparity map (.pfm, .tif, .npy, or .png as in KITTI). By default, "
            "LEFT_disparity.pfm. With several scenes, this and the other outputs are folders.",
        ),
    ] = None,
    min_disparity: Annotated[
        int | None, typer.Option(metavar="N", help="In pixels; 0 if only a maximum is known.")
    ] = None,
    max_disparity: Annotated[
        int | None,
        typer.Option(metavar="N", help="In pixels. By default from the scene's files, or found."),
    ] = None,
    model: Annotated[
        StereoModel, typer.Option(help="sun is the SBP paper's model.")
    ] = StereoModel.census,
    quality: Annotated[Quality, typer.Option(help="Time against accuracy.")] = Quality.accurate,
    solver: SolverName = None,
    confidence: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Write the probability of being within a pixel (.pfm, .tif, .npy, .png).",
        ),
    ] = None,
    calib: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A calib.txt. By default, the scene folder's."),
    ] = None,
    depth: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write depth in mm (.pfm, .tif, .npy).")
    ] = None,
    points: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a coloured point cloud (.ply).")
    ] = None,
    preview: Annotated[
        bool, typer.Option(help="Draw the map in colour beside it, as OUT_preview.png.")
    ] = True,
    scale: Scale = None,
    scores: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the scores of scenes with truth (.csv)."),
    ] = None,
    skip_existing: SkipExisting = False,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    workers: Workers = None,
    max_memory: MaxMemory = None,
    quiet: Quiet = False,
) -> None:
    """Find the disparity of each pixel of a left view.

    A scene folder holds im0/im1, im2/im6, view1/view5, imL/imR or left/right. If it has ground
    truth too, the result is scored.
    """
    if min_disparity is not None and max_disparity is not None and min_disparity > max_disparity:
        raise typer.BadParameter(
            f"--min-disparity {min_disparity} is above --max-disparity {max_disparity}"
        )
    from .._batch.batch import Batch, conclude
    from .._batch.jobs import Resources
    from .job import StereoSettings
    from .plan import StereoOutputs, plan, report_scores

    method = model.value, quality.value, solver.value if solver else None, seed
    settings = StereoSettings(min_disparity, max_disparity, *method, scale)
    wanted = StereoOutputs(output, preview, confidence, depth, points, scores)
    paths = list(map(Path, inputs))
    batch = Batch(Resources(workers, max_memory), skip_existing, scheduler)
    with _console.session(quiet):
        jobs, folders = plan(paths, calib, wanted, settings)
        outcomes = batch.run("Scenes", jobs, folders)
        report_scores(outcomes, scores)
        raise typer.Exit(conclude(jobs, outcomes))
