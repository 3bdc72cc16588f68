"""Stochastic belief propagation on any graph.

In the parallel schedule a node only stores, or *posts*, its draws. Each receiver applies them at
the start of the next iteration, just before it draws in turn. So an iteration passes over the
messages once, and needs no second copy of them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH, load, pointer, store
from ...mrf._factors import Factors
from .._messages.cavity import (
    LEAST_MASS,
    SMALL_DEGREE,
    Field,
    cavity_logarithms,
    floored_cost,
    message,
    multiply,
)
from .._messages.cost_vectors import exponentiate, grain
from .._messages.graph import Graph, greatest_degree
from .._messages.scratch import Scratch, scratch_memory, split_scratch
from .._sampling.columns import (
    Stored,
    draw_orders,
    masses_of,
    move,
    prepare_columns,
    refuse_vanished,
)
from .._sampling.draws import draw, seed_key, uniform
from .._sampling.single_draw import LEAST_FUSED_LABELS, draw_from_sums, move_and_sum
from .._solvers import SBP
from .stages import run_stage, stages_of
from .state import State

_EMPTY_COLUMN_COST = 1e20  # nats


class _Pass(NamedTuple):
    received: np.ndarray  # [slots, samples]: draws that were posted in the pass before
    received_step: np.float32  # zero if there are none
    sent: np.ndarray  # [slots, samples], by the receiver's slot
    sent_step: np.float32  # zero to post the draws and not apply them
    orders: np.ndarray  # [kinds, padded labels] in which strata are cut; no rows for the given one
    key: np.uint64
    iteration: int  # negative to draw nothing


class StochasticRun:
    """A run of SBP, one iteration at a time."""

    converged = False  # messages never stop moving; `sbp_vision.theory` bounds their error

    def __init__(
        self, factors: Factors, graph: Graph, solver: SBP, start: State | None, workers: int
    ) -> None:
        self._solver, self._key = solver, seed_key(solver.seed)
        self._columns = prepare_columns(factors, workers)
        self._orders = draw_orders(self._columns, factors.labels, solver.samples)
        self._state = State.uniform(factors, graph, False, workers)
        if start is not None:
            self._state.resume_from(start)
        self._size, self._rows = lanes.padded(factors.labels), 2 * greatest_degree(graph) + 2
        self._work = self._size * (solver.samples + 3)
        self._stages = stages_of(factors, graph, solver.schedule, 2 * grain(self._work))
        self._received, self._sent = np.zeros((2, len(graph.arcs), solver.samples), np.uint16)
        self._posted_step = 0.0
        fuses = (
            (solver.samples, solver.schedule) == (1, "parallel")
            and isinstance(self._columns, Stored)
            and greatest_degree(graph) <= SMALL_DEGREE
            and factors.labels >= LEAST_FUSED_LABELS
        )
        self._update: Callable[..., None] = _update_fused if fuses else _update
        self.draws: list[np.ndarray] | None = [] if solver.keep_draws else None

    def state(self) -> State:
        if self._posted_step:
            self._run_pass(-1, 0.0)
            self._posted_step = 0.0
        refuse_vanished(self._columns, self._state.field.messages)
        return replace(self._state)  # a new object, which has read no beliefs yet

    def iterate(self, iteration: int) -> None:
        a, b = self._solver.step
        step, posts = min(1.0, a / (iteration + b)), self._solver.schedule == "parallel"
        self._run_pass(iteration, 0.0 if posts else step)
        if self.draws is not None:
            graph = self._state.field.graph
            drawn = self._sent[graph.opposites[graph.slots]].reshape(-1, 2, self._solver.samples)
            self.draws.append(drawn.astype(np.min_scalar_type(self._state.factors.labels - 1)))
        if posts:
            self._received, self._sent, self._posted_step = self._sent, self._received, step

    def _run_pass(self, iteration: int, step: float) -> None:
        steps = np.float32(self._posted_step), np.float32(step)
        plan = _Pass(
            self._received, steps[0], self._sent, steps[1], self._orders, self._key, iteration
        )

        def job(tasks: np.ndarray) -> None:
            memory = scratch_memory(self._size, self._rows + 1)
            self._update(self._state.field, self._columns, plan, tasks, memory)

        for stage in self._stages:
            run_stage(job, stage, self._work, self._state.workers)


@kernel
def _update(field: Field, columns: Any, plan: _Pass, tasks: np.ndarray, memory: np.ndarray) -> None:
    scratch, samples = split_scratch(memory, field.nodes.shape[1]), plan.sent.shape[1]
    for task in range(len(tasks)):
        node, first, last = (tasks[task, 0], tasks[task, 1], tasks[task, 2])
        if plan.received_step > 0:
            for slot in range(first, last):
                arc, drawn = (
                    field.graph.arcs[slot] ^ 1,
                    (pointer(plan.received, slot * samples), samples),
                )
                move(columns, arc, drawn, plan.received_step, message(field, slot), scratch)
        if plan.iteration >= 0:
            _draw_labels(field, columns, plan, (node, first, last), scratch)
        if plan.sent_step > 0:
            for slot in range(first, last):
                arc, receiver_slot = field.graph.arcs[slot], field.graph.opposites[slot]
                drawn = pointer(plan.sent, receiver_slot * samples), samples
                move(columns, arc, drawn, plan.sent_step, message(field, receiver_slot), scratch)


@kernel
def _update_fused(
    field: Field, columns: Stored, plan: _Pass, tasks: np.ndarray, memory: np.ndarray
) -> None:
    scratch = split_scratch(memory, field.nodes.shape[1])
    for k in range(0, field.nodes.shape[1], WIDTH):
        store(scratch.target, k, lanes.splat(1))
    for task in range(len(tasks)):
        node, first, last = (tasks[task, 0], tasks[task, 1], tasks[task, 2])
        move_and_sum(field, columns, node, plan.received, plan.received_step, scratch)
        for slot in range(first, last if plan.iteration >= 0 else first):
            offset = uniform(plan.key, plan.iteration, field.graph.arcs[slot])
            drawn = pointer(plan.sent, field.graph.opposites[slot])
            if not draw_from_sums(field, columns, node, slot, offset, scratch, drawn):
                _draw_labels(field, columns, plan, (node, first, last), scratch)
                break


@inline
def _draw_labels(field: Field, columns: Any, plan: _Pass, task: Any, scratch: Scratch) -> None:
    """Draw for each slot of a task, with the probabilities M(j) β(j)."""
    (node, first, last), graph = task, field.graph
    size, samples = field.nodes.shape[1], plan.sent.shape[1]
    weights, cavities, has_cavities = scratch.rows, pointer(scratch.rows, size), False
    is_small = graph.starts[node + 1] - graph.starts[node] <= SMALL_DEGREE
    for slot in range(first, last):
        arc = graph.arcs[slot]
        masses = masses_of(columns, arc)
        mass = multiply(field, node, slot, masses, weights) if is_small else np.float32(0)
        if not mass > LEAST_MASS:
            if not has_cavities:
                cavity_logarithms(field, node, first, last, cavities)
                has_cavities = True
            cavity = pointer(cavities, (slot - first) * size)
            for k in range(0, size, WIDTH):
                # An empty column is the worst choice of all, below any contradiction of messages.
                penalty = lanes.select(
                    load(masses, k) > 0, floored_cost(load(masses, k)), _EMPTY_COLUMN_COST
                )
                store(weights, k, load(cavity, k) + penalty)
            mass = exponentiate(weights, size, weights)
        drawn = pointer(plan.sent, graph.opposites[slot] * samples)
        is_reordered, strata = len(plan.orders) > 0, weights
        order = pointer(plan.orders, (arc & (len(plan.orders) - 1)) * size)
        if is_reordered:
            strata = scratch.source
            for k in range(0, size, WIDTH):
                store(strata, k, lanes.gather(weights, lanes.load_raw(order, k, WIDTH)))
        draw(strata, size, mass, uniform(plan.key, plan.iteration, arc), samples, drawn)
        if is_reordered:
            for sample in range(samples):
                drawn[sample] = order[drawn[sample]]
