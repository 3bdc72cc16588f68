"""A model's pairwise term, as kernels see it.

The type of `Pair.shape` picks the update that is compiled. A message is named by its *arc*:
``2 * edge`` from the edge's first node to its second, and ``2 * edge + 1`` back.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import generic, inline, kernel
from ..._runtime.lanes import WIDTH, load
from ...mrf import Potts, RobustLinear, TruncatedLinear, TruncatedQuadratic, TwoStepPotts
from ...mrf._factors import Factors
from ...mrf._terms import Term
from .cost_vectors import FORBIDDEN, narrowed, prepared_rows

#: Nats. Up to this spread of pairwise costs, a product of four messages stays within float32.
SAFE_SPREAD = 17.5

_RESOLUTION = 1e-8  # a share of a sum that float32 cannot see


class Steps(NamedTuple):
    near: np.float32
    near_potentials: np.ndarray  # per edge
    is_shifted: bool


class Linear(NamedTuple):
    slope: np.float32


class Quadratic(NamedTuple):
    curvature: np.float32


class Robust(NamedTuple):
    decay: np.float32  # nats per label
    floor: np.float32


class Geometric(NamedTuple):
    """A `Robust` shape that is the same on every edge."""

    decay: np.float32
    floor: np.float32
    powers: np.ndarray  # of exp(-decay): 1 to WIDTH, then back down


class Table(NamedTuple):
    """Tables as [kinds, sender's label, receiver's]; an arc's kind is ``arc & kind_mask``."""

    costs: np.ndarray  # empty if nothing will read it
    potentials: np.ndarray  # empty where weights make them differ from edge to edge
    kind_mask: int


class Pair(NamedTuple):
    shape: Any
    labels: int
    size: int  # labels, padded to whole vectors
    weights: np.ndarray
    shifts: np.ndarray
    widths: np.ndarray
    ceiling: np.float32  # the term's greatest cost
    reach: np.float32  # the difference from which on the cost is the ceiling
    floors: np.ndarray  # per edge, the potential of the ceiling


def is_uniform(factors: Factors) -> bool:
    """Say whether the model has no weights, shifts or widths."""
    values = (factors.weights, 1), (factors.shifts, 0), (factors.widths, 1)
    return all(array.size == 1 and array[0] == plain for array, plain in values)


def shares_a_table(factors: Factors) -> bool:
    """Say whether every edge has the very same dense table."""
    is_table = isinstance(factors.pairwise, np.ndarray) and factors.pairwise.ndim == 2
    return is_table and is_uniform(factors)


def ceiling_of(factors: Factors) -> float:
    """Return the widest range of costs in any edge's table, before its weight."""
    term = factors.pairwise
    if isinstance(term, Term):
        shift = max(float(factors.shifts.max()), -float(factors.shifts.min()))
        ceiling = term.cost((factors.labels - 1 + shift) / float(factors.widths.min()))
    else:
        ceiling = (term.max((-2, -1)).astype(float) - term.min((-2, -1))).max(initial=0)
    return min(float(ceiling), FORBIDDEN)


def is_safe(factors: Factors) -> bool:
    """Say whether messages can be multiplied as they are, without logarithms."""
    return ceiling_of(factors) * float(factors.weights.max()) <= SAFE_SPREAD


def prepare_pair(factors: Factors, workers: int, *, logarithmic: bool = False) -> Pair:
    """Return the model's pairwise term; `logarithmic` kernels need a table's costs as well."""
    if isinstance(factors.pairwise, Term):
        ceiling = ceiling_of(factors)
        shape, reach = _shape_and_reach(factors, ceiling)
    else:
        shape, ceiling, reach = _table(factors, logarithmic, workers), FORBIDDEN, FORBIDDEN
    return Pair(
        shape,
        factors.labels,
        lanes.padded(factors.labels),
        factors.weights,
        factors.shifts,
        factors.widths,
        np.float32(ceiling),
        _float(reach),
        _potentials(factors.weights, ceiling),
    )


def _float(value: float) -> np.float32:
    return np.float32(min(value, FORBIDDEN))


def _potentials(weights: np.ndarray, cost: float) -> np.ndarray:
    with np.errstate(over="ignore", under="ignore"):
        return np.exp(weights * -_float(cost))


def _shape_and_reach(factors: Factors, ceiling: float) -> tuple[Any, float]:
    match term := factors.pairwise:
        case Potts() | TwoStepPotts():
            near = min(float(term.cost(1)), ceiling)
            potentials = _potentials(factors.weights, near)
            return Steps(_float(near), potentials, bool(factors.shifts.any())), 2
        case TruncatedLinear(slope):
            return Linear(_float(slope)), ceiling / slope if slope else 0
        case TruncatedQuadratic(curvature):
            return Quadratic(_float(curvature)), math.sqrt(ceiling / curvature) if curvature else 0
        case RobustLinear(scale, floor):
            shape = Robust(_float(1 / scale), _float(floor))
            reach = -scale * (math.log(_RESOLUTION) + math.log(floor))
            if not is_uniform(factors):
                return shape, reach
            powers = _potentials(np.arange(1, WIDTH + 1, dtype=np.float32), 1 / scale)
            return Geometric(*shape, np.concatenate([powers, powers[::-1]])), reach
    raise TypeError(f"{term!r} is not one of this package's terms; pass its table instead")


