"""The two solvers that keep the best labelling seen: TRW-S, and its sampled form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._runtime import lanes
from ..._runtime.threads import run_split
from ...mrf._factors import Factors
from .._feasibility import ruled_out
from .._messages.cost_vectors import FORBIDDEN, HARD_COST, prepared_rows, to_single_precision
from .._messages.graph import Graph, is_forest
from .._messages.scratch import scratch_memory
from .._messages.shapes import Pair
from .._messages.terms import column_work, message_work, prepare_pair
from .._sampling.candidates import TEMPERATURE, CandidateSampler
from .._sampling.draws import seed_key
from .._schedules.state import State
from .._solvers import SBP, TRWS
from .fusion import fused
from .passes import SCRATCH_ROWS, MessageBuffers, PassOptions, update_nodes
from .wavefront import wavefronts

_PATIENCE = 10  # iterations over which progress is judged
_OVERRELAXATION = 0.07  # share of a belief that is sent beyond the whole
_OVERRELAXED_ITERATIONS = 30  # at most, from the first
_FADE_ITERATIONS = 8  # over which the over-relaxation falls to zero
_FINAL_ITERATIONS = 4  # which are never over-relaxed, so that they give a bound
_WIDE_GAP = 0.03  # of the bound; with a smaller duality gap nothing is over-relaxed
_SAMPLING_WORK = 8  # drawing a node's candidates costs about as much as this many columns
_FORWARD = PassOptions(sends_back=False, sends_forward=True, decodes=True)


@dataclass(frozen=True, eq=False)
class _Passes:
    """What all passes over one model share."""

    factors: Factors
    graph: Graph
    costs: np.ndarray  # [nodes, padded labels], each node's least at zero
    pair: Pair
    fronts: list[list[np.ndarray]]
    workers: int

    @cached_property
    def back(self) -> PassOptions:
        return PassOptions(True, False, False, is_inward=is_forest(self.graph))

    @cached_property
    def offset(self) -> float:
        return self.factors.offset()

    def run(
        self, options: PassOptions, buffers: MessageBuffers, sampler: CandidateSampler | None = None
    ) -> tuple[float, float, np.ndarray]:
        """Run one pass, and return its bound, and its energy and labels; both lack the offset."""
        labels, results = np.empty(len(self.costs), np.intp), []
        for front in self.fronts[:: -1 if options.sends_back else 1]:
            results += self._advance(front, options, buffers, sampler, labels)
        bound, energy, _ = np.sum(results, 0)
        return float(bound), float(energy) if energy < HARD_COST else np.inf, labels

    def _advance(
        self,
        front: list[np.ndarray],
        options: PassOptions,
        buffers: MessageBuffers,
        sampler: CandidateSampler | None,
        labels: np.ndarray,
    ) -> list[tuple[float, float, int]]:
        results = [(0.0, 0.0, -1)] * len(front)
        shared = sampler, self.graph, self.costs, buffers, self.pair, options

        def job(start: int, stop: int) -> None:
            memory = scratch_memory(self.pair.size, SCRATCH_ROWS, FORBIDDEN)
            results[start:stop] = [
                update_nodes(*shared, run, labels, memory) for run in front[start:stop]
            ]

        run_split(job, len(front), self.workers)
        if (node := max(node for _, _, node in results)) >= 0:
            raise ruled_out(self.factors.shape, node)
        return results


class _Incumbent:
    """The labelling of least energy so far, improved by a fusion move with each new one."""

    def __init__(self, passes: _Passes, start: State | None) -> None:
        self._passes = passes
        self.labels, self.energy = np.full(len(passes.costs), -1, np.intp), np.inf
        if start is not None and (labels := start.decoded()) is not None:
            self.offer(
                labels, passes.factors.energy(labels.reshape(passes.factors.shape)) - passes.offset
            )

    def offer(self, labels: np.ndarray, energy: float) -> None:
        if self.energy < np.inf:
            passes = self._passes
            self.labels, saved = fused(passes.graph, passes.costs, passes.pair, self.labels, labels)
            self.energy -= saved
        else:
            self.labels, self.energy = labels, energy


@dataclass(frozen=True, eq=False)
class OneWayState:
    """TRW-S's messages. It stores one for each edge, and after an iteration all point forward."""

    passes: _Passes
    rows: np.ndarray  # [edges + 1, padded labels]
    found: np.ndarray
    bound: float  # without the model's offset

    @property
    def lower_bound(self) -> float:
        return self.bound + self.passes.offset

    @property
    def beliefs(self) -> np.ndarray:
        return self._both_ways.beliefs

    def decoded(self) -> np.ndarray:
        return self.found

    def messages(self) -> np.ndarray:
        return self._both_ways.messages()

    def log_partition(self) -> None:
        return None

    def expanded(self) -> State:
        return self._both_ways

    def detached(self) -> "OneWayState":
        return replace(self, rows=self.rows.copy())

    @cached_property
    def _both_ways(self) -> State:
        """The messages with their replies, as the next iteration would begin by sending them."""
        factors, graph = self.passes.factors, self.passes.graph
        state = State.uniform(factors, graph, True, self.passes.workers)
        rows = state.field.messages
        self.rows.take(graph.arcs >> 1, 0, out=rows[:-1], mode="clip")
        self.passes.run(self.passes.back, _by_slot(graph, rows, rows))
        messages = np.minimum(rows[:, : factors.labels], FORBIDDEN, out=rows[:, : factors.labels])
        messages -= messages.min(1, keepdims=True)
        rows[:, factors.labels :] = 0
        return replace(state, found=self.found)


