"""Which shape a model's pairwise term takes in kernels, and what follows from it."""

import math
from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH
from ...mrf import (
    FeatureDistance,
    Potts,
    RobustLinear,
    TruncatedLinear,
    TruncatedQuadratic,
    TwoStepPotts,
)
from ...mrf._factors import Factors
from ...mrf._terms import Term
from .cost_vectors import FORBIDDEN, prepared_rows, to_single_precision
from .shapes import (
    Features,
    Geometric,
    Linear,
    Pair,
    Points,
    Profile,
    Quadratic,
    Robust,
    Split,
    Steps,
    Table,
)

#: Nats. Up to this spread of pairwise costs, a product of four messages stays within float32.
SAFE_COST_RANGE = 17.5

_RESOLUTION = 1e-8  # a share of a sum that is below float32's precision
_ROUNDING = 1.001  # the most by which float32 can lengthen a distance
_STRIP = 8  # columns of a table that are read together, so that they stay in the cache
_WIDEST_PROFILE = 48  # labels; beyond it, a term's distance transform beats shifted minima

_LEAST_BLAS_LABELS = 96  # a smaller table stays in the first-level cache, where our loop keeps up
_LEAST_BLAS_ROWS = 4
_LEAST_BLAS_PRODUCT = 2**20  # multiplications; fewer do not pay for the trip through Python


def _is_plain(values: np.ndarray, plain: float) -> bool:
    return values.size == 1 and values[0] == plain


def _is_centred(factors: Factors) -> bool:
    return factors.values is None and _is_plain(factors.shifts, 0) and _is_plain(factors.widths, 1)


def is_uniform(factors: Factors) -> bool:
    """Say whether the model has no weights, shifts, widths or values."""
    return _is_plain(factors.weights, 1) and _is_centred(factors)


def terms_of(factors: Factors) -> list[Any]:
    return [part.pairwise for _, part in factors.parts()]


def shares_tables(factors: Factors) -> bool:
    """Say whether the edges of each direction have the very same dense table."""
    return is_uniform(factors) and all(getattr(t, "ndim", 0) == 2 for t in terms_of(factors))


def blas_rows(factors: Factors) -> float:
    """Return the number of independent messages from which on a matrix product pays; may be inf."""
    if factors.labels < _LEAST_BLAS_LABELS or not shares_tables(factors):
        return math.inf
    return max(_LEAST_BLAS_ROWS, _LEAST_BLAS_PRODUCT / factors.labels**2)


