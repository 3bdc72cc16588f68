"""Theorem 1: SBP on trees."""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ..mrf import GraphMRF, GridMRF
from ..mrf._checks import check_number
from ._columns import MessageSet, NotApplicable, columns, factors_of


def tree_bound(mrf: GridMRF | GraphMRF, iterations: int) -> np.ndarray:
    """Return Theorem 1's bound, ``4 (I − 2A)⁻¹ 1 / √t``, on each message's expected error.

    It holds for ``SBP(step=(1, 1))`` on a graph with no loop. A is the paper's nilpotent matrix,
    with each entry bounded from above. As the paper notes, the bound can grow exponentially with
    the tree's diameter, where the true error does not.

    Parameters
    ----------
    mrf : GridMRF or GraphMRF
        A model with no loop.
    iterations : int
        The theorem's t.

    Returns
    -------
    array, shape (E, 2, L)
        A bound on ``E |m − m*|`` for each entry of `Solution.messages`.

    Raises
    ------
    NotApplicable
        If the graph has a loop, or the model forbids a pair of labels.
    """
    check_number("iterations", iterations, whole=True, at_least=1)
    factors = factors_of(mrf)
    inputs = _inputs_of_arcs(factors.edges)
    try:
        order = list(TopologicalSorter(inputs).static_order())
    except CycleError:
        raise NotApplicable(
            "the graph has a loop, and Theorem 1 needs a tree; try guarantee"
        ) from None
    messages, growth = MessageSet.of(factors), np.ones((len(order), factors.labels))
    for arc in filter(inputs.get, order):
        # ∂F(i) / ∂m(j) = (Γ(i, j) − F(i)) p(j) / m(j)
        gamma, kind = columns(factors, np.array([arc]))[0][0], messages.kinds[arc]
        gaps = np.maximum(gamma - messages.low[kind, :, None], messages.high[kind, :, None] - gamma)
        ratios = messages.sensitivities(np.array([arc]), np.array([inputs[arc]]))[1][0]
        with np.errstate(over="ignore", invalid="ignore"):
            spread = gaps @ (ratios * growth[inputs[arc]]).sum(0)
            growth[arc] += 2 * np.where(np.isnan(spread), np.inf, spread)
    return growth.reshape(-1, 2, factors.labels) * (4 / np.sqrt(iterations))


def _inputs_of_arcs(edges: np.ndarray) -> dict[int, list[int]]:
    """Return for each arc those that arrive at its sender from elsewhere."""
    senders, arriving = edges.ravel().tolist(), defaultdict(list)
    for arc, sender in enumerate(senders):
        arriving[sender].append(arc ^ 1)
    return {
        arc: [a for a in arriving[sender] if a != arc ^ 1] for arc, sender in enumerate(senders)
    }