class SequentialRun:
    """A run of TRW-S, one iteration at a time."""

    draws = None

    def __init__(
        self, factors: Factors, graph: Graph, solver: TRWS, start: State | None, workers: int
    ) -> None:
        pair = prepare_pair(factors, workers, minima=True)
        costs = prepared_rows(
            to_single_precision(factors.costs), factors.cost_unit, workers, potentials=False
        )
        fronts = wavefronts(factors, graph, 4 * message_work(pair))
        self._passes = _Passes(factors, graph, costs, pair, fronts, workers)
        rows, edges = lanes.aligned((len(factors.edges) + 1, pair.size)), graph.arcs >> 1
        rows.fill(0)
        if start is not None:
            resumed = State.uniform(factors, graph, True, workers)
            resumed.resume_from(start)
            is_forward = np.arange(len(edges)) < graph.splits.repeat(np.diff(graph.starts))
            rows[edges[is_forward]] = resumed.field.messages[:-1][is_forward]
        self._buffers, self._best = (
            MessageBuffers(rows, edges, rows, edges),
            _Incumbent(self._passes, start),
        )
        self._tolerance, self._bound = solver.tolerance, -np.inf
        self._gaps: list[float] = []
        self._left = solver.iterations

    @property
    def converged(self) -> bool:
        gap, allowed = self._gaps[-1], self._tolerance * abs(self._bound)
        is_stuck = len(self._gaps) > _PATIENCE and self._gaps[-1 - _PATIENCE] - gap < allowed
        return gap <= allowed or is_stuck

    def state(self) -> OneWayState:
        return OneWayState(self._passes, self._buffers.inbox, self._best.labels, self._bound)

    def iterate(self, iteration: int) -> None:
        overrelaxation, self._left = self._overrelaxation(iteration), self._left - 1
        first_bound = self._passes.run(
            self._passes.back._replace(overrelaxation=overrelaxation), self._buffers
        )[0]
        second_bound, energy, labels = self._passes.run(
            _FORWARD._replace(overrelaxation=overrelaxation), self._buffers
        )
        self._best.offer(labels, energy)
        if not overrelaxation:
            self._bound = max(self._bound, first_bound, second_bound)
            self._gaps.append(self._best.energy - self._bound)

    def _overrelaxation(self, iteration: int) -> float:
        """Return how far to over-relax the messages: only early on, while the duality gap is wide.

        Low energies are then found several times sooner. Such iterations give no valid bound.
        """
        if len(self._gaps) < 2 or self._gaps[-1] < _WIDE_GAP * abs(self._bound):
            return 0.0
        remaining = min(_OVERRELAXED_ITERATIONS - iteration, self._left - _FINAL_ITERATIONS)
        return _OVERRELAXATION * float(np.clip(remaining / _FADE_ITERATIONS, 0, 1))


class SampledMinimaRun:
    """A run of SBP's max-product, one iteration at a time."""

    draws = None
    converged = False

    def __init__(
        self, factors: Factors, graph: Graph, solver: SBP, start: State | None, workers: int
    ) -> None:
        self._solver, self._key = solver, seed_key(solver.seed)
        self._samples = min(int(solver.samples), factors.labels)
        self._state = State.uniform(factors, graph, True, workers)
        if start is not None:
            self._state.resume_from(start)
        pair = prepare_pair(factors, workers, minima=True)
        fronts = wavefronts(
            factors, graph, 2 * (self._samples + _SAMPLING_WORK) * column_work(pair)
        )
        self._passes = _Passes(factors, graph, self._state.field.nodes, pair, fronts, workers)
        self._best = _Incumbent(self._passes, start)

    def state(self) -> State:
        return replace(self._state, found=self._best.labels)

    def iterate(self, iteration: int) -> None:
        (a, b), passes, rows = self._solver.step, self._passes, self._state.field.messages
        temperature, step = np.float32(TEMPERATURE), np.float32(min(1, a / (iteration + b)))
        sampler = CandidateSampler(
            self._key, iteration, self._samples, temperature, step, self._best.labels
        )
        buffers = _by_slot(passes.graph, rows, rows)
        if self._solver.schedule == "sweep":
            passes.run(passes.back, buffers, sampler)
            _, energy, labels = passes.run(_FORWARD, buffers, sampler)
        else:
            passes.run(PassOptions(True, True, False), buffers._replace(inbox=rows.copy()), sampler)
            _, energy, labels = passes.run(PassOptions(False, False, True), buffers, sampler)
        self._best.offer(labels, energy)


def _by_slot(graph: Graph, inbox: np.ndarray, outbox: np.ndarray) -> MessageBuffers:
    return MessageBuffers(
        inbox, np.arange(len(graph.arcs), dtype=np.int32), outbox, graph.opposites
    )
