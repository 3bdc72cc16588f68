"""Stacks as a Zarr store: a new one, or a copy of their own with these arrays replaced."""

import asyncio
import math
import shutil
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import deepcopy
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...._runtime.arrays import is_lazy
from ..._files import PathLike, writing_folder
from .. import metadata as meta
from ..planes import Stack
from ..source import is_zarr
from .chunks import ChunkedArray
from .conventions import multiscale_entries
from .pyramid import downsample
from .reader import LAYOUT, OTHERS
from .store import DIMENSIONS, StoredArray, is_consolidated, joined, library, list_nodes, open_array

_CHUNK = 1024  # pixels on a side, for a stack that had no chunks
_LONGEST_RUN = 2**25  # bytes of planes that are written at once
_SETTLING_TIME = 10  # seconds to wait for the chunks that are under way when one fails


class OpenStore(NamedTuple):
    """A store that `finish` has yet to complete."""

    folder: Path
    #: Each series that is written anew, with its new array.
    arrays: list[tuple[Stack, Any]]
    #: Whether it is a copy of the store that the series came from.
    is_copy: bool


def check_replaceable(path: PathLike) -> None:
    library()
    target = Path(path)
    if target.exists() and not is_zarr(target) and (target.is_file() or any(target.iterdir())):
        raise ValueError("something that is not a Zarr store has that name")
    if not target.absolute().parent.is_dir():
        raise FileNotFoundError(f"there is no folder {target.absolute().parent}")


@contextmanager
def writing(path: PathLike) -> Iterator[Path]:
    with writing_folder(path) as folder:
        check_replaceable(path)
        try:
            yield folder
        except Exception:
            _settle()
            raise


def write(folder: Path, stacks: Sequence[Stack]) -> OpenStore:
    """Write all but Dask arrays and reduced levels, which are left to `finish`."""
    first: Any = stacks[0].metadata.native.get(LAYOUT)
    options = _version_of(first.array if first else None)
    if is_copy := _share_a_store(stacks):
        stacks = [stack for stack in stacks if not _is_untouched_data(stack)]
        places = [stack.metadata.native[LAYOUT] for stack in stacks]
        paths = [place.path for place in places]
        replaced = {first.root / path for p in places for path in (p.path, *p.levels)}
        _copy_tree(first.root, folder, replaced)
    elif len(stacks) == 1:
        paths = [""]
    else:
        paths = [str(number) for number in range(len(stacks))]
        library().open_group(str(folder), mode="a", **options)
    arrays = [
        (s, _create(folder / path, s, options)) for s, path in zip(stacks, paths, strict=True)
    ]
    for stack, array in arrays:
        if not is_lazy(stack.pixels):
            _fill(array, stack)
    return OpenStore(folder, arrays, is_copy)


def finish(stores: Sequence[OpenStore]) -> None:
    """Compute all Dask arrays in one graph, so that the tasks that they share run once."""
    if lazy := [(s.pixels, a) for store in stores for s, a in store.arrays if is_lazy(s.pixels)]:
        import dask.array as da

        sources = [pixels.rechunk(array.chunks) for pixels, array in lazy]  # whole chunks a task
        da.store(sources, [array for _, array in lazy], lock=False)
    for store in stores:
        if not store.is_copy:
            continue
        for stack, array in store.arrays:
            _write_levels(store.folder, stack, array)
        for path in reversed(list_nodes(store.folder)):  # inner groups first
            if is_consolidated(store.folder / path):
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Consolidated metadata|Object at")
                    library().consolidate_metadata(str(store.folder / path))


def also_keeps(stacks: Sequence[Stack]) -> list[str]:
    """Name what a copy of the stacks' own store holds, and a new store would not."""
    if not _share_a_store(stacks):
        return []
    places = [(stack, stack.metadata.native[LAYOUT]) for stack in stacks]
    kept = [OTHERS]
    if all(stack.metadata.spacing == place.spacing for stack, place in places):
        kept += [meta.PIXEL_SIZE, meta.PLANE_SPACING, meta.TIMING]
    if all(tuple(stack.pixels.shape) == tuple(place.array.shape) for stack, place in places):
        kept.append(meta.PYRAMID)
    return kept


def _share_a_store(stacks: Sequence[Stack]) -> bool:
    places: list[Any] = [stack.metadata.native.get(LAYOUT) for stack in stacks]
    if not all(places) or len({place.root for place in places}) > 1:
        return False
    return len({place.path for place in places}) == len(places)


def _is_untouched_data(stack: Stack) -> bool:
    pixels, place = stack.pixels, stack.metadata.native[LAYOUT]
    is_untouched = isinstance(pixels, ChunkedArray) and pixels.array is place.array
    return is_untouched and not meta.holds_image(stack.metadata)


