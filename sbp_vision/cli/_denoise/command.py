"""``sbp-vision denoise``."""

from contextlib import suppress
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import _console
from .._options import (
    MaxMemory,
    Quiet,
    Scheduler,
    Seed,
    Sigma,
    SkipExisting,
    SolverName,
    Workers,
    parse_sigma,
    refuse_empty,
)
from .video import CodecName, Frames, PresetName, RateFactor, VideoOptions

_MOST_STRENGTH = 20

EXAMPLES = """\b
Examples:
  sbp-vision denoise photo.jpg
  sbp-vision denoise photo.jpg --strength 0.8,1.5 --grain 0.25
  sbp-vision denoise scan.tif -o clean.tif --sigma 10% --std error.tif
  sbp-vision denoise shots/ -o clean/ --skip-existing
  sbp-vision denoise pages.tif --axes TYX --quality best
  sbp-vision denoise field.fits --arrays SCI,SKY
  sbp-vision denoise clip.mp4
"""


class DenoisingModel(str, Enum):
    guided = "guided"
    potts = "potts"


class NoiseLaw(str, Enum):
    gaussian = "gaussian"
    poisson = "poisson"
    impulse = "impulse"
    stripes = "stripes"
    rician = "rician"


class DenoiseQuality(str, Enum):
    draft = "draft"
    fast = "fast"
    best = "best"


class BayerPattern(str, Enum):
    RGGB = "RGGB"
    BGGR = "BGGR"
    GRBG = "GRBG"
    GBRG = "GBRG"


class ResultType(str, Enum):
    float32 = "float32"
    float64 = "float64"
    uint8 = "uint8"
    uint16 = "uint16"
    int16 = "int16"
    int32 = "int32"


def _parse_factor(text: str, most: float, example: str) -> float:
    with suppress(ValueError):
        if text.isascii() and 0 <= float(text) <= most:
            return float(text)
    raise typer.BadParameter(f"{text!r} is not a number from 0 to {most:g}, such as {example}")


def _parse_strength(text: str) -> Any:
    parts = str(text).split(",", 1)
    factors = [_parse_factor(part, _MOST_STRENGTH, "0.7, or a pair like 0.5,1.5") for part in parts]
    return factors[0], factors[-1]


def _parse_grain(text: str) -> float:
    return _parse_factor(str(text), 1, "0.3")


def _parse_axes(text: str) -> str:
    axes = text.strip().upper()
    if not (text.strip().isascii() and axes.isalpha() and axes.count("Y") == axes.count("X") == 1):
        raise typer.BadParameter(
            f"{text!r} does not name the axes; give a letter for each, with Y and X among them, "
            "such as TYX or ZCYX"
        )
    return axes


def _warn_of_idle_flags(model: DenoisingModel, quality: DenoiseQuality, solver: object) -> None:
    """With a sigma of 0 and no mask, there is nothing to infer."""
    given = {
        "--model": model is not DenoisingModel.guided,
        "--quality": quality is not DenoiseQuality.fast,
        "--solver": solver,
    }
    for flag in filter(given.get, given):
        _console.warn(f"{flag} has no effect with --sigma 0, except on pixels that are NaN")


