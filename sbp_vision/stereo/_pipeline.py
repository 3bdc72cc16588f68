"""The census pipeline on one band of rows: solve both views, then judge, fill, vote and smooth."""

from dataclasses import dataclass

import numpy as np

from .._runtime import lanes
from .._runtime.jit import kernel
from .._runtime.lanes import WIDTH, load_guarded
from .._runtime.networks.perceptron import evaluate, network
from .._runtime.threads import run_split
from ..inference import BP, SBP, solve
from ._bands import Maps
from ._constants import MODELS, CensusModel, fitted_block
from ._matching.census import census_mrf, describe
from ._matching.readout import Reading, read_out
from ._refinement.confidence import trust_cues
from ._refinement.surface import (
    Surface,
    fill_background,
    fit_slopes,
    probability,
    smooth,
    to_pixels,
)
from ._refinement.vote import Evidence, Places, vote, vote_weights
from ._survey.search import Search
from ._survey.views import PIXEL_GRAIN, Views
from ._vectors import clamp, counting, floats, nearest_index
from ._weights import fitted_weights

#: Log-odds above which a node away from depth edges needs no vote.
_SURE = 3.0
#: This round, where a recipe has it, takes in the sure nodes too, and so averages out their noise.
_GENERAL_VOTE = "nodes2"
#: Pixels off a node's plane from which a neighbour lies across a depth edge.
_EDGE = 1.0
#: Pixels by which the two views may differ on a valid match.
_AGREEMENT = 1.5


@dataclass(frozen=True)
class Recipe:
    """Everything that decides a result, but for the views and the range."""

    block: int  # pixels along the side of a node
    rounds: int  # of votes among the nodes
    model: CensusModel
    weights: dict[str, np.ndarray]  # of the networks
    solver: BP | SBP
    workers: int


def census_recipe(block: int, solver: BP | SBP, workers: int) -> Recipe:
    fitted = fitted_block(block)
    weights = fitted_weights(fitted)
    rounds = sum(name.startswith("nodes") and name.endswith(".voters") for name in weights)
    return Recipe(block, rounds, MODELS[fitted], weights, solver, workers)


def match_census(views: Views, search: Search, recipe: Recipe) -> Maps:
    left, right, evidence = solve_views(views, search, recipe)
    surface = first_surface(left, judge(left, right, recipe), recipe)
    for index in range(recipe.rounds):
        surface = vote_on_nodes(surface, evidence, f"nodes{index}", recipe)
    disparity, trust = vote_on_pixels(surface, evidence, recipe)
    return finish(disparity, trust, evidence, views, recipe.workers)


def solve_views(views: Views, search: Search, recipe: Recipe) -> tuple[Reading, Reading, Evidence]:
    """Solve the MRF of each view in turn, so that one volume of beliefs is alive at a time."""
    model, workers = recipe.model, recipe.workers
    pair = tuple(describe(view, recipe.block, model, workers) for view in views)

    def solved(from_left: bool) -> tuple[Reading, np.ndarray]:
        mrf = census_mrf((pair[0], pair[1]), search, model, workers, from_left)
        solution = solve(mrf, recipe.solver, workers=workers)
        return read_out(solution, mrf.costs, search.low, workers), mrf.costs

    right = solved(False)[0]
    left, costs = solved(True)
    colours = views.left.colour, views.right.colour
    evidence = Evidence(costs, pair[0].colour, right.disparity, *colours, search.low, recipe.block)
    return left, right, evidence


def judge(left: Reading, right: Reading, recipe: Recipe) -> np.ndarray:
    """Return the log-odds that each of the left view's nodes is right."""
    return evaluate(network(recipe.weights, "trust"), trust_cues(left, right, recipe.block))


def first_surface(left: Reading, trust: np.ndarray, recipe: Recipe) -> Surface:
    level = np.zeros_like(trust)
    surface = Surface(left.disparity, trust, level, level)
    surface = fit_slopes(surface, recipe.block, recipe.model, recipe.workers)
    fill_background(surface)
    return smooth(surface, recipe.block, recipe.model, recipe.workers)


