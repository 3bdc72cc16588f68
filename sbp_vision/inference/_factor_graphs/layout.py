"""A factor graph as flat arrays.

Factors send messages over *links* to *sepsets*. A sepset (separator set) is one variable, or the
variables that two clusters of factors share; the single variables come first.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...mrf._factor_graph import Factor
from .._messages.cost_vectors import HARD_COST

_CAP_MARGIN = 100  # nats by which the cap on messages clears any cost that a tree could send


class ClusterGraph(NamedTuple):
    """Factors, and the sepsets that each is linked to."""

    factors: Sequence[Factor]
    links: Sequence[Sequence[int]]
    separators: Sequence[tuple[int, ...]] = ()  # each sepset's variables, after the single ones


class Layout(NamedTuple):
    """Each array of `starts` gives where every item's part of another begins, and then its end."""

    sizes: np.ndarray  # per variable
    axis_starts: np.ndarray  # per factor
    variables: np.ndarray  # per axis
    table_starts: np.ndarray  # per factor
    costs: np.ndarray  # each table's least at zero
    link_starts: np.ndarray  # per factor
    sepsets: np.ndarray  # per link
    axis_masks: np.ndarray  # per link, a bit for each axis of its factor that its sepset has
    message_starts: np.ndarray  # per link
    sepset_starts: np.ndarray  # per sepset, in the beliefs
    order: np.ndarray  # the factors, breadth first
    offset: float  # the sum of the tables' least costs
    cap: float  # a cost above any that a tree of these factors could send
    is_forest: bool


def lay_out(sizes: np.ndarray, graph: ClusterGraph) -> Layout:
    scopes, labels = [scope for scope, _ in graph.factors], sizes.tolist()
    members = [*((variable,) for variable in range(len(sizes))), *graph.separators]
    sepset_sizes = np.array([math.prod(labels[v] for v in variables) for variables in members])
    sepsets = np.array([sepset for links in graph.links for sepset in links], np.int64)
    masks = [
        sum(1 << scope.index(variable) for variable in members[sepset])
        for scope, links in zip(scopes, graph.links, strict=True)
        for sepset in links
    ]
    table_starts = _starts([table.size for _, table in graph.factors])
    costs, offset, cap = _shifted_costs(graph.factors, table_starts)
    order, is_forest = _breadth_first(graph.links, len(members))
    return Layout(
        sizes,
        _starts(list(map(len, scopes))),
        np.array([variable for scope in scopes for variable in scope], np.int64),
        table_starts,
        costs,
        _starts(list(map(len, graph.links))),
        sepsets,
        np.array(masks, np.int64),
        _starts(sepset_sizes[sepsets]),
        _starts(sepset_sizes),
        order,
        offset,
        cap,
        is_forest,
    )


def message_places(layout: Layout) -> np.ndarray:
    """Return, for each entry of the messages, that of the beliefs which it adds to."""
    shifts = layout.sepset_starts[layout.sepsets] - layout.message_starts[:-1]
    return np.arange(layout.message_starts[-1]) + shifts.repeat(np.diff(layout.message_starts))


def _starts(lengths: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def _shifted_costs(
    factors: Sequence[Factor], starts: np.ndarray
) -> tuple[np.ndarray, float, float]:
    costs = np.concatenate([np.empty(0), *(table.ravel() for _, table in factors)])
    leasts = np.minimum.reduceat(costs, starts[:-1])
    costs -= np.where(leasts < np.inf, leasts, 0).repeat(np.diff(starts))
    costs[costs > HARD_COST] = np.inf
    spans = np.maximum.reduceat(np.where(costs < np.inf, costs, 0), starts[:-1])
    return (
        costs,
        float(leasts.sum()),
        float(spans.sum() + np.log(np.diff(starts)).sum() + _CAP_MARGIN),
    )


def _breadth_first(links: Sequence[Sequence[int]], sepsets: int) -> tuple[np.ndarray, bool]:
    """Return an order of the factors, and whether they and their sepsets form no loop."""
    senders: list[list[int]] = [[] for _ in range(sepsets)]
    for factor, own in enumerate(links):
        for sepset in own:
            senders[sepset].append(factor)
    order: list[int] = []
    is_queued, is_forest = [False] * len(links), True
    for root in range(len(links)):
        queue = deque([] if is_queued[root] else [root])
        is_queued[root] = True
        while queue:
            order.append(factor := queue.popleft())
            for sepset in links[factor]:
                fresh = [other for other in senders[sepset] if not is_queued[other]]
                is_forest &= len(fresh) >= len(senders[sepset]) - 1
                for other in fresh:
                    is_queued[other] = True
                queue += fresh
                senders[sepset] = []
    return np.array(order, np.int64), is_forest