def denoise(
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT",
            callback=refuse_empty,
            help="Images, raw files, stacks or videos, or folders of them.",
        ),
    ],
    output: Annotated[
        str | None,
        typer.Option(
            "--output",
            "-o",
            metavar="OUT",
            help="The result; its extension picks the format. By default, NAME_denoised beside "
            "the input. With several inputs, this and the other outputs are folders.",
        ),
    ] = None,
    sigma: Annotated[
        Sigma | None,
        typer.Option(
            parser=parse_sigma,
            metavar="S",
            help="The standard deviation of white noise: in the file's units (25), as a share of "
            "full scale (10%), or an image with one for each pixel. By default the noise is "
            "estimated; for a camera's, leave this out and use --strength.",
        ),
    ] = None,
    strength: Annotated[
        Any,
        typer.Option(
            parser=_parse_strength,
            metavar="K[,K]",
            help="A factor on the noise that is assumed, or one for luma and one for chroma. "
            "0 leaves that part alone.",
        ),
    ] = "1",
    grain: Annotated[
        float,
        typer.Option(
            parser=_parse_grain,
            metavar="G",
            help="The share of the removed luma noise to put back, from 0 to 1.",
        ),
    ] = 0,
    dtype: Annotated[
        ResultType | None,
        typer.Option(
            metavar="T",
            help="The result's type, in the input's units: float32 (not rounded), float64, uint8, "
            "uint16, int16 or int32. By default the input's.",
        ),
    ] = None,
    jpeg_quality: Annotated[
        int | None,
        typer.Option(
            min=1, max=100, metavar="Q", help="The quality of JPEG output; by default 95."
        ),
    ] = None,
    model: Annotated[
        DenoisingModel, typer.Option(help="potts is the SBP paper's model.")
    ] = DenoisingModel.guided,
    noise: Annotated[
        NoiseLaw,
        typer.Option(
            help="For poisson, values are counts; stripes are row or column offsets; rician is "
            "for magnitudes, as in MRI."
        ),
    ] = NoiseLaw.gaussian,
    quality: Annotated[
        DenoiseQuality,
        typer.Option(help="draft is several times faster, and best several times slower."),
    ] = DenoiseQuality.fast,
    axes: Annotated[
        str | None,
        typer.Option(
            parser=_parse_axes,
            metavar="A",
            help="A letter for each axis, in place of the file's own: Y and X; S, colour; Z and T, "
            "along which planes resemble their neighbours; any other, separate images.",
        ),
    ] = None,
    arrays: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAMES",
            help="Denoise these FITS extensions, Zarr arrays or OpenEXR layers, and copy the rest. "
            "Separate names by commas; * is a wildcard. By default, those known to be images.",
        ),
    ] = None,
    mosaic: Annotated[
        BayerPattern | None,
        typer.Option(
            case_sensitive=False,
            metavar="P",
            help="The image is a Bayer mosaic: RGGB, BGGR, GRBG or GBRG, from its first row. Raw "
            "files and FITS's BAYERPAT say so themselves.",
        ),
    ] = None,
    solver: SolverName = None,
    mask: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="White where a pixel is missing and should be filled."),
    ] = None,
    std: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write each pixel's expected error (.tif, .npy, ...)."),
    ] = None,
    compare: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw a before-and-after image (.png).")
    ] = None,
    frames: Frames = None,
    codec: CodecName = None,
    crf: RateFactor = None,
    preset: PresetName = None,
    skip_existing: SkipExisting = False,
    scheduler: Scheduler = None,
    seed: Seed = 0,
    workers: Workers = None,
    max_memory: MaxMemory = None,
    quiet: Quiet = False,
) -> None:
    """Remove noise from images, stacks and video.

    What an input says about itself is in the output, or a warning names what was dropped.
    """
    from .._batch.batch import Batch, conclude
    from .._batch.jobs import Resources
    from .plan import DenoiseOutputs, plan

    names = [name.strip() for each in arrays or () for name in each.split(",")]
    reading = {"axes": axes, "arrays": names or None}
    options = {
        "model": model.value,
        "noise": noise.value,
        "quality": quality.value,
        "solver": solver.value if solver else None,
        "mosaic": mosaic.value if mosaic else None,
        "seed": seed,
        "strength": strength,
        "grain": grain,
        "dtype": dtype.value if dtype else None,
    }
    paths = list(map(Path, inputs))
    batch = Batch(Resources(workers, max_memory), skip_existing, scheduler)
    with _console.session(quiet):
        if sigma and not sigma.value and not mask and noise is NoiseLaw.gaussian:
            _warn_of_idle_flags(model, quality, solver)
        outputs = DenoiseOutputs(output, std, compare, jpeg_quality)
        jobs, folders = plan(paths, mask, outputs, sigma, reading, options, skip_existing)
        jobs = [replace(job, video=VideoOptions(frames, codec, crf, preset)) for job in jobs]
        raise typer.Exit(conclude(jobs, batch.run("Images", jobs, folders)))
