"""Let the nodes around a doubtful place vote on its disparity.

Each voter proposes its own plane. A fitted network weighs the proposal by colour, trust, matching
cost and what the right view sees there, and the heaviest cluster of proposals wins. A second
network then tells how likely the winner is to be right. It is a weighted median whose weights are
learned; it fills occlusions, and moves depth edges onto colour edges.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lanes
from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import WIDTH, at, gather, load, magnitude, maximum, pointer, splat, store
from ..._runtime.networks.perceptron import (
    CUE_STEPS,
    CUE_ZERO,
    GROUP,
    blank_cues,
    weigh_inputs,
)
from ..._runtime.threads import run_split
from .._matching.model import Solved
from .._vectors import clamp, colour_gap, floats, nearest_index, squash
from .surface import Surface

VOTER_CUES = 11
OUTCOME_CUES = VOTER_CUES + 6

#: Among the cues of an outcome: how far the right view's disparity is from the winner's, as
#: gap / (gap + 1), and whether the match lies outside that view.
DISCORD, UNSEEN = 6, 7

#: Pixels between two proposals at which they stop supporting each other.
CLUSTER_WIDTH = 2.0

_GRAIN = 2**11  # places


class Places(NamedTuple):
    """Squares of pixels to vote on: nodes, or their quarters."""

    rows: np.ndarray  # int32
    columns: np.ndarray
    side: int


class VoteCount(NamedTuple):
    """The winners, and cues of how they won."""

    disparity: np.ndarray
    outcomes: np.ndarray  # bytes [cues, places]
    ballots: np.ndarray  # if kept: [vectors of places, voters, VOTER_CUES + 1, WIDTH]


class _Evidence(NamedTuple):
    """What a proposal is tested against."""

    nodes: np.ndarray  # [5, h, w]: a `Surface`, and the right view's disparity
    costs: np.ndarray
    node_colour: np.ndarray
    right_colour: np.ndarray  # of the pixels
    block: int


def vote(
    surface: Surface,
    solved: Solved,
    places: Places,
    context: np.ndarray,
    rules: tuple[np.ndarray, np.ndarray],
    workers: int,
    keep_ballots: bool = False,
) -> VoteCount:
    """Vote at each of the places, and add its node's `context` to the cues of the outcome.

    `rules` are the voters, as nodes down and across from the place with (0, 0) first; and the
    network that weighs them, with a column for each unit and these rows: a voter's cues, the first
    voter's cues, each voter's bias, and the output.
    """
    (voters, weights), count = rules, len(places.rows)
    nodes = np.stack([*surface, solved.right.disparity])
    evidence = _Evidence(
        nodes, solved.costs, solved.colour, solved.views.right.colour, solved.block
    )
    sheet = len(voters), VOTER_CUES + 1, WIDTH
    kept = np.empty((-(-count // WIDTH) * keep_ballots, *sheet), np.float32)
    tally = VoteCount(
        np.empty(count, np.float32), blank_cues(OUTCOME_CUES + len(context), (count,)), kept
    )

    def job(start: int, stop: int) -> None:
        node, facts = _locate(solved, places, slice(start, stop))
        context.reshape(len(context), -1).take(node, 1, tally.outcomes[OUTCOME_CUES:, start:stop])
        ballots = kept[start // WIDTH :] if keep_ballots else lanes.aligned((1, *sheet))
        scratch = lanes.aligned((2 * len(voters) + weights.shape[1] + OUTCOME_CUES, WIDTH))
        results = tally.disparity, tally.outcomes, start, stop - start
        _count_votes(evidence, facts, places.side, voters, weights, ballots, scratch, *results)

    run_split(job, count, workers, _GRAIN)
    return tally


def _locate(solved: Solved, places: Places, some: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return each place's node, and int32 rows of what the kernel needs to know of it."""
    rows, columns, side = places.rows[some], places.columns[some], places.side
    (height, width), per_node = solved.views.shape, solved.block // side
    node = (rows // per_node * solved.colour.shape[1] + columns // per_node).astype(np.intp)
    pixel = np.minimum(rows * side + side // 2, height - 1) * width
    pixel += np.minimum(columns * side + side // 2, width - 1)
    pixel_colour = solved.views.left.colour.take(pixel)
    colour = pixel_colour if side < solved.block else solved.colour.take(node)
    facts = np.empty((6, lanes.padded(len(rows))), np.int32)
    facts[:5, : len(rows)] = rows, columns, colour, pixel_colour, solved.origins.take(node)
    facts[5, : len(rows)] = solved.left.cost.take(node)
    facts[:, len(rows) :] = facts[:, :1]
    return node, facts


@kernel
def _count_votes(
    evidence: _Evidence,
    facts: np.ndarray,
    side: int,
    voters: np.ndarray,
    network: np.ndarray,
    ballots: np.ndarray,
    scratch: np.ndarray,
    winners: np.ndarray,
    outcomes: np.ndarray,
    start: int,
    count: int,
) -> None:
    seats = len(voters)
    weights, masses = pointer(scratch, 0), pointer(scratch, seats * WIDTH)
    outcome = pointer(masses, seats * WIDTH)
    for first in range(0, count, WIDTH):
        sheet = pointer(ballots, first // WIDTH % len(ballots) * seats * _LINE)
        _propose(evidence, pointer(facts, first), facts.shape[1], side, voters, sheet)
        top = _weigh(network, seats, sheet, pointer(outcome, OUTCOME_CUES * WIDTH), weights)
        winner = _count(seats, sheet, weights, masses, outcome)
        store(outcome, (OUTCOME_CUES - 1) * WIDTH, squash(top, 8))
        lanes.store_some(winners, start + first, winner, count - first)
        for cue in range(OUTCOME_CUES):
            level = clamp(load(outcome, cue * WIDTH) * (2 * CUE_STEPS) + (CUE_ZERO + 0.5), 0, 255)
            place = cue * len(winners) + start + first
            lanes.store_some(outcomes, place, lanes.convert(level, np.uint8), count - first)


_PROPOSAL = VOTER_CUES * WIDTH  # where a voter's line of the sheet holds its proposal
_LINE = _PROPOSAL + WIDTH


@inline
def _propose(
    evidence: _Evidence, facts: Any, stride: int, side: int, voters: np.ndarray, sheet: Any
) -> None:
    """Write each voter's cues and proposal."""
    rows, columns, labels = evidence.costs.shape
    (height, width), block, nodes = evidence.right_colour.shape, evidence.block, evidence.nodes
    place_row, place_column = lanes.load_raw(facts, 0, WIDTH), lanes.load_raw(facts, stride, WIDTH)
    y = (floats(place_row) + 0.5) * (side / block) - 0.5
    x = (floats(place_column) + 0.5) * (side / block) - 0.5
    own_row, own_column = nearest_index(y, rows), nearest_index(x, columns)
    pixel_x = floats(lanes.minimum(place_column * side + side // 2, width - 1))
    line_start = lanes.minimum(place_row * side + side // 2, height - 1) * width
    for voter in range(len(voters)):
        row = clamp(own_row + at(voters, 2 * voter), 0, rows - 1)
        column = clamp(own_column + at(voters, 2 * voter + 1), 0, columns - 1)
        node, dy, dx = row * columns + column, y - floats(row), x - floats(column)
        slant = gather(pointer(nodes, 2 * rows * columns), node) * dx
        slant += gather(pointer(nodes, 3 * rows * columns), node) * dy
        proposal, line = gather(pointer(nodes, 0), node) + slant, pointer(sheet, voter * _LINE)
        store(line, _PROPOSAL, proposal)
        change = proposal - load(sheet, _PROPOSAL)

        label = nearest_index(proposal - load(facts, 4 * stride), labels)
        cost = floats(gather(evidence.costs, (own_row * columns + own_column) * labels + label))
        match = pixel_x - proposal
        seen = lanes.select((match > -0.5) & (match < width - 0.5), splat(1), 0)
        right_node = own_row * columns + nearest_index(x - proposal / block, columns)
        gap = (gather(pointer(nodes, 4 * rows * columns), right_node) - proposal) * seen
        there = gather(evidence.right_colour, line_start + nearest_index(match, width))
        theirs = gather(evidence.node_colour, node)
        store(line, 0, squash(colour_gap(theirs, lanes.load_raw(facts, 2 * stride, WIDTH)), 16))
        store(line, WIDTH, squash(gather(pointer(nodes, rows * columns), node), 3))
        store(line, 2 * WIDTH, squash(change, 4))
        store(line, 3 * WIDTH, squash(magnitude(change), 1))
        store(line, 4 * WIDTH, squash(cost - load(facts, 5 * stride), 16))
        store(line, 5 * WIDTH, squash(gap, 4))
        store(line, DISCORD * WIDTH, squash(magnitude(gap), 1))
        store(line, UNSEEN * WIDTH, 1 - seen)
        mismatch = colour_gap(there, lanes.load_raw(facts, 3 * stride, WIDTH))
        store(line, 8 * WIDTH, squash(mismatch, 16) * seen)
        store(line, 9 * WIDTH, squash(magnitude(slant), 1))
        store(line, 10 * WIDTH, squash(dx * dx + dy * dy, 1))


@inline
def _weigh(network: np.ndarray, voters: int, sheet: Any, shared: Any, weights: Any) -> Any:
    """Write the softmax of the voters' scores, and return the highest score."""
    units, zero = network.shape[1], splat(0)
    for unit in range(0, units, GROUP):
        column = pointer(network, VOTER_CUES * units + unit)
        sums = weigh_inputs((zero, zero, zero, zero), sheet, VOTER_CUES, column, units)
        for member in range(GROUP):
            store(shared, (unit + member) * WIDTH, sums[member])
    top, total = splat(-np.inf), zero
    for voter in range(voters):
        score, line = zero, pointer(sheet, voter * _LINE)
        for unit in range(0, units, GROUP):
            bias = pointer(network, (2 * VOTER_CUES + voter) * units + unit)
            row, out = pointer(shared, unit * WIDTH), pointer(network, network.size - units + unit)
            a, b = load(row, 0) + bias[0], load(row, WIDTH) + bias[1]
            c, d = load(row, 2 * WIDTH) + bias[2], load(row, 3 * WIDTH) + bias[3]
            a, b, c, d = weigh_inputs((a, b, c, d), line, VOTER_CUES, pointer(network, unit), units)
            score += maximum(a, 0) * out[0] + maximum(b, 0) * out[1]
            score += maximum(c, 0) * out[2] + maximum(d, 0) * out[3]
        store(weights, voter * WIDTH, score)
        top = maximum(top, score)
    for place in range(0, voters * WIDTH, WIDTH):
        store(weights, place, lanes.exp(load(weights, place) - top))
        total += load(weights, place)
    for place in range(0, voters * WIDTH, WIDTH):
        store(weights, place, load(weights, place) / total)
    return top


@inline
def _support(proposal: Any, centre: Any) -> Any:
    gap = proposal - centre
    return maximum(1 - gap * gap * (1 / CLUSTER_WIDTH**2), 0)


@inline
def _count(voters: int, sheet: Any, weights: Any, masses: Any, outcome: Any) -> Any:
    """Return the mean of the heaviest cluster, and write the cues of how clearly it won."""
    centre, heaviest = load(sheet, _PROPOSAL), splat(0)
    for voter in range(voters):
        store(masses, voter * WIDTH, load(weights, voter * WIDTH))
    for voter in range(voters):
        proposal, weight = load(sheet, voter * _LINE + _PROPOSAL), load(weights, voter * WIDTH)
        mass = load(masses, voter * WIDTH)
        for other in range(voter + 1, voters):  # support is mutual
            support = _support(load(sheet, other * _LINE + _PROPOSAL), proposal)
            mass += support * load(weights, other * WIDTH)
            store(masses, other * WIDTH, load(masses, other * WIDTH) + support * weight)
        centre = lanes.select(mass > heaviest, proposal, centre)
        heaviest = maximum(mass, heaviest)
    shift = spread = purity = splat(0)
    for voter in range(voters):
        proposal = load(sheet, voter * _LINE + _PROPOSAL)
        share = _support(proposal, centre) * load(weights, voter * WIDTH) / heaviest
        store(weights, voter * WIDTH, share)
        shift += share * (proposal - centre)
        spread += share * magnitude(proposal - centre)
        purity += share * share
    for cue in range(0, _PROPOSAL, WIDTH):
        mean = splat(0)
        for voter in range(voters):
            mean += load(sheet, voter * _LINE + cue) * load(weights, voter * WIDTH)
        store(outcome, cue, mean)
    store(outcome, _PROPOSAL, heaviest)
    store(outcome, _PROPOSAL + WIDTH, squash(maximum(1 - heaviest, 0), 0.05))
    store(outcome, _PROPOSAL + 2 * WIDTH, spread)
    store(outcome, _PROPOSAL + 3 * WIDTH, purity)
    store(outcome, _PROPOSAL + 4 * WIDTH, load(sheet, WIDTH))
    return centre + shift
