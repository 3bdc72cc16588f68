"""Reading and writing every series of a file, a plane at a time."""

import math
import os
import re
import sys
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._files import PathLike, check_writable, naming, writing
from .channels import in_bytes, stretched
from .dispatch import for_writing, warn_of_losses
from .formats import Format, recognise
from .metadata import GEOREFERENCE, JPEG_QUALITY, UNNAMED, with_native
from .planes import LazyPlanes, Stack, count_planes, hold_one_plane, plane_of
from .source import InputFile
from .tiff.companions import other_files
from .zarr import writer as zarr


def read_stack(
    path: PathLike,
    *,
    axes: str | None = None,
    arrays: str | Sequence[str] | None = None,
    max_memory: float | str | None = None,
) -> list[Stack]:
    """Open an image, a stack, an animation or a video, without loading its planes.

    Parameters
    ----------
    path : str or path
        Any file that `read_image` reads, whatever its number of pages; a video; a Zarr folder.
    axes : str, optional
        Letters in place of the file's own, for each series with that many axes. A NumPy or Zarr
        array that is not an image and names no axes needs them.
    arrays : str or sequence of str, optional
        The extensions of a FITS file, the arrays of a Zarr store or the layers of an OpenEXR file
        to take for images, by name or by a pattern such as ``"SCI*"``. By default the file's
        declarations decide, then the names, and then the values; see `Metadata.roles`.
    max_memory : int or str, optional
        Refuse a file of which more than this has to be decoded in one piece. By default three
        quarters of the machine's or the container's memory.

    Returns
    -------
    list of Stack
        One for each series. Planes are as `read_image` gives images, except that a measurement
        with a lookup table keeps its values.

    Raises
    ------
    OSError
        If the file cannot be opened.
    ValueError
        If it is truncated, is not an image or is beyond the limits. Damage within a plane is
        found when that plane is read.
    ImportError
        If the format needs an extra that is not installed.

    See Also
    --------
    write_stack, read_image, sbp_vision.denoise
    """
    with naming("read", path):
        source = InputFile(path, max_memory, arrays=[arrays] if isinstance(arrays, str) else arrays)
        stacks = read_series(source)
        if axes is not None and stacks[1:] and all(s.pixels.ndim < len(axes) for s in stacks):
            source.joins_pages = True
            stacks = read_series(source)
        stacks = list(map(_in_bytes, stacks))
        if axes is not None:
            fitting = [s for s in stacks if s.pixels.ndim == len(axes)] or stacks
            return [_renamed(stack, axes) if stack in fitting else stack for stack in stacks]
        for stack in stacks:
            if stack.metadata.native.get(UNNAMED):
                raise ValueError(
                    f"it has shape {stack.pixels.shape}, and does not name its axes; "
                    "give axes (--axes), such as TYX, ZYXS or YXC"
                )
    return stacks


def companion_files(path: PathLike) -> list[Path]:
    """Find the other files that `read_stack` reads with this one, as in an OME-TIFF set.

    Parameters
    ----------
    path : str or path
        Any file. One that cannot be read has no companions.

    Returns
    -------
    list of Path
        The files of its set, without itself. Empty if it stands alone, or if the set is incomplete.
    """
    return other_files(Path(path))


def write_stack(
    path: PathLike,
    stacks: Stack | Sequence[Stack],
    *,
    also: Mapping[Any, Stack | Sequence[Stack]] | None = None,
    jpeg_quality: int | None = None,
) -> None:
    """Write one series or several, whole or not at all, holding one plane at a time.

    A warning names whatever of their metadata the format has no place for. Before the file takes
    its name, it is opened again to check that it holds every series and plane.

    Parameters
    ----------
    path : str or path
        The extension picks the format. ``.tif``, ``.ome.tif``, ``.fits`` (also with ``.gz`` or
        ``.fz``), ``.zarr`` and ``.npy`` hold any axes; ``.nii`` and ``.mrc`` (also with ``.gz``)
        hold volumes; ``.png``, ``.webp``, ``.gif``, ``.mp4``,
        ``.mov``, ``.mkv``, ``.webm`` and ``.avi`` hold frames;
        the others that `write_image` lists hold an image.
    stacks : Stack or sequence of Stack
        A Dask array is computed as it is written; into Zarr, by the workers of Dask's scheduler.
    also : mapping of path to stacks, optional
        More files to write, such as error bars. None takes its name until all are complete. Dask
        arrays that go into Zarr are computed together, so the tasks that they share run once.
    jpeg_quality : int, optional
        From 1 to 100, for a JPEG file; by default 95.

    Raises
    ------
    OSError
        If the file cannot be written.
    ValueError
        If the format is too narrow for the data; the message lists those that are not.

    See Also
    --------
    read_stack, write_image, check_output

    Examples
    --------
    >>> import os, tempfile
    >>> from sbp_vision.io import Metadata
    >>> volume = Stack(np.zeros((5, 8, 8), "u2"), "ZYX", Metadata(spacing={"Z": (2.0, "µm")}))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_stack(os.path.join(folder, "volume.ome.tif"), volume)
    ...     [dict(s.metadata.spacing) for s in read_stack(os.path.join(folder, "volume.ome.tif"))]
    [{'Z': (2.0, 'µm')}]
    """
    outputs = []
    for name, each in (path, stacks), *(also or {}).items():
        with naming("write", name):
            outputs.append((name, *for_writing(name, _checked(each))))
    if jpeg_quality is not None:
        _set_jpeg_quality(*outputs[0][1:], jpeg_quality)
    with ExitStack() as unfinished:
        stores, targets = [], []
        for name, format, given in outputs:
            assert format.write
            hold_one_plane(given)
            if format.name == "Zarr":
                targets.append(unfinished.enter_context(zarr.writing(name)))
                stores.append(format.write(targets[-1], given))
            else:
                file = unfinished.enter_context(writing(name))
                format.write(file, given)
                file.flush()
                targets.append(Path(file.name))
                _check_written(targets[-1], format, given)
        zarr.finish(stores)
        for target, (name, format, given) in zip(targets, outputs, strict=True):
            if format.name == "Zarr":
                with naming("write", name):
                    _check_written(target, format, given)
    for name, format, given in outputs:
        warn_of_losses(name, format, given)


