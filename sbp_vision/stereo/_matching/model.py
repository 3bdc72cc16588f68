"""The census model: build the MRF of each view from its cost volume, and solve both."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from ..._runtime.networks.perceptron import evaluate
from ...inference import solve
from ...mrf import GridMRF, TwoStepPotts
from .._config import MatcherConfig
from .._constants import COST_UNIT, DISCONTINUITY_COST
from .._disparity_range import DisparityRange
from .._no_data import mask_cost_volume, missing_blocks
from .._views import View, Views
from .census import Descriptors, LabelWindows, census_cost_volume, compute_descriptors
from .embeddings import add_embedding_costs, learned_embeddings
from .potentials import potential_features
from .probes import PROBE_STRIDE, Probes, find_slants, match_probes, slant_support
from .readout import read_out
from .results import NodeMaps, PredictedPotentials, SolvedViews
from .slants import (
    ON_PLANE,
    SLANT_LABELS,
    Slant,
    SlantLayout,
    fold_slant,
    insert_slant,
    layout_of,
    read_slant,
    sheared_descriptors,
)
from .terms import ACROSS, DOWN, LEARNED, OUT_OF_VIEW_COST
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
    pair: list[Descriptors], side: int, centres: np.ndarray, config: MatcherConfig
) -> PredictedPotentials:
    """`centres` are the likely disparities of the view's probes."""
    own = pair[side]
    features = potential_features(own, pair[1 - side], centres, side == 0)
    terms = evaluate(config.networks["potentials"], features, probabilities=True)
    if own.missing is not None:  # such a node has no data term, so its neighbours decide
        missing = missing_blocks(own.missing, own.block)
        terms[:ACROSS, missing] = terms[LEARNED:, missing] = 0
    return PredictedPotentials(features, terms)


def cost_volume(
    pair: list[Descriptors],
    side: int,
    windows: LabelWindows,
    terms: np.ndarray,
    workers: int,
    slants: int = 0,
) -> np.ndarray:
    """Return the costs of the left (0) or right (1) view, with room for the labels of `slants`."""
    own, other, origins, spare = pair[side], pair[1 - side], windows.origins, slants * SLANT_LABELS
    costs = census_cost_volume(own, other, windows, terms, side == 0, workers, spare=spare)
    if own.embeddings is not None and other.embeddings is not None:
        embeddings = own.embeddings, other.embeddings
        add_embedding_costs(costs, embeddings, origins, terms[LEARNED], side == 0, workers)
    if other.missing is not None:
        out_of_view = (255 * terms[OUT_OF_VIEW_COST]).astype(np.uint8)
        mask_cost_volume(costs, origins, out_of_view, other.missing, own.block, side == 0)
    return costs


def slant_costs(
    pair: list[Descriptors],
    side: int,
    other_view: View,
    slant: Slant,
    rows: slice,
    terms: np.ndarray,
    workers: int,
) -> np.ndarray:
    """Return the costs of a slant's labels in some rows of nodes."""
    own, other, from_left = pair[side], pair[1 - side], side == 0
    sheared = sheared_descriptors(other_view, other, slant, rows, from_left)
    terms = np.ascontiguousarray(terms[:, rows])
    windows = LabelWindows(np.full(terms.shape[1:], -ON_PLANE, np.int32), SLANT_LABELS)
    costs = census_cost_volume(
        own, sheared, windows, terms, from_left, workers, corner=(rows.start, 0)
    )
    if own.embeddings is not None and other.embeddings is not None:
        # The embeddings tolerate a slant, so their costs are only interpolated to its labels.
        embeddings = own.embeddings[rows], other.embeddings[rows]
        first = slant.at_nodes(rows, costs.shape[1], own.block) - ON_PLANE
        below = np.floor(first)
        for origins, share in (below, 1 - (first - below)), (below + 1, first - below):
            weights = terms[LEARNED] * share
            add_embedding_costs(
                costs, embeddings, origins.astype(np.int32), weights, from_left, workers
            )
    if sheared.missing is not None:
        out_of_view = (255 * terms[OUT_OF_VIEW_COST]).astype(np.uint8)
        mask_cost_volume(costs, windows.origins, out_of_view, sheared.missing, own.block, from_left)
    return costs


