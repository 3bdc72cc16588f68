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
from ..._runtime.lanes import WIDTH, gather, load, magnitude, pointer, store
from ..._runtime.networks.perceptron import NO_BIAS, Network, network, score, spread_bias
from ..._runtime.threads import run_split
from .._vectors import clamp, colour_gap, counting, floats, nearest_index, squash
from .confidence import COST_SCALE
from .surface import Surface

VOTER_CUES = 11
OUTCOME_CUES = VOTER_CUES + 6

#: Pixels between two proposals at which they stop supporting each other.
CLUSTER_WIDTH = 2.0

_GRAIN = 2**11  # places


class Evidence(NamedTuple):
    """What a proposal is tested against."""

    costs: np.ndarray  # uint8 [h, w, labels]
    node_colour: np.ndarray
    right_disparity: np.ndarray  # of the right view's nodes
    left_colour: np.ndarray  # of the pixels
    right_colour: np.ndarray
    low: int
    block: int


class VoteWeights(NamedTuple):
    """Who votes, and the fitted weights that count the votes."""

    voters: np.ndarray  # int32 [n, 2]: nodes down and across from the place; (0, 0) comes first
    seats: np.ndarray  # [n, units]: each voter's own bias for `weigh`
    context: np.ndarray  # [VOTER_CUES, units]: how the first voter's cues bias `weigh`
    weigh: Network
    judge: Network


class Places(NamedTuple):
    """Cells of a grid, of nodes or of pixels, and the maps that take their results."""

    cells: np.ndarray  # int32 [n]: flat indices
    side: int  # of a cell, in pixels
    colour: np.ndarray
    disparity: np.ndarray
    trust: np.ndarray


class VoteScratch(NamedTuple):
    """Scratch for vectors of places. Fitting keeps one sheet for each; matching reuses one."""

    cues: np.ndarray  # [sheets, voters, VOTER_CUES, WIDTH]
    proposals: np.ndarray  # [sheets, voters, WIDTH]
    outcome: np.ndarray  # [sheets, OUTCOME_CUES, WIDTH]
    weights: np.ndarray  # [2, voters, WIDTH]: of each voter, and of the cluster around it
    units: np.ndarray  # [units, WIDTH]


class _Place(NamedTuple):
    y: Any  # in nodes, as floats
    x: Any
    row: Any  # of the node that holds the place
    column: Any
    colour: Any
    pixel_x: Any
    pixel_row_start: Any
    pixel_colour: Any


def vote_weights(weights: dict[str, np.ndarray], name: str) -> VoteWeights:
    voters, seats, context = (weights[f"{name}.{field}"] for field in VoteWeights._fields[:3])
    weigh, judge = (network(weights, f"{name}.{field}") for field in VoteWeights._fields[3:])
    return VoteWeights(voters, seats, context, weigh, judge)


def vote_scratch(rules: VoteWeights, sheets: int = 1) -> VoteScratch:
    voters, units = len(rules.voters), max(len(rules.weigh.bias), len(rules.judge.bias))
    kept = (sheets, voters, VOTER_CUES), (sheets, voters), (sheets, OUTCOME_CUES)
    return VoteScratch(
        *(lanes.aligned((*shape, WIDTH)) for shape in (*kept, (2, voters), (units,)))
    )


def vote(
    surface: Surface, evidence: Evidence, rules: VoteWeights, places: Places, workers: int
) -> None:
    """Write the winning disparity and its log-odds at each of the places."""

    def job(start: int, stop: int) -> None:
        some = places._replace(cells=places.cells[start:stop])
        count_votes(surface, evidence, rules, some, vote_scratch(rules))

    run_split(job, len(places.cells), workers, _GRAIN)


@kernel
def count_votes(
    surface: Surface, evidence: Evidence, rules: VoteWeights, places: Places, scratch: VoteScratch
) -> None:
    count, voters = len(places.cells), len(rules.voters)
    weights, units = pointer(scratch.weights, 0), pointer(scratch.units, 0)
    masses = pointer(weights, voters * WIDTH)
    for first in range(0, count, WIDTH):
        sheet = first // WIDTH % len(scratch.cues)
        cues = pointer(scratch.cues, sheet * voters * VOTER_CUES * WIDTH)
        proposals = pointer(scratch.proposals, sheet * voters * WIDTH)
        outcome = pointer(scratch.outcome, sheet * OUTCOME_CUES * WIDTH)
        place = _locate(evidence, places, gather(places.cells, counting(first, count - 1)))
        for voter in range(voters):
            _propose(surface, evidence, place, rules.voters, voter, proposals, cues)
        top_score = _weigh(rules, cues, units, weights)
        winner = _count(voters, proposals, weights, masses, cues, outcome)
        store(outcome, (OUTCOME_CUES - 1) * WIDTH, squash(top_score, 8))
        spread_bias(rules.judge.bias, units)
        trust = score(rules.judge, outcome, units, pointer(NO_BIAS, 0))
        for index in range(min(WIDTH, count - first)):
            cell = places.cells[first + index]
            pointer(places.disparity, cell)[0] = lanes.lane(winner, index)
            pointer(places.trust, cell)[0] = lanes.lane(trust, index)


