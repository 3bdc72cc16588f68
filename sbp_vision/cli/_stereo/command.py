"""``sbp-vision stereo``."""

import os
import re
from contextlib import suppress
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
  sbp-vision stereo left.png right.png --calib rig.yml --depth depth.png --max-error 5%
  sbp-vision stereo photo.mpo
  sbp-vision stereo left.mp4 right.mp4 --rectify -o maps/
  sbp-vision stereo Motorcycle/ --depth depth.pfm --points cloud.ply
  sbp-vision stereo trainingQ/ -o results/ --scores scores.csv
  sbp-vision stereo data_scene_flow/testing/ -o upload/ --submission SBP
"""


class StereoModel(str, Enum):
    census = "census"
    sun = "sun"


class StereoQuality(str, Enum):
    fast = "fast"
    accurate = "accurate"
    best = "best"


class MapFormat(str, Enum):
    pfm = "pfm"
    png = "png"
    tif = "tif"
    npy = "npy"


def _error_bound(text: str | None) -> tuple[float, bool] | None:
    """Return the number, and whether it is in per cent."""
    if text is None:
        return None
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(%|px|)\s*", text, re.ASCII)
    if not match or not float(match[1]):
        raise typer.BadParameter(
            f"--max-error is a share of the depth, like 5%, or pixels, like 1; not {text!r}"
        )
    return float(match[1]), match[2] == "%"


def _millimetres(text: str) -> float:
    with suppress(ValueError):
        if (length := float(text)) > 0:
            return length
    raise typer.BadParameter(f"it is a positive number of millimetres, like 8000; not {text!r}")


def stereo(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="LEFT RIGHT | FILE... | FOLDER...",
            callback=refuse_empty,
            help="Two views, videos or folders of frames; files that hold both views; or folders "
            "of scenes, datasets or recordings.",
        ),
    ],
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="The disparity map (.pfm, .tif, .npy, or .png as in KITTI). By default, "
            "LEFT_disparity.pfm. With several pairs, this and the other outputs are folders.",
        ),
    ] = None,
    map_format: Annotated[
        MapFormat | None,
        typer.Option(
            "--format",
            help="The format of the disparity, confidence and depth maps in a folder. "
            "By default, pfm.",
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
    quality: Annotated[
        StereoQuality, typer.Option(help="Time against accuracy.")
    ] = StereoQuality.accurate,
    solver: SolverName = None,
    confidence: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Write the probability of being within a pixel (.pfm, .tif, .npy, .png).",
        ),
    ] = None,
    calib: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE",
            help="The cameras' calibration, by which the views are rectified: a file of OpenCV, "
            "ROS, Kalibr, EuRoC, KITTI, Middlebury, Luxonis or ZED. Repeat it for several files. "
            "By default, the folder's own.",
        ),
    ] = None,
    cameras: Annotated[
        str | None,
        typer.Option(metavar="0,1", help="Which two cameras, of a calibration that has more."),
    ] = None,
    rectify: Annotated[
        bool, typer.Option("--rectify", help="With no calibration, align the rows from the pair.")
    ] = False,
    side_by_side: Annotated[
        bool,
        typer.Option("--side-by-side", help="Each input shows the left view beside the right."),
    ] = False,
    depth: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write depth in mm (.pfm, .tif, .npy, or 16-bit .png)."),
    ] = None,
    points: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a coloured point cloud (.ply).")
    ] = None,
    max_error: Annotated[
        str | None,
        typer.Option(
            metavar="5%",
            help="Keep only the depths and points whose 90% error bound is within this: a share "
            "of the depth (5%), or pixels of disparity (1).",
        ),
    ] = None,
    max_depth: Annotated[
        float | None,
        typer.Option(
            parser=_millimetres,
            metavar="MM",
            help="Keep only the depths and points up to this far away.",
        ),
    ] = None,
    min_confidence: Annotated[
        float | None,
        typer.Option(
            metavar="P", help="Keep only the depths and points with this confidence: 0 to 1."
        ),
    ] = None,
    rectified: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write the rectified left view, which the maps overlay."),
    ] = None,
    preview: Annotated[
        bool | None,
        typer.Option(
            "--preview/--no-preview",
            show_default=False,
            help="Draw the map in colour beside it, as OUT_preview.png. By default every pair's, "
            "but only a sequence's first.",
        ),
    ] = None,
    scale: Scale = None,
    scores: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the scores of scenes with ground truth (.csv)."),
    ] = None,
    submission: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Write, under -o, what the server of KITTI, Middlebury or ETH3D takes from a "
            "method of this name.",
        ),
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
    truth too, the result is scored. KITTI 2012 and 2015, MiddEval3 and ETH3D are read as they
    unpack. A recording is EuRoC's or KITTI's, or has the folders left and right. MPO and JPS
    files hold both views.
    """
    if min_disparity is not None and max_disparity is not None and min_disparity > max_disparity:
        raise typer.BadParameter(
            f"--min-disparity {min_disparity} is above --max-disparity {max_disparity}"
        )
    if min_confidence is not None and not (0 <= min_confidence <= 1 and (depth or points)):
        raise typer.BadParameter("--min-confidence is from 0 to 1, and is for --depth or --points")
    if (max_error is not None or max_depth is not None) and not (depth or points):
        raise typer.BadParameter("--max-error and --max-depth are for --depth or --points")
    if submission is not None and not (output and re.fullmatch(r"[\w+.-]+", submission, re.ASCII)):
        raise typer.BadParameter(
            "--submission takes the method's name, like SBP-2, and needs -o FOLDER"
        )
    if submission and (rectify or side_by_side):
        raise typer.BadParameter("--submission takes a benchmark's views as they are rectified")
    bound = _error_bound(max_error)
    chosen = re.fullmatch(r"\s*(\d\d?)\s*,\s*(?!\1\s*$)(\d\d?)\s*", cameras or "")
    if cameras is not None and not chosen:
        raise typer.BadParameter("--cameras is the numbers of two cameras, like 0,1")
    from .._batch.batch import Batch, conclude
    from .._batch.jobs import Resources
    from .plan import StereoOutputs, plan, report_run_time, report_scores
    from .settings import DepthLimits, StereoSettings

    method = model.value, quality.value, solver.value if solver else None, seed
    here = os.getcwd() if scheduler else ""  # workers have working folders of their own
    output, *extras = (
        name and os.path.join(here, name) for name in (output, confidence, depth, points, rectified)
    )
    rig_files = tuple(Path(here, path) for path in calib or ())
    numbers = (int(chosen[1]), int(chosen[2])) if chosen else None
    search = min_disparity, max_disparity, *method, scale
    geometry = rig_files, numbers, rectify, side_by_side
    limits = DepthLimits(min_confidence, bound, max_depth)
    settings = StereoSettings(*search, *geometry, limits, submission)
    wanted = StereoOutputs(
        output, preview, tuple(extras), scores, map_format.value if map_format else None
    )
    paths = [Path(here, name) for name in inputs]
    batch = Batch(Resources(workers, max_memory), skip_existing, scheduler)
    with _console.session(quiet):
        jobs, folders = plan(paths, wanted, settings, batch)
        outcomes = batch.run("Scenes", jobs, folders)
        report_scores(outcomes, scores)
        if submission:
            report_run_time(outcomes)
        raise typer.Exit(conclude(jobs, outcomes))
