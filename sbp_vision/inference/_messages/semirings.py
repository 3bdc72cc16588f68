"""The three steps of an exact update: gather a cavity, send it over an edge, deliver the message.

The type of the *rule* picks the arithmetic that is compiled.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, generic
from ..._runtime.lanes import WIDTH, load, pointer, splat, store
from .cavity import Field, cavity_costs, message, multiply
from .cost_vectors import FORBIDDEN, HARD_COST, exponentiate, least_of, sum_of, within
from .min_sum import send_least, sums_to_costs
from .scratch import Scratch
from .shapes import Pair, of_arc
from .sum_product import send


class Products(NamedTuple):
    """Sum-product on potentials: the fastest, for small degrees and mild pairwise costs."""

    damping: np.float32  # always zero


class SoftMinima(NamedTuple):
    """Sum-product on costs: right for any model."""

    damping: np.float32


class Reweighted(NamedTuple):
    """Tree-reweighted sum-product, on costs. The pair holds the costs divided by ρ."""

    damping: np.float32
    appearances: np.ndarray  # per edge, ρ; a message is stored multiplied by it


class Minima(NamedTuple):
    """Max-product, on costs."""

    damping: np.float32


@generic
def gather(rule: Any, field: Any, node: Any, first: Any, last: Any, rows: Any) -> Any:
    """Write the node's cavity for each slot from `first` to before `last`."""

    def products(rule: Any, field: Field, node: int, first: int, last: int, rows: Any) -> None:
        ones, size = message(field, len(field.messages) - 1), field.nodes.shape[1]
        for slot in range(first, last):
            multiply(field, node, slot, ones, pointer(rows, (slot - first) * size))

    def sums(rule: Any, field: Field, node: int, first: int, last: int, rows: Any) -> None:
        if first < last:
            cavity_costs(field, node, first, last, rows)

    def reweighted(rule: Any, field: Field, node: int, first: int, last: int, rows: Any) -> None:
        size = field.nodes.shape[1]
        if first < last:
            cavity_costs(field, node, first, last, rows)
        for slot in range(first, last):
            cavity, received = pointer(rows, (slot - first) * size), message(field, slot)
            excess = np.float32(1) / of_arc(rule.appearances, field.graph.arcs[slot]) - np.float32(
                1
            )
            for k in range(0, size, WIDTH):
                costs, reply = load(cavity, k), load(received, k) * excess
                store(cavity, k, lanes.select(reply > HARD_COST, FORBIDDEN, costs - reply))

    return {Products: products, Reweighted: reweighted}.get(rule.instance_class, sums)


@generic
def transmit(rule: Any, pair: Any, arc: Any, cavity: Any, scratch: Any) -> Any:
    """Write the message from a cavity, at any scale, to the scratch's target."""

    def products(rule: Any, pair: Pair, arc: int, cavity: Any, scratch: Scratch) -> None:
        mass = splat(0)
        for k in range(0, pair.size, WIDTH):
            store(scratch.source, k, load(cavity, k))
            mass += load(cavity, k)
        send(pair, arc, scratch.source, lanes.total(mass), scratch.target, scratch.taps)

    def soft_minima(rule: Any, pair: Pair, arc: int, cavity: Any, scratch: Scratch) -> None:
        mass = exponentiate(cavity, pair.size, scratch.source)
        send(pair, arc, scratch.source, mass, scratch.target, scratch.taps)
        to_costs(rule, pair, arc, cavity, mass, scratch.target)

    def minima(rule: Any, pair: Pair, arc: int, cavity: Any, scratch: Scratch) -> None:
        least = least_of(cavity, pair.size)
        for k in range(0, pair.size, WIDTH):
            store(scratch.source, k, load(cavity, k) - least)
        send_least(pair, arc, scratch.source, scratch.target, scratch.taps)

    return {Products: products, Minima: minima}.get(rule.instance_class, soft_minima)


@generic
def to_costs(rule: Any, pair: Any, arc: Any, cavity: Any, mass: Any, sums: Any) -> Any:
    """Turn a sum-product update into the rule's kind of message, in place."""

    def products(rule: Any, pair: Pair, arc: int, cavity: Any, mass: Float, sums: Any) -> None:
        pass

    def soft_minima(rule: Any, pair: Pair, arc: int, cavity: Any, mass: Float, sums: Any) -> None:
        sums_to_costs(pair, arc, cavity, mass, sums)

    def reweighted(rule: Any, pair: Pair, arc: int, cavity: Any, mass: Float, sums: Any) -> None:
        sums_to_costs(pair, arc, cavity, mass, sums)
        for k in range(0, pair.size, WIDTH):
            costs = load(sums, k)
            store(
                sums,
                k,
                lanes.select(costs > HARD_COST, costs, costs * of_arc(rule.appearances, arc)),
            )

    return {Products: products, SoftMinima: soft_minima, Reweighted: reweighted}[
        rule.instance_class
    ]


@generic
def deliver(rule: Any, pair: Any, sent: Any, old: Any, new: Any) -> Any:
    """Normalise and damp `sent` into `new`, and return the greatest relative change from `old`."""
    return _deliver_potentials if rule.instance_class is Products else _deliver_costs


def _deliver_potentials(rule: Any, pair: Pair, sent: Any, old: Any, new: Any) -> Float:
    tail, change = pair.size - WIDTH, splat(0)
    store(sent, tail, within(load(sent, tail), tail, pair.labels, 0))
    scale = np.float32(pair.labels) / sum_of(sent, pair.size)
    for k in range(0, pair.size, WIDTH):
        value, before = within(load(sent, k) * scale, k, pair.labels, 1), load(old, k)
        change = lanes.maximum(lanes.magnitude(value - before) / before, change)
        store(new, k, value)
    return lanes.greatest(change)


def _deliver_costs(rule: Any, pair: Pair, sent: Any, old: Any, new: Any) -> Float:
    tail, change = pair.size - WIDTH, splat(0)
    store(sent, tail, within(load(sent, tail), tail, pair.labels, np.inf))
    if rule.damping > 0:
        for k in range(0, pair.size, WIDTH):
            value, before = load(sent, k), load(old, k)
            mixed = value * (np.float32(1) - rule.damping) + before * rule.damping
            store(sent, k, lanes.select(lanes.maximum(value, before) > FORBIDDEN / 2, value, mixed))
    least = min(least_of(sent, pair.size), np.float32(FORBIDDEN))
    for k in range(0, pair.size, WIDTH):
        value = within(lanes.minimum(load(sent, k) - least, FORBIDDEN), k, pair.labels, 0)
        # Rounding grows with a cost, so above 1 its change is measured against the cost itself.
        change = lanes.maximum(
            lanes.magnitude(value - load(old, k)) / lanes.maximum(value, 1), change
        )
        store(new, k, value)
    return lanes.greatest(change)