def _table(factors: Factors, logarithmic: bool, workers: int) -> Table:
    assert isinstance(factors.pairwise, np.ndarray)
    labels = factors.labels
    tables = narrowed(factors.pairwise, (-2, -1)).reshape(-1, labels, labels)
    if len(tables) == 1 and _is_symmetric(tables[0]):
        kinds = tables
    else:
        kinds = np.empty((2 * len(tables), labels, labels), np.float32)
        _both_ways(tables, kinds)

    def prepared(wanted: bool, potentials: bool) -> np.ndarray:
        rows = kinds[: len(kinds) * wanted].reshape(-1, labels)
        rows = prepared_rows(rows, 1.0, workers, potentials=potentials, together=labels)
        return rows.reshape(-1, labels, rows.shape[1])

    uniform = is_uniform(factors)
    kind_mask = len(kinds) - 1 if len(tables) == 1 else -1
    return Table(prepared(logarithmic or not uniform, False), prepared(uniform, True), kind_mask)


@kernel
def _is_symmetric(table: np.ndarray) -> bool:
    labels, differences = len(table), 0
    for left in range(0, labels, 8):  # in strips, so that reading down a column stays in the cache
        for i in range(left, labels):
            for j in range(left, min(left + 8, labels)):
                differences += lanes.at(table, i * labels + j) != lanes.at(table, j * labels + i)
        if differences:
            return False
    return True


@kernel
def _both_ways(tables: np.ndarray, kinds: np.ndarray) -> None:
    labels = tables.shape[1]
    for edge in range(len(tables)):
        for top in range(0, labels, 8):
            for j in range(labels):
                for i in range(top, min(top + 8, labels)):
                    kinds[2 * edge, i, j] = kinds[2 * edge + 1, j, i] = tables[edge, i, j]


@inline
def of_arc(values: np.ndarray, arc: int) -> Any:
    """Return an edge's value; out of range, and so in an array of one, the last."""
    return lanes.at(values, min(np.uintp(arc >> 1), np.uintp(values.size - 1)))


@inline
def shift_of(pair: Pair, arc: int) -> Any:
    """Return the receiver's label less the sender's at which the cost is zero."""
    shift = of_arc(pair.shifts, arc)
    return -shift if arc & 1 else shift


@inline
def clamped(pair: Pair, difference: Any) -> int:
    """Return a label difference as an integer, no further out than rows have margins."""
    limit: Any = np.float32(pair.size + 1)
    return int(max(min(difference, limit), -limit))


@inline
def band(pair: Pair, arc: int) -> tuple[int, int]:
    """Return the least and greatest label differences that cost less than the ceiling."""
    shift, reach = shift_of(pair, arc), pair.reach * of_arc(pair.widths, arc)
    return clamped(pair, shift - reach), clamped(pair, shift + reach)


@inline
def distances(pair: Pair, arc: int, difference: int) -> Any:
    """Return the term's argument for a vector of label differences from `difference` on."""
    offset = np.float32(difference) - shift_of(pair, arc)
    return lanes.magnitude(lanes.ramp() + offset) * (np.float32(1) / of_arc(pair.widths, arc))


@inline
def robust_potentials(shape: Robust, distance: Any) -> Any:
    return lanes.exp(distance * -shape.decay) * (np.float32(1) - shape.floor) + shape.floor


@generic
def curve(pair: Any, distance: Any) -> Any:
    """Return a structured term's costs, before the weight."""

    def steps(pair: Pair, distance: Any) -> Any:
        return lanes.select(distance > 1, pair.ceiling, distance * pair.shape.near)

    def linear(pair: Pair, distance: Any) -> Any:
        return lanes.minimum(distance * pair.shape.slope, pair.ceiling)

    def quadratic(pair: Pair, distance: Any) -> Any:
        return lanes.minimum(distance * distance * pair.shape.curvature, pair.ceiling)

    def robust(pair: Pair, distance: Any) -> Any:
        return lanes.minimum(0 - lanes.log(robust_potentials(pair.shape, distance)), pair.ceiling)

    return {Steps: steps, Linear: linear, Quadratic: quadratic}.get(shape_class(pair), robust)


@inline
def table_row(pair: Pair, tables: np.ndarray, arc: int, label: int) -> Any:
    return lanes.pointer(tables, ((arc & pair.shape.kind_mask) * pair.labels + label) * pair.size)


@generic
def pair_costs(pair: Any, arc: Any, label: Any, k: Any) -> Any:
    """Return the costs of `label` at the sender with the receiver's labels from `k` on."""

    def table(pair: Pair, arc: int, label: int, k: int) -> Any:
        costs, weight = (
            load(table_row(pair, pair.shape.costs, arc, label), k),
            of_arc(pair.weights, arc),
        )
        return lanes.select(
            (costs >= FORBIDDEN) & (lanes.splat(weight) > 0), FORBIDDEN, costs * weight
        )

    def term(pair: Pair, arc: int, label: int, k: int) -> Any:
        return curve(pair, distances(pair, arc, k - label)) * of_arc(pair.weights, arc)

    return table if shape_class(pair) is Table else term


def shape_class(pair: Any) -> type:
    """Return the class of the shape in the Numba type of a `Pair`."""
    return pair.types[0].instance_class
