"""A two-label model as a flow network. The source's side of a cut has label 1."""

import math
from typing import NamedTuple

import numpy as np

from ...mrf._factor_graph import FactorList
from ...mrf._factors import Factors
from ...mrf._lattice import edge_bounds, edge_shape
from ...mrf._terms import Term
from .._feasibility import impossible
from .max_flow import GridArcs, ListedArcs

_MOST_ARCS = 2**31 - 1
_ROUNDING = 1e-6  # of a table's greatest cost: an edge that repels by less is taken as neutral


class CutEnergy(NamedTuple):
    """An energy in normal form, in which an edge costs nothing if its labels agree."""

    costs: np.ndarray  # [nodes, 2], float64
    rising: np.ndarray  # each edge's cost of the labels (0, 1); one element holds for all
    falling: np.ndarray  # and of (1, 0)


class FlowNetwork(NamedTuple):
    arcs: GridArcs | ListedArcs
    capacities: np.ndarray
    supply: np.ndarray
    nodes: range


class UnsuitedModel(ValueError):
    """A graph cut cannot minimise this model."""


def cut_energy(factors: Factors | FactorList) -> CutEnergy:
    """Return a model's normal form, or refuse it with the solver to use."""
    if isinstance(factors, FactorList):
        raise UnsuitedModel(
            "GraphCut takes a GridMRF or a GraphMRF; for a FactorGraph use BP(max_product=True)"
        )
    if factors.labels != 2:
        raise UnsuitedModel(
            f"GraphCut takes two labels, but the model has {factors.labels}; use TRWS()"
        )
    costs = np.multiply(factors.costs, factors.cost_unit, dtype=float)
    is_plain = not factors.shifts.any() and (factors.widths == 1).all() and factors.values is None
    if isinstance(factors.pairwise, Term) and is_plain:
        differing = factors.weights * factors.pairwise.cost([1])
        return CutEnergy(costs, differing, differing)
    label, edge = np.arange(2), np.arange(factors.edge_count)
    tables = factors.pair_costs(edge, label[:, None, None], label[:, None])
    tables = np.array(np.broadcast_to(tables, (2, 2, len(edge))), float)
    slack = _ROUNDING * abs(tables).max((0, 1), where=tables < np.inf, initial=0)
    for end, view in enumerate((tables, tables.swapaxes(0, 1))):
        for column, moved in enumerate(_take_row_minima(view)):
            costs[:, column] += np.bincount(factors.edges[:, end], moved, len(costs))
    if (repels := tables[0, 0] + tables[1, 1] > slack).any():
        first, second = factors.edges[repels.argmax()]
        raise UnsuitedModel(
            f"GraphCut needs edges that attract, but the edge from node {first} to {second} "
            "favours unlike labels (it is not submodular); use TRWS()"
        )
    return CutEnergy(costs, tables[0, 1], tables[1, 0])


def _take_row_minima(tables: np.ndarray) -> np.ndarray:
    """Subtract each row's least cost from ``[2, 2, E]`` tables in place, and return those costs."""
    least = tables.min(1)
    forbidden = least == np.inf
    tables -= np.where(forbidden, 0, least)[:, None]
    # The node's own cost now forbids such a row, so it may copy the other, which is neutral.
    tables[:] = np.where(forbidden[:, None], tables[::-1], tables)
    tables[..., forbidden.all(0)] = 0
    return least


def flow_network(factors: Factors, energy: CutEnergy) -> FlowNetwork:
    """Return the network whose cuts cost what the labellings do, less each node's least cost."""
    with np.errstate(invalid="ignore"):
        supply = energy.costs[:, 0] - energy.costs[:, 1]
    if np.isnan(supply).any():
        raise impossible(f"its edges forbid both labels of node {np.isnan(supply).argmax()}")
    rising, falling = (np.broadcast_to(each, factors.edge_count) for each in energy[1:])
    build = _grid_network if factors.listed_edges is None else _listed_network
    return build(factors, supply, rising, falling)


def _grid_network(
    factors: Factors, supply: np.ndarray, rising: np.ndarray, falling: np.ndarray
) -> FlowNetwork:
    """Arcs that would leave the grid have no capacity, and end in the next row or in padding."""
    shape, steps = factors.shape, factors.steps
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    offsets = tuple(sign * int(np.dot(step, strides)) for step in steps for sign in (1, -1))
    margin = max(offsets)
    nodes = range(margin, margin + len(supply))
    _check_arc_count((nodes.stop + margin) * len(offsets))
    capacities = np.zeros((nodes.stop + margin, len(offsets)))
    inside = capacities[margin : nodes.stop].reshape(*shape, len(steps), 2)
    bounds, ends = edge_bounds(shape, steps), {1: slice(-1), 0: slice(None), -1: slice(1, None)}
    for direction, step in enumerate(steps):
        edges = slice(*bounds[direction : direction + 2])
        for twin, (sign, values) in enumerate([(1, falling), (-1, rising)]):
            tails = tuple(ends[sign * move] for move in step)
            inside[..., direction, twin][tails] = values[edges].reshape(edge_shape(shape, step))
    return FlowNetwork(GridArcs(offsets), capacities.ravel(), np.pad(supply, margin), nodes)


def _listed_network(
    factors: Factors, supply: np.ndarray, rising: np.ndarray, falling: np.ndarray
) -> FlowNetwork:
    tails = factors.edges.ravel()  # arc 2e runs along edge e, and arc 2e + 1 back
    _check_arc_count(len(tails))
    order = np.argsort(tails, kind="stable")
    places = np.empty(len(tails), np.int32)
    places[order] = np.arange(len(tails))
    starts = np.concatenate([[0], np.bincount(tails, minlength=len(supply)).cumsum()])
    arcs = ListedArcs(starts, tails[order ^ 1].astype(np.int32), places[order ^ 1])
    capacities = np.stack([falling, rising], 1).ravel()[order]
    return FlowNetwork(arcs, capacities, supply, range(len(supply)))


def _check_arc_count(arcs: int) -> None:
    if arcs > _MOST_ARCS:
        raise ValueError(
            f"GraphCut takes at most {_MOST_ARCS:,} arcs, but this model needs {arcs:,}; "
            "solve it in parts, or at a lower resolution"
        )
