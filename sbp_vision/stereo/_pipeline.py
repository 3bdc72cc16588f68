"""The census pipeline on one band of rows: solve both views, then refine the surface in rounds."""

from typing import NamedTuple

import numpy as np

from .._runtime.lanes import WIDTH
from .._runtime.networks.perceptron import CUE_STEPS, CUE_ZERO, evaluate
from ._bands import Maps
from ._constants import PlaneRound, VoteRound
from ._matching.model import Solved, solve_views
from ._matching.windows import Coarse
from ._planes.choice import choose_planes, plane_cues
from ._planes.merge import merge_cues, merged, planar_surface
from ._planes.proposals import propose_planes
from ._recipe import Recipe
from ._refinement.confidence import CONTEXT_CUES, confidence, trust_cues
from ._refinement.cues import probability, right_nodes
from ._refinement.subpixel import polished
from ._refinement.surface import (
    Surface,
    at_edges,
    fill_background,
    fit_slopes,
    repeated,
    to_pixels,
)
from ._refinement.vote import DISCORD, UNSEEN, Places, VoteCount, vote
from ._survey.search import Search
from ._survey.views import Views

#: Pixels by which the two views may differ on a valid match.
_AGREEMENT = 1.5

#: Log-odds below which a node of a large frame may give way to the coarse result.
_FALLS_BACK = 1.0

_ROOM, _SHORT_RANGE = 8, 56  # labels


class Draft(NamedTuple):
    """The surface so far, and what the rounds test it against."""

    surface: Surface
    solved: Solved
    context: np.ndarray  # bytes [CONTEXT_CUES, h, w]


def match_census(views: Views, search: Search, recipe: Recipe, coarse: Coarse | None) -> Maps:
    """Match a band. On a large frame the `coarse` result stands in for the rounds of planes."""
    draft = first_draft(solve_views(views, with_room(search), recipe, coarse), recipe)
    for stage in recipe.quality.rounds:
        if coarse is None or isinstance(stage, VoteRound):
            draft = next_draft(draft, stage, recipe)
        if coarse is not None and stage is recipe.quality.rounds[0]:
            draft = draft._replace(surface=_fallen_back(draft.surface, coarse))
    maps = finish(draft, recipe)
    np.clip(maps.disparity, *search, out=maps.disparity)
    return maps


