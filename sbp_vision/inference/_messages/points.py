"""Sums of columns that are computed from the labels' points, and never stored."""

from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, generic, inline
from ..._runtime.lanes import WIDTH, load, splat, store
from ..._runtime.roots import sqrt
from .shapes import Pair, Split, curve, of_arc, points_of, shape_class, squared_distances

#: An exact message leaves out columns that together change no entry by more than this share.
_RESOLUTION = np.float32(1e-6)
_ONE = np.float32(1)


@inline
def _potentials(pair: Pair, edge: Any, label: int, k: int) -> Any:
    here, there, scale, weight = edge
    distance = sqrt(squared_distances(pair, here, label, there, k)) * scale
    return lanes.exp(curve(pair.shape.term, distance) * -weight)


@inline
def _edge(pair: Pair, arc: int) -> Any:
    scale = _ONE / of_arc(pair.widths, arc)
    return points_of(pair, arc), points_of(pair, arc ^ 1), scale, of_arc(pair.weights, arc)


@inline
def _add_column(pair: Pair, edge: Any, label: Any, share: Float, kept: Float, target: Any) -> None:
    for k in range(0, pair.size, WIDTH):
        store(target, k, _potentials(pair, edge, label, k) * share + load(target, k) * kept)


def send_points(pair: Pair, arc: int, source: Any, mass: Float, target: Any) -> Any:
    """Write the exact sum-product message, which is nowhere below the edge's floor."""
    edge, scale = _edge(pair, arc), _ONE / mass
    negligible = _RESOLUTION * of_arc(pair.floors, arc) * mass / np.float32(pair.labels)
    for k in range(0, pair.size, WIDTH):
        store(target, k, splat(0))
    for k in range(0, pair.size, WIDTH):
        weights = load(source, k)
        for _ in range(lanes.count_true(weights > negligible)):
            lane = lanes.first_true(weights > negligible)
            weights = lanes.select(lanes.ramp() > lane, weights, 0)
            _add_column(pair, edge, k + lane, source[k + lane] * scale, _ONE, target)
    return target


@generic
def move_to_columns(pair: Any, arc: Any, drawn: Any, step: Any, target: Any) -> Any:
    """Move a message by `step` toward the mean of the columns in `drawn`: (pointer, count)."""
    return _move_split if shape_class(pair) is Split else _move_whole


def _move_split(pair: Pair, arc: int, drawn: Any, step: Float, target: Any) -> None:
    if arc < pair.shape.boundary:
        move_to_columns(pair.shape.head, arc, drawn, step, target)
    else:
        move_to_columns(pair.shape.tail, arc, drawn, step, target)


def _move_whole(pair: Pair, arc: int, drawn: Any, step: Float, target: Any) -> None:
    (labels, samples), edge = drawn, _edge(pair, arc)
    kept, first = _ONE - step, 0
    for sample in range(samples):
        if sample + 1 == samples or labels[sample + 1] != labels[sample]:  # repeats are adjacent
            share = step * np.float32(sample + 1 - first) / np.float32(samples)
            _add_column(pair, edge, np.intp(labels[sample]), share, kept, target)
            kept, first = _ONE, sample + 1
