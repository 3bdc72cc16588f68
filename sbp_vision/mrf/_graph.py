"""Markov random fields on any graph."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import checked_costs, checked_edge_values, checked_tables, real_array
from ._factors import Factors, checked_pairwise, flat, weighted
from ._features import FeatureDistance
from ._mistakes import warn_of_one_label
from ._terms import Term


class GraphMRF:
    """A pairwise Markov random field on any graph. Every term is a cost, −ln ψ, in nats.

    The arguments become attributes, without a copy where their type allows. They may be changed;
    `solve` checks them again.

    Parameters
    ----------
    costs : array, shape (N, L)
        The cost of each label at each node; lower is likelier, and ``+inf`` forbids.
    edges : array of int, shape (E, 2)
        Pairs of nodes. Edges that join the same two nodes are merged into the first of them, and
        their costs add.
    pairwise : array of shape (L, L) or (E, L, L), a term such as `Potts`, or `FeatureDistance`
        ``table[i, j]`` is the cost of label ``i`` at the edge's first node and ``j`` at its second.
    weights : array, shape (E,), optional
        A factor for each edge's costs. A weight of zero cuts its edge.

    Raises
    ------
    ValueError
        If a cost is NaN, an edge names a missing node, or an array has the wrong shape.

    See Also
    --------
    GridMRF : Faster, for images and volumes.
    FactorGraph : Terms on more than two variables.

    Examples
    --------
    >>> mrf = GraphMRF(np.zeros((3, 2)), [[0, 1], [1, 2]], [[0, 1], [3, 0]])
    >>> mrf.energy([0, 1, 0])
    4.0
    """

    def __init__(
        self,
        costs: ArrayLike,
        edges: ArrayLike,
        pairwise: Term | FeatureDistance | ArrayLike,
        *,
        weights: ArrayLike | None = None,
    ) -> None:
        self.costs: Any = costs
        self.edges: Any = edges
        self.pairwise: Any = pairwise
        self.weights: Any = weights
        self._check()
        warn_of_one_label(np.shape(self.costs)[-1])

    def __repr__(self) -> str:
        return f"<GraphMRF with costs {np.shape(self.costs)} and {len(self.edges)} edges>"

    def energy(self, labels: ArrayLike) -> float:
        """Return the total cost of a labelling.

        Parameters
        ----------
        labels : array of int, shape (N,)
            A label for each node, counted from 0.

        Returns
        -------
        float
            The sum of all terms, in nats; ``inf`` if the labelling is forbidden.
        """
        return self._factors().energy(labels)

    def _check(self) -> None:
        self.costs = checked_costs(self.costs, ("nodes", "labels"), "node")
        self.edges = _checked_edges(self.edges, *self.costs.shape)
        self.pairwise = checked_pairwise(self.pairwise, self.costs.shape[1], len(self.edges))
        if self.weights is not None:
            self.weights = checked_edge_values("weights", self.weights, (len(self.edges),), 0)
        self._merge_duplicates()

    def _merge_duplicates(self) -> None:
        keys = self.edges.min(1) * len(self.costs) + self.edges.max(1)
        if np.diff(np.sort(keys)).all():
            return
        _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
        kept = np.sort(firsts)
        merged = np.searchsorted(kept, firsts)[groups]
        turned = self.edges[:, 0] != self.edges[kept[merged], 0]
        weights = np.ones(len(keys)) if self.weights is None else self.weights
        term = self.pairwise
        if isinstance(term, FeatureDistance) and turned.any() and (term.first != term.second).any():
            first, second = self.edges[turned.argmax()]
            raise ValueError(
                f"edges join nodes {first} and {second} in both directions, which one "
                "FeatureDistance cannot hold; keep one of them, or pass its table()"
            )
        self.edges = self.edges[kept]
        if not isinstance(term, np.ndarray) or (
            term.ndim == 2 and (not turned.any() or (term == term.T).all())
        ):
            self.weights = np.bincount(merged, weights).astype(np.float32)
        else:
            tables = np.where(turned[:, None, None], term.swapaxes(-2, -1), term)
            sums = np.zeros((len(kept), *term.shape[-2:]))
            np.add.at(sums, merged, weighted(weights[:, None, None], tables))
            self.pairwise, self.weights = checked_tables(sums, term.shape[-1], len(kept)), None

    def _factors(self) -> Factors:
        self._check()
        weights = flat(None if self.weights is None else (self.weights,), 1)
        edge_values = weights, flat(None, 0), flat(None, 1)
        return Factors((len(self.costs),), self.costs, 1.0, self.pairwise, *edge_values, self.edges)


def _checked_edges(values: Any, nodes: int, labels: int) -> np.ndarray:
    edges = real_array("edges", values)
    if edges.size == 0:
        return np.empty((0, 2), np.int64)
    if edges.ndim != 2 or edges.shape[1] != 2:
        raise ValueError(f"edges must have the shape [edges, 2], not {edges.shape}")
    faults = {
        "names a node that is not a whole number": edges != np.rint(edges),
        f"names a missing node; the nodes are 0 to {nodes - 1}": (edges < 0) | (edges >= nodes),
        "is a self-loop; add its cost to the node's own": edges == edges[:, ::-1],
    }
    for fault, wrong in faults.items():
        if wrong.any():
            edge = wrong.any(1).argmax()
            if nodes <= edges[edge].max() and edges.max() == labels - 1:
                fault += ". If costs has its labels first, pass costs.T"
            raise ValueError(f"edge {edge}, from {edges[edge, 0]} to {edges[edge, 1]}, {fault}")
    return np.ascontiguousarray(edges, np.int64)
