"""A weighted median filter with learned weights, which fills occlusions and sharpens depth edges.

Each neighbour of a site proposes the disparity of its own plane there. An MLP weighs the proposal
by colour, confidence, matching cost and left-right consistency. The result is the mean of the
heaviest cluster of proposals, so strictly a weighted mode. The features that describe it go on to
a confidence network.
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
from .._matching.results import SolvedViews
from .._vectors import clamp, colour_gap, floats, nearest_index, squash
from .surface import Surface

#: The features of a neighbour's proposal, each squashed into (−1, 1).
NEIGHBOUR_FEATURES = 11
(
    _COLOUR_DIFFERENCE,  # between the neighbour and the site
    _CONFIDENCE,  # the neighbour's logit
    _CHANGE,  # from the site's own disparity
    _CHANGE_SIZE,
    _EXCESS_COST,  # over that of the site's likeliest label
    _SIGNED_LEFT_RIGHT_ERROR,
    LEFT_RIGHT_ERROR,  # as error / (error + 1), in pixels
    OUT_OF_VIEW,  # whether the match lies outside the right view
    _PHOTOMETRIC_ERROR,
    _SLANT,  # how far the neighbour's plane rises on its way to the site
    _DISTANCE,
) = range(NEIGHBOUR_FEATURES)

#: A result has the means of those over its cluster, and then these.
RESULT_FEATURES = NEIGHBOUR_FEATURES + 6
_MASS, _MASS_LEFT, _SPREAD, _PURITY, _OWN_CONFIDENCE, _TOP_SCORE = range(
    NEIGHBOUR_FEATURES, RESULT_FEATURES
)

#: The planes of `_MedianInputs.nodes`, and the rows of the sites' queries.
_DISPARITY, _LOGIT, _SLOPE_X, _SLOPE_Y, _RIGHT_DISPARITY = range(5)
_ROW, _COLUMN, _COLOUR, _PIXEL_COLOUR, _ORIGIN, _BEST_COST = _QUERY_ROWS = range(6)

#: Pixels between two proposals at which they stop supporting each other.
CLUSTER_WIDTH = 2.0

_GRAIN = 2**11  # sites


class Sites(NamedTuple):
    """Squares of pixels to filter: nodes, or their quarters."""

    rows: np.ndarray  # int32
    columns: np.ndarray
    side: int


class MedianResult(NamedTuple):
    """The filtered disparities, and the features for their confidence network."""

    disparity: np.ndarray
    features: np.ndarray  # bytes [features, sites]
    candidates: np.ndarray  # if kept: [vectors of sites, neighbours, NEIGHBOUR_FEATURES + 1, WIDTH]


class _MedianInputs(NamedTuple):
    """What a proposal is tested against."""

    nodes: np.ndarray  # [5, h, w]: a `Surface`, and the right view's disparity
    costs: np.ndarray
    node_colour: np.ndarray
    right_colour: np.ndarray  # of the pixels
    block: int


def weighted_median(
    surface: Surface,
    solved: SolvedViews,
    sites: Sites,
    context: np.ndarray,
    parameters: tuple[np.ndarray, np.ndarray],
    workers: int,
    keep_candidates: bool = False,
) -> MedianResult:
    """Filter at each site, and append its node's `context` to the result's features.

    `parameters` holds two arrays. The first has the neighbours' offsets in nodes, down and across,
    with (0, 0) first. The second is the MLP that weighs them, with a column for each hidden unit.
    Its rows are for a neighbour's features, the first neighbour's features, each neighbour's bias,
    and the output.
    """
    (neighbours, weights), count = parameters, len(sites.rows)
    nodes = np.stack([*surface, solved.right.disparity])
    inputs = _MedianInputs(
        nodes, solved.costs, solved.colour, solved.views.right.colour, solved.block
    )
    table = len(neighbours), NEIGHBOUR_FEATURES + 1, WIDTH
    kept = np.empty((-(-count // WIDTH) * keep_candidates, *table), np.float32)
    median = MedianResult(
        np.empty(count, np.float32), blank_cues(RESULT_FEATURES + len(context), (count,)), kept
    )

    def job(start: int, stop: int) -> None:
        node, queries = _locate(solved, sites, slice(start, stop))
        context.reshape(len(context), -1).take(
            node, 1, median.features[RESULT_FEATURES:, start:stop]
        )
        candidates = kept[start // WIDTH :] if keep_candidates else lanes.aligned((1, *table))
        scratch = lanes.aligned((2 * len(neighbours) + weights.shape[1] + RESULT_FEATURES, WIDTH))
        results = median.disparity, median.features, start, stop - start
        _filter_sites(
            inputs, queries, sites.side, neighbours, weights, candidates, scratch, *results
        )

    run_split(job, count, workers, _GRAIN)
    return median


def _locate(solved: SolvedViews, sites: Sites, some: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return each site's node, and int32 rows of what the kernel needs to know of it."""
    rows, columns, side = sites.rows[some], sites.columns[some], sites.side
    (height, width), per_node = solved.views.shape, solved.block // side
    node = (rows // per_node * solved.colour.shape[1] + columns // per_node).astype(np.intp)
    pixel = np.minimum(rows * side + side // 2, height - 1) * width
    pixel += np.minimum(columns * side + side // 2, width - 1)
    pixel_colour = solved.views.left.colour.take(pixel)
    colour = pixel_colour if side < solved.block else solved.colour.take(node)
    queries = np.empty((len(_QUERY_ROWS), lanes.padded(len(rows))), np.int32)
    queries[:_BEST_COST, : len(rows)] = (
        rows,
        columns,
        colour,
        pixel_colour,
        solved.origins.take(node),
    )
    queries[_BEST_COST, : len(rows)] = solved.left.cost.take(node)
    queries[:, len(rows) :] = queries[:, :1]
    return node, queries


@kernel
def _filter_sites(
    inputs: _MedianInputs,
    queries: np.ndarray,
    side: int,
    neighbours: np.ndarray,
    network: np.ndarray,
    candidates: np.ndarray,
    scratch: np.ndarray,
    results: np.ndarray,
    features: np.ndarray,
    start: int,
    count: int,
) -> None:
    window = len(neighbours)
    weights, masses = pointer(scratch, 0), pointer(scratch, window * WIDTH)
    summary = pointer(masses, window * WIDTH)
    for first in range(0, count, WIDTH):
        table = pointer(candidates, first // WIDTH % len(candidates) * window * _LINE)
        _propose(inputs, pointer(queries, first), queries.shape[1], side, neighbours, table)
        top = _weigh(network, window, table, pointer(summary, RESULT_FEATURES * WIDTH), weights)
        result = _heaviest_cluster(window, table, weights, masses, summary)
        store(summary, _TOP_SCORE * WIDTH, squash(top, 8))
        lanes.store_some(results, start + first, result, count - first)
        for feature in range(RESULT_FEATURES):
            level = clamp(
                load(summary, feature * WIDTH) * (2 * CUE_STEPS) + (CUE_ZERO + 0.5), 0, 255
            )
            place = feature * len(results) + start + first
            lanes.store_some(features, place, lanes.convert(level, np.uint8), count - first)


_PROPOSAL = NEIGHBOUR_FEATURES * WIDTH  # where a neighbour's line of the table holds its proposal
_LINE = _PROPOSAL + WIDTH


@inline
def _propose(
    inputs: _MedianInputs, queries: Any, stride: int, side: int, neighbours: np.ndarray, table: Any
) -> None:
    """Write each neighbour's features and proposal."""
    rows, columns, labels = inputs.costs.shape
    (height, width), block, nodes = inputs.right_colour.shape, inputs.block, inputs.nodes
    site_row, site_column = (
        lanes.load_raw(queries, _ROW * stride, WIDTH),
        lanes.load_raw(queries, _COLUMN * stride, WIDTH),
    )
    y = (floats(site_row) + 0.5) * (side / block) - 0.5
    x = (floats(site_column) + 0.5) * (side / block) - 0.5
    own_row, own_column = nearest_index(y, rows), nearest_index(x, columns)
    pixel_x = floats(lanes.minimum(site_column * side + side // 2, width - 1))
    line_start = lanes.minimum(site_row * side + side // 2, height - 1) * width
    for neighbour in range(len(neighbours)):
        row = clamp(own_row + at(neighbours, 2 * neighbour), 0, rows - 1)
        column = clamp(own_column + at(neighbours, 2 * neighbour + 1), 0, columns - 1)
        node, dy, dx = row * columns + column, y - floats(row), x - floats(column)
        disparity, logit, slope_x, slope_y, theirs = _node_values(inputs, node)
        slant = slope_x * dx + slope_y * dy
        proposal, line = disparity + slant, pointer(table, neighbour * _LINE)
        store(line, _PROPOSAL, proposal)
        change = proposal - load(table, _PROPOSAL)

        label = nearest_index(proposal - load(queries, _ORIGIN * stride), labels)
        cost = floats(gather(inputs.costs, (own_row * columns + own_column) * labels + label))
        match = pixel_x - proposal
        seen = lanes.select((match > -0.5) & (match < width - 0.5), splat(1), 0)
        right_node = own_row * columns + nearest_index(x - proposal / block, columns)
        gap = (
            gather(pointer(nodes, _RIGHT_DISPARITY * rows * columns), right_node) - proposal
        ) * seen
        there = gather(inputs.right_colour, line_start + nearest_index(match, width))
        store(
            line,
            _COLOUR_DIFFERENCE * WIDTH,
            squash(colour_gap(theirs, lanes.load_raw(queries, _COLOUR * stride, WIDTH)), 16),
        )
        store(line, _CONFIDENCE * WIDTH, squash(logit, 3))
        store(line, _CHANGE * WIDTH, squash(change, 4))
        store(line, _CHANGE_SIZE * WIDTH, squash(magnitude(change), 1))
        store(line, _EXCESS_COST * WIDTH, squash(cost - load(queries, _BEST_COST * stride), 16))
        store(line, _SIGNED_LEFT_RIGHT_ERROR * WIDTH, squash(gap, 4))
        store(line, LEFT_RIGHT_ERROR * WIDTH, squash(magnitude(gap), 1))
        store(line, OUT_OF_VIEW * WIDTH, 1 - seen)
        mismatch = colour_gap(there, lanes.load_raw(queries, _PIXEL_COLOUR * stride, WIDTH))
        store(line, _PHOTOMETRIC_ERROR * WIDTH, squash(mismatch, 16) * seen)
        store(line, _SLANT * WIDTH, squash(magnitude(slant), 1))
        store(line, _DISTANCE * WIDTH, squash(dx * dx + dy * dy, 1))


@inline
def _node_values(inputs: _MedianInputs, node: Any) -> Any:
    """Return the `Surface` and the colour at some nodes. A run of neighbours needs no gathers."""
    size, first = inputs.node_colour.size, lanes.lane(node, 0)
    disparity, logit = (
        pointer(inputs.nodes, _DISPARITY * size),
        pointer(inputs.nodes, _LOGIT * size),
    )
    across, down = pointer(inputs.nodes, _SLOPE_X * size), pointer(inputs.nodes, _SLOPE_Y * size)
    if lanes.count_true(node == lanes.convert(lanes.ramp(), np.int32) + first) == WIDTH:
        colour = lanes.load_raw(inputs.node_colour, first, WIDTH)
        return (
            load(disparity, first),
            load(logit, first),
            load(across, first),
            load(down, first),
            colour,
        )
    colour = gather(inputs.node_colour, node)
    return (
        gather(disparity, node),
        gather(logit, node),
        gather(across, node),
        gather(down, node),
        colour,
    )


@inline
def _weigh(network: np.ndarray, neighbours: int, table: Any, shared: Any, weights: Any) -> Any:
    """Write the softmax of the neighbours' scores, and return the highest score."""
    units, zero = network.shape[1], splat(0)
    for unit in range(0, units, GROUP):
        column = pointer(network, NEIGHBOUR_FEATURES * units + unit)
        sums = weigh_inputs((zero, zero, zero, zero), table, NEIGHBOUR_FEATURES, column, units)
        for member in range(GROUP):
            store(shared, (unit + member) * WIDTH, sums[member])
    top, total = splat(-np.inf), zero
    for neighbour in range(neighbours):
        score, line = zero, pointer(table, neighbour * _LINE)
        for unit in range(0, units, GROUP):
            bias = pointer(network, (2 * NEIGHBOUR_FEATURES + neighbour) * units + unit)
            row, out = pointer(shared, unit * WIDTH), pointer(network, network.size - units + unit)
            a, b = load(row, 0) + bias[0], load(row, WIDTH) + bias[1]
            c, d = load(row, 2 * WIDTH) + bias[2], load(row, 3 * WIDTH) + bias[3]
            a, b, c, d = weigh_inputs(
                (a, b, c, d), line, NEIGHBOUR_FEATURES, pointer(network, unit), units
            )
            score += maximum(a, 0) * out[0] + maximum(b, 0) * out[1]
            score += maximum(c, 0) * out[2] + maximum(d, 0) * out[3]
        store(weights, neighbour * WIDTH, score)
        top = maximum(top, score)
    for place in range(0, neighbours * WIDTH, WIDTH):
        store(weights, place, lanes.exp(load(weights, place) - top))
        total += load(weights, place)
    for place in range(0, neighbours * WIDTH, WIDTH):
        store(weights, place, load(weights, place) / total)
    return top


@inline
def _support(proposal: Any, centre: Any) -> Any:
    gap = proposal - centre
    return maximum(1 - gap * gap * (1 / CLUSTER_WIDTH**2), 0)


@inline
def _heaviest_cluster(neighbours: int, table: Any, weights: Any, masses: Any, summary: Any) -> Any:
    """Return the mean of the heaviest cluster, and write the features that describe it."""
    centre, heaviest = load(table, _PROPOSAL), splat(0)
    for neighbour in range(neighbours):
        store(masses, neighbour * WIDTH, load(weights, neighbour * WIDTH))
    for neighbour in range(neighbours):
        proposal, weight = (
            load(table, neighbour * _LINE + _PROPOSAL),
            load(weights, neighbour * WIDTH),
        )
        mass = load(masses, neighbour * WIDTH)
        for other in range(neighbour + 1, neighbours):  # support is mutual
            support = _support(load(table, other * _LINE + _PROPOSAL), proposal)
            mass += support * load(weights, other * WIDTH)
            store(masses, other * WIDTH, load(masses, other * WIDTH) + support * weight)
        centre = lanes.select(mass > heaviest, proposal, centre)
        heaviest = maximum(mass, heaviest)
    shift = spread = purity = splat(0)
    for neighbour in range(neighbours):
        proposal = load(table, neighbour * _LINE + _PROPOSAL)
        share = _support(proposal, centre) * load(weights, neighbour * WIDTH) / heaviest
        store(weights, neighbour * WIDTH, share)
        shift += share * (proposal - centre)
        spread += share * magnitude(proposal - centre)
        purity += share * share
    for feature in range(0, _PROPOSAL, WIDTH):
        mean = splat(0)
        for neighbour in range(neighbours):
            mean += load(table, neighbour * _LINE + feature) * load(weights, neighbour * WIDTH)
        store(summary, feature, mean)
    store(summary, _MASS * WIDTH, heaviest)
    store(summary, _MASS_LEFT * WIDTH, squash(maximum(1 - heaviest, 0), 0.05))
    store(summary, _SPREAD * WIDTH, spread)
    store(summary, _PURITY * WIDTH, purity)
    store(summary, _OWN_CONFIDENCE * WIDTH, load(table, _CONFIDENCE * WIDTH))
    return centre + shift
