"""Each node's candidate motions, taken from the nodes around it, and their costs."""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import at
from ..._runtime.threads import run_split
from .._constants import FlowConstants
from .descriptors import (
    PyramidLevel,
    patch_corner,
    patch_difference,
    support_memory,
    target_node,
    weigh_support,
)

#: The fields that candidates come from: the flow so far, the search, and the other frame's flow.
CURRENT, SEARCHED, INVERTED = range(3)

_PROPOSALS_PER_LABEL = 2  # most repeat an earlier one
_FIELD_SHARES = 0.6, 0.3, 0.1  # of the random proposals
_JITTERED_SHARE, _JITTER = 0.35, 1.3  # of those from the flow so far; pixels
_NEARBY, _FARTHEST = 6, 40  # nodes
_SLOTS = 1024  # of the hash table that finds repeats
_CROSS = (0, 1), (1, 0), (0, -1), (-1, 0)
_UNSEEN = np.float32(-1)  # stands for a cost until the best match is known
_GRAIN = 512  # nodes


class MotionProposals(NamedTuple):
    fields: np.ndarray  # int32 [3, h, w, 2]
    #: Rows of (field, rows down, columns across, added to u, added to v), in order of preference.
    #: All nodes share them, so that neighbours get candidates that agree.
    rules: np.ndarray
    opposite: np.ndarray  # float32 [h, w, 2]: the other frame's flow


class CandidateMotions(NamedTuple):
    costs: np.ndarray  # [h, w, L], in nats
    motions: np.ndarray  # [h, w, L, 2]
    mean_costs: np.ndarray  # [h, w], over the candidates that are not forbidden


class _CostTerms(NamedTuple):
    support_colour: float
    data_weight: np.float32
    data_cap: np.float32
    unseen_margin: np.float32
    anchor_weight: np.float32
    anchor_cap: np.float32
    consistency_weight: np.float32
    consistency_cap: np.float32


def proposal_rules(labels: int, random: np.random.Generator) -> np.ndarray:
    """Return the rules: for a node's own motions, its neighbours', and then random ones."""
    rules = [(field, 0, 0, 0, 0) for field in (CURRENT, SEARCHED, INVERTED)]
    rules += [(CURRENT, 0, 0, *step) for step in _CROSS]
    rules += [(CURRENT, far * y, far * x, 0, 0) for far in (2, _NEARBY) for y, x in _CROSS]
    count = _PROPOSALS_PER_LABEL * labels
    fields = random.choice(3, count, p=_FIELD_SHARES)
    is_jittered = (fields == CURRENT) & (random.random(count) < _JITTERED_SHARE)
    farthest = np.where(is_jittered | (fields != CURRENT), _NEARBY, _FARTHEST)
    places = farthest ** random.random(count) * np.exp(2j * np.pi * random.random(count))
    jitters = random.normal(0, _JITTER, (2, count)) * is_jittered
    drawn = np.rint([fields, places.imag, places.real, *jitters]).T
    return np.concatenate([rules, drawn]).astype(np.int32)


def candidates(
    own: PyramidLevel,
    other: PyramidLevel,
    proposals: MotionProposals,
    rows: range,
    constants: FlowConstants,
    workers: int,
) -> CandidateMotions:
    """Return the candidates of some rows of nodes.

    A node with fewer than L distinct candidates has the rest forbidden.
    """
    columns, labels = own.node_colour.shape[1], constants.labels
    costs = lanes.aligned((len(rows), columns, labels))
    motions = lanes.aligned((len(rows), columns, 2, labels))  # as the engine stores them
    means = np.empty((len(rows), columns), np.float32)
    weights = (getattr(constants, name) for name in _CostTerms._fields[1:])
    terms = _CostTerms(constants.support_colour, *map(np.float32, weights))

    def job(start: int, stop: int) -> None:
        scratch = (
            support_memory(),
            np.full(_SLOTS, -1, np.int64),
            np.empty((labels, 2), np.int32),
        )
        outputs = costs[start:stop], motions[start:stop], means[start:stop]
        _gather(own, other, proposals, terms, rows[start], *scratch, *outputs)

    run_split(job, len(rows), workers, -(-_GRAIN // columns))
    return CandidateMotions(costs, motions.swapaxes(2, 3), means)


@kernel
def _gather(
    own: PyramidLevel,
    other: PyramidLevel,
    proposals: MotionProposals,
    terms: _CostTerms,
    top: int,
    support: np.ndarray,
    seen: np.ndarray,
    chosen: np.ndarray,
    costs: np.ndarray,
    motions: np.ndarray,
    means: np.ndarray,
) -> None:
    columns, labels = costs.shape[1:]
    for row in range(top, top + len(costs)):
        for column in range(columns):
            node, count = (
                (row - top) * columns + column,
                _distinct(proposals, row, column, seen, chosen),
            )
            own_costs, points = (
                lanes.pointer(costs, node * labels),
                lanes.pointer(motions, 2 * node * labels),
            )
            to_mean = weigh_support(own, row, column, terms.support_colour, support)
            corner, has_data = patch_corner(own, row, column), not own.node_missing[row, column]
            least, total = terms.data_weight * terms.data_cap, np.float32(0)
            for label in range(count):
                u, v = at(chosen, 2 * label), at(chosen, 2 * label + 1)
                target = target_node(other, row, column, u, v)
                points[label], points[labels + label], own_costs[label] = u, v, _UNSEEN
                if has_data and target >= 0:
                    difference = patch_difference(own, other, corner, u, v, support) * to_mean
                    error = abs(np.float32(u) + at(proposals.opposite, 2 * target))
                    error += abs(np.float32(v) + at(proposals.opposite, 2 * target + 1))
                    cost = terms.data_weight * min(difference, terms.data_cap)
                    cost += terms.consistency_weight * min(error, terms.consistency_cap)
                    own_costs[label], least = cost, min(least, cost)
            for label in range(count):  # the first is the motion so far
                cost = (
                    least + terms.unseen_margin if own_costs[label] == _UNSEEN else own_costs[label]
                )
                change = abs(points[label] - points[0]) + abs(
                    points[labels + label] - points[labels]
                )
                own_costs[label] = cost + terms.anchor_weight * min(change, terms.anchor_cap)
                total += cost
            means[row - top, column] = total / np.float32(count)
            for label in range(count, labels):
                own_costs[label], points[label], points[labels + label] = np.inf, 0, 0


@inline
def _distinct(
    proposals: MotionProposals, row: int, column: int, seen: np.ndarray, chosen: np.ndarray
) -> Any:
    """Fill `chosen` with a node's proposals, without repeats, and return how many there are."""
    (fields, rules, _), count = proposals, np.uintp(0)
    _, rows, columns, _ = fields.shape
    stamp = (row * columns + column) << 32  # so that `seen` needs no clearing between nodes
    for rule in range(0, rules.size, rules.shape[1]):
        y = min(max(row + at(rules, rule + 1), 0), rows - 1)
        x = min(max(column + at(rules, rule + 2), 0), columns - 1)
        source = 2 * ((at(rules, rule) * rows + y) * columns + x)
        u = at(fields, source) + at(rules, rule + 3)
        v = at(fields, source + 1) + at(rules, rule + 4)
        slot, key = np.uintp((u + 37 * v) & _SLOTS - 1), stamp | (u + (v << 16)) & 2**32 - 1
        chosen[count, 0], chosen[count, 1] = u, v
        count += np.uintp(seen[slot] != key)
        seen[slot] = key
        if count == np.uintp(len(chosen)):
            break
    return np.intp(count)