def census_mrf(
    costs: np.ndarray, origins: np.ndarray, terms: np.ndarray, config: MatcherConfig
) -> GridMRF:
    """Return a view's MRF, with a node for each block of pixels."""
    near = DISCONTINUITY_COST / (1 + np.exp(-config.networks.tables["smoothness.near"].item()))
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


class _SolvedView(NamedTuple):
    maps: NodeMaps
    slopes: np.ndarray
    costs: np.ndarray


def solve_views(
    views: Views, search: DisparityRange, config: MatcherConfig, coarse: CoarseResult | None = None
) -> SolvedViews:
    """Solve both views' MRFs. With a `coarse` result, that holds the slants already."""
    block, workers = config.quality.block, config.workers
    pair = describe_views(views, block, config)
    config.release_memory()
    windows = [
        find_windows(pair, side, coarse, search, workers) if coarse else whole_range(view, search)
        for side, view in enumerate(pair)
    ]
    slants: list[Slant] = []
    probes: dict[int, Probes] = {}
    high_pass: dict[int, np.ndarray] = {}

    def predicted(side: int) -> PredictedPotentials:
        if coarse:
            centres = (
                windows[side].origins[::PROBE_STRIDE, ::PROBE_STRIDE] + windows[side].labels // 2
            )
        else:
            probes[side] = match_probes(pair[side], pair[1 - side], windows[side], side == 0)
            centres = probes[side].along_rows
            if side == 0:
                slants.extend(find_slants(probes[0], config.quality.slants))
        if side == 1:  # which has no slants to find, and so has the time
            high_pass.update(
                enumerate(view.grey - cv2.blur(view.grey, _HIGH_PASS) for view in views)
            )
        return predict_potentials(pair, side, centres, config)

    def solved(side: int, workers: int) -> _SolvedView:
        own = [slant.seen_from_right() if side else slant for slant in slants]
        terms, origins = potentials[side].terms, windows[side].origins
        costs = cost_volume(pair, side, windows[side], terms, workers, len(own))
        layouts = []
        for index, slant in enumerate(own):
            support = slant_support(probes[side], slant, origins.shape)
            layouts.append(layout := layout_of(slant, index, search, support, block, side == 0))
            rows = slice(layout.top, layout.bottom)
            band = slant_costs(pair, side, views[1 - side], slant, rows, terms, workers)
            insert_slant(band, layout, terms, support, views.shape[1], costs)
        if coarse:
            add_coarse_prior(costs, windows[side], coarse.disparity[side], coarse.factor)
        mrf = census_mrf(costs, origins, terms, config)
        solution = solve(mrf, config.solver, workers=workers, copy=False)
        return _without_slants(read_out(solution, costs, origins, workers), costs, layouts, side)

    potentials = config.for_each_view(predicted)
    if config.quality.views_at_once == 2 and not config.saves_memory:
        left, (right, *_) = config.for_each_view(lambda side: solved(side, config.workers_per_view))
    else:
        right = solved(1, workers).maps
        config.release_memory()
        left = solved(0, workers)
    return SolvedViews(
        views,
        block,
        left.maps,
        right,
        left.slopes,
        left.costs,
        windows[0].origins,
        pair[0].colour,
        potentials[0],
        (high_pass[0], high_pass[1]),
    )


def _without_slants(
    maps: NodeMaps, costs: np.ndarray, layouts: Sequence[SlantLayout], side: int
) -> _SolvedView:
    """Turn slanted labels into disparities and slopes. Only the left's costs are used again."""
    slopes, disparity = np.zeros((2, *costs.shape[:2]), np.float32), maps.disparity.copy()
    for layout in layouts:
        read_slant(maps.disparity - layout.low, layout, disparity, slopes)
        if side == 0:
            fold_slant(costs, layout)
    return _SolvedView(maps._replace(disparity=disparity), slopes, costs)
