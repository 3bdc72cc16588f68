"""Exact belief propagation on any graph."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import Float, kernel
from ..._runtime.lanes import pointer
from ...mrf._factors import Factors
from .._messages import blas
from .._messages.appearance import edge_appearances, reweighted_model
from .._messages.cavity import SMALL_DEGREE, Field, message
from .._messages.cost_vectors import FORBIDDEN, grain
from .._messages.graph import Graph, greatest_degree, is_forest
from .._messages.scratch import scratch_memory, split_scratch
from .._messages.semirings import (
    Minima,
    Products,
    Reweighted,
    SoftMinima,
    deliver,
    gather,
    transmit,
)
from .._messages.shapes import Pair
from .._messages.terms import blas_rows, is_safe, message_work, prepare_pair
from .._solvers import BP
from .stages import run_stage, stages_of
from .state import State

_LEAST_MESSAGE = 1e-8  # below any that `Products` can send; keeps another model's start in range


class ExactRun:
    """A run of BP, one iteration at a time."""

    draws = None

    def __init__(
        self, factors: Factors, graph: Graph, solver: BP, start: State | None, workers: int
    ) -> None:
        self._degree = greatest_degree(graph)
        self._rule = _choose_rule(factors, graph, solver)
        logarithmic = not isinstance(self._rule, Products)
        appearances = self._rule.appearances if isinstance(self._rule, Reweighted) else None
        self._pair = prepare_pair(
            reweighted_model(factors, appearances),
            workers,
            logarithmic=logarithmic,
            minima=solver.max_product,
        )
        self._state = State.uniform(factors, graph, logarithmic, workers)
        if start is not None:
            self._state.resume_from(start, 0 if logarithmic else _LEAST_MESSAGE)
        decoder = self._pair if solver.max_product else None
        self._state = replace(
            self._state, decoder=decoder, is_sum=decoder is None, appearances=appearances
        )

        self._outbox = self._state.field.messages
        if solver.schedule == "parallel":
            self._outbox = lanes.aligned(self._outbox.shape)
            self._outbox[-1] = self._state.field.messages[-1]
        self._blas_rows = np.inf if solver.max_product else blas_rows(factors)
        self._work = 4 * message_work(self._pair)
        least_runs = self._blas_rows if self._blas_rows < np.inf else 2 * grain(self._work)
        self._stages = stages_of(factors, graph, solver.schedule, least_runs)
        self._is_exact = solver.schedule == "sweep" and not solver.damping and is_forest(graph)
        self._tolerance = solver.tolerance
        self.change = np.inf

    @property
    def converged(self) -> bool:
        return bool(self._is_exact or self.change <= self._tolerance)

    def state(self) -> State:
        return replace(self._state)  # a new object, which has read no beliefs yet

    def iterate(self, _: int) -> None:
        field, workers = self._state.field, self._state.workers
        changes: list[Float] = [0.0]
        margin = FORBIDDEN if isinstance(self._rule, Minima) else 0

        def job(tasks: np.ndarray) -> None:
            memory = scratch_memory(self._pair.size, self._degree, margin)
            changes.append(_update(self._rule, field, self._pair, tasks, self._outbox, memory))

        for stage in self._stages:
            if len(stage) >= self._blas_rows:
                changes.append(blas.update(self._rule, field, self._pair, stage, self._outbox))
            else:
                run_stage(job, stage, self._work, workers)
        self._state = replace(self._state, field=field._replace(messages=self._outbox))
        self._outbox, self.change = field.messages, float(max(changes))


def _choose_rule(factors: Factors, graph: Graph, solver: BP) -> Any:
    damping = np.float32(solver.damping)
    if solver.max_product:
        return Minima(damping)
    if solver.reweighted:
        return Reweighted(damping, edge_appearances(factors, graph))
    if damping or greatest_degree(graph) > SMALL_DEGREE or not is_safe(factors):
        return SoftMinima(damping)
    return Products(damping)


@kernel
def _update(
    rule: Any, field: Field, pair: Pair, tasks: np.ndarray, outbox: np.ndarray, memory: np.ndarray
) -> Float:
    scratch, change = split_scratch(memory, pair.size), np.float32(0)
    for task in range(len(tasks)):
        node, first, last = tasks[task, 0], tasks[task, 1], tasks[task, 2]
        gather(rule, field, node, first, last, scratch.rows)
        for slot in range(first, last):
            cavity = pointer(scratch.rows, (slot - first) * pair.size)
            transmit(rule, pair, field.graph.arcs[slot], cavity, scratch)
            receiver_slot = field.graph.opposites[slot]
            old, new = message(field, receiver_slot), pointer(outbox, receiver_slot * pair.size)
            change = max(change, deliver(rule, pair, scratch.target, old, new))
    return change
