"""The types of a kernel's arguments as JSON, which no release of Numba or machine changes."""

from pkgutil import resolve_name
from typing import Any

from numba import types


def encode(kind: Any) -> Any:
    """Return a scalar as ``"int64"``, an array as ``"float32 2C"``, and a tuple as a list.

    A list starts with the class of a named tuple, or with null.
    """
    if isinstance(kind, types.Array):
        return f"{kind.dtype} {kind.ndim}{kind.layout}" + ("" if kind.mutable else " readonly")
    if isinstance(kind, types.BaseTuple):
        named = getattr(kind, "instance_class", None)
        return [named and f"{named.__module__}:{named.__qualname__}", *map(encode, kind.types)]
    return str(kind)


def decode(stored: Any) -> Any:
    if isinstance(stored, list):
        named, *members = stored
        return types.BaseTuple.from_types([*map(decode, members)], named and resolve_name(named))
    name, *array = stored.split()
    scalar = types.boolean if name == "bool" else getattr(types, name)
    if not array:
        return scalar
    return types.Array(scalar, int(array[0][:-1]), array[0][-1], readonly="readonly" in array)