@inline
def _locate(evidence: Evidence, places: Places, cells: Any) -> _Place:
    columns, side = places.colour.shape[1], places.side
    height, width = evidence.left_colour.shape
    row = lanes.convert((lanes.convert(cells, np.float64) + 0.5) / columns, np.int32)
    column = cells - row * columns
    y = (floats(row) + 0.5) * (side / evidence.block) - 0.5
    x = (floats(column) + 0.5) * (side / evidence.block) - 0.5
    pixel_x = lanes.minimum(column * side + side // 2, width - 1)
    row_start = lanes.minimum(row * side + side // 2, height - 1) * width
    return _Place(
        y,
        x,
        nearest_index(y, evidence.costs.shape[0]),
        nearest_index(x, evidence.costs.shape[1]),
        gather(places.colour, cells),
        floats(pixel_x),
        row_start,
        gather(evidence.left_colour, row_start + pixel_x),
    )


@inline
def _propose(
    surface: Surface,
    evidence: Evidence,
    place: _Place,
    voters: np.ndarray,
    voter: int,
    proposals: Any,
    cues: Any,
) -> None:
    """Write one voter's proposal and its cues."""
    rows, columns, labels = evidence.costs.shape
    width = evidence.left_colour.shape[1]
    row = clamp(place.row + voters[voter, 0], 0, rows - 1)
    column = clamp(place.column + voters[voter, 1], 0, columns - 1)
    node, dy, dx = row * columns + column, place.y - floats(row), place.x - floats(column)
    slant = gather(surface.slope_x, node) * dx + gather(surface.slope_y, node) * dy
    proposal = gather(surface.disparity, node) + slant
    store(proposals, voter * WIDTH, proposal)
    change = proposal - load(proposals, 0)

    own_row = place.row * columns
    label = nearest_index(proposal - evidence.low, labels)
    cost = gather(evidence.costs, (own_row + place.column) * labels + label)
    match = place.pixel_x - proposal
    seen = (match > -0.5) & (match < width - 0.5)
    right_node = own_row + nearest_index(place.x - proposal / evidence.block, columns)
    gap = lanes.select(seen, gather(evidence.right_disparity, right_node) - proposal, 0)
    right_colour = gather(
        evidence.right_colour, place.pixel_row_start + nearest_index(match, width)
    )
    values = (
        squash(colour_gap(gather(evidence.node_colour, node), place.colour), 16),
        squash(gather(surface.trust, node), 3),
        squash(change, 4),
        squash(magnitude(change), 1),
        floats(cost) / COST_SCALE,
        squash(gap, 4),
        squash(magnitude(gap), 1),
        lanes.select(seen, lanes.splat(0), 1),
        lanes.select(seen, squash(colour_gap(right_colour, place.pixel_colour), 16), 0),
        squash(magnitude(slant), 1),
        squash(dx * dx + dy * dy, 1),
    )
    for cue in range(VOTER_CUES):
        store(cues, (voter * VOTER_CUES + cue) * WIDTH, values[cue])


@inline
def _weigh(rules: VoteWeights, cues: Any, units: Any, weights: Any) -> Any:
    """Write the softmax of the voters' scores, and return the highest score."""
    voters, count = rules.seats.shape
    for unit in range(count):
        start = lanes.splat(rules.weigh.bias[unit])
        for cue in range(VOTER_CUES):
            start += load(cues, cue * WIDTH) * lanes.at(rules.context, cue * count + unit)
        store(units, unit * WIDTH, start)
    top, total = lanes.splat(-np.inf), lanes.splat(0)
    for voter in range(voters):
        own_cues = pointer(cues, voter * VOTER_CUES * WIDTH)
        value = score(rules.weigh, own_cues, units, pointer(rules.seats, voter * count))
        store(weights, voter * WIDTH, value)
        top = lanes.maximum(top, value)
    for voter in range(voters):
        weight = lanes.exp(load(weights, voter * WIDTH) - top)
        store(weights, voter * WIDTH, weight)
        total += weight
    share = 1 / total
    for voter in range(voters):
        store(weights, voter * WIDTH, load(weights, voter * WIDTH) * share)
    return top


@inline
def _support(proposal: Any, centre: Any) -> Any:
    gap = proposal - centre
    return lanes.maximum(1 - gap * gap * (1 / CLUSTER_WIDTH**2), 0)


@inline
def _count(voters: int, proposals: Any, weights: Any, masses: Any, cues: Any, outcome: Any) -> Any:
    """Return the mean of the heaviest cluster, and write the cues of how clearly it won."""
    centre, heaviest = load(proposals, 0), lanes.splat(0)
    for voter in range(voters):
        store(masses, voter * WIDTH, load(weights, voter * WIDTH))
    for voter in range(voters):
        proposal, weight = load(proposals, voter * WIDTH), load(weights, voter * WIDTH)
        mass = load(masses, voter * WIDTH)
        for other in range((voter + 1) * WIDTH, voters * WIDTH, WIDTH):  # support is mutual
            support = _support(load(proposals, other), proposal)
            mass += support * load(weights, other)
            store(masses, other, load(masses, other) + support * weight)
        centre = lanes.select(mass > heaviest, proposal, centre)
        heaviest = lanes.maximum(mass, heaviest)
    shift = spread = purity = lanes.splat(0)
    for voter in range(voters):
        proposal, weight = load(proposals, voter * WIDTH), load(weights, voter * WIDTH)
        share = _support(proposal, centre) * weight / heaviest
        store(weights, voter * WIDTH, share)
        shift += share * (proposal - centre)
        spread += share * magnitude(proposal - centre)
        purity += share * share
    for cue in range(VOTER_CUES):
        mean = lanes.splat(0)
        for voter in range(voters):
            mean += load(cues, (voter * VOTER_CUES + cue) * WIDTH) * load(weights, voter * WIDTH)
        store(outcome, cue * WIDTH, mean)
    own_trust = load(cues, WIDTH)
    values = heaviest, squash(lanes.maximum(1 - heaviest, 0), 0.05), spread, purity, own_trust
    for cue in range(len(values)):
        store(outcome, (VOTER_CUES + cue) * WIDTH, values[cue])
    return centre + shift
