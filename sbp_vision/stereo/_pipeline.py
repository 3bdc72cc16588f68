"""The census pipeline on one band of rows: solve both views, then refine the surface in rounds."""

from typing import NamedTuple

import numpy as np

from .._runtime.networks.perceptron import CUE_STEPS, CUE_ZERO, evaluate
from ._config import MatcherConfig
from ._constants import LEFT_RIGHT_TOLERANCE, MedianRound, PlaneRound
from ._disparity_range import DisparityRange
from ._maps import DisparityMaps
from ._matching.model import solve_views
from ._matching.results import SolvedViews
from ._matching.windows import CoarseResult
from ._no_data import lacks_data
from ._planes.choice import choose_planes, plane_features
from ._planes.merge import merge_features, merged, planar_surface
from ._planes.proposals import propose_planes
from ._refinement.confidence import CONTEXT_FEATURES, confidence, confidence_features, error_bound
from ._refinement.features import right_nodes, sigmoid
from ._refinement.subpixel import refine_subpixel
from ._refinement.surface import (
    Surface,
    at_edges,
    fill_background,
    fit_slopes,
)
from ._refinement.upsampling import to_pixels, write_sites
from ._refinement.weighted_median import (
    LEFT_RIGHT_ERROR,
    OUT_OF_VIEW,
    MedianResult,
    Sites,
    weighted_median,
)
from ._views import Views

#: Logit below which a node of a large frame may give way to the coarse result.
_FALLBACK_LOGIT = 1.0

_NO_DATA_LOGIT = -8.0

_PADDING = 3  # labels beyond each end of the range


class DisparityEstimate(NamedTuple):
    """The surface so far, and what the rounds test it against."""

    surface: Surface
    solved: SolvedViews
    context: np.ndarray  # bytes [CONTEXT_FEATURES, h, w]
    log_bound: np.ndarray  # the logarithm of each node's error bound, from its last network


def match_census(
    views: Views, search: DisparityRange, config: MatcherConfig, coarse: CoarseResult | None
) -> DisparityMaps:
    """Match a band. On a large frame the `coarse` result stands in for the rounds of planes."""
    estimate = initial_estimate(solve_views(views, padded_range(search), config, coarse), config)
    for stage in config.quality.rounds:
        config.release_memory()
        if coarse is None or isinstance(stage, MedianRound):
            estimate = refine_estimate(estimate, stage, config)
        if coarse is not None and stage is config.quality.rounds[0]:
            estimate = estimate._replace(surface=_with_coarse_fallback(estimate.surface, coarse))
    maps = finish(estimate, config)
    np.clip(maps.disparity, *search, out=maps.disparity)
    del estimate
    config.release_memory()
    return maps


def padded_range(search: DisparityRange) -> DisparityRange:
    """Widen a range, because its ends repel the marginals of a blank surface near them."""
    return DisparityRange(search.low - _PADDING, search.high + _PADDING)


def _with_coarse_fallback(surface: Surface, coarse: CoarseResult) -> Surface:
    """Return the surface with the coarse result wherever that is likelier and differs."""
    disparity = coarse.disparity[0]
    differs = abs(disparity - surface.disparity) > coarse.factor / 2
    taken = (
        differs & (surface.logit < _FALLBACK_LOGIT) & (coarse.confidence > sigmoid(surface.logit))
    )
    rest = (np.where(taken, np.float32(0), old) for old in surface[1:])
    return Surface(np.where(taken, disparity, surface.disparity), *rest)


def _discount_no_data(surface: Surface, solved: SolvedViews) -> Surface:
    """Take the confidence from nodes with no data, so that they sway no neighbour and no plane."""
    if any(view.missing is not None for view in solved.views):
        surface.logit[lacks_data(solved.views, surface.disparity, solved.block)] = _NO_DATA_LOGIT
    return surface


def initial_estimate(solved: SolvedViews, config: MatcherConfig) -> DisparityEstimate:
    """Give each node a confidence and a slant, and fill uncertain nodes from the background."""
    features = confidence_features(solved)
    logit, log_bound = evaluate(config.networks["confidence"], features, config.workers)
    surface = _discount_no_data(Surface(solved.left.disparity, logit, *solved.slopes), solved)
    surface = fit_slopes(surface, solved.block, config.workers)
    fill_background(surface)
    surface = refine_subpixel(surface, solved.high_pass, solved.block, config.workers)
    return DisparityEstimate(surface, solved, features[:CONTEXT_FEATURES].copy(), log_bound)


