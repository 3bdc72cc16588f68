"""The census model: build the MRF of each view from its cost volume, and solve both."""

from dataclasses import replace

import cv2
import numpy as np

from ..._runtime.networks.perceptron import evaluate
from ...inference import solve
from ...mrf import GridMRF, TwoStepPotts
from .._config import MatcherConfig
from .._constants import COST_UNIT, DISCONTINUITY_COST
from .._disparity_range import DisparityRange
from .._no_data import mask_cost_volume, missing_blocks
from .._views import Views
from .census import Descriptors, LabelWindows, census_cost_volume, compute_descriptors
from .embeddings import add_embedding_costs, learned_embeddings
from .potentials import potential_features
from .readout import read_out
from .results import (
    ACROSS,
    DOWN,
    LEARNED,
    OUT_OF_VIEW_COST,
    NodeMaps,
    PredictedPotentials,
    SolvedViews,
)
from .windows import CoarseResult, add_coarse_prior, find_windows

_HIGH_PASS = 5, 5  # pixels; coarser structure varies with exposure and shading


def describe_views(views: Views, block: int, config: MatcherConfig) -> list[Descriptors]:
    def described(side: int) -> Descriptors:
        census = compute_descriptors(views[side], block)
        if not config.quality.learned_embeddings:
            return census
        network, workers = config.networks.embeddings, config.workers_per_view
        return census._replace(embeddings=learned_embeddings(views[side], network, workers))

    return config.for_each_view(described)


def whole_range(view: Descriptors, search: DisparityRange) -> LabelWindows:
    return LabelWindows(np.full(view.colour.shape, search.low, np.int32), search.labels)


def predict_potentials(
    pair: list[Descriptors], side: int, windows: LabelWindows, config: MatcherConfig
) -> PredictedPotentials:
    own = pair[side]
    features = potential_features(own, pair[1 - side], windows, side == 0)
    terms = evaluate(config.networks["guide"], features, probabilities=True)
    if own.missing is not None:  # such a node has no data term, so its neighbours decide
        missing = missing_blocks(own.missing, own.block)
        terms[:ACROSS, missing] = terms[LEARNED:, missing] = 0
    return PredictedPotentials(features, terms)


def census_mrf(
    pair: list[Descriptors],
    side: int,
    windows: LabelWindows,
    potentials: PredictedPotentials,
    config: MatcherConfig,
) -> GridMRF:
    """Return the MRF of the left (0) or right (1) view, with a node for each block of pixels."""
    own, other, terms, origins = pair[side], pair[1 - side], potentials.terms, windows.origins
    costs = census_cost_volume(own, other, windows, terms, side == 0, config.workers)
    if own.embeddings is not None and other.embeddings is not None:
        embeddings = own.embeddings, other.embeddings
        add_embedding_costs(costs, embeddings, origins, terms[LEARNED], side == 0, config.workers)
    if other.missing is not None:
        out_of_view = (255 * terms[OUT_OF_VIEW_COST]).astype(np.uint8)
        mask_cost_volume(costs, origins, out_of_view, other.missing, own.block, side == 0)
    near = DISCONTINUITY_COST / (1 + np.exp(-config.networks.tables["step.near"].item()))
    shifts = None
    if origins.min() < origins.max():
        shifts = origins[:, :-1] - origins[:, 1:], origins[:-1] - origins[1:]
    return GridMRF(
        costs,
        TwoStepPotts(float(near), DISCONTINUITY_COST),
        weights=(terms[ACROSS, :, :-1], terms[DOWN, :-1]),
        shifts=shifts,
        cost_unit=COST_UNIT,
    )


def solve_views(
    views: Views, search: DisparityRange, config: MatcherConfig, coarse: CoarseResult | None = None
) -> SolvedViews:
    block, workers = config.quality.block, config.workers
    pair = describe_views(views, block, config)
    config.release_memory()
    windows = [
        find_windows(pair, side, coarse, search, workers) if coarse else whole_range(view, search)
        for side, view in enumerate(pair)
    ]

    def predicted(side: int) -> PredictedPotentials:
        return predict_potentials(pair, side, windows[side], config)

    def solved(
        side: int, potentials: PredictedPotentials, workers: int
    ) -> tuple[NodeMaps, np.ndarray, PredictedPotentials]:
        mrf = census_mrf(pair, side, windows[side], potentials, replace(config, workers=workers))
        if coarse:
            add_coarse_prior(mrf.costs, windows[side], coarse.disparity[side], coarse.factor)
        solution = solve(mrf, config.solver, workers=workers, copy=False)
        return read_out(solution, mrf.costs, windows[side].origins, workers), mrf.costs, potentials

    if config.quality.views_at_once == 2 and not config.saves_memory:
        each = config.workers_per_view
        (left, costs, potentials), (right, *_) = config.for_each_view(
            lambda side: solved(side, predicted(side), each)
        )
    else:
        predictions = config.for_each_view(predicted)
        right = solved(1, predictions[1], workers)[0]
        config.release_memory()
        left, costs, potentials = solved(0, predictions[0], workers)
    first, second = (view.grey - cv2.blur(view.grey, _HIGH_PASS) for view in views)
    return SolvedViews(
        views,
        block,
        left,
        right,
        costs,
        windows[0].origins,
        pair[0].colour,
        potentials,
        (first, second),
    )
