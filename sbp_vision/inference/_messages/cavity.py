"""A node's *cavity*: its own term combined with the messages from all neighbours but one."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, inline, subroutine
from ..._runtime.lanes import WIDTH, load, pointer, splat, store
from .cost_vectors import FORBIDDEN
from .graph import Graph

#: Up to this degree, messages are multiplied; above it, a product may leave float32's range.
SMALL_DEGREE = 4

#: A product whose sum is below this has lost entries that matter, and is redone in logarithms.
LEAST_MASS = 1e-30

#: What stands for a zero in a sampled message, so that contradicting ones leave a belief defined.
LEAST_POTENTIAL = 2e-38


class Field(NamedTuple):
    """Node terms and messages, both as potentials or both as costs."""

    graph: Graph
    nodes: np.ndarray  # [nodes, padded labels]
    messages: np.ndarray  # [slots + 1, padded labels]; the last row changes nothing


@inline
def message(field: Field, slot: int) -> Any:
    return pointer(field.messages, slot * field.messages.shape[1])


@inline
def other_message(field: Field, node: int, skipped: int, index: int) -> Any:
    """Return one of a node's messages, not counting `skipped`; past the last, a neutral one."""
    slot = lanes.at(field.graph.starts, node) + index
    slot += slot >= skipped
    exists = slot < lanes.at(field.graph.starts, node + 1)
    return message(field, slot if exists else len(field.messages) - 1)


@inline
def multiply(field: Field, node: int, skipped: int, factor: Any, cavity: Any) -> Float:
    """Write the cavity of a node of small degree, times `factor`, and return its sum."""
    size = field.nodes.shape[1]
    own, a = pointer(field.nodes, node * size), other_message(field, node, skipped, 0)
    b, c = other_message(field, node, skipped, 1), other_message(field, node, skipped, 2)
    mass = splat(0)
    for k in range(0, size, WIDTH):
        product = load(own, k) * load(a, k) * load(b, k) * load(c, k) * load(factor, k)
        store(cavity, k, product)
        mass += product
    return lanes.total(mass)


@inline
def add_costs(
    own: Any, inbox: Any, degree: int, span: tuple[int, int], size: int, rows: Any
) -> None:
    """Write the cavity costs for a `span` of a node's messages, by sums from both ends.

    An empty span gives one row, the belief.
    """
    first, last = span
    for k in range(0, size, WIDTH):
        running = load(own, k)
        for index in range(degree):
            if index < first or index >= last:
                running += load(inbox, index * size + k)
        store(rows, k, running)
        for index in range(first + 1, last):
            running += load(inbox, (index - 1) * size + k)
            store(rows, (index - first) * size + k, running)
        running = splat(0)
        for index in range(last - 2, first - 1, -1):
            running += load(inbox, (index + 1) * size + k)
            store(
                rows, (index - first) * size + k, load(rows, (index - first) * size + k) + running
            )


@inline
def cavity_costs(field: Field, node: int, first: int, last: int, rows: Any) -> None:
    """Write the cavities for a range of slots, in a field of costs."""
    start, size = field.graph.starts[node], field.nodes.shape[1]
    degree, span = field.graph.starts[node + 1] - start, (first - start, last - start)
    add_costs(pointer(field.nodes, node * size), message(field, start), degree, span, size, rows)


@subroutine
def cavity_logarithms(field: Field, node: int, first: int, last: int, rows: Any) -> None:
    """As `cavity_costs`, in a field of potentials. It uses twice the degree plus two rows."""
    start, size = field.graph.starts[node], field.nodes.shape[1]
    degree, span = field.graph.starts[node + 1] - start, (first - start, last - start)
    own, inbox = pointer(rows, (degree + 1) * size), pointer(rows, (degree + 2) * size)
    for k in range(0, size, WIDTH):
        store(own, k, lanes.minimum(0 - lanes.log(load(field.nodes, node * size + k)), FORBIDDEN))
    for k in range(0, degree * size, WIDTH):
        store(inbox, k, floored_cost(load(message(field, start), k)))
    add_costs(own, inbox, degree, span, size, rows)


@inline
def floored_cost(potentials: Any) -> Any:
    return 0 - lanes.log(lanes.maximum(potentials, LEAST_POTENTIAL))