def with_room(search: Search) -> Search:
    """Widen a range, because its ends repel the marginals of a blank surface that lies near them.

    A long range gets only the labels that fill its last vector, which cost nothing.
    """
    room = _ROOM if search.labels <= _SHORT_RANGE else min(-search.labels % WIDTH, _ROOM)
    return Search(search.low - room // 2, search.high + room - room // 2)


def _fallen_back(surface: Surface, coarse: Coarse) -> Surface:
    """Return the surface with the coarse result wherever that is likelier and differs."""
    disparity = coarse.disparity[0]
    differs = abs(disparity - surface.disparity) > coarse.factor / 2
    taken = (
        differs & (surface.trust < _FALLS_BACK) & (coarse.confidence > probability(surface.trust))
    )
    rest = (np.where(taken, np.float32(0), old) for old in surface[1:])
    return Surface(np.where(taken, disparity, surface.disparity), *rest)


def first_draft(solved: Solved, recipe: Recipe) -> Draft:
    """Judge each node, give it a small plane, and fill the distrusted from the background."""
    cues = trust_cues(solved)
    (trust,) = evaluate(recipe.networks["trust"], cues, recipe.workers)
    level = np.zeros_like(trust)
    surface = Surface(solved.left.disparity, trust, level, level)
    surface = fit_slopes(surface, solved.block, recipe.workers)
    fill_background(surface)
    surface = polished(surface, solved.views, solved.block, recipe.workers)
    return Draft(surface, solved, cues[:CONTEXT_CUES].copy())


def next_draft(draft: Draft, stage: VoteRound | PlaneRound, recipe: Recipe) -> Draft:
    if isinstance(stage, PlaneRound):
        planar, cues = planes_for(draft, stage, recipe)
        verdict = evaluate(recipe.networks[f"{stage.name}.merge"], cues, recipe.workers)
        return draft._replace(surface=merged(draft.surface, planar, verdict))
    places = doubtful_nodes(draft, stage)
    tally, odds = judged_vote(draft, places, stage.name, recipe)
    disparity, trust = draft.surface.disparity.copy(), draft.surface.trust.copy()
    nodes = places.rows * np.intp(trust.shape[1]) + places.columns
    disparity.ravel()[nodes], trust.ravel()[nodes] = tally.disparity, odds
    surface = draft.surface._replace(disparity=disparity, trust=trust)
    surface = fit_slopes(surface, draft.solved.block, recipe.workers)
    if stage.polishes:
        surface = polished(surface, draft.solved.views, draft.solved.block, recipe.workers)
    return draft._replace(surface=surface)


def planes_for(draft: Draft, stage: PlaneRound, recipe: Recipe) -> tuple[Surface, np.ndarray]:
    """Return a surface of planes, and the cues that compare it with the draft's."""
    surface, solved, context = draft
    planes = propose_planes(surface, solved.guide.brightness, stage.planes, recipe.workers)
    cues = plane_cues(surface, solved, planes, stage.cell, recipe.workers)
    choice = choose_planes(cues, planes, stage, recipe)
    planar = planar_surface(planes, choice, stage.cell, surface)
    return planar, merge_cues(surface, planar, choice, stage.cell, solved, context)


def doubtful_nodes(draft: Draft, stage: VoteRound) -> Places:
    chosen = at_edges(draft.surface) | (draft.surface.trust < stage.sure)
    return Places(*_rows_and_columns(chosen), draft.solved.block)


def edge_pixels(draft: Draft) -> Places:
    """Return the four quarters of each node at a depth edge."""
    side = draft.solved.block // 2
    height, width = (-(-length // side) for length in draft.solved.views.shape)
    rows, columns = _rows_and_columns(at_edges(draft.surface))
    down, across = np.indices((2, 2), np.int32).reshape(2, -1, 1)
    y, x = np.minimum(2 * rows + down, height - 1), np.minimum(2 * columns + across, width - 1)
    return Places(y.ravel(), x.ravel(), side)


def _rows_and_columns(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nodes = np.flatnonzero(chosen).astype(np.int32)
    rows = nodes // chosen.shape[1]
    return rows, nodes - rows * chosen.shape[1]


def judged_vote(
    draft: Draft, places: Places, name: str, recipe: Recipe
) -> tuple[VoteCount, np.ndarray]:
    """Return a vote's tally, and the log-odds that each winner is right."""
    networks, workers = recipe.networks, recipe.workers
    rules = networks.tables[f"{name}.voters"], networks.tables[f"{name}.weigh"]
    tally = vote(draft.surface, draft.solved, places, draft.context, rules, workers)
    return tally, evaluate(networks[f"{name}.judge"], tally.outcomes, workers)[0]


def finish(draft: Draft, recipe: Recipe) -> Maps:
    """Go from nodes to pixels, with a vote at depth edges, and check against the right view."""
    surface, solved, _ = draft
    shape, block = solved.views.shape, solved.block
    match, inside = right_nodes(solved, surface.disparity)
    agreed = abs(solved.right.disparity.take(match) - surface.disparity) <= _AGREEMENT
    maps = Maps(
        to_pixels(surface, block, shape),
        repeated(confidence(surface.trust, recipe.drift), block, shape),
        repeated((agreed & (inside > 0)).view(np.uint8), block, shape).view(bool),
    )
    places = edge_pixels(draft)
    tally, odds = judged_vote(draft, places, "pixels", recipe)
    down, across = np.indices((places.side,) * 2, np.int32).reshape(2, -1, 1)
    pixels = np.minimum(places.rows * places.side + down, shape[0] - 1) * np.intp(shape[1])
    pixels += np.minimum(places.columns * places.side + across, shape[1] - 1)
    limit = CUE_ZERO + 2 * CUE_STEPS * _AGREEMENT / (_AGREEMENT + 1)
    valid = (tally.outcomes[DISCORD] <= limit) & (tally.outcomes[UNSEEN] < CUE_ZERO + CUE_STEPS)
    voted = tally.disparity, confidence(odds, recipe.drift), valid
    for whole, part in zip(maps, voted, strict=True):
        whole.ravel()[pixels] = part
    if solved.views.left.missing is not None:
        maps.valid[solved.views.left.missing] = False
    return maps
