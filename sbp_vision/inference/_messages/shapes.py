"""A model's pairwise term, as kernels see it.

The type of `Pair.shape` picks the update that is compiled. A message is named by its *arc*:
``2 * edge`` from the edge's first node to its second, and ``2 * edge + 1`` back.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import generic, inline
from ..._runtime.lanes import WIDTH, load
from ..._runtime.roots import sqrt
from .cost_vectors import FORBIDDEN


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


class Profile(NamedTuple):
    """For minima: any cost that depends on the labels' distance alone, and levels off."""

    costs: np.ndarray  # by label difference, from -size on
    radius: int  # the greatest distance that costs less than the ceiling


class Features(NamedTuple):
    """A `FeatureDistance`. The first axis is the arc's direction, ``arc & 1``."""

    senders: np.ndarray  # [2, labels, features]
    receivers: np.ndarray  # [2, vectors of labels, features, WIDTH]


class Points(NamedTuple):
    """A term of the distance between two labels' points; see `GridMRF`'s `values`."""

    term: Any  # a `Pair`, whose `curve` gives the cost
    coordinates: np.ndarray  # [nodes, dimensions (at least 2), padded labels]
    senders: np.ndarray  # per arc, a node


class Split(NamedTuple):
    """Terms that differ between a grid's directions."""

    head: Any  # the `Pair` of the arcs before the boundary
    tail: Any  # that of the rest, which may be split again
    boundary: int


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
        near = lanes.select(distance > 0, lanes.splat(pair.shape.near), 0)
        return lanes.select(distance > 1, pair.ceiling, near)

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


@inline
def sender_features(pair: Pair, arc: int, label: int) -> Any:
    senders = pair.shape.senders
    return lanes.pointer(senders, ((arc & 1) * pair.labels + label) * senders.shape[2])


@inline
def receiver_features(pair: Pair, arc: int, k: int) -> Any:
    """Return the features of the labels from `k` on, as one vector for each feature."""
    receivers = pair.shape.receivers
    return lanes.pointer(receivers, ((arc & 1) * pair.size + k) * receivers.shape[2])


@inline
def points_of(pair: Pair, arc: int) -> Any:
    """Return the points of an arc's sender, as a row of labels for each dimension."""
    coordinates, node = pair.shape.coordinates, lanes.at(pair.shape.senders, arc)
    return lanes.pointer(coordinates, node * coordinates.shape[1] * pair.size)


@inline
def squared_distances(pair: Pair, here: Any, label: int, there: Any, k: int) -> Any:
    """Return the squared distances from one of the points `here` to those `there` from `k` on."""
    size = pair.size
    x, y = load(there, k) - here[label], load(there, size + k) - here[size + label]
    squares = x * x + y * y
    for dimension in range(2, pair.shape.coordinates.shape[1]):
        gap = load(there, dimension * size + k) - here[dimension * size + label]
        squares += gap * gap
    return squares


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

    def profile(pair: Pair, arc: int, label: int, k: int) -> Any:
        return load(pair.shape.costs, pair.size + k - label) * of_arc(pair.weights, arc)

    def features(pair: Pair, arc: int, label: int, k: int) -> Any:
        here, there = sender_features(pair, arc, label), receiver_features(pair, arc, k)
        older = newer = lanes.splat(0)  # two sums in turn, because each waits for its last term
        for feature in range(pair.shape.senders.shape[2]):
            gap = load(there, feature * WIDTH) - here[feature]
            older, newer = newer, gap * gap + older
        return (older + newer) * of_arc(pair.weights, arc)

    def points(pair: Pair, arc: int, label: int, k: int) -> Any:
        squares = squared_distances(pair, points_of(pair, arc), label, points_of(pair, arc ^ 1), k)
        distance = sqrt(squares) * (np.float32(1) / of_arc(pair.widths, arc))
        return curve(pair.shape.term, distance) * of_arc(pair.weights, arc)

    def split(pair: Pair, arc: int, label: int, k: int) -> Any:
        if arc < pair.shape.boundary:
            return pair_costs(pair.shape.head, arc, label, k)
        return pair_costs(pair.shape.tail, arc, label, k)

    kinds = {Table: table, Profile: profile, Features: features, Points: points, Split: split}
    return kinds.get(shape_class(pair), term)


def shape_class(pair: Any) -> type:
    """Return the class of the shape in the Numba type of a `Pair`."""
    return pair.types[0].instance_class
