"""The paper's own update, for a node of small degree, in one pass over its messages.

The pass applies the draws that the node received, and sums the four distributions that it draws
from, chunk by chunk. Only the chunk in which a draw falls is multiplied out again.
"""

from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, inline
from ..._runtime.lanes import WIDTH, at, load, pointer, splat, store
from .._messages.cavity import (
    LEAST_MASS,
    LEAST_POTENTIAL,
    SMALL_DEGREE,
    Field,
    message,
    other_message,
)
from .columns import Stored, masses_of, table_of
from .draws import draw

#: With shorter rows, the work for each message outweighs the passes that are saved.
LEAST_FUSED_LABELS = 512

_CHUNK = 8 * WIDTH  # labels
_LEAST_CHUNK_MASS = LEAST_MASS / 1e4  # well clear of underflow, in any order of multiplying


@inline
def move_and_sum(
    field: Field, columns: Stored, node: int, received: np.ndarray, step: Float, scratch: Any
) -> None:
    """Move the node's messages, and write a vector of partial sums for each chunk and slot.

    The scratch's target must hold ones; it stands in for absent neighbours.
    """
    size, sums = field.nodes.shape[1], scratch.taps
    own, kept = pointer(field.nodes, node * size), np.float32(1) - step
    a, column_a, scale_a, masses_a = _slot(field, columns, node, 0, received, step, scratch.target)
    b, column_b, scale_b, masses_b = _slot(field, columns, node, 1, received, step, scratch.target)
    c, column_c, scale_c, masses_c = _slot(field, columns, node, 2, received, step, scratch.target)
    d, column_d, scale_d, masses_d = _slot(field, columns, node, 3, received, step, scratch.target)
    degree = at(field.graph.starts, node + 1) - at(field.graph.starts, node)
    one = np.float32(1)
    kept_a, kept_b = kept if degree > 0 else one, kept if degree > 1 else one
    kept_c, kept_d = kept if degree > 2 else one, kept if degree > 3 else one
    for start in range(0, size, _CHUNK):
        sum_a = sum_b = sum_c = sum_d = splat(0)
        for k in range(start, min(start + _CHUNK, size), WIDTH):
            new_a = load(a, k) * kept_a + load(column_a, k) * scale_a
            new_b = load(b, k) * kept_b + load(column_b, k) * scale_b
            new_c = load(c, k) * kept_c + load(column_c, k) * scale_c
            new_d = load(d, k) * kept_d + load(column_d, k) * scale_d
            store(a, k, new_a)
            store(b, k, new_b)
            store(c, k, new_c)
            store(d, k, new_d)
            first_two, last_two = load(own, k) * new_a * new_b, load(own, k) * new_c * new_d
            sum_a += last_two * new_b * load(masses_a, k)
            sum_b += last_two * new_a * load(masses_b, k)
            sum_c += first_two * new_d * load(masses_c, k)
            sum_d += first_two * new_c * load(masses_d, k)
        store(sums, _place(start, 0), sum_a)
        store(sums, _place(start, 1), sum_b)
        store(sums, _place(start, 2), sum_c)
        store(sums, _place(start, 3), sum_d)


@inline
def draw_from_sums(
    field: Field, columns: Stored, node: int, slot: int, offset: Float, scratch: Any, drawn: Any
) -> bool:
    """Draw one slot's label after `move_and_sum`, or return False if its weights underflowed."""
    size, index, sums = field.nodes.shape[1], slot - at(field.graph.starts, node), scratch.taps
    whole = splat(0)
    for start in range(0, size, _CHUNK):
        whole += load(sums, _place(start, index))
    mass = lanes.total(whole)
    if not mass > LEAST_MASS:
        return False
    chosen, left = 0, offset * mass
    rest = left
    for start in range(0, size, _CHUNK):
        inside = lanes.total(load(sums, _place(start, index)))
        if inside > _LEAST_CHUNK_MASS:
            chosen, rest = start, left
            left -= inside
            if left < 0:
                break
    own, masses = pointer(field.nodes, node * size), masses_of(columns, field.graph.arcs[slot])
    a, b = other_message(field, node, slot, 0), other_message(field, node, slot, 1)
    c, count = other_message(field, node, slot, 2), min(_CHUNK, size - chosen)
    for k in range(chosen, chosen + count, WIDTH):
        product = load(own, k) * load(a, k) * load(b, k) * load(c, k) * load(masses, k)
        store(scratch.source, k - chosen, product)
    draw(scratch.source, count, rest, np.float32(1), 1, drawn)
    drawn[0] += chosen
    return True


@inline
def _place(start: int, index: int) -> int:
    return (start // _CHUNK * SMALL_DEGREE + index) * WIDTH


@inline
def _slot(
    field: Field,
    columns: Stored,
    node: int,
    index: int,
    received: np.ndarray,
    step: Float,
    ones: Any,
) -> tuple[Any, Any, Float, Any]:
    """Return a message, the column that it moves toward, its scale, and β for the reply."""
    slot = at(field.graph.starts, node) + index
    if slot >= at(field.graph.starts, node + 1):
        return ones, ones, np.float32(0), ones
    arc, label = at(field.graph.arcs, slot), at(received, slot)
    scale = step / max(masses_of(columns, arc ^ 1)[label], np.float32(LEAST_POTENTIAL))
    column = pointer(table_of(columns, arc ^ 1), label * columns.label_step)
    return message(field, slot), column, scale, masses_of(columns, arc)
