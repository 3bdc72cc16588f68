"""Which format an output gets, whether it can hold the data, and what it leaves out."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..._runtime.text import printable
from .._files import PathLike
from .formats import FORMATS, SUFFIXES, Format, recognise
from .metadata import AXES, GUESSED, TIMING, contents
from .planes import Stack, count_planes, is_upright, with_samples_last
from .raw import reader as raw_reader
from .raw.writer import developed, is_raw
from .source import InputFile, is_zarr

_BANDS = {"L": "grey", "LA": "grey with alpha", "RGB": "colour", "RGBA": "colour with alpha"}
# A map's or a clip's side files, which begin as images do.
_LOOK_ALIKES = {".ovr", ".msk", ".thm", ".lrv", ".m4a", ".gpr"}
# Other programs use these extensions too, so the content alone decides.
_AMBIGUOUS = {".map", ".rec", ".st", ".ali"}
_WRITABLE = [format for format in FORMATS if format.write]


@dataclass(frozen=True)
class FileKind:
    """What `identify` takes a file for.

    Attributes
    ----------
    name : str
        The format, such as ``"TIFF"``.
    stem : str
        The file's name without its extension, which may be a double one such as ``.ome.tif``.
    suffix : str
        An extension whose format holds whatever this file does: its own, if that is true.
    is_video : bool
        Whether the format is a video container.
    """

    name: str
    stem: str
    suffix: str
    is_video: bool


def identify(path: PathLike) -> FileKind | None:
    """Tell an image, a stack or a video by its first bytes, or else by its extension.

    Nothing is decoded, so the file may still be damaged.

    Parameters
    ----------
    path : str or path
        A file, or a Zarr folder. It need not exist.

    Returns
    -------
    FileKind or None
        None for any other kind of file.
    """
    path = Path(path)
    own = _suffix(path)
    if own.lower() in _LOOK_ALIKES:
        return None
    format = next((f for f in FORMATS if own.lower() in f.suffixes), None)
    try:
        if path.is_file() or is_zarr(path):  # a pipe can be read only once
            found = recognise(InputFile(path).head)
            format = format if format and format.read is found.read else found
    except (OSError, ValueError):  # reported when the file is read
        if own.lower() in _AMBIGUOUS:
            return None
    if format is None and own.lower() not in SUFFIXES:
        return None
    format = format or FORMATS[0]
    suffix = own if own.lower() in format.suffixes else format.suffixes[0]
    if own.lower() == ".mpo":
        suffix = ".tif"
    elif format.name == raw_reader.NAME:
        suffix = ".dng"
    elif not format.write or (format.name == "GIF" and not _is_animated(path)):
        suffix = ".mp4" if format.is_video else ".png"
    return FileKind(format.name, path.name.removesuffix(own), suffix, format.is_video)


def for_writing(path: PathLike, stacks: Sequence[Stack]) -> tuple[Format, list[Stack]]:
    """Return the format that the extension names and what to give it, if no pixel is lost."""
    named = [format for format in _WRITABLE if _suffix(Path(path)).lower() in format.suffixes]
    cause = "the extension picks the format"
    for format in named:
        given = list(stacks if format.leading == np.inf else map(with_samples_last, stacks))
        given = [_developed_if_raw(stack, format) for stack in given]
        given = [_without_idle_alpha(stack, format) for stack in given]
        if not (lack := _lack(format, given)):
            return format, given
        cause = f"{format.name} cannot hold {lack}"
    moving = "T" in stacks[0].axes
    able = [f for f in _WRITABLE if not _lack(f, stacks) and (moving or not f.is_video)]
    fitting = [format.suffixes[0] for format in able if format.signature]
    raise ValueError(f"{cause}; use {', '.join(fitting[:-1])} or {fitting[-1]}")


def warn_of_losses(path: PathLike, format: Format, stacks: Sequence[Stack]) -> None:
    """Name all that the stacks say about themselves and the format does not store."""
    stated = {name: None for stack in stacks for name in _stated(stack, format)}
    kept = *format.keeps, *format.also_keeps(stacks)
    if not (lost := [name for name in stated if name not in kept]):
        return
    able = [f for f in _WRITABLE if not _lack(f, stacks)]
    keepers = [f for f in able if set(stated) <= {*f.keeps, *f.also_keeps(stacks)}]
    remedy = f"; {keepers[0].suffixes[0]} keeps everything" if keepers else ""
    listed = f"{', '.join(lost[:-1])} or {lost[-1]}" if lost[1:] else lost[0]
    warnings.warn(
        f"{format.name} as written here has no place for {printable(listed)}, "
        f"so {printable(os.fspath(path))} lacks {'them' if lost[1:] else 'it'}{remedy}",
        stacklevel=4,
    )


def _stated(stack: Stack, format: Format) -> list[str]:
    implied = "IQT" if TIMING in format.keeps else "IQ"  # frames follow each other in time
    named = set(stack.axes[: len(stack.leading)]) - set(implied)
    is_stated = bool(named) and GUESSED not in stack.metadata.native
    return contents(stack.metadata) + [AXES] * is_stated


def _suffix(path: Path) -> str:
    double = "".join(path.suffixes[-2:])
    return double if double.lower() in SUFFIXES else path.suffix


def _is_animated(path: Path) -> bool:
    from PIL import Image

    try:
        with Image.open(path) as image:
            return bool(getattr(image, "is_animated", False))
    except Exception:  # reported when the file is read
        return False


def _developed_if_raw(stack: Stack, format: Format) -> Stack:
    if not (format.develops and is_raw(stack)):
        return stack
    return developed(stack, np.uint16 if "uint16" in (format.dtypes or ["uint16"]) else np.uint8)


def _without_idle_alpha(stack: Stack, format: Format) -> Stack:
    """Drop an alpha channel that hides nothing, as in most screenshots, if it is in the way."""
    is_in_the_way = format.bands and stack.bands not in format.bands
    if not is_in_the_way or stack.bands not in ("LA", "RGBA") or stack.pixels.dtype.kind != "u":
        return stack
    pixels, white = stack.pixels, np.iinfo(stack.pixels.dtype).max
    if stack.axes != "YXS" or pixels[..., -1].min() < white:
        return stack
    colour = pixels[..., 0] if stack.bands == "LA" else pixels[..., :3]
    return Stack(colour, "YXS"[: colour.ndim], replace(stack.metadata, bands=None))


def _lack(format: Format, stacks: Sequence[Stack]) -> str | None:
    if len(stacks) > format.series:
        return f"{len(stacks)} series"
    return next(filter(None, (_lack_of_one(format, stack) for stack in stacks)), None)


def _lack_of_one(format: Format, stack: Stack) -> str | None:
    shape, bands = stack.pixels.shape, stack.bands
    if format.dtypes and stack.pixels.dtype.name not in format.dtypes:
        return f"{stack.pixels.dtype.name} values"
    # Scientific programs often label RGB as three grey bands.
    if format.bands and {"LLL": "RGB"}.get(bands, bands) not in format.bands:
        return _BANDS.get(bands, f"these {len(bands)} bands")
    if format.leading < np.inf:
        if not is_upright(stack) or sum(size > 1 for size in stack.leading) > 1:
            return f"the axes {stack.axes}"
        if count_planes(stack) > 1 and not format.leading:
            return f"{count_planes(stack)} planes"
    if max(shape[stack.axes.index(axis)] for axis in "YX") > format.longest_side:
        return f"more than {format.longest_side} pixels on a side"
    return format.lack(stack)
