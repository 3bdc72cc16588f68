"""``sbp-vision demo``."""

from pathlib import Path
from typing import Annotated

import typer

from .. import _console
from .._options import MaxMemory, Quiet, Seed, Workers

EXAMPLES = """\b
Example:
  sbp-vision demo -o pictures
"""


def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write to.")
    ] = Path("output/demo"),
    seed: Seed = 0,
    workers: Workers = None,
    max_memory: MaxMemory = None,
    quiet: Quiet = False,
) -> None:
    """Denoise a photograph, match a pair, find a flow, and race BP and SBP.

    It uses images that come with scikit-image, so it needs no network.
    """
    from .._batch.jobs import Resources
    from .job import run_demo

    with _console.session(quiet):
        run_demo(output, seed, Resources(workers, max_memory))
