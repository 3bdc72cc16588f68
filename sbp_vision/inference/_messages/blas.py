"""Sum-product with one dense table, as matrix products over the messages that are independent."""

from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, generic, kernel
from ..._runtime.lanes import WIDTH, load, pointer, store
from .cavity import Field, message
from .cost_vectors import exponentiate, sum_of
from .semirings import Products, deliver, gather, to_costs
from .shapes import Pair, Split

_BATCH_ENTRIES = 2**21  # keeps a batch in the cache, and Ctrl-C prompt
_NEGLIGIBLE = 1e-20  # of a cavity's sum; dropped, because BLAS is slow on denormal products


def update(rule: Any, field: Field, pair: Pair, stage: np.ndarray, outbox: np.ndarray) -> float:
    """Run a stage, and return the greatest change of a message."""
    change, batch = 0.0, max(4, _BATCH_ENTRIES // (4 * pair.size))
    for step in np.ascontiguousarray(stage.swapaxes(0, 1)):
        for start in range(0, len(step), batch):
            tasks = step[start : start + batch]
            slots = np.empty((tasks[:, 2] - tasks[:, 1]).sum(), np.int32)
            cavities, sources = lanes.aligned((2, len(slots), pair.size))
            _gather(rule, field, tasks, slots, cavities, sources)
            sums = _times_table(pair, field.graph.arcs[slots], sources[:, : pair.labels])
            sent = slots, cavities, sums
            change = max(change, float(_deliver(rule, field, pair, sent, outbox)))
    return change


def _times_table(pair: Pair, arcs: np.ndarray, sources: np.ndarray) -> np.ndarray:
    if isinstance(pair.shape, Split):
        sums, is_head = np.empty((len(arcs), pair.size), np.float32), arcs < pair.shape.boundary
        for part, rows in (pair.shape.head, is_head), (pair.shape.tail, ~is_head):
            sums[rows] = _times_table(part, arcs[rows], sources[rows])
        return sums
    kinds, potentials = arcs & pair.shape.kind_mask, pair.shape.potentials
    if not len(kinds) or (kinds == kinds[0]).all():
        return sources @ potentials[kinds.max(initial=0)]
    sums = np.empty((len(sources), pair.size), np.float32)
    for kind, table in enumerate(potentials):
        sums[kinds == kind] = sources[kinds == kind] @ table
    return sums


@kernel
def _gather(
    rule: Any,
    field: Field,
    tasks: np.ndarray,
    slots: np.ndarray,
    cavities: np.ndarray,
    sources: np.ndarray,
) -> None:
    row, size = 0, cavities.shape[1]
    for task in range(len(tasks)):
        node, first, last = tasks[task, 0], tasks[task, 1], tasks[task, 2]
        gather(rule, field, node, first, last, pointer(cavities, row * size))
        for slot in range(first, last):
            _to_source(rule, pointer(cavities, row * size), size, pointer(sources, row * size))
            slots[row] = slot
            row += 1


@kernel
def _deliver(rule: Any, field: Field, pair: Pair, batch: Any, outbox: np.ndarray) -> Float:
    slots, cavities, sums = batch
    change, size = np.float32(0), pair.size
    for row in range(len(slots)):
        sent, receiver_slot = pointer(sums, row * size), field.graph.opposites[slots[row]]
        arc, cavity = field.graph.arcs[slots[row]], pointer(cavities, row * size)
        to_costs(rule, pair, arc, cavity, np.float32(1), sent)
        old, new = message(field, receiver_slot), pointer(outbox, receiver_slot * size)
        change = max(change, deliver(rule, pair, sent, old, new))
    return change


@generic
def _to_source(rule: Any, cavity: Any, size: Any, source: Any) -> Any:
    def from_potentials(rule: Any, cavity: Any, size: int, source: Any) -> None:
        scale = np.float32(1) / sum_of(cavity, size)
        for k in range(0, size, WIDTH):
            share = load(cavity, k) * scale
            store(source, k, lanes.select(share > _NEGLIGIBLE, share, 0))

    def from_costs(rule: Any, cavity: Any, size: int, source: Any) -> None:
        exponentiate(cavity, size, source)

    return from_potentials if rule.instance_class is Products else from_costs
