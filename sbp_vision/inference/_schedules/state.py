"""The messages of a run, and what is read from them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, load, pointer, store
from ..._runtime.threads import run_split
from ...mrf._factors import Factors
from .._feasibility import ruled_out
from .._messages.cavity import (
    LEAST_MASS,
    LEAST_POTENTIAL,
    SMALL_DEGREE,
    Field,
    cavity_costs,
    cavity_logarithms,
    multiply,
    other_message,
)
from .._messages.cost_vectors import (
    FORBIDDEN,
    exponentiate,
    grain,
    least_of,
    prepared_rows,
    to_single_precision,
)
from .._messages.graph import Graph, greatest_degree
from .._messages.partition import log_partition
from .._messages.shapes import Pair, pair_costs

_RULED_OUT = FORBIDDEN / 2


@dataclass(frozen=True, eq=False)
class State:
    """Messages as potentials with a mean of 1, or if `logarithmic` as costs with a least of 0."""

    factors: Factors
    field: Field
    logarithmic: bool
    workers: int
    decoder: Pair | None = None  # the pairwise term, if the messages are max-product's
    found: np.ndarray | None = None  # the best labelling so far, of a solver that keeps it
    is_sum: bool = False  # whether the messages are exact sum-product's
    appearances: np.ndarray | None = None  # per edge, ρ, if the messages are reweighted
    lower_bound = None

    @classmethod
    def uniform(cls, factors: Factors, graph: Graph, logarithmic: bool, workers: int) -> "State":
        costs = to_single_precision(factors.costs)
        nodes = prepared_rows(costs, factors.cost_unit, workers, potentials=not logarithmic)
        messages = lanes.aligned((len(graph.arcs) + 1, nodes.shape[1]))

        def fill(start: int, stop: int) -> None:
            messages[start:stop] = 0 if logarithmic else 1

        run_split(fill, len(messages), workers, grain(nodes.shape[1]))
        return cls(factors, Field(graph, nodes, messages), logarithmic, workers)

    def resume_from(self, other: "State", floor: float = 0.0) -> None:
        """Take over another run's messages; as potentials, none falls below `floor`."""
        labels = self.factors.labels
        values = other.field.messages[:-1, :labels]
        if other.logarithmic and not self.logarithmic:
            values = np.exp(-values)
            values /= values.mean(1, keepdims=True)
        elif self.logarithmic and not other.logarithmic:
            values = -np.log(np.maximum(values, LEAST_POTENTIAL))
            values -= values.min(1, keepdims=True)
        # The same edges have other slots in a graph than in a grid.
        slots = other.field.graph.slots[self.field.graph.arcs]
        self.field.messages[:-1, :labels] = np.maximum(values[slots], floor)

    def expanded(self) -> "State":
        return self

    def detached(self) -> "State":
        """Return a copy that further iterations leave alone."""
        return replace(self, field=self.field._replace(messages=self.field.messages.copy()))

    def messages(self) -> np.ndarray:
        graph, labels = self.field.graph, self.factors.labels
        values = self.field.messages[graph.opposites[graph.slots], :labels]
        values = np.exp(-values) if self.logarithmic else values
        return (values / values.sum(1, keepdims=True)).reshape(-1, 2, labels)

    @cached_property
    def beliefs(self) -> np.ndarray:
        """Unnormalised marginals, as [nodes, padded labels]."""
        beliefs, failures = lanes.aligned(self.field.nodes.shape), []
        rows = 2 * greatest_degree(self.field.graph) + 2

        def job(start: int, stop: int) -> None:
            scratch = lanes.aligned((rows, beliefs.shape[1]))
            failures.append(
                _write_beliefs(self.field, self.logarithmic, start, stop, scratch, beliefs)
            )

        run_split(job, len(beliefs), self.workers, grain(4 * beliefs.shape[1]))
        if (node := min(failures)) < len(beliefs):
            raise ruled_out(self.factors.shape, node)
        return beliefs

    def decoded(self) -> np.ndarray | None:
        """Return max-product's labelling, or None for sum-product's messages."""
        if self.decoder is None:
            return self.found
        _ = self.beliefs  # which refuses a model that allows nothing
        labels = np.empty(len(self.field.nodes), np.intp)
        _decode(self.field, self.decoder, lanes.aligned((self.decoder.size,)), labels)
        return labels

    def log_partition(self) -> float | None:
        if not self.is_sum:
            return None
        _ = self.beliefs
        costs = self
        if not self.logarithmic:
            costs = State.uniform(self.factors, self.field.graph, True, self.workers)
            costs.resume_from(self)
        return log_partition(self.factors, costs.field, self.appearances, self.workers)


@kernel
def _write_beliefs(
    field: Field, logarithmic: bool, start: int, stop: int, scratch: np.ndarray, beliefs: np.ndarray
) -> int:
    """Return the first node with no allowed label, or else the number of nodes."""
    size, rows = beliefs.shape[1], pointer(scratch, 0)
    for node in range(start, stop):
        belief, end = pointer(beliefs, node * size), field.graph.starts[node + 1]
        if logarithmic:
            cavity_costs(field, node, end, end, rows)
            if least_of(rows, size) > _RULED_OUT:
                return node
        else:
            if end - field.graph.starts[node] <= SMALL_DEGREE:
                fourth = other_message(field, node, end, 3)
                if multiply(field, node, end, fourth, belief) > LEAST_MASS:
                    continue
            cavity_logarithms(field, node, end, end, rows)
        exponentiate(rows, size, belief)
    return len(beliefs)


@kernel
def _decode(field: Field, pair: Pair, costs: np.ndarray, labels: np.ndarray) -> None:
    """Choose each label given those of earlier nodes, so that ties are broken consistently."""
    graph = field.graph
    for rank in range(len(labels)):
        node = graph.order[rank]
        for k in range(0, pair.size, WIDTH):
            total = load(field.nodes, node * pair.size + k)
            for slot in range(graph.starts[node], graph.splits[node]):
                total += pair_costs(pair, graph.arcs[slot] ^ 1, labels[graph.neighbours[slot]], k)
            for slot in range(graph.splits[node], graph.starts[node + 1]):
                total += load(field.messages, slot * pair.size + k)
            store(costs, k, total)
        best = 0
        for label in range(1, pair.labels):
            if costs[label] < costs[best]:
                best = label
        labels[node] = best
