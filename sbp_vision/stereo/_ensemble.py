"""The multi-scale ensemble: match resized and flipped copies of a pair, and fuse the results.

An enlarged copy finds finer detail, and a shrunken one is robust to noise and reflections. On
textureless surfaces the runs err independently. An MLP weighs the runs at each pixel, and the
result is the mean of the heaviest cluster of disparities.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np

from .._runtime.networks.perceptron import evaluate
from .._runtime.threads import run_split
from ._bands import WHOLE_BYTES, Plan, Workload
from ._config import MatcherConfig, shipped_config
from ._constants import EnsembleMember
from ._disparity_range import DisparityRange
from ._frames import match_frame, sampled
from ._maps import DisparityMaps
from ._matching.potentials import LOGARITHMS
from ._refinement.confidence import confidence, error_bound
from ._refinement.features import box_mean, difference_features, stack_features, to_bytes
from ._refinement.weighted_median import CLUSTER_WIDTH
from ._scaling import resize
from ._views import GREY_STEPS, Views

_STRIP, _REACH = 32, 12  # rows that are fused at once; and those around them that the features see
_FUSION_BYTES = 250  # for each pixel of a strip
_MAP_BYTES = 13  # for each pixel of a run's result


def match_ensemble(
    views: Views,
    search: DisparityRange,
    config: MatcherConfig,
    plan_for: Callable[[Workload], Plan],
) -> DisparityMaps:
    runs = ensemble_runs(views, search, config, plan_for)
    height, fused = views.shape[0], DisparityMaps(*map(np.empty_like, runs[0]))

    def job(start: int, stop: int) -> None:
        for top in range(start, stop, _STRIP):
            kept = slice(top, min(top + _STRIP, height))
            seen = slice(max(top - _REACH, 0), kept.stop + _REACH)
            inner = slice(top - seen.start, kept.stop - seen.start)
            features = ensemble_features(
                [DisparityMaps(*(m[seen] for m in run)) for run in runs], views.left.grey[seen]
            )
            parts = [DisparityMaps(*(m[kept] for m in run)) for run in runs]
            for whole, part in zip(fused, _fuse(parts, features[:, inner], config), strict=True):
                whole[kept] = part

    scratch = _FUSION_BYTES * (_STRIP + _REACH) * views.shape[1]
    plan = plan_for(Workload((1, 1), 1, None, config.solver, scratch=scratch))
    run_split(job, height, min(plan.workers, 4), _STRIP)
    np.clip(fused.disparity, *search, out=fused.disparity)
    return fused


def ensemble_runs(
    views: Views,
    search: DisparityRange,
    config: MatcherConfig,
    plan_for: Callable[[Workload], Plan],
) -> list[DisparityMaps]:
    """Return the main run's result and then the other members', all in the views' pixels."""
    runs: list[DisparityMaps] = []

    def beside_the_rest(part: Workload) -> Plan:
        each = _MAP_BYTES * len(runs) + WHOLE_BYTES * bool(runs)
        return plan_for(part._replace(held=part.held + each * math.prod(views.shape)))

    runs.append(match_frame(views, search, replace(config, epipolar_error=0.0), beside_the_rest))
    for member in config.quality.ensemble:
        other = shipped_config(member.quality, config.solver, config.workers)
        runs.append(_match_copy(views, search, member, other, beside_the_rest))
    return runs


def _match_copy(
    views: Views,
    search: DisparityRange,
    member: EnsembleMember,
    config: MatcherConfig,
    plan_for: Callable[[Workload], Plan],
) -> DisparityMaps:
    height, width = (max(round(side * member.zoom), 1) for side in views.shape)
    zoom, rows = width / views.shape[1], slice(None, None, -1 if member.upside_down else 1)
    if (height, width) == views.shape:
        flipped = Views(*(view.rows(rows).contiguous() for view in views))
        return DisparityMaps(
            *(part[rows] for part in match_frame(flipped, search, config, plan_for))
        )
    copy = Views(*(resize(view.rows(rows), (width, height)) for view in views))
    ends = DisparityRange(math.floor(search.low * zoom), math.ceil(search.high * zoom))
    disparity, certainty, valid, error = (
        part[rows] for part in match_frame(copy, ends, config, plan_for)
    )
    y, x = (
        (np.arange(side) + 0.5) * (new / side) - 0.5
        for side, new in zip(views.shape, (height, width), strict=True)
    )
    disparity, certainty, share, error = (
        sampled(m, y, x) for m in (disparity, certainty, valid.astype("f4"), error)
    )
    return DisparityMaps(
        disparity / np.float32(zoom), certainty, share > 0.5, error / np.float32(zoom)
    )


def ensemble_features(runs: list[DisparityMaps], grey: np.ndarray) -> np.ndarray:
    """Return bytes ``[features, H, W]``: confidence, roughness, disagreement and texture."""
    features, square = [], np.ones((5, 5), np.uint8)
    for run in runs:
        certainty = run.confidence.clip(1e-3, 1 - 1e-4)
        logit = to_bytes(np.log(certainty / (1 - certainty)), 16, 110)
        rough = difference_features(cv2.morphologyEx(run.disparity, cv2.MORPH_GRADIENT, square))[1]
        features += [logit, box_mean(logit, 6), rough, run.valid * np.uint8(192)]
    for first, second in combinations(runs, 2):
        signed, unsigned = difference_features(second.disparity - first.disparity)
        features += [signed, unsigned, box_mean(unsigned, 8)]
    slope = cv2.convertScaleAbs(cv2.Sobel(grey, -1, 1, 0, ksize=1), alpha=2 / GREY_STEPS)
    texture = cv2.LUT(slope, LOGARITHMS)
    return stack_features(*features, box_mean(texture, 1), box_mean(texture, _REACH))


def modes(disparities: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of the heaviest cluster, and each run's weight in it; runs come first."""
    weights = np.exp(scores - scores.max(0))
    weights /= weights.sum(0)
    support = np.maximum(1 - np.square((disparities[:, None] - disparities) / CLUSTER_WIDTH), 0)
    support *= weights
    shares = np.take_along_axis(support, support.sum(1).argmax(0)[None, None], 0)[0]
    return (shares * disparities).sum(0) / shares.sum(0), shares


def fusion_features(features: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return stack_features(*features, *(to_bytes(share, 255, 0) for share in shares))


def _fuse(runs: list[DisparityMaps], features: np.ndarray, config: MatcherConfig) -> DisparityMaps:
    scores = evaluate(config.networks["ensemble.weighting"], stack_features(*features))
    disparity, shares = modes(np.stack([run.disparity for run in runs]), scores)
    log_odds, log_bound = evaluate(
        config.networks["ensemble.confidence"], fusion_features(features, shares)
    )
    valid = (shares * np.stack([run.valid for run in runs])).sum(0) > shares.sum(0) / 2
    return DisparityMaps(
        disparity,
        confidence(log_odds, config.epipolar_error),
        valid,
        error_bound(log_bound, config.epipolar_error),
    )