def _copy_tree(source: Path, target: Path, replaced: Collection[Path]) -> None:
    """Copy every file, also those that are not Zarr's, but not a read-only input's permissions."""
    if source in replaced:
        return
    if not source.is_dir():
        shutil.copyfile(source, target)
        return
    target.mkdir(exist_ok=True)
    for child in source.iterdir():
        _copy_tree(child, target / child.name, replaced)


def _version_of(array: Any) -> dict[str, Any]:
    version = getattr(getattr(array, "metadata", None), "zarr_format", 2)
    return {"zarr_format": version} if hasattr(library(), "create_array") else {}


def _create(path: Path, stack: Stack, options: dict[str, Any]) -> Any:
    """Make an array like the one that was read, or else with a chunk for each tile of a plane."""
    shape, dtype, no_data = tuple(stack.pixels.shape), stack.pixels.dtype, stack.metadata.no_data
    place: StoredArray | None = stack.metadata.native.get(LAYOUT)
    names = [f"q{n}" if axis in "IQ" else axis.lower() for n, axis in enumerate(stack.axes)]
    if place and tuple(place.array.shape) == shape:
        has_new_names = not place.dimensions and not place.path and "Q" not in stack.axes
        return _like(
            path, place.array, stack, names if has_new_names else place.dimensions, options
        )
    attributes = dict(place.array.attrs) if place else {}
    if no_data is not None and not math.isnan(no_data):
        attributes["_FillValue"] = np.array(no_data).item()
    leading = len(stack.leading)
    chunks = (1,) * leading + tuple(min(size, _CHUNK) for size in shape[leading:])
    layout = {"shape": shape, "chunks": chunks, "dtype": dtype, "fill_value": no_data}
    return _new_array(path, names, attributes, layout | options)


def _like(path: Path, old: Any, stack: Stack, names: Sequence[Any], options: dict[str, Any]) -> Any:
    dtype = stack.pixels.dtype
    fill = old.fill_value if old.dtype == dtype else stack.metadata.no_data
    layout = {"shape": old.shape, "chunks": old.chunks, "dtype": dtype, "fill_value": fill}
    separator = getattr(getattr(old, "metadata", None), "dimension_separator", None)
    if separator := separator or getattr(old, "_dimension_separator", None):
        layout["dimension_separator"] = separator
    return _new_array(path, names, dict(old.attrs), layout | options)


def _new_array(
    path: Path, names: Sequence[Any], attributes: dict[str, Any], layout: dict[str, Any]
) -> Any:
    if names and layout.get("zarr_format") == 3:
        layout = {**layout, "dimension_names": list(names)}
    elif names:
        attributes = {**attributes, DIMENSIONS: list(names)}
    array = library().create(store=str(path), **layout)
    array.attrs.update(attributes)
    return array


def _fill(array: Any, stack: Stack) -> None:
    """A chunk that spans several planes is written once for all those that follow each other."""
    leading, planes = stack.leading, stack.planes()
    if not leading:
        array[...] = next(planes)
        return
    step = array.chunks[len(leading) - 1]
    plane_bytes = math.prod(array.shape[len(leading) :]) * array.dtype.itemsize
    step = max(1, min(step, _LONGEST_RUN // plane_bytes))
    for outer in np.ndindex(leading[:-1]):
        for start in range(0, leading[-1], step):
            run = np.stack([next(planes) for _ in range(min(step, leading[-1] - start))])
            array[(*outer, slice(start, start + len(run)))] = run


def _write_levels(folder: Path, stack: Stack, array: Any) -> None:
    """Make the pyramid again, or strike it from the attributes if the image's size has changed."""
    place: StoredArray = stack.metadata.native[LAYOUT]
    if not place.levels or place.group is None:
        return
    options, fits = _version_of(place.array), tuple(array.shape) == tuple(place.array.shape)
    for path in place.levels if fits else ():
        old, names = open_array(place.root / path), list_nodes(place.root, path)[path].dimensions
        finer, array = array, _like(folder / path, old, stack, names, options)
        downsample(finer, array, stack.metadata.no_data)
    group = library().open_group(str(folder / place.group), mode="a", **options)
    attributes = deepcopy(dict(group.attrs))
    for entry in multiscale_entries(attributes):
        if joined(place.group, str(entry["datasets"][0]["path"])) != place.path:
            continue
        if not fits:
            del entry["datasets"][1:]
        elif "type" in entry:  # the method of downsampling, which "metadata" details
            entry.update(type="mean", metadata={"description": "local means"})
    group.attrs.update(attributes)


def _settle() -> None:
    """Zarr 3 goes on writing chunks after one has failed, which would bring the folder back."""

    async def others() -> None:
        if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
            await asyncio.wait(tasks, timeout=_SETTLING_TIME)

    with suppress(ImportError):
        from zarr.core.sync import sync

        sync(others())
