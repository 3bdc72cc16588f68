"""A factor graph as flat arrays.

Factors send messages over *links* to *hubs*. A hub is a variable, or a set of variables that two
clusters of factors share; the variables come first.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...mrf._factor_graph import Factor
from .._messages.cost_vectors import DROWNING


class Wiring(NamedTuple):
    """Factors, and the hubs that each is linked to."""

    factors: Sequence[Factor]
    links: Sequence[Sequence[int]]
    separators: Sequence[tuple[int, ...]] = ()  # the variables of each hub after the single ones


class Layout(NamedTuple):
    """Each array of `starts` gives where every item's part of another begins, and then its end."""

    sizes: np.ndarray  # per variable
    axis_starts: np.ndarray  # per factor
    variables: np.ndarray  # per axis
    table_starts: np.ndarray  # per factor
    costs: np.ndarray  # each table's least at zero
    link_starts: np.ndarray  # per factor
    hubs: np.ndarray  # per link
    axis_masks: np.ndarray  # per link, a bit for each axis of its factor that its hub has
    message_starts: np.ndarray  # per link
    hub_starts: np.ndarray  # per hub, in the beliefs
    order: np.ndarray  # the factors, breadth first
    offset: float  # the sum of the tables' least costs
    cap: float  # a cost above any that a tree of these factors could send
    is_forest: bool


def lay_out(sizes: np.ndarray, wiring: Wiring) -> Layout:
    scopes, labels = [scope for scope, _ in wiring.factors], sizes.tolist()
    members = [*((variable,) for variable in range(len(sizes))), *wiring.separators]
    hub_sizes = np.array([math.prod(labels[v] for v in variables) for variables in members])
    hubs = np.array([hub for links in wiring.links for hub in links], np.int64)
    masks = [
        sum(1 << scope.index(variable) for variable in members[hub])
        for scope, links in zip(scopes, wiring.links, strict=True)
        for hub in links
    ]
    table_starts = _starts([table.size for _, table in wiring.factors])
    costs, offset, cap = _shifted_costs(wiring.factors, table_starts)
    order, is_forest = _breadth_first(wiring.links, len(members))
    return Layout(
        sizes,
        _starts(list(map(len, scopes))),
        np.array([variable for scope in scopes for variable in scope], np.int64),
        table_starts,
        costs,
        _starts(list(map(len, wiring.links))),
        hubs,
        np.array(masks, np.int64),
        _starts(hub_sizes[hubs]),
        _starts(hub_sizes),
        order,
        offset,
        cap,
        is_forest,
    )


def message_places(layout: Layout) -> np.ndarray:
    """Return, for each entry of the messages, that of the beliefs which it adds to."""
    shifts = layout.hub_starts[layout.hubs] - layout.message_starts[:-1]
    return np.arange(layout.message_starts[-1]) + shifts.repeat(np.diff(layout.message_starts))


def _starts(lengths: Sequence[int] | np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(lengths, dtype=np.int64)])


def _shifted_costs(
    factors: Sequence[Factor], starts: np.ndarray
) -> tuple[np.ndarray, float, float]:
    costs = np.concatenate([np.empty(0), *(table.ravel() for _, table in factors)])
    leasts = np.minimum.reduceat(costs, starts[:-1])
    costs -= np.where(leasts < np.inf, leasts, 0).repeat(np.diff(starts))
    costs[costs > DROWNING] = np.inf
    spans = np.maximum.reduceat(np.where(costs < np.inf, costs, 0), starts[:-1])
    return costs, float(leasts.sum()), float(spans.sum() + np.log(np.diff(starts)).sum() + 100)


def _breadth_first(links: Sequence[Sequence[int]], hubs: int) -> tuple[np.ndarray, bool]:
    """Return an order of the factors, and whether they and their hubs form no loop."""
    senders: list[list[int]] = [[] for _ in range(hubs)]
    for factor, own in enumerate(links):
        for hub in own:
            senders[hub].append(factor)
    order: list[int] = []
    is_queued, is_forest = [False] * len(links), True
    for root in range(len(links)):
        queue = deque([] if is_queued[root] else [root])
        is_queued[root] = True
        while queue:
            order.append(factor := queue.popleft())
            for hub in links[factor]:
                fresh = [other for other in senders[hub] if not is_queued[other]]
                is_forest &= len(fresh) >= len(senders[hub]) - 1
                for other in fresh:
                    is_queued[other] = True
                queue += fresh
                senders[hub] = []
    return np.array(order, np.int64), is_forest
