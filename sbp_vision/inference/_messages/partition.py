"""The logarithm of the partition function, from sum-product's messages.

Any messages rewrite the model as each node's belief, times a remainder on each edge. Summing a
remainder over its sender's belief gives the *ratio* of the next message to the present one, which
at a fixed point is the same for all labels. Bethe's estimate takes each ratio's mean under the
receiver's belief. Its greatest value bounds the sum over any tree, so with the edge appearance
probabilities of a mixture of trees it bounds the whole, converged or not.
"""

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, load, pointer, store
from ..._runtime.threads import run_split
from ...mrf._factors import Factors
from .appearance import reweighted_model
from .cavity import Field, cavity_costs, message
from .cost_vectors import FORBIDDEN, HARD_COST, exponentiate, grain, least_of
from .graph import greatest_degree
from .scratch import scratch_memory, split_scratch
from .semirings import Reweighted, SoftMinima, gather, transmit
from .shapes import Pair, of_arc
from .terms import message_work, prepare_pair


def log_partition(
    factors: Factors, field: Field, appearances: np.ndarray | None, workers: int
) -> float:
    """Return Bethe's estimate, or with `appearances` the upper bound; `field` holds costs."""
    pair = prepare_pair(reweighted_model(factors, appearances), workers, logarithmic=True)
    rule = Reweighted(np.float32(0), np.ones(1, np.float32) if appearances is None else appearances)
    nodes, rows = len(field.nodes), greatest_degree(field.graph) + 1
    beliefs, masses = lanes.aligned(field.nodes.shape), np.empty(nodes)
    ratios = np.empty((len(field.graph.arcs), 2))

    def normalise(start: int, stop: int) -> None:
        _normalise_beliefs(field, start, stop, scratch_memory(pair.size, 0), beliefs, masses)

    def compare(start: int, stop: int) -> None:
        memory = scratch_memory(pair.size, rows)
        _log_ratios(rule, field, pair, beliefs, start, stop, memory, ratios)

    run_split(normalise, nodes, workers, grain(4 * pair.size))
    run_split(compare, nodes, workers, grain(4 * message_work(pair)))
    means, greatest = (ratios.T - masses[factors.edges.ravel()]).reshape(2, -1, 2)
    edges = means.mean(1) if appearances is None else appearances * greatest.max(1)
    return float(masses.sum() + edges.sum() - factors.offset())


@kernel
def _normalise_beliefs(
    field: Field, start: int, stop: int, memory: np.ndarray, beliefs: np.ndarray, masses: np.ndarray
) -> None:
    """Write beliefs as costs whose potentials sum to 1, and the logarithms of their former sums."""
    size = beliefs.shape[1]
    for node in range(start, stop):
        belief, end = pointer(beliefs, node * size), field.graph.starts[node + 1]
        cavity_costs(field, node, end, end, belief)
        least = least_of(belief, size)
        spread = np.log(exponentiate(belief, size, split_scratch(memory, size).target))
        for k in range(0, size, WIDTH):
            store(belief, k, load(belief, k) - least + spread)
        masses[node] = np.float64(spread) - least


@kernel
def _log_ratios(
    rule: Reweighted,
    field: Field,
    pair: Pair,
    beliefs: np.ndarray,
    start: int,
    stop: int,
    memory: np.ndarray,
    ratios: np.ndarray,
) -> None:
    """Write the logarithms of each arc's mean and greatest ratio, times its sender's mass."""
    scratch, size, graph = split_scratch(memory, pair.size), pair.size, field.graph
    for node in range(start, stop):
        first, last = graph.starts[node], graph.starts[node + 1]
        gather(rule, field, node, first, last, scratch.rows)
        for slot in range(first, last):
            arc, cavity = graph.arcs[slot], pointer(scratch.rows, (slot - first) * size)
            transmit(SoftMinima(rule.damping), pair, arc, cavity, scratch)
            present, rho = message(field, graph.opposites[slot]), of_arc(rule.appearances, arc)
            belief, lowest = pointer(beliefs, graph.neighbours[slot] * size), lanes.splat(FORBIDDEN)
            for k in range(0, size, WIDTH):
                cost = load(scratch.target, k) - load(present, k) / rho
                cost = lanes.select(load(belief, k) > HARD_COST, FORBIDDEN, cost)
                lowest = lanes.minimum(cost, lowest)
                store(scratch.target, k, cost + load(belief, k))
            offset, least = np.float64(least_of(cavity, size)), least_of(scratch.target, size)
            spread = np.log(exponentiate(scratch.target, size, scratch.target))
            ratios[arc, 0], ratios[arc, 1] = spread - offset - least, -offset - lanes.least(lowest)
