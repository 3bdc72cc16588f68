"""What OME-Zarr (0.1 to 0.6) and the CF conventions declare about a store's arrays."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from .store import StoreNode, joined

_NAMES = {
    "X": "x lon longitude col cols column columns width rlon west_east easting nx ni",
    "Y": "y lat latitude row rows height rlat south_north northing ny nj",
    "Z": "z depth plane slice",
    "T": "t time frame",
    "C": "c channel band",
    "S": "s rgb rgba sample",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}
_UNITS = {"micrometer": "µm", "nanometer": "nm", "millimeter": "mm", "second": "s"}
_UNITS |= {"millisecond": "ms", "minute": "min", "hour": "h"}
_COORDINATES, _FLAGS, _ANCILLARY = "coordinates", "flags", "ancillary data"
#: CF's attributes that name other variables, and what those then are.
_REFERENCES = {
    **dict.fromkeys(("coordinates", "grid_mapping"), _COORDINATES),
    **dict.fromkeys(("bounds", "climatology"), "cell bounds"),
    **dict.fromkeys(("ancillary_variables", "cell_measures"), _ANCILLARY),
}
_CF_FLAGS = {"flag_values", "flag_masks", "flag_meanings"}
_CF_ANCILLARY = r"(standard_error|_flag|number_of_observations|_mask|detection_minimum|cell_area)$"
_CF_COORDINATE = r"(grid_)?(latitude|longitude)|projection_[xy]_coordinate"
_CF_DIRECTION = r"_(from|to)_direction|^direction_of_|azimuth_angle$"
_CF_ANGLE = r"degrees?_?(north|east|N|E)"


class Multiscale(NamedTuple):
    """An OME-Zarr image: its group, the paths of its reduced levels, its axes and their scale."""

    group: str
    levels: list[str]
    axes: str
    spacing: dict[str, tuple[float, str]]


def axis_letters(names: Sequence[Any]) -> str:
    return "".join(_LETTERS.get(str(name).lower(), "Q") for name in names)


def multiscale_entries(attributes: dict[str, Any]) -> list[dict[str, Any]]:
    entries = _ome(attributes).get("multiscales")
    return [entry for entry in entries if entry.get("datasets")] if type(entries) is list else []


def multiscales(nodes: dict[str, StoreNode]) -> dict[str, Multiscale]:
    """Return each OME-Zarr image or label image, by the path of its full-resolution array."""
    found = {}
    for group, node in nodes.items():
        for entry in multiscale_entries(node.attributes):
            paths = [joined(group, str(level["path"])) for level in entry["datasets"]]
            full, *levels = paths
            arrays = {path for path in paths if path in nodes and nodes[path].shape}
            if full in arrays:
                levels = [path for path in levels if path in arrays and path != full]
                found[full] = Multiscale(group, levels, *_axes_and_spacing(entry))
    return found


def declared_data(nodes: dict[str, StoreNode]) -> dict[str, str]:
    """Return the role of each array that the store declares to be something other than an image."""
    roles = {}
    for path, node in nodes.items():
        group = path if node.shape is None else path.rpartition("/")[0]
        for key, role in _REFERENCES.items():
            for name in str(node.attributes.get(key, "")).split():
                roles[name[1:] if name.startswith("/") else joined(group, name)] = role
    for path, node in nodes.items():
        if own := next(_roles_by_group(path, nodes), None) or _role_by_attributes(node.attributes):
            roles[path] = own
    return roles


def _ome(attributes: dict[str, Any]) -> dict[str, Any]:
    """From version 0.5 on, OME's attributes have a namespace."""
    return attributes["ome"] if isinstance(attributes.get("ome"), dict) else attributes


def _roles_by_group(path: str, nodes: dict[str, StoreNode]) -> Iterator[str]:
    while path:
        path = path.rpartition("/")[0]
        name, attributes = path.rpartition("/")[2], nodes[path].attributes
        if name == "labels" or "image-label" in _ome(attributes):
            yield "labels"
        elif name in ("tables", "points", "shapes") or "encoding-type" in attributes:  # AnnData's
            yield "a table"
        elif name == "coordinateTransformations":
            yield _COORDINATES


def _role_by_attributes(attributes: dict[str, Any]) -> str | None:
    name, units = (str(attributes.get(key, "")) for key in ("standard_name", "units"))
    if _CF_FLAGS & set(attributes) or attributes.get("dtype") == "bool":  # as xarray stores them
        return _FLAGS
    if re.fullmatch(_CF_COORDINATE, name) or re.fullmatch(_CF_ANGLE, units) or " since " in units:
        return _COORDINATES
    if re.search(_CF_DIRECTION, name):
        return "directions, which wrap around"
    return _ANCILLARY if re.search(_CF_ANCILLARY, name) else None


def _axes_and_spacing(entry: dict[str, Any]) -> tuple[str, dict[str, tuple[float, str]]]:
    own = entry["datasets"][0].get("coordinateTransformations") or []
    shared = entry.get("coordinateTransformations") or []
    axes = entry.get("axes", "tczyx")
    if systems := {each["name"]: each["axes"] for each in entry.get("coordinateSystems", ())}:
        # In version 0.6 the levels map to one coordinate system, and `shared` from that to others.
        name = _system(own[0], "output") if own else None
        name = name if name in systems else next(iter(systems))
        axes = systems[name]
        is_physical = any("unit" in axis for axis in axes) and np.any(_scale(own) != 1)
        onward = [t for t in shared if _system(t, "input") == name and np.ndim(_scale([t]))]
        shared = [] if is_physical else onward[:1]
        if shared and len(target := systems.get(_system(shared[0], "output"), ())) == len(axes):
            axes = target
    axes = [axis if isinstance(axis, dict) else {"name": axis} for axis in axes]
    letters, steps = _letters_of(axes), _scale(own + shared)
    if not own or np.shape(steps) not in ((), (len(axes),)):
        return letters, {}
    return letters, {
        letter: (float(step), _UNITS.get(axis["unit"], str(axis["unit"])))
        for letter, axis, step in zip(letters, axes, np.broadcast_to(steps, len(axes)), strict=True)
        if letter in "XYZT" and axis.get("unit")
    }


def _system(transformation: dict[str, Any], end: str) -> Any:
    stated = transformation.get(end)
    return stated.get("name") if isinstance(stated, dict) else stated


def _scale(transformations: list[dict[str, Any]]) -> np.ndarray:
    """Return the product of the scales along each axis, or a bare 1 if there are none."""
    product = np.ones(())
    for each in transformations:
        own = np.asarray(each.get("scale", 1), float)
        product = product * own * _scale(each.get("transformations", []))
    return product


def _letters_of(axes: list[dict[str, Any]]) -> str:
    """Axes may have any names; then their types tell, and space comes in the order Z, Y, X."""
    letters = axis_letters([axis.get("name") for axis in axes])
    if "Y" in letters and "X" in letters:
        return letters
    space, others = iter("XYZ"), {"time": "T", "channel": "C"}
    kinds = [axis.get("type", "") for axis in axes[::-1]]
    return "".join(next(space, "Q") if k == "space" else others.get(k, "Q") for k in kinds)[::-1]
