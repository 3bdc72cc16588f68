"""Zarr: one array, an OME-Zarr image, or a group of arrays as xarray writes."""

import json
import math
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._files import PathLike, writing_folder
from ..limits import Refusal, check_size, decoding, optional
from ..metadata import PYRAMID, Metadata
from ..planes import Stack
from ..source import InputFile, is_zarr
from .chunks import ChunkedArray
from .npy import guess_axes

ATTRIBUTES = "the Zarr attributes and coordinates"
_LAYOUT, _DIMENSIONS = "_zarr", "_ARRAY_DIMENSIONS"
_NAMES = {
    "X": ("x", "lon", "longitude", "col", "column", "width"),
    "Y": ("y", "lat", "latitude", "row", "height"),
    "Z": ("z", "depth", "plane", "slice"),
    "T": ("t", "time", "frame"),
    "C": ("c", "channel", "band"),
    "S": ("s", "rgb", "rgba", "sample"),
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names}
_UNITS = {"micrometer": "µm", "nanometer": "nm", "millimeter": "mm", "second": "s"}
_UNITS |= {"millisecond": "ms", "minute": "min", "hour": "h"}
_FLAGS = {"flag_values", "flag_masks"}  # by which the CF conventions mark classes
_NO_DATA = "_FillValue", "missing_value", "nodata"
_CHUNK = 1024  # pixels on a side, for a stack that had no chunks
_LONGEST_RUN = 2**25  # bytes of planes that are written at once


@dataclass(frozen=True)
class _Member:
    """Where an array was: its store, its path in that, and the store's other arrays."""

    array: Any
    root: Path
    path: str
    groups: dict[str, dict[str, Any]]
    others: list[str]


def read(source: InputFile) -> list[Stack]:
    library = _library()
    with decoding("Zarr"):
        arrays: dict[str, Any] = {}
        groups: dict[str, dict[str, Any]] = {}
        _walk(library.open(str(source.path), mode="r"), "", arrays, groups)
        scales, reduced = _multiscales(groups)
        others: list[str] = []
        coordinates = " ".join(str(a.attrs.get("coordinates", "")) for a in arrays.values()).split()
        stacks = []
        for path, array in arrays.items():
            is_label = "labels" in path.split("/")[:-1]
            is_flag = _FLAGS & set(array.attrs) or array.attrs.get("dtype") == "bool"  # xarray's
            is_measured = array.dtype.kind in "uif" and not is_flag
            is_image = array.ndim > 1 and is_measured and not (is_label or path in coordinates)
            names = _dimension_names(array)
            if path in reduced and not is_label:
                continue
            if path and not (is_image and ("X" in _letters(names) or not names or path in scales)):
                others.append(path)
                continue
            place = _Member(array, source.path, path, groups, others)
            stacks.append(_stack(source, place, scales.get(path), bool(reduced)))
    if not stacks:
        raise ValueError("it holds no array with axes named y and x")
    return stacks


def check_replaceable(path: PathLike) -> None:
    _library()
    target = Path(path)
    if target.exists() and not is_zarr(target) and (target.is_file() or any(target.iterdir())):
        raise ValueError("something that is not a Zarr store has that name")
    if not target.absolute().parent.is_dir():
        raise FileNotFoundError(f"there is no folder {target.absolute().parent}")


@contextmanager
def writing(path: PathLike) -> Iterator[Path]:
    with writing_folder(path) as folder:
        check_replaceable(path)
        yield folder


def write(folder: Path, stacks: Sequence[Stack]) -> None:
    library = _library()
    places: list[Any] = [stack.metadata.native.get(_LAYOUT) for stack in stacks]
    first = places[0]
    version = getattr(getattr(first.array, "metadata", None), "zarr_format", 2) if first else 2
    options = {"zarr_format": version} if hasattr(library, "create_array") else {}
    is_whole = first and all(place and place.root == first.root for place in places)
    if is_whole:
        paths = [place.path for place in places]
        for path, attributes in first.groups.items():
            library.open_group(str(folder / path), mode="a", **options).attrs.update(attributes)
        for path in first.others:
            shutil.copytree(first.root / path, folder / path)
    else:
        paths = [""] if len(stacks) == 1 else [str(n) for n in range(len(stacks))]
        if len(stacks) > 1:
            library.open_group(str(folder), mode="a", **options)
    for stack, place, path in zip(stacks, places, paths, strict=True):
        _fill(_create(library, folder / path, stack, place, options), stack)
    if is_whole and _is_consolidated(first.root):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")  # not yet in the standard
            library.consolidate_metadata(str(folder))


def _library() -> Any:
    return optional("zarr", "Zarr", "zarr")


def _is_consolidated(root: Path) -> bool:
    own = root / "zarr.json"
    stated = own.is_file() and json.loads(own.read_bytes()).get("consolidated_metadata")
    return bool(stated) or (root / ".zmetadata").exists()


def _walk(node: Any, path: str, arrays: dict[str, Any], groups: dict[str, dict[str, Any]]) -> None:
    if hasattr(node, "shape"):
        arrays[path] = node
        return
    groups[path] = deepcopy(dict(node.attrs))
    for name in sorted(node.keys()):
        if name in ("", ".", "..") or "/" in name or "\\" in name:
            raise Refusal(f"it lists a member named {name!r}, which is no plain name")
        _walk(node[name], f"{path}/{name}".lstrip("/"), arrays, groups)