def _set_jpeg_quality(format: Format, given: list[Stack], quality: Any) -> None:
    if isinstance(quality, bool) or quality not in range(1, 101):
        raise ValueError(f"jpeg_quality must be a whole number from 1 to 100, not {quality!r}")
    if format.name != "JPEG":
        message = f"jpeg_quality (--jpeg-quality) has no effect: the output is {format.name}"
        warnings.warn(message, stacklevel=3)
    hint = {JPEG_QUALITY: int(quality)}
    given[0] = replace(given[0], metadata=with_native(given[0].metadata, hint))


def _check_written(partial: Path, format: Format, given: Sequence[Stack]) -> None:
    """Count the series and planes of an output from its headers, as a reader will find them."""
    is_one_image = sum(map(count_planes, given)) == 1 and format.series == 1
    if is_one_image or format.is_video:  # these would have to be decoded whole
        return
    with closing(InputFile(partial, sys.maxsize, is_output=True)) as source:
        found = format.read(source)
    may_join = "TIFF" in format.name  # plain pages of one size read as one series
    if len(found) < len(given) and not may_join:
        raise ValueError(f"only {len(found)} of its {len(given)} series were stored")
    if format.leading < math.inf:  # an animation's frames may come back with other channels
        wanted, stored = (sum(map(count_planes, stacks)) for stacks in (given, found))
    else:
        wanted, stored = (sum(math.prod(s.pixels.shape) for s in each) for each in (given, found))
    if stored < wanted:
        raise ValueError(f"only {stored / wanted:.0%} of its planes were stored")


def check_stack_output(path: PathLike, stacks: Stack | Sequence[Stack]) -> None:
    """Raise now whatever `write_stack` would raise for such stacks."""
    with naming("write", path):
        format, _ = for_writing(path, _checked(stacks))
        if format.name == "Zarr":
            zarr.check_replaceable(path)
            return
    check_writable(path)


def read_series(source: InputFile) -> list[Stack]:
    """Return a file's series with the values that it stores."""
    stacks = recognise(source.head).read(source)
    hold_one_plane(stacks)
    for stack in stacks:
        if isinstance(stack.pixels, LazyPlanes):
            source.check_memory(stack.pixels.plane_shape, stack.pixels.dtype)
    beside = {f"what {path.name} says": None for path in _sidecars(source.path)}
    return [replace(stack, metadata=with_native(stack.metadata, beside)) for stack in stacks]


def _sidecars(path: Path) -> list[Path]:
    """Return the files beside an image that place it on a map, or describe it."""
    if not os.path.isfile(path):
        return []
    extension = path.suffix[1:]
    world = f".{extension[:1]}{extension[-1:]}w", f".{extension}w", ".wld", ".prj", ".xmp"
    names = [path.stem + suffix for suffix in world] + [f"{path.name}.aux.xml"]
    if volume := re.fullmatch(r"(.*)\.nii(\.gz)?", path.name):
        names += [volume[1] + suffix for suffix in (".json", ".bval", ".bvec")]
    names.append(f"{path.name}.mdoc")
    return [path.parent / name for name in names if os.path.isfile(path.parent / name)]


def _in_bytes(stack: Stack) -> Stack:
    """Stretch depths below 8 bits, as a viewer does. A map's values are measurements."""
    white, pixels = stack.metadata.white, stack.pixels
    if not white or white >= 255 or GEOREFERENCE in stack.metadata.native:
        return stack

    def read(number: int) -> np.ndarray:
        return stretched(plane_of(stack, number), white)

    lazy = LazyPlanes(pixels.shape, np.uint8, pixels.ndim - len(stack.leading), read)
    return Stack(lazy, stack.axes, in_bytes(stack.metadata))


def _renamed(stack: Stack, axes: str) -> Stack:
    is_unnamed = stack.metadata.native.get(UNNAMED) is not None
    if stack.axes.endswith("YXS") and axes.endswith("YX") and not is_unnamed:
        axes = axes[:-3] + "YX" + axes[-3:-2]  # as a planar file stores it; samples are read last
    try:
        return replace(stack, axes=axes)
    except ValueError as error:
        raise ValueError(f"{error} (the file's own are {stack.axes})") from None


def _checked(stacks: Stack | Sequence[Stack]) -> list[Stack]:
    listed: list[Any] = list(stacks) if isinstance(stacks, list | tuple) else [stacks]
    if not listed or not all(isinstance(stack, Stack) for stack in listed):
        raise TypeError("give a Stack or a list of them; for an array, Stack(array, axes)")
    for stack in listed:
        if stack.pixels.dtype.kind not in "uif":
            raise TypeError(f"a stack holds real numbers, not {stack.pixels.dtype}")
        if 0 in stack.pixels.shape:
            raise ValueError(f"the stack is empty: its shape is {stack.pixels.shape}")
    return listed
