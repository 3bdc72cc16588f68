"""BP as the paper timed it: L² scalar operations a message, on one thread."""

import time

import numpy as np
from numba import njit

import sbp_vision as sv

_MAX_COST_NATS = 60


@njit
def plain_bp(
    potentials: np.ndarray, edges: np.ndarray, table: np.ndarray, iterations: int
) -> np.ndarray:
    """Return the parallel schedule's [E, 2, L] messages, for a symmetric, positive table."""
    labels = len(table)
    messages = np.full((len(edges), 2, labels), 1 / labels)
    for _ in range(iterations):
        beliefs, sent = potentials.copy(), np.empty_like(messages)
        for edge, back in np.ndindex(len(edges), 2):
            beliefs[edges[edge, 1 - back]] *= messages[edge, back]
        for edge, back in np.ndindex(len(edges), 2):
            cavity = beliefs[edges[edge, back]] / messages[edge, 1 - back]
            for j in range(labels):
                total = 0.0
                for i in range(labels):
                    total += table[j, i] * cavity[i]
                sent[edge, back, j] = total
            sent[edge, back] /= sent[edge, back].sum()
        messages = sent
    return messages


def plain_iteration_time(mrf: sv.GridMRF, repeats: int = 2) -> float:
    """Return the least seconds that one iteration takes, on a grid with one pairwise term."""
    labels = mrf.costs.shape[-1]
    costs = mrf.costs.reshape(-1, labels)
    # The floor keeps out denormal numbers, whose slowness would be unfair to this solver.
    potentials = np.exp(-np.minimum(costs - costs.min(1, keepdims=True), _MAX_COST_NATS))
    table = np.exp(-mrf.pairwise.table(labels))
    plain_bp(potentials[:1], mrf.edges[:0], table, 1)  # compiles
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        plain_bp(potentials, mrf.edges, table, 1)
        seconds.append(time.perf_counter() - began)
    return min(seconds)
