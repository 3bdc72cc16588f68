"""``sbp-vision flow``."""

import os
from pathlib import Path
from typing import Annotated

import typer

from .. import _console
from .._options import MaxMemory, Quiet, Scheduler, SkipExisting, SolverName, Workers, refuse_empty

EXAMPLES = """\b
Examples:
  sbp-vision flow first.png second.png -o motion.flo
  sbp-vision flow first.png second.png -o kitti.png --confidence confidence.pfm
  sbp-vision flow clip.mp4 -o flows/
"""


def flow(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="FIRST SECOND... | FOLDER | VIDEO",
            callback=refuse_empty,
            help="Two or more frames in order, a folder of frames, or a video.",
        ),
    ],
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="The flow (.flo, .npy, or .png as in KITTI). By default, FIRST_flow.flo. With "
            "more than two frames, this and --confidence are folders.",
        ),
    ] = None,
    confidence: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Write the probability of being within a pixel (.pfm, .tif, .npy, .png).",
        ),
    ] = None,
    preview: Annotated[
        bool | None,
        typer.Option(
            "--preview/--no-preview",
            show_default=False,
            help="Draw the flow in the colour wheel beside it, as OUT_preview.png. By default, "
            "only the first pair's.",
        ),
    ] = None,
    solver: SolverName = None,
    skip_existing: SkipExisting = False,
    scheduler: Scheduler = None,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="Seed of the search and of the solver.")
    ] = 0,
    workers: Workers = None,
    max_memory: MaxMemory = None,
    quiet: Quiet = False,
) -> None:
    """Find the optical flow from each frame to the next.

    The pixel at p in one frame is at p + flow in the next. No search range is needed.
    """
    from .._batch.batch import Batch, conclude
    from .._batch.jobs import Resources
    from .plan import plan

    here = os.getcwd() if scheduler else ""  # workers have working folders of their own
    output, confidence = (name and os.path.join(here, name) for name in (output, confidence))
    paths = [Path(here, name) for name in inputs]
    batch = Batch(Resources(workers, max_memory), skip_existing, scheduler)
    with _console.session(quiet):
        jobs, folders = plan(paths, output, confidence, preview, solver and solver.value, seed)
        raise typer.Exit(conclude(jobs, batch.run("Pairs", jobs, folders)))
