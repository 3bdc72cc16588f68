"""The groups and arrays of a store, from its metadata files alone."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..limits import optional

DIMENSIONS = "_ARRAY_DIMENSIONS"  # where xarray names the axes in version 2
_REAL = r"(u?int|float|[<>|][uif])\d+"  # as versions 3 and 2 spell such types


class StoreNode(NamedTuple):
    attributes: dict[str, Any]
    #: None for a group.
    shape: tuple[int, ...] | None
    dimensions: Sequence[Any]
    is_real: bool = False


@dataclass(frozen=True)
class StoredArray:
    """Where a series lay in its store, for writing it in the same way."""

    array: Any
    root: Path
    path: str
    dimensions: Sequence[Any]
    #: The path of the group with its ``multiscales``, and those of its reduced levels.
    group: str | None
    levels: Sequence[str]
    #: The scale that the store's attributes state.
    spacing: dict[str, tuple[float, str]]


def library() -> Any:
    return optional("zarr", "Zarr", "zarr")


def open_array(folder: Path) -> Any:
    return library().open_array(str(folder), mode="r")


def joined(group: str, name: str) -> str:
    return f"{group}/{name}".strip("/")


def list_nodes(root: Path, path: str = "") -> dict[str, StoreNode]:
    """Return each node by its path. No array is opened, so a table may have any type or codec."""
    folder = root / path
    stated = _document(folder / "zarr.json") or _document(folder / ".zarray")
    attributes = stated.get("attributes") or _document(folder / ".zattrs")
    if "shape" in stated:
        dimensions = stated.get("dimension_names") or attributes.get(DIMENSIONS) or ()
        is_real = bool(re.fullmatch(_REAL, str(stated.get("data_type", stated.get("dtype")))))
        return {path: StoreNode(attributes, tuple(stated["shape"]), dimensions, is_real)}
    nodes = {path: StoreNode(attributes, None, ())}
    for child in sorted(folder.iterdir()):
        if child.is_dir():
            nodes |= list_nodes(root, joined(path, child.name))
    return nodes


def is_consolidated(folder: Path) -> bool:
    stated = _document(folder / "zarr.json").get("consolidated_metadata")
    return bool(stated) or (folder / ".zmetadata").exists()


def _document(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}