def _multiscales(groups: dict[str, dict[str, Any]]) -> tuple[dict[str, Any], set[str]]:
    """Return the OME-Zarr axes and scale of each full image, and the paths of the reduced ones.

    Those are struck from the groups' attributes, since only the full images are written.
    """
    scales, reduced = {}, set()
    for path, attributes in groups.items():
        for image in attributes.get("ome", attributes).get("multiscales", ()):
            full, *rest = (f"{path}/{level['path']}".lstrip("/") for level in image["datasets"])
            steps = image["datasets"][0].get("coordinateTransformations", [{}])[0].get("scale", ())
            scales[full] = image.get("axes", list("tczyx")), steps
            if "labels" not in path.split("/"):
                reduced.update(rest)
                del image["datasets"][1:]
    return scales, reduced


def _dimension_names(array: Any) -> Sequence[Any]:
    stated = getattr(getattr(array, "metadata", None), "dimension_names", None)
    return stated or array.attrs.get(_DIMENSIONS) or ()


def _letters(names: Sequence[Any]) -> str:
    return "".join(_LETTERS.get(str(name).lower(), "Q") for name in names)


def _stack(source: InputFile, place: _Member, scale: Any, has_pyramid: bool) -> Stack:
    array, spacing = place.array, {}
    if array.dtype.kind not in "uif":
        raise Refusal(f"it holds {array.dtype} values, not real numbers")
    axes = _letters(_dimension_names(array))
    if scale:
        axes = _letters([axis["name"] if isinstance(axis, dict) else axis for axis in scale[0]])
        for letter, axis, step in zip(axes, *scale, strict=False):
            if letter in "XYZT" and isinstance(axis, dict) and "unit" in axis:
                spacing[letter] = float(step), _UNITS.get(axis["unit"], str(axis["unit"]))
    metadata = Metadata()
    if len(axes) != array.ndim or (axes.count("Y"), axes.count("X")) != (1, 1):
        axes, metadata = guess_axes(array.shape)
    check_size(*(array.shape[axes.index(axis)] for axis in "XY"))
    source.check_memory(array.chunks, array.dtype)
    native = {**metadata.native, _LAYOUT: place} | ({PYRAMID: None} if has_pyramid else {})
    if set(array.attrs) - {_DIMENSIONS} or place.others or any(place.groups.values()):
        native[ATTRIBUTES] = spacing  # which they state
    fill = next((array.attrs[name] for name in _NO_DATA if name in array.attrs), None)
    if fill is None and _DIMENSIONS in array.attrs and place.path:  # xarray's way in version 2
        fill = array.fill_value
    no_data: Any = fill if isinstance(fill, int | float | np.number) else None
    if isinstance(fill, str) and array.dtype.kind == "f":
        no_data = _decoded(fill)
    metadata = replace(metadata, no_data=no_data, spacing=spacing, native=native)
    return Stack(ChunkedArray(array, source), axes, metadata)


def _decoded(fill: Any) -> float:
    """xarray stores a float's bytes in base 64, in version 3."""
    import base64

    return math.nan if fill == "NaN" else float(np.frombuffer(base64.b64decode(fill), "<f8")[0])


def _create(library: Any, path: Path, stack: Stack, place: _Member | None, options: dict) -> Any:
    """Make an array like the one that was read, or else with a chunk for each tile of a plane."""
    shape, dtype, no_data = tuple(stack.pixels.shape), stack.pixels.dtype, stack.metadata.no_data
    like = place.array if place and tuple(place.array.shape) == shape else None
    leading = len(stack.leading)
    chunks = (1,) * leading + tuple(min(size, _CHUNK) for size in shape[leading:])
    names = list(_dimension_names(like)) if like is not None else []
    if like is None or (not names and not place.path and "Q" not in stack.axes):  # type: ignore[union-attr]
        names = [f"q{n}" if axis in "IQ" else axis.lower() for n, axis in enumerate(stack.axes)]
    attributes = dict(place.array.attrs) if place else {}
    if like is None and no_data is not None and not math.isnan(no_data):
        attributes["_FillValue"] = np.array(no_data).item()
    if names and options.get("zarr_format") == 3:
        options = {**options, "dimension_names": names}
    elif names:
        attributes[_DIMENSIONS] = names
    separator = getattr(getattr(like, "metadata", None), "dimension_separator", None)
    if separator := separator or getattr(like, "_dimension_separator", None):
        options = {**options, "dimension_separator": separator}
    array = library.create(
        shape,
        chunks=chunks if like is None else like.chunks,
        dtype=dtype,
        fill_value=like.fill_value if like is not None and like.dtype == dtype else no_data,
        store=str(path),
        **options,
    )
    array.attrs.update(attributes)
    return array


def _fill(array: Any, stack: Stack) -> None:
    if hasattr(stack.pixels, "rechunk"):  # a Dask array: each task writes whole chunks
        stack.pixels.rechunk(array.chunks).store(array, lock=False)
        return
    # A chunk that spans several planes is written once for all those that follow each other.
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
