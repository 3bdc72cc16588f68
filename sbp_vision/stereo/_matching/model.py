"""The census model: the MRF of each view, and what solving both leaves for the later stages."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._runtime.networks.perceptron import evaluate
from ...inference import solve
from ...mrf import GridMRF, TwoStepPotts
from .._constants import COST_UNIT, STRONGEST_STEP
from .._recipe import Recipe
from .._survey.search import Search
from .._survey.views import Views
from .census import SCALES, Described, LabelWindows, census_costs, describe
from .features import add_feature_costs, learned_features
from .guide import GUIDE_CUES, guide_cues
from .readout import NodeMaps, read_out
from .windows import Coarse, find_windows, pull_toward

#: The guide's outputs: the shares of `census_costs`, and then these.
ACROSS, DOWN, LEARNED = range(len(SCALES) + 1, len(SCALES) + 4)


class TermGuide(NamedTuple):
    cues: np.ndarray
    terms: np.ndarray  # [outputs, h, w], from 0 to 1

    @property
    def brightness(self) -> np.ndarray:
        return self.cues[GUIDE_CUES - 1]


@dataclass(frozen=True)
class Solved:
    """Both views' readings, and the left view's model."""

    views: Views
    block: int
    left: NodeMaps
    right: NodeMaps
    costs: np.ndarray
    origins: np.ndarray
    colour: np.ndarray  # of the nodes, packed
    guide: TermGuide


def describe_views(views: Views, block: int, recipe: Recipe) -> list[Described]:
    def described(side: int) -> Described:
        census = describe(views[side], block)
        if not recipe.quality.learned_features:
            return census
        network, workers = recipe.networks.features, -(-recipe.workers // 2)
        return census._replace(features=learned_features(views[side], network, workers))

    return recipe.for_each_view(described)


def whole_range(view: Described, search: Search) -> LabelWindows:
    return LabelWindows(np.full(view.colour.shape, search.low, np.int32), search.labels)


def find_guide(
    pair: list[Described], side: int, windows: LabelWindows, recipe: Recipe
) -> TermGuide:
    own = pair[side]
    cues = guide_cues(own, pair[1 - side], windows, side == 0)
    terms = evaluate(recipe.networks["guide"], cues, probabilities=True)
    if own.missing is not None:  # such a node has no costs, and takes after its neighbours
        terms[:ACROSS, own.missing] = terms[LEARNED:, own.missing] = 0
    return TermGuide(cues, terms)


def census_mrf(
    pair: list[Described], side: int, windows: LabelWindows, guide: TermGuide, recipe: Recipe
) -> GridMRF:
    """Return the MRF of the left (0) or right (1) view, with a node for each block of pixels."""
    own, other, terms, origins = pair[side], pair[1 - side], guide.terms, windows.origins
    costs = census_costs(own, other, windows, terms, side == 0, recipe.workers)
    if own.features is not None and other.features is not None:
        features = own.features, other.features
        add_feature_costs(costs, features, origins, terms[LEARNED], side == 0, recipe.workers)
    near = STRONGEST_STEP / (1 + np.exp(-recipe.networks.tables["step.near"].item()))
    shifts = None
    if origins.min() < origins.max():
        shifts = origins[:, :-1] - origins[:, 1:], origins[:-1] - origins[1:]
    return GridMRF(
        costs,
        TwoStepPotts(float(near), STRONGEST_STEP),
        weights=(terms[ACROSS, :, :-1], terms[DOWN, :-1]),
        shifts=shifts,
        cost_unit=COST_UNIT,
    )


def solve_views(
    views: Views, search: Search, recipe: Recipe, coarse: Coarse | None = None
) -> Solved:
    block, workers = recipe.quality.block, recipe.workers
    pair = describe_views(views, block, recipe)
    windows = [
        find_windows(pair, side, coarse, search, workers) if coarse else whole_range(view, search)
        for side, view in enumerate(pair)
    ]

    def guided(side: int) -> TermGuide:
        return find_guide(pair, side, windows[side], recipe)

    def solved(side: int, guide: TermGuide, workers: int) -> tuple[NodeMaps, np.ndarray, TermGuide]:
        mrf = census_mrf(pair, side, windows[side], guide, replace(recipe, workers=workers))
        if coarse:
            pull_toward(mrf.costs, windows[side], coarse.disparity[side], coarse.factor)
        solution = solve(mrf, recipe.solver, workers=workers)
        return read_out(solution, mrf.costs, windows[side].origins, workers), mrf.costs, guide

    if recipe.quality.views_at_once == 2:
        each = -(-workers // 2)
        (left, costs, guide), (right, *_) = recipe.for_each_view(
            lambda side: solved(side, guided(side), each)
        )
    else:
        guides = recipe.for_each_view(guided)
        right = solved(1, guides[1], workers)[0]
        left, costs, guide = solved(0, guides[0], workers)
    return Solved(views, block, left, right, costs, windows[0].origins, pair[0].colour, guide)