def refine_estimate(
    estimate: DisparityEstimate, stage: MedianRound | PlaneRound, config: MatcherConfig
) -> DisparityEstimate:
    if isinstance(stage, PlaneRound):
        planar, features = planes_for(estimate, stage, config)
        outputs = evaluate(config.networks[f"{stage.name}.merge"], features, config.workers)
        return estimate._replace(
            surface=_discount_no_data(merged(estimate.surface, planar, outputs), estimate.solved)
        )
    sites = uncertain_nodes(estimate, stage)
    median, (log_odds, log_bounds) = median_with_confidence(estimate, sites, stage.name, config)
    disparity, logit = estimate.surface.disparity.copy(), estimate.surface.logit.copy()
    nodes = sites.rows * np.intp(logit.shape[1]) + sites.columns
    disparity.ravel()[nodes], logit.ravel()[nodes] = median.disparity, log_odds
    log_bound = estimate.log_bound.copy()
    log_bound.ravel()[nodes] = log_bounds
    surface = _discount_no_data(
        estimate.surface._replace(disparity=disparity, logit=logit), estimate.solved
    )
    surface = fit_slopes(surface, estimate.solved.block, config.workers)
    if stage.refines_subpixel:
        surface = refine_subpixel(
            surface, estimate.solved.high_pass, estimate.solved.block, config.workers
        )
    return estimate._replace(surface=surface, log_bound=log_bound)


def planes_for(
    estimate: DisparityEstimate, stage: PlaneRound, config: MatcherConfig
) -> tuple[Surface, np.ndarray]:
    """Return a surface of planes, and the features that compare it with the estimate's."""
    surface, solved, context, _ = estimate
    planes = propose_planes(surface, solved.potentials.brightness, stage.planes, config.workers)
    features = plane_features(surface, solved, planes, stage.cell, config.workers)
    choice = choose_planes(features, planes, stage, config)
    planar = planar_surface(planes, choice, stage.cell, surface)
    return planar, merge_features(surface, planar, choice, stage.cell, solved, context)


def uncertain_nodes(estimate: DisparityEstimate, stage: MedianRound) -> Sites:
    chosen = at_edges(estimate.surface) | (estimate.surface.logit < stage.skip_above)
    return Sites(*_rows_and_columns(chosen), estimate.solved.block)


def edge_pixels(estimate: DisparityEstimate) -> Sites:
    """Return the four quarters of each node at a depth edge."""
    side = estimate.solved.block // 2
    height, width = (-(-length // side) for length in estimate.solved.views.shape)
    rows, columns = _rows_and_columns(at_edges(estimate.surface))
    down, across = np.indices((2, 2), np.int32).reshape(2, 1, -1)
    return Sites(
        np.minimum(2 * rows[:, None] + down, height - 1).ravel(),
        np.minimum(2 * columns[:, None] + across, width - 1).ravel(),
        side,
    )


def _rows_and_columns(chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    nodes = np.flatnonzero(chosen).astype(np.int32)
    rows = nodes // chosen.shape[1]
    return rows, nodes - rows * chosen.shape[1]


def median_with_confidence(
    estimate: DisparityEstimate, sites: Sites, name: str, config: MatcherConfig
) -> tuple[MedianResult, np.ndarray]:
    """Return the weighted median at each site, and its confidence logit and log error bound."""
    networks, workers = config.networks, config.workers
    parameters = networks.tables[f"{name}.neighbours"], networks.tables[f"{name}.weighting"]
    median = weighted_median(
        estimate.surface, estimate.solved, sites, estimate.context, parameters, workers
    )
    return median, evaluate(networks[f"{name}.confidence"], median.features, workers)


def finish(estimate: DisparityEstimate, config: MatcherConfig) -> DisparityMaps:
    """Upsample to pixels, filter at depth edges, and run the left-right consistency check."""
    surface, solved = estimate.surface, estimate.solved

    def outputs(disparity: np.ndarray, valid: np.ndarray, *logs: np.ndarray) -> DisparityMaps:
        (log_odds, log_bound), offset = logs, config.epipolar_error
        return DisparityMaps(
            disparity, confidence(log_odds, offset), valid, error_bound(log_bound, offset)
        )

    match, inside = right_nodes(solved, surface.disparity)
    consistent = abs(solved.right.disparity.take(match) - surface.disparity) <= LEFT_RIGHT_TOLERANCE
    nodes = outputs(surface.disparity, consistent & (inside > 0), surface.logit, estimate.log_bound)
    maps = to_pixels(nodes, surface, solved.block, solved.views.shape, config.workers)
    sites = edge_pixels(estimate)
    median, logs = median_with_confidence(estimate, sites, "pixels", config)
    limit = CUE_ZERO + 2 * CUE_STEPS * LEFT_RIGHT_TOLERANCE / (LEFT_RIGHT_TOLERANCE + 1)
    in_view = median.features[OUT_OF_VIEW] < CUE_ZERO + CUE_STEPS
    valid = (median.features[LEFT_RIGHT_ERROR] <= limit) & in_view
    write_sites(sites, outputs(median.disparity, valid, *logs), maps)
    return maps
