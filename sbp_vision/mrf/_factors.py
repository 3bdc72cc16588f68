"""The flat form that grids and graphs share, which solvers and theory read."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ._checks import checked_labelling, checked_tables
from ._features import FeatureDistance
from ._lattice import Step, edge_bounds, grid_edges
from ._terms import Term

Pairwise = Term | FeatureDistance | np.ndarray


def weighted(weights: Any, costs: np.ndarray) -> np.ndarray:
    """Return ``weights * costs``, where a weight of zero cuts the edge even if it forbids."""
    return weights * np.where(weights == 0, 0, costs)


def checked_pairwise(pairwise: Any, labels: int, edges: int | None = None) -> Pairwise:
    """Return a term that suits `labels`, a table, or a table for each of `edges`."""
    if isinstance(pairwise, FeatureDistance) and len(pairwise.first) != labels:
        raise ValueError(
            f"the FeatureDistance has features for {len(pairwise.first)} labels, "
            f"but costs has {labels}"
        )
    if isinstance(pairwise, Term | FeatureDistance):
        return pairwise
    return checked_tables(pairwise, labels, edges)


@dataclass(frozen=True, eq=False)
class Factors:
    """A checked model. An edge array of one element holds for every edge."""

    shape: tuple[int, ...]  # of the nodes: (depth, height, width), (height, width) or (nodes,)
    costs: np.ndarray  # [nodes, labels]
    cost_unit: float
    pairwise: Pairwise | tuple[Pairwise, ...]  # a tuple has one for each of the steps
    weights: np.ndarray
    shifts: np.ndarray
    widths: np.ndarray
    listed_edges: np.ndarray | None = None  # None on a grid
    steps: tuple[Step, ...] = ()  # a grid's directions
    values: np.ndarray | None = None  # [nodes, labels, dimensions]: each label's point

    @property
    def labels(self) -> int:
        return self.costs.shape[1]

    @cached_property
    def edges(self) -> np.ndarray:
        if self.listed_edges is None:
            return grid_edges(self.shape, self.steps)
        return self.listed_edges

    @property
    def edge_count(self) -> int:
        if self.listed_edges is None:
            return edge_bounds(self.shape, self.steps)[-1]
        return len(self.listed_edges)

    def snapshot(self) -> "Factors":
        """Return the model with its own copy of each array that the caller can still edit.

        Weights, shifts and widths are copies already (see `flat`), and so are features.
        """
        terms = self.pairwise if isinstance(self.pairwise, tuple) else (self.pairwise,)
        tables = {id(term): term for term in terms if isinstance(term, np.ndarray)}
        copies = {key: table.copy() for key, table in tables.items()}
        terms = tuple(copies.get(id(term), term) for term in terms)
        return replace(
            self,
            costs=self.costs.copy(),
            pairwise=terms if isinstance(self.pairwise, tuple) else terms[0],
            listed_edges=None if self.listed_edges is None else self.listed_edges.copy(),
            values=None if self.values is None else self.values.copy("K"),
        )

    def along(self, direction: int) -> "Factors":
        """Return the model with one direction's term on every edge."""
        if isinstance(self.pairwise, tuple):
            return replace(self, pairwise=self.pairwise[direction])
        return self

    def parts(self) -> list[tuple[range, "Factors"]]:
        """Return the ranges of edges that share a term, each with the model `along` it."""
        if self.listed_edges is not None:
            return [(range(len(self.listed_edges)), self)]
        bounds, terms = edge_bounds(self.shape, self.steps), self.pairwise
        firsts = [0]
        if isinstance(terms, tuple):
            firsts += [i for i in range(1, len(terms)) if terms[i] is not terms[i - 1]]
        lasts = [*firsts[1:], len(self.steps)]
        return [
            (range(bounds[first], bounds[last]), self.along(first))
            for first, last in zip(firsts, lasts, strict=True)
        ]

    def pair_costs(self, edge: Any, first: Any, second: Any) -> np.ndarray:
        """Return the costs of labels at the two ends of edges; the three arguments broadcast."""
        if isinstance(self.pairwise, tuple):
            edge, first, second = np.broadcast_arrays(edge, first, second)
            costs = np.empty(edge.shape)
            for edges, part in self.parts():
                inside = (edges.start <= edge) & (edge < edges.stop)
                costs[inside] = part.pair_costs(edge[inside], first[inside], second[inside])
            return costs
        weight, shift, width = (
            values.take(edge, mode="clip") for values in (self.weights, self.shifts, self.widths)
        )
        if isinstance(self.pairwise, Term) and self.values is not None:
            here, there = self.edges[edge, 0], self.edges[edge, 1]
            gaps = np.subtract(self.values[there, second], self.values[here, first], dtype=float)
            return weighted(weight, self.pairwise.cost(np.linalg.norm(gaps, axis=-1) / width))
        if isinstance(self.pairwise, Term):
            return weighted(weight, self.pairwise.cost((second - first - shift) / width))
        if isinstance(self.pairwise, FeatureDistance):
            return weighted(weight, self.pairwise._between(first, second))
        index = (edge, first, second)[-self.pairwise.ndim :]
        return weighted(weight, self.pairwise[index].astype(float))

    def energy(self, labelling: Any) -> float:
        chosen = checked_labelling(labelling, self.shape, self.labels)
        nodes = self.costs[np.arange(chosen.size), chosen].sum(dtype=float) * self.cost_unit
        pairs = self.pair_costs(np.arange(len(self.edges)), *chosen[self.edges].T)
        return float(nodes + pairs.sum())

    def offset(self) -> float:
        """Return the sum of each node's and each table's least cost, which solvers take off."""
        total = self.costs.min(1).sum(dtype=float) * self.cost_unit
        for edges, part in self.parts():
            if isinstance(part.pairwise, np.ndarray):
                weights = self.weights.take(np.arange(edges.start, edges.stop), mode="clip")
                total += (weights * part.pairwise.min((-2, -1)).astype(float)).sum()
        return float(total)


def flat(parts: tuple[np.ndarray, ...] | None, default: float) -> np.ndarray:
    """Return edge values as one new array. It is never empty, so kernels can always read it."""
    if parts is None or not any(part.size for part in parts):
        return np.full(1, default, np.float32)
    return np.concatenate([part.ravel() for part in parts])
