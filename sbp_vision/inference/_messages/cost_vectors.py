"""Rows of costs, as kernels want them: float32, padded to whole vectors, the least at zero."""

from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, inline, kernel
from ..._runtime.lanes import WIDTH, load, store
from ..._runtime.threads import run_split

#: The cost that stands for +inf, so that differences of costs are never NaN.
FORBIDDEN = 1e30

#: Where messages are subtracted from beliefs, a cost above this counts as a hard constraint,
#: because its rounding error would swamp every other cost.
HARD_COST = 1e15

_LEAST_CHUNK = 2**19  # entries; less work than this does not pay for waking a thread


def grain(entries: int) -> int:
    """Return how many items of `entries` each are worth giving to a thread."""
    return -(-_LEAST_CHUNK // max(entries, 1))


def to_single_precision(costs: np.ndarray, axes: tuple[int, ...] = (-1,)) -> np.ndarray:
    """Return costs as uint8 or float32; float64 first loses its offset, which may be huge."""
    if costs.dtype != np.float64:
        return costs
    with np.errstate(over="ignore"):
        least = costs.min(axes, keepdims=True)
        return np.subtract(costs, least, out=np.empty(costs.shape, np.float32), casting="same_kind")


def prepared_rows(
    costs: np.ndarray, unit: float, workers: int, *, potentials: bool, together: int = 1
) -> np.ndarray:
    """Return ``(costs − least) * unit``, or its potentials; `together` rows share their least."""
    count, labels = costs.shape
    rows = lanes.aligned((count, lanes.padded(labels)))
    leasts = costs.reshape(-1, together * labels).min(1) if together > 1 else np.empty(0)
    leasts = leasts.astype(np.float32).repeat(together)

    def job(start: int, stop: int) -> None:
        _prepare(costs[start:stop], leasts[start:stop], unit, potentials, rows[start:stop])

    run_split(job, count, workers, grain(labels))
    return rows


@inline
def within(value: Any, k: int, labels: int, padding: Float) -> Any:
    """Return the vector of labels from `k` on, with `padding` in the lanes past the last."""
    return lanes.select(lanes.ramp() < labels - k, value, padding)


@inline
def load_costs(costs: np.ndarray, row: int, k: int) -> Any:
    """Return a vector from a row of unpadded costs, with +inf past its end."""
    labels = costs.shape[1]
    if k + WIDTH <= labels:
        return load(costs, row * labels + k)
    return within(lanes.load_guarded(costs, row * labels + k), k, labels, np.inf)


@inline
def least_cost(costs: np.ndarray, row: int) -> Float:
    least = lanes.splat(np.inf)
    for k in range(0, costs.shape[1], WIDTH):
        least = lanes.minimum(load_costs(costs, row, k), least)
    return lanes.least(least)


@inline
def least_of(row: Any, size: int) -> Float:
    """Return the least of a padded row."""
    least = load(row, 0)
    for k in range(WIDTH, size, WIDTH):
        least = lanes.minimum(load(row, k), least)
    return lanes.least(least)


@inline
def sum_of(row: Any, size: int) -> Float:
    """Return the sum of a padded row."""
    total = load(row, 0)
    for k in range(WIDTH, size, WIDTH):
        total += load(row, k)
    return lanes.total(total)


@inline
def exponentiate(costs: Any, size: int, potentials: Any) -> Float:
    """Write a padded row's potentials, with the greatest at 1, and return their sum."""
    least, mass = least_of(costs, size), lanes.splat(0)
    for k in range(0, size, WIDTH):
        potential = lanes.exp(least - load(costs, k))
        store(potentials, k, potential)
        mass += potential
    return lanes.total(mass)


@kernel
def _prepare(
    costs: np.ndarray, leasts: np.ndarray, unit: Float, potentials: bool, rows: np.ndarray
) -> None:
    size = rows.shape[1]
    for row in range(len(costs)):
        least = leasts[row] if leasts.size else least_cost(costs, row)
        for k in range(0, size, WIDTH):
            cost = lanes.minimum((load_costs(costs, row, k) - least) * unit, FORBIDDEN)
            store(rows, row * size + k, lanes.exp(0 - cost) if potentials else cost)
