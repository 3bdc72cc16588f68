"""Slow and plain inference in float64, and random models to try it on."""

import itertools

import numpy as np
from scipy.special import logsumexp, softmax

import sbp_vision as sv

TERMS = {
    "potts": sv.Potts(0.2),
    "two-step": sv.TwoStepPotts(0.7, 2.5),
    "robust": sv.RobustLinear(1.5, 0.05),
    "linear": sv.TruncatedLinear(0.4, 3),
    "quadratic": sv.TruncatedQuadratic(0.1, 3),
}
KINDS = [*TERMS, "table"]


def random_features(labels, count=5, seed=0):
    return sv.FeatureDistance(*np.random.default_rng(seed).normal(0, 0.4, (2, labels, count)))


def random_loops(seed, nodes=6, labels=3, spread=1.5):
    """Return a small graph with loops, a table for each edge, and offsets in all its costs."""
    rng = np.random.default_rng(seed)
    edges = np.argwhere(np.triu(rng.random((nodes, nodes)) < 0.6, 1))
    tables = rng.normal(-2, spread, (len(edges), labels, labels))
    return sv.GraphMRF(rng.normal(3, 1, (nodes, labels)), edges, tables)


def random_grid(kind, shape, varied=False, seed=0, strength=1.0):
    """Return a grid with the named term; `varied` adds all the edge arrays that it accepts."""
    rng = np.random.default_rng(seed)
    height, width, labels = shape

    def on_edges(draw):
        return draw((height, width - 1)), draw((height - 1, width))

    options = {}
    if varied:
        options["weights"] = on_edges(lambda size: strength * rng.choice([0, 0.5, 1, 1.7], size))
        if kind in ("potts", "two-step"):
            options["shifts"] = on_edges(lambda size: rng.integers(-labels - 2, labels + 3, size))
        elif kind != "table":
            options["shifts"] = on_edges(lambda size: rng.normal(0, labels / 2, size))
            options["widths"] = on_edges(lambda size: rng.uniform(0.3, 3, size))
    pairwise = TERMS.get(kind, rng.uniform(0, 2, (labels, labels)))
    return sv.GridMRF(strength * rng.uniform(0, 4, shape), pairwise, **options)


def flatten(mrf):
    """Return a model as costs[N, L], edges[E, 2] and tables[E, L, L]."""
    labels, count = mrf.costs.shape[-1], len(mrf.edges)

    def per_edge(name, default):
        values = getattr(mrf, name, None)
        if isinstance(values, tuple):
            values = np.concatenate([part.ravel() for part in values])
        return np.broadcast_to(default if values is None else values, count)[:, None, None]

    def tables_of(term):
        if isinstance(term, sv.FeatureDistance):
            return np.square(term.first[:, None] - term.second).sum(2)
        if isinstance(term, np.ndarray):
            return term
        if getattr(mrf, "values", None) is not None:
            points = mrf.values.reshape(len(mrf.costs.reshape(-1, labels)), labels, -1)
            first, second = points[mrf.edges.T].astype(float)
            distances = np.linalg.norm(first[:, :, None] - second[:, None], axis=3)
            return term.cost(distances / per_edge("widths", 1))
        i, j = np.indices((labels, labels))
        return term.cost((j - i - per_edge("shifts", 0)) / per_edge("widths", 1))

    if isinstance(mrf.pairwise, tuple):
        each = [np.broadcast_to(tables_of(term), (count, labels, labels)) for term in mrf.pairwise]
        tables = np.array(each)[directions(mrf), np.arange(count)]
    else:
        tables = tables_of(mrf.pairwise)
    weights = per_edge("weights", 1.0)
    costs = mrf.costs.reshape(-1, labels) * np.float64(getattr(mrf, "cost_unit", 1))
    return costs, mrf.edges, weights * np.where(weights > 0, tables, 0).astype(float)


def energies(mrf):
    """Return the energy of every labelling, with one axis for each node."""
    costs, edges, tables = flatten(mrf)
    result = np.empty((costs.shape[1],) * len(costs))
    for x in itertools.product(range(costs.shape[1]), repeat=len(costs)):
        pairs = sum(table[x[u], x[v]] for (u, v), table in zip(edges, tables, strict=True))
        result[x] = costs[range(len(x)), x].sum() + pairs
    return result


def log_partition(mrf):
    return logsumexp(-energies(mrf))


def exact_marginals(mrf):
    joint = softmax(-energies(mrf))
    axes = set(range(joint.ndim))
    return np.reshape([joint.sum(tuple(axes - {node})) for node in axes], mrf.costs.shape)


def directions(grid):
    """Return the number of each edge's direction, for a grid with edges in every direction."""
    places = np.stack(np.unravel_index(grid.edges, grid.costs.shape[:-1]), 2)
    steps = places[:, 1] - places[:, 0]
    return np.concatenate([[0], np.diff(steps, axis=0).any(1).cumsum()])[: len(steps)]


def sweep_order(grid):
    """Return the (edge, back) pairs of one sweep: in each direction, there and back again."""
    numbers = directions(grid)
    groups = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]
    return [(edge, back) for group in groups for back in (0, 1) for edge in group[:: 1 - 2 * back]]


def cavity(costs, edges, messages, edge, back):
    """Return the costs at a message's sender, from all but its receiver."""
    sender = edges[edge, back]
    incoming = (edges[:, ::-1] == sender) & (np.arange(len(edges)) != edge)[:, None]
    return costs[sender] + messages[incoming].sum(0)


def belief_propagation(mrf, iterations, schedule="parallel", damping=0, max_product=False):
    """Return the marginals and the messages."""
    costs, edges, tables = flatten(mrf)
    messages = np.zeros((len(edges), 2, costs.shape[1]))
    sweeps = schedule == "sweep"
    order = sweep_order(mrf) if sweeps else list(np.ndindex(len(edges), 2))
    for _ in range(iterations):
        known = messages if sweeps else messages.copy()
        for edge, back in order:
            table = tables[edge].T if back else tables[edge]
            joint = cavity(costs, edges, known, edge, back)[:, None] + table
            new = joint.min(0) if max_product else -logsumexp(-joint, 0)
            if damping:
                new = (1 - damping) * new + damping * known[edge, back]
            messages[edge, back] = new - new.min()
    totals = costs.copy()
    np.add.at(totals, edges[:, ::-1], messages)
    return softmax(-totals, 1).reshape(mrf.costs.shape), softmax(-messages, 2)
