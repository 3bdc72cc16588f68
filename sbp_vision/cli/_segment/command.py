"""``sbp-vision segment``."""

import math
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import _console
from .._options import MaxMemory, Quiet, Workers, refuse_empty

EXAMPLES = """\b
Examples:
  sbp-vision segment photo.jpg --scribbles strokes.png
  sbp-vision segment photo.jpg --probabilities softmax.npy -o labels.png
"""

_LOSSY_SUFFIXES = (
    ".jpg",
    ".jpeg",
    ".heic",
    ".heif",
    ".avif",
    ".mp4",
    ".mov",
    ".webm",
    ".mkv",
    ".avi",
)


class LabelAxis(str, Enum):
    first = "first"
    last = "last"


def segment(
    image: Annotated[str, typer.Argument(metavar="IMAGE", help="An image or a volume.")],
    scribbles: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Numbers, with 0 unmarked; or strokes of colour on a transparent layer, "
            "a plain canvas or a copy of the image.",
        ),
    ] = None,
    probabilities: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A classifier's output to refine, or a mask."),
    ] = None,
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="Each pixel's label number. By default, IMAGE_labels.png; NIfTI stays NIfTI, and "
            "other volumes and TIFF get .tif. An overlay goes beside it, as OUT_overlay.png.",
        ),
    ] = None,
    logits: Annotated[bool, typer.Option("--logits", help="The probabilities are logits.")] = False,
    label_axis: Annotated[
        LabelAxis | None,
        typer.Option(help="Where the probabilities have their labels, if both would fit."),
    ] = None,
    smoothness: Annotated[
        float, typer.Option(metavar="K", help="Less keeps finer parts; more removes specks.")
    ] = 1.0,
    reach: Annotated[
        float | None,
        typer.Option(metavar="PIXELS", help="How far refining looks for similar colours."),
    ] = None,
    axes: Annotated[
        str | None, typer.Option(metavar="A", help="The image's axes, such as ZYX or CYX.")
    ] = None,
    spacing: Annotated[
        str | None,
        typer.Option(metavar="Z,Y,X", help="The size of a voxel. By default, the file's."),
    ] = None,
    workers: Workers = None,
    max_memory: MaxMemory = None,
    quiet: Quiet = False,
) -> None:
    """Segment an image from strokes, or move a classifier's labels onto its edges."""
    source, guide = Path(*refuse_empty([image])), scribbles or probabilities
    if guide is None or (scribbles and probabilities):
        raise typer.BadParameter("give either --scribbles or --probabilities")
    if scribbles and (logits or label_axis or reach is not None):
        raise typer.BadParameter("--logits, --label-axis and --reach go with --probabilities")
    if not (0 <= smoothness < math.inf and (reach is None or 1 <= reach < math.inf)):
        raise typer.BadParameter("--smoothness must be at least 0, and --reach at least 1")
    if output and Path(output).suffix.lower() in _LOSSY_SUFFIXES:
        raise typer.BadParameter("a lossy format would change the labels; use .png, .tif or .npy")
    options: dict[str, Any] = {"smoothness": smoothness, "workers": workers}
    if probabilities:
        axis = {None: None, LabelAxis.first: 0, LabelAxis.last: -1}[label_axis]
        options |= {"logits": logits, "reach": reach, "label_axis": axis}
    steps = _parse_spacing(spacing)
    from .._paths import Planner
    from .files import named_after, read_subject
    from .job import segment_file

    planner = Planner([source], batch=False)
    planner.folder(output)
    with _console.session(quiet):
        subject = read_subject(source, axes, steps, max_memory)
        (target,) = planner.place(output, [named_after(source, "_labels" + subject.label_suffix)])
        options["max_memory"] = max_memory
        segment_file(subject, guide, bool(scribbles), target, planner.folders, options)


def _parse_spacing(text: str | None) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        steps = tuple(map(float, text.split(",")))
    except ValueError:
        steps = ()
    if len(steps) not in (2, 3) or not all(0 < step < math.inf for step in steps):
        raise typer.BadParameter("--spacing is two or three positive numbers, like 2,0.5,0.5")
    return steps
