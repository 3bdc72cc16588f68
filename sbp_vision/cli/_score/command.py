"""``sbp-vision score``."""

import json
import math
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from .. import _console
from .._options import Peak, Scale

EXAMPLES = """\b
Examples:
  sbp-vision score disparity.pfm disp0GT.pfm --mask mask0nocc.png --errors errors.png
  sbp-vision score disparity.pfm disp2.pgm --scale 8
  sbp-vision score results/ trainingQ/ --mask trainingQ/
  sbp-vision score motion.flo flow10.flo
  sbp-vision score denoised.png clean.png --json
"""
_LINES = {
    "psnr": "PSNR        {:8.2f} dB",
    "ssim": "SSIM        {:8.4f}",
    "peak": "peak        {:8.5g}",
    "mean_error": "mean error  {:8.3f} pixels",
    "rms_error": "RMS error   {:8.3f} pixels",
    "d1": "KITTI D1    {:8.2f} %",
    "endpoint_error": "endpoint error{:6.3f} pixels",
    "fl": "KITTI Fl    {:8.2f} %",
    "pixels": "pixels      {:8d}",
}


class Kind(str, Enum):
    image = "image"
    disparity = "disparity"
    flow = "flow"


def score(
    estimate: Annotated[
        Path, typer.Argument(metavar="ESTIMATE", help="The result, or a folder of them.")
    ],
    truth: Annotated[
        Path, typer.Argument(metavar="TRUTH", help="The ground truth, or its folder.")
    ],
    mask: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Only its white pixels count, as in mask0nocc.png, or the known ones of KITTI's "
            "disp_noc. Or a folder.",
        ),
    ] = None,
    scale: Scale = None,
    clip: Annotated[
        float | None,
        typer.Option(
            min=0,
            metavar="MAX",
            help="Clip the estimate to 0..MAX first, as Middlebury does with the scene's ndisp.",
        ),
    ] = None,
    peak: Peak = None,
    kind: Annotated[
        Kind | None, typer.Option(help="What the files hold. By default, judged from them.")
    ] = None,
    errors: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw where a map or flow is wrong (.png).")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Score a disparity map, a flow or an image against the ground truth.

    Disparities get Middlebury's bad-pixel rates: the per cent that are off by more than 0.5, 1,
    2, 3 and 4 pixels; and KITTI's D1: off by more than 3 pixels and 5%. Flows get the mean endpoint
    error, the per cent off by more than 1, 3 and 5 pixels, and KITTI's Fl. Images get PSNR and
    SSIM.

    A ground truth of a whole multiple of a map's size is scored at its own size, as Middlebury
    does. Two folders are paired by the names of their files or scenes.
    """
    if kind is Kind.image and (scale or errors or clip is not None):
        raise typer.BadParameter(
            "--clip, --scale and --errors are for disparity maps, not for images"
        )
    if peak and (kind is Kind.disparity or scale or errors or clip is not None):
        raise typer.BadParameter("--peak is for images, not for disparity maps")
    from .job import Comparison, mean_scores, score_folders

    comparison = Comparison(estimate, truth, mask, scale, errors, clip, peak)
    is_folder = [path.is_dir() and path.suffix.lower() != ".zarr" for path in (estimate, truth)]
    if any(is_folder) and (estimate.is_file() or truth.is_file()):
        raise typer.BadParameter("give two files, or two folders")
    if any(is_folder):
        files = score_folders(comparison, kind.value if kind else None)
        scores = mean_scores(files)
    else:
        files, scores = {}, comparison.scores(kind.value if kind else None)
    if {"psnr", "bad_1"} <= scores.keys():
        _console.note("these may be images or disparity maps; --kind picks one set of scores")
    if as_json:
        each = {"files": {name: _finite(own) for name, own in files.items()}} if files else {}
        print(json.dumps({**_finite(scores), "mask": str(mask) if mask else None, **each}))
        return
    if files:
        rows = {**files, f"mean of {len(files)}": scores}
        cells = [[name, *(_cell(key, own[key]) for key in scores)] for name, own in rows.items()]
        _console.table(["name", *(key.replace("_", " ") for key in scores)], cells)
    else:
        for name, value in scores.items():
            _console.say(_LINES.get(name, f"{name.replace('_', ' '):12}{{:8.2f}} %").format(value))
    _console.say(f"mask        {mask or 'none'!s:>8}")


def _finite(scores: dict[str, float]) -> dict[str, float | None]:
    return {name: value if math.isfinite(value) else None for name, value in scores.items()}


def _cell(name: str, value: float) -> object:
    return f"{value:.4f}" if name == "ssim" else value
