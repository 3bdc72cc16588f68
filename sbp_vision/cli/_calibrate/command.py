"""``sbp-vision calibrate``."""

import math
import re
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from .. import _console
from .._options import Quiet, Workers, refuse_empty

EXAMPLES = """\b
Examples:
  sbp-vision calibrate boards/ --board 9x6 --square 25 -o rig.yml
  sbp-vision calibrate left/ right/ --board 9x6 --square 24.5
"""


class Lens(str, Enum):
    pinhole = "pinhole"
    rational = "rational"
    fisheye = "fisheye"


def calibrate(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="FOLDER...",
            callback=refuse_empty,
            help="One folder of left* and right* images, or two folders, or two videos.",
        ),
    ],
    board: Annotated[
        str,
        typer.Option(metavar="9x6", help="Inner corners across and down: 9x6 for 10 by 7 squares."),
    ],
    square: Annotated[
        float, typer.Option(metavar="MM", help="The side of a square as printed, in millimetres.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="RIG",
            help="The rig, for OpenCV too (.yml, .xml, .json). By default, FOLDER_rig.yml. "
            "The corners are drawn beside it, as RIG_coverage.png.",
        ),
    ] = None,
    lens: Annotated[
        Lens | None, typer.Option(help="The lens model. By default, the plainest that fits.")
    ] = None,
    side_by_side: Annotated[
        bool,
        typer.Option("--side-by-side", help="Each image shows the left view beside the right."),
    ] = False,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Calibrate two cameras from pairs of images of a chessboard.

    Take ten or more pairs, with the board tilted in various ways and in all parts of the view.
    """
    match = re.fullmatch(r"\s*(\d{1,2})\s*[xX×*,]\s*(\d{1,2})\s*", board)
    if not match or min(corners := (int(match[1]), int(match[2]))) < 3:
        raise typer.BadParameter("--board is the inner corners, at least 3 each way, like 9x6")
    if not 0 < square < math.inf:
        raise typer.BadParameter("--square must be a positive number of millimetres")
    if len(inputs) > 2 - side_by_side:
        raise typer.BadParameter("give one folder, or without --side-by-side, one for each camera")
    import cv2

    from .job import calibrate_folders

    if workers:
        cv2.setNumThreads(workers)
    with _console.session(quiet):
        paths, model = list(map(Path, inputs)), lens.value if lens else None
        calibrate_folders(paths, side_by_side, corners, square, model, output)