def column_work(pair: Pair) -> int:
    """Return about how many entries it takes to read or compute one column."""
    if isinstance(pair.shape, Split):
        return max(column_work(pair.shape.head), column_work(pair.shape.tail))
    if isinstance(pair.shape, Points):
        return pair.size * (2 + pair.shape.coordinates.shape[1] // 4)
    features = pair.shape.senders.shape[2] if isinstance(pair.shape, Features) else 0
    return pair.size * (1 + features // 4)


def message_work(pair: Pair) -> int:
    """Return about how many entries an exact message takes."""
    if isinstance(pair.shape, Split):
        return max(message_work(pair.shape.head), message_work(pair.shape.tail))
    is_dense = isinstance(pair.shape, Table | Features | Points)
    return column_work(pair) * (pair.labels if is_dense else 1)


def ceiling_of(factors: Factors) -> float:
    """Return the widest range of costs in any edge's table, before its weight."""
    term = factors.pairwise
    if isinstance(term, tuple):
        return max(ceiling_of(part) for _, part in factors.parts())
    if isinstance(term, Term) and factors.values is not None:
        ceiling = float(term.cost(FORBIDDEN))
        if ceiling > SAFE_COST_RANGE:  # else the points' spread would change nothing
            diameter = math.hypot(*np.ptp(factors.values, (0, 1)))
            ceiling = float(term.cost(_ROUNDING * diameter / float(factors.widths.min())))
    elif isinstance(term, Term):
        shift = max(float(factors.shifts.max()), -float(factors.shifts.min()))
        ceiling = float(term.cost((factors.labels - 1 + shift) / float(factors.widths.min())))
    elif isinstance(term, FeatureDistance):
        ceiling = term._ceiling()
    else:
        ceiling = (term.max((-2, -1)).astype(float) - term.min((-2, -1))).max(initial=0)
    return min(float(ceiling), FORBIDDEN)


def is_safe(factors: Factors, degree: int = 4) -> bool:
    """Say whether `degree` messages can be multiplied as they are, without logarithms."""
    return ceiling_of(factors) * float(factors.weights.max()) * degree <= 4 * SAFE_COST_RANGE


def prepare_pair(
    factors: Factors, workers: int, *, logarithmic: bool = False, minima: bool = False
) -> Pair:
    """Return the model's pairwise term.

    `logarithmic` kernels need a table's costs beside its potentials, and `minima` the costs alone.
    """
    *parts, (_, last) = factors.parts()
    points = None if factors.values is None else _points(factors.values, factors.edges)

    def pair_of(part: Factors) -> Pair:
        pair = _pair_of(part, workers, logarithmic, minima)
        return pair if points is None else pair._replace(shape=points._replace(term=pair))

    pair = pair_of(last)
    for edges, part in reversed(parts):
        head = pair_of(part)
        pair = pair._replace(shape=Split(head, pair, 2 * edges.stop))
    return pair


def _pair_of(factors: Factors, workers: int, logarithmic: bool, minima: bool) -> Pair:
    shape: Any
    ceiling = reach = FORBIDDEN
    if minima and (profile := _profile(factors)) is not None:
        shape, ceiling = profile, float(profile.costs.max())
    elif isinstance(factors.pairwise, Term):
        ceiling = ceiling_of(factors)
        shape, reach = _shape_and_reach(factors, ceiling)
    elif isinstance(factors.pairwise, FeatureDistance):
        shape = _features(factors.pairwise)
    else:
        is_stored = is_uniform(factors) and not minima
        shape = _table(factors, logarithmic or not is_stored, is_stored, workers)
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


def _profile(factors: Factors) -> Profile | None:
    """Return the term by distance, if it has that form; a table often does."""
    term, labels = factors.pairwise, factors.labels
    if isinstance(term, Term) and _is_centred(factors):
        costs, widest = term.cost(np.arange(labels)), _WIDEST_PROFILE
    elif isinstance(term, np.ndarray) and term.ndim == 2 and _goes_by_distance(term):
        costs, widest = term[0].astype(float) - term[0].min(), labels
    else:
        return None
    if not costs.max() < FORBIDDEN:
        return None
    costs = costs.astype(np.float32)
    radius, size = int(np.flatnonzero(costs < costs.max()).max(initial=0)), lanes.padded(labels)
    by_difference = costs.take(abs(np.arange(-size, size)), mode="clip")
    return Profile(by_difference, radius) if radius <= widest else None


def _goes_by_distance(table: np.ndarray) -> bool:
    return np.array_equal(table[0], table[:, 0]) and all(
        np.array_equal(rows[1:, 1:], rows[:-1, :-1]) for rows in (table[:2], table)
    )


def _features(term: FeatureDistance) -> Features:
    (labels, count), centre = term.first.shape, term._centre().astype(term.first.dtype)
    senders = np.empty((2, labels, count), np.float32)
    receivers = lanes.aligned((2, lanes.padded(labels) // WIDTH, count, WIDTH))
    for back, features in enumerate((term.first, term.second)):
        np.subtract(features, centre, out=senders[back])  # float32 cannot hold a large offset
        padded = np.pad(senders[back], ((0, -labels % WIDTH), (0, 0)))
        receivers[1 - back] = padded.reshape(-1, WIDTH, count).swapaxes(1, 2)
    return Features(senders, receivers)


def _points(values: np.ndarray, edges: np.ndarray) -> Points:
    """Return the points by dimension, without a copy if they are stored so."""
    (nodes, labels, dimensions), given = values.shape, values.swapaxes(1, 2)
    shape = nodes, max(dimensions, 2), lanes.padded(labels)
    if (given.shape, given.dtype) == (shape, np.float32) and given.flags.carray:
        return Points(None, given, edges.ravel())
    coordinates = lanes.aligned(shape)
    coordinates.fill(0)
    # In float32 a large offset would swamp the distances.
    origin = np.median(values[:, 0], 0)[:, None] if values.dtype == np.float64 else 0
    np.subtract(given, origin, out=coordinates[:, :dimensions, :labels], casting="same_kind")
    return Points(None, coordinates, edges.ravel())


def _table(factors: Factors, has_costs: bool, has_potentials: bool, workers: int) -> Table:
    assert isinstance(factors.pairwise, np.ndarray)
    labels = factors.labels
    tables = to_single_precision(factors.pairwise, (-2, -1)).reshape(-1, labels, labels)
    if len(tables) == 1 and _is_symmetric(tables[0]):
        kinds = tables
    else:
        kinds = np.empty((2 * len(tables), labels, labels), np.float32)
        _both_ways(tables, kinds)

    def prepared(wanted: bool, potentials: bool) -> np.ndarray:
        rows = kinds[: len(kinds) * wanted].reshape(-1, labels)
        rows = prepared_rows(rows, 1.0, workers, potentials=potentials, together=labels)
        return rows.reshape(-1, labels, rows.shape[1])

    kind_mask = len(kinds) - 1 if len(tables) == 1 else -1
    return Table(prepared(has_costs, False), prepared(has_potentials, True), kind_mask)


@kernel
def _is_symmetric(table: np.ndarray) -> bool:
    labels, differences = len(table), 0
    for left in range(0, labels, _STRIP):
        for i in range(left, labels):
            for j in range(left, min(left + _STRIP, labels)):
                differences += lanes.at(table, i * labels + j) != lanes.at(table, j * labels + i)
        if differences:
            return False
    return True


@kernel
def _both_ways(tables: np.ndarray, kinds: np.ndarray) -> None:
    labels = tables.shape[1]
    for edge in range(len(tables)):
        for top in range(0, labels, _STRIP):
            for j in range(labels):
                for i in range(top, min(top + _STRIP, labels)):
                    kinds[2 * edge, i, j] = kinds[2 * edge + 1, j, i] = tables[edge, i, j]
