"""The images of a Zarr store. Its other arrays are only named, for the writer to copy."""

import base64
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from .. import roles
from ..arrays.npy import guess_axes
from ..limits import check_size, decoding
from ..metadata import IMAGE, PYRAMID, UNNAMED, Metadata
from ..planes import Stack
from ..source import InputFile
from .chunks import ChunkedArray
from .conventions import Multiscale, axis_letters, declared_data, multiscales
from .store import DIMENSIONS, StoredArray, StoreNode, library, list_nodes, open_array

ATTRIBUTES, OTHERS = "the Zarr attributes and coordinates", "the other Zarr arrays"
LAYOUT = "_zarr"
_NO_DATA = "_FillValue", "missing_value", "nodata"
_VALID_RANGE = {"valid_range", "valid_min", "valid_max"}
_DATA_WORDS = "qa|qc|scl|lats?|lons?|latitude|longitude|vertices|table"
_ROOT = "/"  # the name of a store that is one array


def read(source: InputFile) -> list[Stack]:
    library()
    with decoding("Zarr"):
        nodes = list_nodes(source.path)
        images, data = multiscales(nodes), declared_data(nodes)
        levels = {path for image in images.values() for path in image.levels}
        has_declared_images = bool(images.keys() - data.keys())

        @cache
        def series(path: str) -> Stack:
            return _stack(source, path, nodes, images.get(path))

        arrays = []
        for path, node in nodes.items():
            if node.shape is None or path in levels:
                continue
            declared = data.get(path) or _declared_role(path, node, images, has_declared_images)
            is_possible = node.is_real and len(node.shape) > 1 and 0 not in node.shape
            sample = partial(lambda path: _sample(series(path)), path) if is_possible else None
            arrays.append(roles.NamedArray(path or _ROOT, declared, sample))
        found = roles.assign_roles(arrays, source, _DATA_WORDS)
        stacks = {name: series(name.strip("/")) for name in roles.series_names(arrays, found)}
    if not stacks:
        raise ValueError("it holds no array of real numbers with two axes or more")
    has_others = any(len(nodes[path].shape or ()) > 1 for path in found.keys() - stacks.keys())
    result = []
    for name, stack in roles.with_roles(stacks, found).items():
        native = dict(stack.metadata.native)
        if found[name] != IMAGE:
            native.pop(UNNAMED, None)  # it is only copied, so its axes do not matter
        if has_others:
            native[OTHERS] = None
        result.append(replace(stack, metadata=replace(stack.metadata, native=native)))
    return result


def _declared_role(
    path: str, node: StoreNode, images: dict[str, Multiscale], has_declared_images: bool
) -> str | None:
    if path in images:
        return IMAGE
    if has_declared_images:
        return "outside the multiscales"
    is_spatial = {"Y", "X"} <= set(axis_letters(node.dimensions))
    if len(node.shape or ()) < 2:
        return "fewer than two axes"
    if not node.is_real:
        return "not real numbers"
    if not path:  # values cannot be judged before the user has named the axes
        return None if is_spatial or len(node.shape or ()) == 2 else IMAGE
    return "without axes y and x" if any(node.dimensions) and not is_spatial else None


def _sample(stack: Stack) -> Iterator[np.ndarray]:
    return (roles.as_sample(window, stack.metadata.no_data) for window in _windows(stack))


def _windows(stack: Stack) -> Iterator[np.ndarray]:
    shape, axes = stack.pixels.shape, stack.axes
    others = [1 if axis in "YXS" else size for axis, size in zip(axes, shape, strict=True)]
    for number in roles.sample_planes(math.prod(others)):
        for window in roles.sample_windows(shape[axes.index("Y")], shape[axes.index("X")]):
            index: list[Any] = [int(n) for n in np.unravel_index(number, others)]
            index[axes.index("Y")], index[axes.index("X")] = window
            yield stack.pixels[tuple(index)]


def _stack(
    source: InputFile, path: str, nodes: dict[str, StoreNode], image: Multiscale | None
) -> Stack:
    array, node = open_array(source.path / path), nodes[path]
    axes, metadata = image.axes if image else axis_letters(node.dimensions), Metadata()
    if len(axes) != array.ndim or (axes.count("Y"), axes.count("X")) != (1, 1):
        axes, metadata = guess_axes(array.shape)
    check_size(*(array.shape[axes.index(axis)] for axis in "XY"))
    source.check_memory(array.chunks, array.dtype)
    group, levels, spacing = (image.group, image.levels, image.spacing) if image else (None, [], {})
    place = StoredArray(array, source.path, path, node.dimensions, group, levels, dict(spacing))
    native = {**metadata.native, LAYOUT: place} | ({PYRAMID: None} if levels else {})
    if any(set(n.attributes) - {DIMENSIONS} or len(n.shape or ()) == 1 for n in nodes.values()):
        native[ATTRIBUTES] = None
    # In version 2 xarray takes the fill value for no data. In OME-Zarr it is an ordinary value.
    is_xarray = DIMENSIONS in node.attributes and bool(path) and not image
    no_data = _no_data(array, node.attributes, is_xarray)
    metadata = replace(metadata, no_data=no_data, spacing=spacing, native=native)
    stack = Stack(ChunkedArray(array, source), axes, metadata)
    has_other_marks = node.attributes.keys() & _VALID_RANGE or "missing_value" in node.attributes
    if has_other_marks and not source.is_output:
        return _with_mark_in_use(stack, node.attributes, path or source.path.name)
    return stack


def _with_mark_in_use(stack: Stack, attributes: dict[str, Any], name: str) -> Stack:
    """CF can mark gaps in several ways at once. Take as no data the one that a sample shows."""
    values = np.concatenate([window.ravel() for window in _windows(stack)])
    marks = _numbers(attributes.get("missing_value")) + _numbers(stack.metadata.no_data)
    is_gap = np.isin(values, np.array(marks, values.dtype if values.dtype.kind == "f" else None))
    is_gap |= np.isnan(values)
    ends = _numbers(attributes.get("valid_range")) or [-math.inf, math.inf]
    low = min(_numbers(attributes.get("valid_min")) or ends)
    high = max(_numbers(attributes.get("valid_max")) or ends)
    is_outside = ((values < low) | (values > high)) & ~is_gap
    if len(np.unique(values[is_outside])) == 1:  # more are noise, or a range in other units
        is_gap |= is_outside
    found, counts = np.unique(values[is_gap], return_counts=True)
    if not found.size:
        return stack
    no_data = found[counts.argmax()].item()
    if found.size > 1:
        warnings.warn(
            f"{name} marks missing data with {' and '.join(f'{each:g}' for each in found)}, but "
            f"only {no_data:g} is left out of the denoising; give them all one value",
            stacklevel=2,
        )
    return replace(stack, metadata=replace(stack.metadata, no_data=no_data))


def _numbers(attribute: Any) -> list[Any]:
    listed = attribute if isinstance(attribute, list) else [attribute]
    return [each for each in listed if isinstance(each, int | float | np.number)]


def _no_data(array: Any, attributes: dict[str, Any], is_xarray: bool) -> Any:
    fill = next((attributes[name] for name in _NO_DATA if name in attributes), None)
    if fill is None and is_xarray:
        fill = array.fill_value
    if isinstance(fill, str) and array.dtype.kind == "f":  # xarray's version 3 has it in base 64
        return math.nan if fill == "NaN" else float(np.frombuffer(base64.b64decode(fill), "<f8")[0])
    return fill if isinstance(fill, int | float | np.number) else None
