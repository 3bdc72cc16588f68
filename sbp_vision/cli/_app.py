"""The commands, put together."""

from typing import Annotated

import typer

from .. import __version__
from . import _console
from ._calibrate import command as _calibrate
from ._demo import command as _demo
from ._denoise import command as _denoise
from ._flow import command as _flow
from ._score import command as _score
from ._segment import command as _segment
from ._stereo import command as _stereo

_EXAMPLES = """\b
Examples:
  sbp-vision demo
  sbp-vision denoise photo.jpg
  sbp-vision stereo left.png right.png -o disparity.pfm
"""

# Plain help, because Rich takes longer to import than all the rest.
app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command(epilog=_demo.EXAMPLES)(_demo.demo)
app.command(epilog=_denoise.EXAMPLES)(_denoise.denoise)
app.command(epilog=_stereo.EXAMPLES)(_stereo.stereo)
app.command(epilog=_flow.EXAMPLES)(_flow.flow)
app.command(epilog=_segment.EXAMPLES)(_segment.segment)
app.command(epilog=_calibrate.EXAMPLES)(_calibrate.calibrate)
app.command(epilog=_score.EXAMPLES)(_score.score)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sbp-vision {__version__}")
        raise typer.Exit


@app.callback(epilog=_EXAMPLES)
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Denoising, stereo matching, optical flow and segmentation on Markov random fields."""


def run(arguments: list[str]) -> int:
    """Run a command line, and return its exit code."""
    try:
        with _console.warnings_to(_console.warn):
            app(arguments, prog_name="sbp-vision")
    except SystemExit as stop:
        return int(stop.code or 0)
    except Exception as error:
        _console.fail(_console.describe(error))
        return 1
    return 0
