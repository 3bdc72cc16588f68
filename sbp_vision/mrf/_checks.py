"""Checks of the numbers and arrays that make up a model."""

import math
import numbers
import operator
from typing import Any

import numpy as np

MOST_LABELS = 65536
_LEAST_FLOAT32 = -3e38

_BOUNDS = {
    "above": operator.gt,
    "at_least": operator.ge,
    "below": operator.lt,
    "at_most": operator.le,
}


def check_number(name: str, value: Any, *, whole: bool = False, **bounds: float) -> None:
    """Refuse a value outside `bounds` (above, at_least, below, at_most); by default, inf too."""
    kind = "whole number" if whole else "number"
    if isinstance(value, bool) or not isinstance(
        value, numbers.Integral if whole else numbers.Real
    ):
        raise TypeError(f"{name} must be a {kind}, not {value!r}")
    if value == math.inf and bounds.get("at_most") != math.inf:
        raise ValueError(f"{name} must be finite, not {value}")
    if not all(_BOUNDS[word](value, bound) for word, bound in bounds.items()):
        wanted = (f"{w.replace('_', ' ')} {b:g}" for w, b in bounds.items() if b < math.inf)
        raise ValueError(f"{name} must be {' and '.join(wanted)}, not {value}")


def real_array(name: str, values: Any) -> np.ndarray:
    """Return `values` as an array of real numbers."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them first")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be an array with rows of one length") from error
    if array.dtype.kind not in "biuf":
        found = array.dtype if array.ndim else repr(values)
        raise TypeError(f"{name} must be an array of real numbers, not {found}")
    return array


def first_index(mask: np.ndarray) -> str:
    """Return the first place where `mask` holds, as a message shows it."""
    index = tuple(map(int, np.unravel_index(mask.argmax(), mask.shape)))
    return str(index[0] if len(index) == 1 else index)


def checked_labelling(values: Any, shape: tuple[int, ...], sizes: Any) -> np.ndarray:
    """Return a labelling as flat integers; `sizes` is the number of labels, or each node's."""
    chosen = real_array("labels", values)
    if chosen.shape != shape or chosen.dtype.kind not in "iu":
        raise ValueError(
            f"labels must be integers of the shape {shape}, "
            f"not {chosen.dtype} of the shape {chosen.shape}"
        )
    if (outside := (chosen < 0) | (chosen >= sizes)).any():
        raise ValueError(
            f"labels run from 0 to {np.broadcast_to(sizes, shape)[outside][0] - 1}, "
            f"but the one at {first_index(outside)} is {chosen[outside][0]}"
        )
    return chosen.ravel().astype(np.intp)


def cost_array(name: str, array: np.ndarray, kept: tuple[type, ...]) -> np.ndarray:
    """Return C-contiguous costs, as float64 unless their type is among those `kept`."""
    array = np.ascontiguousarray(array, array.dtype.type if array.dtype.type in kept else float)
    if array.dtype.kind == "f" and not array.min(initial=0) > -np.inf:
        fault, where = ("NaN", np.isnan) if np.isnan(array).any() else ("-inf", np.isneginf)
        raise ValueError(
            f"{name} holds {fault} at index {first_index(where(array))}; "
            "a cost is a finite number, or +inf to forbid"
        )
    return array


def checked_costs(values: Any, axes: tuple[str, ...], node: str) -> np.ndarray:
    """Return node costs as C-contiguous uint8, float32 or float64; `node` names one in messages."""
    costs = real_array("costs", values)
    if costs.ndim != len(axes) or costs.size == 0:
        raise ValueError(
            f"costs must have the shape [{', '.join(axes)}] with no empty axis, not {costs.shape}"
        )
    if costs.shape[-1] > MOST_LABELS:
        raise ValueError(f"costs has {costs.shape[-1]} labels; the limit is {MOST_LABELS}")
    costs = cost_array("costs", costs, (np.uint8, np.float32))
    if costs.dtype.kind == "f" and costs[..., 0].max() == np.inf:
        forbidden = np.isinf(costs).all(-1)
        if forbidden.any():
            raise ValueError(
                f"every label of {node} {first_index(forbidden)} is forbidden; "
                "give at least one a finite cost"
            )
    return costs


def checked_tables(values: Any, labels: int, edges: int | None = None) -> np.ndarray:
    """Return one table of costs, or one for each of `edges`, as float32 or float64."""
    try:
        tables = real_array("pairwise", values)
    except TypeError as error:
        raise TypeError(f"{error}; or pass a term such as Potts(gamma=0.05)") from None
    shapes = [(labels, labels)] if edges is None else [(labels, labels), (edges, labels, labels)]
    if tables.shape not in shapes:
        model = f"{labels} labels" if edges is None else f"{labels} labels and {edges} edges"
        raise ValueError(
            f"the pairwise table has the shape {tables.shape}, but a model with {model} "
            f"needs {' or '.join(map(str, shapes))}"
        )
    tables = cost_array("the pairwise table", tables, (np.float32,))
    if np.isinf(tables[..., 0, 0]).any() and (forbidden := np.isinf(tables).all((-2, -1))).any():
        owner = f"the table of edge {first_index(forbidden)}" if forbidden.ndim else "the table"
        raise ValueError(f"{owner} forbids every pair of labels; give at least one a finite cost")
    return tables


def checked_edge_values(name: str, values: Any, shape: tuple[int, ...], least: float) -> np.ndarray:
    """Return one finite float32 for each edge, none below `least`."""
    array = real_array(name, values)
    if array.shape != shape:
        raise ValueError(f"{name} must have the shape {shape}, not {array.shape}")
    with np.errstate(over="ignore"):
        array = np.ascontiguousarray(array, np.float32)
    if array.size and not max(least, _LEAST_FLOAT32) <= array.min() <= array.max() < np.inf:
        wrong = ~np.isfinite(array) | (array < max(least, _LEAST_FLOAT32))
        wanted = "finite" if least == -np.inf else f"finite and at least {least:g}"
        raise ValueError(
            f"{name} must be {wanted}, but holds {array[wrong][0]} at index {first_index(wrong)}"
        )
    return array