def node_places(surface: Surface, evidence: Evidence, name: str) -> Places:
    """Return the nodes that are distrusted or at a depth edge, with copies of the maps."""
    sure = np.inf if name == _GENERAL_VOTE else _SURE
    cells = np.flatnonzero(_at_edges(surface) | (surface.trust < sure)).astype(np.int32)
    maps = surface.disparity.copy(), surface.trust.copy()
    return Places(cells, evidence.block, evidence.node_colour, *maps)


def vote_on_nodes(surface: Surface, evidence: Evidence, name: str, recipe: Recipe) -> Surface:
    places = node_places(surface, evidence, name)
    vote(surface, evidence, vote_weights(recipe.weights, name), places, recipe.workers)
    surface = surface._replace(disparity=places.disparity, trust=places.trust)
    return fit_slopes(surface, recipe.block, recipe.model, recipe.workers)


def pixel_places(surface: Surface, evidence: Evidence, workers: int) -> Places:
    """Return the pixels of the nodes at depth edges, with maps of all pixels."""
    (height, width), block = evidence.left_colour.shape, evidence.block
    rows, columns = np.nonzero(_at_edges(surface))
    within = np.arange(block, dtype=np.int32)
    y = np.minimum(rows.astype(np.int32) * block + within[:, None], height - 1)
    x = np.minimum(columns.astype(np.int32) * block + within[:, None], width - 1)
    cells = (y[:, None] * width + x).ravel()
    return Places(
        cells, 1, evidence.left_colour, *to_pixels(surface, block, (height, width), workers)
    )


def vote_on_pixels(
    surface: Surface, evidence: Evidence, recipe: Recipe
) -> tuple[np.ndarray, np.ndarray]:
    places = pixel_places(surface, evidence, recipe.workers)
    vote(surface, evidence, vote_weights(recipe.weights, "pixels"), places, recipe.workers)
    return places.disparity, places.trust


def finish(
    disparity: np.ndarray, trust: np.ndarray, evidence: Evidence, views: Views, workers: int
) -> Maps:
    """Clip to the range, turn log-odds into probabilities, and check against the right view."""
    maps = Maps(disparity, trust, np.empty(disparity.shape, bool))

    def job(start: int, stop: int) -> None:
        _finish(evidence, start, stop, maps._replace(valid=maps.valid.view(np.uint8)))

    run_split(job, len(disparity), workers, -(-PIXEL_GRAIN // disparity.shape[1]))
    if views.left.missing is not None:
        maps.valid[views.left.missing] = False
    return maps


def _at_edges(surface: Surface) -> np.ndarray:
    """Return the nodes whose plane misses one of their four neighbours."""
    disparity, edges = surface.disparity, np.zeros(surface.disparity.shape, bool)
    for flags, level, slope in (
        (edges, disparity, surface.slope_x),
        (edges.T, disparity.T, surface.slope_y.T),
    ):
        steps = abs(level[:, 1:] - level[:, :-1] - slope[:, 1:]) > _EDGE
        flags[:, 1:] |= steps
        flags[:, :-1] |= steps
    return edges


@kernel
def _finish(evidence: Evidence, start: int, stop: int, maps: Maps) -> None:
    width, (_, columns, labels) = maps.disparity.shape[1], evidence.costs.shape
    for y in range(start, stop):
        for x in range(0, width, WIDTH):
            at = y * width + x
            disparity = clamp(
                load_guarded(maps.disparity, at), evidence.low, evidence.low + labels - 1
            )
            match = floats(counting(x, width - 1)) - disparity
            node = nearest_index((match + 0.5) / evidence.block - 0.5, columns)
            gap = (
                lanes.gather(evidence.right_disparity, node + y // evidence.block * columns)
                - disparity
            )
            valid = (lanes.magnitude(gap) <= _AGREEMENT) & (match > -0.5) & (match < width - 0.5)
            confidence = probability(load_guarded(maps.confidence, at))
            lanes.store_some(maps.disparity, at, disparity, width - x)
            lanes.store_some(maps.confidence, at, confidence, width - x)
            lanes.store_some(maps.valid, at, lanes.convert(valid, np.uint8), width - x)
