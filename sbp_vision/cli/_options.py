"""The options that several commands share, and the parsers of their values."""

import math
import os
import re
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

import typer

from ..runtime import parse_size

_SIGMA = re.compile(r"\s*\+?((?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)\s*", re.ASCII)


class Solver(str, Enum):
    bp = "bp"
    sbp = "sbp"


@dataclass(frozen=True)
class Sigma:
    """A noise level as typed: in the file's units, in per cent of full scale, or as a file."""

    value: float
    per_cent: bool = False
    map_file: Path | None = None


def parse_sigma(text: str) -> Sigma:
    match = _SIGMA.fullmatch(text)
    if not match and os.path.exists(text):
        return Sigma(math.nan, map_file=Path(text))
    if not match or not math.isfinite(float(match[1])):
        raise typer.BadParameter(
            f"{text!r} is neither a noise level nor a file; give a number that is not negative, "
            "in the file's units (25, 0.1) or as a share of full scale (10%), or a map's file"
        )
    return Sigma(float(match[1]), per_cent=bool(match[2]))


# On Python 3.10, older releases of Typer take `list[str]` here for a class, and fail.
def refuse_empty(paths: Any) -> Any:
    """An unset shell variable would otherwise stand for the whole working folder."""
    if "" in paths:
        raise typer.BadParameter("a path is empty")
    return paths


def _parse_memory(text: str) -> int:
    try:
        return parse_size(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _positive(scale: float | None) -> float | None:
    if scale is not None and not 0 < scale < math.inf:
        raise typer.BadParameter("it must be a positive number")
    return scale


SolverName = Annotated[
    Solver | None,
    typer.Option("--solver", help="Exact or stochastic BP. By default, the model's own."),
]
Scale = Annotated[
    float | None,
    typer.Option(
        metavar="S",
        callback=_positive,
        help="Stored units per pixel of disparity, for ground truth saved as integers.",
    ),
]
Peak = Annotated[
    float | None,
    typer.Option(
        metavar="P",
        callback=_positive,
        help="The value of white, for PSNR and SSIM. By default from the ground truth.",
    ),
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the stochastic solver.")]
Workers = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Threads. By default, one for each core.")
]
MaxMemory = Annotated[
    int | None,
    typer.Option(
        parser=_parse_memory,
        metavar="SIZE",
        help="Memory budget, such as 2GB. By default, three quarters of the machine's.",
    ),
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
SkipExisting = Annotated[
    bool, typer.Option("--skip-existing", help="Resume: skip inputs whose outputs all exist.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on a Dask cluster whose workers see these files."),
]
