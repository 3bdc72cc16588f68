"""What a napari layer says about its data, and where a result belongs beside it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

Crop = tuple[slice, ...]

_NAMES = {"T": "t time frame", "Z": "z depth plane slice", "C": "c ch channel"}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}
#: Pixels a side that a preview takes at most, by the number of axes on show; and at least.
_MOST_SIDE, _LEAST_SIDE = {2: 1024, 3: 96}, 96
#: Along an axis that is not on show, what a preview reads on each side of the current position.
_CONTEXT = {"T": 3, "Z": 3, "Y": 32, "X": 32}
_CANVAS_SIDE = 1024  # pixels of the screen, about
_COPIES = 3  # of the data that a run holds, with its result and its error bars


def finest(layer: Any) -> Any:
    return layer.data[0] if layer.multiscale else layer.data


def guess_axes(layer: Any, viewer_labels: Sequence[str]) -> str:
    """Name the axes by their labels. One that no label explains holds separate images."""
    names = getattr(finest(layer), "dims", ()), layer.axis_labels, viewer_labels[-layer.ndim :]
    for labels in (list(map(str.lower, map(str, each)))[: layer.ndim] for each in names):
        letters = [{**_LETTERS, "y": "Y", "x": "X"}.get(label, "Q") for label in labels]
        if len(letters) == layer.ndim and set(letters) != {"Q"}:
            break
    else:
        letters = ["Q"] * layer.ndim
    if (letters.count("Y"), letters.count("X")) != (1, 1):
        letters = [letter if letter in _NAMES else "Q" for letter in letters[:-2]] + ["Y", "X"]
    return "".join(letters) + "S" * layer.rgb


def position(layer: Any, dims: Any) -> list[int]:
    """Return the indices that the sliders point at."""
    point = np.rint(layer.world_to_data(dims.point)).astype(int)
    return point.clip(0, np.subtract(finest(layer).shape[: layer.ndim], 1)).tolist()


def visible_part(layer: Any, viewer: Any, axes: str) -> tuple[Crop, Crop]:
    """Return what a preview reads, and the part of that which it shows."""
    dims = viewer.dims
    shown = [axis - (dims.ndim - layer.ndim) for axis in dims.displayed]
    corners = _corners_in_view(layer, viewer)
    read, kept = [], []
    for axis, (size, at) in enumerate(
        zip(finest(layer).shape, position(layer, dims), strict=False)
    ):
        if axis in shown:
            start, stop = corners[:, axis].tolist() if len(shown) == 2 else (0, size)
            side = min(max(stop - start, _LEAST_SIDE), _MOST_SIDE[len(shown)], size)
            start = min(max((start + stop - side) // 2, 0), size - side)
            read.append(slice(start // 2 * 2, start + side))  # a mosaic keeps its pattern
            kept.append(slice(0, None))
        else:
            reach = _CONTEXT.get(axes[axis], 0)
            start = max(at - reach, 0) // 2 * 2 if axes[axis] in "YX" else max(at - reach, 0)
            read.append(slice(start, at + reach + 1))
            kept.append(slice(at - start, at - start + 1))
    return tuple(read), tuple(kept)


def _corners_in_view(layer: Any, viewer: Any) -> np.ndarray:
    """A multiscale layer's own corners are of all that it has loaded, so the camera gives them."""
    if not layer.multiscale:
        return np.add(layer.corner_pixels, [[0], [1]])
    camera, displayed = getattr(viewer, "scene", viewer).camera, list(viewer.dims.displayed)
    point = np.array(viewer.dims.point, float)
    point[displayed] = camera.center[-len(displayed) :]
    reach = _CANVAS_SIDE / 2 / camera.zoom / np.abs(layer.scale)
    return np.rint(layer.world_to_data(point) + np.outer((-1, 1), reach)).astype(int)


def loaded(data: Any, crop: Crop = ()) -> np.ndarray:
    """Read a layer's data, which a reader plugin may have left on disk."""
    import psutil

    shape = np.broadcast_to(False, data.shape)[crop].shape
    needed = _COPIES * math.prod(shape) * np.dtype(data.dtype).itemsize
    if not isinstance(data, np.ndarray) and needed > psutil.virtual_memory().available:
        raise MemoryError(
            f"the layer needs {needed / 1e9:.0f} GB of memory; crop it, or save it as OME-TIFF or "
            "Zarr for the sbp-vision command, which reads a plane at a time"
        )
    return np.asarray(data[crop] if crop else data)


def placement(layer: Any, corner: Sequence[int] | None = None) -> dict[str, Any]:
    """Return the arguments for a new layer whose first pixel lies on this one's at `corner`."""
    origin = [0] * layer.ndim
    shift = np.subtract(layer.data_to_world(corner or origin), layer.data_to_world(origin))
    kept = "scale", "rotate", "shear", "units", "axis_labels"
    return {name: getattr(layer, name) for name in kept} | {
        "translate": layer.translate + np.linalg.solve(layer.affine.linear_matrix, shift),
        "affine": layer.affine.affine_matrix,
    }


def appearance(layer: Any) -> dict[str, Any]:
    kept = "rgb", "contrast_limits", "gamma", "blending"
    return {name: getattr(layer, name) for name in (*kept, *["colormap"] * (not layer.rgb))}
