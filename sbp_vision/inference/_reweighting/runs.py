"""The two solvers that keep the best labelling seen: TRW-S, and its sampled form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._runtime import lanes
from ..._runtime.threads import run_split
from ...mrf._factors import Factors
from .._feasibility import ruled_out
from .._messages.cost_vectors import DROWNING, FORBIDDEN, narrowed, prepared_rows
from .._messages.graph import Graph, is_forest
from .._messages.scratch import scratch_memory
from .._messages.shapes import Pair
from .._messages.terms import column_work, message_work, prepare_pair
from .._sampling.candidates import TEMPERATURE, Lottery
from .._sampling.draws import seed_key
from .._schedules.state import State
from .._solvers import SBP, TRWS
from .fusion import fused
from .visits import SCRATCH_ROWS, Errand, Mail, visit
from .wavefront import wavefronts

_PATIENCE = 10  # iterations over which progress is judged
_EXCESS, _HURRIED, _WIDE_GAP = 0.07, 30, 0.03  # a share of the belief; iterations; of the bound
_ONWARD = Errand(sends_back=False, sends_on=True, decodes=True)


@dataclass(frozen=True, eq=False)
class _Tour:
    """What all passes over one model share."""

    factors: Factors
    graph: Graph
    costs: np.ndarray  # [nodes, padded labels], each node's least at zero
    pair: Pair
    fronts: list[list[np.ndarray]]
    workers: int

    @cached_property
    def back(self) -> Errand:
        return Errand(True, False, False, is_inward=is_forest(self.graph))

    @cached_property
    def offset(self) -> float:
        return self.factors.offset()

    def make(
        self, errand: Errand, mail: Mail, lottery: Lottery | None = None
    ) -> tuple[float, float, np.ndarray]:
        """Make one pass, and return its bound, and its energy and labels; both lack the offset."""
        labels, results = np.empty(len(self.costs), np.intp), []
        for front in self.fronts[:: -1 if errand.sends_back else 1]:
            results += self._advance(front, errand, mail, lottery, labels)
        bound, energy, _ = np.sum(results, 0)
        return float(bound), float(energy) if energy < DROWNING else np.inf, labels

    def _advance(
        self,
        front: list[np.ndarray],
        errand: Errand,
        mail: Mail,
        lottery: Lottery | None,
        labels: np.ndarray,
    ) -> list[tuple[float, float, int]]:
        results = [(0.0, 0.0, -1)] * len(front)
        shared = lottery, self.graph, self.costs, mail, self.pair, errand

        def job(start: int, stop: int) -> None:
            memory = scratch_memory(self.pair.size, SCRATCH_ROWS, FORBIDDEN)
            results[start:stop] = [visit(*shared, run, labels, memory) for run in front[start:stop]]

        run_split(job, len(front), self.workers)
        if (node := max(node for _, _, node in results)) >= 0:
            raise ruled_out(self.factors.shape, node)
        return results


class _Best:
    """The labelling of least energy so far, which takes the better regions of each new one."""

    def __init__(self, tour: _Tour, start: State | None) -> None:
        self._tour = tour
        self.labels, self.energy = np.full(len(tour.costs), -1, np.intp), np.inf
        if start is not None and (labels := start.decoded()) is not None:
            self.offer(
                labels, tour.factors.energy(labels.reshape(tour.factors.shape)) - tour.offset
            )

    def offer(self, labels: np.ndarray, energy: float) -> None:
        if self.energy < np.inf:
            tour = self._tour
            self.labels, saved = fused(tour.graph, tour.costs, tour.pair, self.labels, labels)
            self.energy -= saved
        else:
            self.labels, self.energy = labels, energy


@dataclass(frozen=True, eq=False)
class OneWayState:
    """TRW-S's messages. It stores one for each edge, and after an iteration all lead onward."""

    tour: _Tour
    rows: np.ndarray  # [edges + 1, padded labels]
    found: np.ndarray
    bound: float  # without the model's offset

    @property
    def lower_bound(self) -> float:
        return self.bound + self.tour.offset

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
        factors, graph = self.tour.factors, self.tour.graph
        state = State.uniform(factors, graph, True, self.tour.workers)
        rows = state.field.messages
        self.rows.take(graph.arcs >> 1, 0, out=rows[:-1], mode="clip")
        self.tour.make(self.tour.back, _by_slot(graph, rows, rows))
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
        costs = prepared_rows(narrowed(factors.costs), factors.cost_unit, workers, potentials=False)
        fronts = wavefronts(factors, graph, 4 * message_work(pair))
        self._tour = _Tour(factors, graph, costs, pair, fronts, workers)
        rows, edges = lanes.aligned((len(factors.edges) + 1, pair.size)), graph.arcs >> 1
        rows.fill(0)
        if start is not None:
            resumed = State.uniform(factors, graph, True, workers)
            resumed.resume_from(start)
            is_onward = np.arange(len(edges)) < graph.splits.repeat(np.diff(graph.starts))
            rows[edges[is_onward]] = resumed.field.messages[:-1][is_onward]
        self._mail, self._best = Mail(rows, edges, rows, edges), _Best(self._tour, start)
        self._tolerance, self._bound = solver.tolerance, -np.inf
        self._gaps: list[float] = []
        self._left = solver.iterations

    @property
    def converged(self) -> bool:
        gap, allowed = self._gaps[-1], self._tolerance * abs(self._bound)
        is_stuck = len(self._gaps) > _PATIENCE and self._gaps[-1 - _PATIENCE] - gap < allowed
        return gap <= allowed or is_stuck

    def state(self) -> OneWayState:
        return OneWayState(self._tour, self._mail.inbox, self._best.labels, self._bound)

    def iterate(self, iteration: int) -> None:
        excess, self._left = self._excess(iteration), self._left - 1
        first_bound = self._tour.make(self._tour.back._replace(excess=excess), self._mail)[0]
        second_bound, energy, labels = self._tour.make(_ONWARD._replace(excess=excess), self._mail)
        self._best.offer(labels, energy)
        if not excess:
            self._bound = max(self._bound, first_bound, second_bound)
            self._gaps.append(self._best.energy - self._bound)

    def _excess(self, iteration: int) -> float:
        """Let nodes give out a little more than they believe, early on and while the gap is wide.

        Low energies are then found several times sooner. The run's last iterations mend the bound.
        """
        if len(self._gaps) < 2 or self._gaps[-1] < _WIDE_GAP * abs(self._bound):
            return 0.0
        return _EXCESS * float(np.clip(min(_HURRIED - iteration, self._left - 4) / 8, 0, 1))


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
        fronts = wavefronts(factors, graph, 2 * (self._samples + 8) * column_work(pair))
        self._tour = _Tour(factors, graph, self._state.field.nodes, pair, fronts, workers)
        self._best = _Best(self._tour, start)

    def state(self) -> State:
        return replace(self._state, found=self._best.labels)

    def iterate(self, iteration: int) -> None:
        (a, b), tour, rows = self._solver.step, self._tour, self._state.field.messages
        temperature, step = np.float32(TEMPERATURE), np.float32(min(1, a / (iteration + b)))
        lottery = Lottery(self._key, iteration, self._samples, temperature, step, self._best.labels)
        mail = _by_slot(tour.graph, rows, rows)
        if self._solver.schedule == "sweep":
            tour.make(tour.back, mail, lottery)
            _, energy, labels = tour.make(_ONWARD, mail, lottery)
        else:
            tour.make(Errand(True, True, False), mail._replace(inbox=rows.copy()), lottery)
            _, energy, labels = tour.make(Errand(False, False, True), mail, lottery)
        self._best.offer(labels, energy)


def _by_slot(graph: Graph, inbox: np.ndarray, outbox: np.ndarray) -> Mail:
    return Mail(inbox, np.arange(len(graph.arcs), dtype=np.int32), outbox, graph.opposites)
