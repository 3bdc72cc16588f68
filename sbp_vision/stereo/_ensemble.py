"""Match a pair again at other sizes and upside down, and let the runs vote at each pixel.

An enlarged copy finds finer detail, and a shrunken one sees through noise and reflections. Where a
surface is blank the runs err independently. A network weighs them, and the heaviest cluster wins.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import cv2
import numpy as np

from .._runtime.networks.perceptron import evaluate
from .._runtime.threads import run_split
from ._bands import WHOLE_BYTES, Maps, Plan, Workload
from ._constants import Companion
from ._frames import match_frame, sampled
from ._matching.guide import LOGARITHMS
from ._recipe import Recipe, shipped_recipe
from ._refinement.confidence import confidence
from ._refinement.cues import gap_cues, pooled, stacked, to_bytes
from ._refinement.vote import CLUSTER_WIDTH
from ._survey.search import Search
from ._survey.views import GREY_STEPS, View, Views

_STRIP, _REACH = 32, 12  # rows that are fused at once; and those around them that the cues see
_MAP_BYTES = 9  # for each pixel of a run's result


def match_together(
    views: Views, search: Search, recipe: Recipe, plan_for: Callable[[Workload], Plan]
) -> Maps:
    runs = all_runs(views, search, recipe, plan_for)
    height, fused = views.shape[0], Maps(*map(np.empty_like, runs[0]))

    def job(start: int, stop: int) -> None:
        for top in range(start, stop, _STRIP):
            kept = slice(top, min(top + _STRIP, height))
            seen = slice(max(top - _REACH, 0), kept.stop + _REACH)
            inner = slice(top - seen.start, kept.stop - seen.start)
            cues = run_cues([Maps(*(m[seen] for m in run)) for run in runs], views.left.grey[seen])
            parts = [Maps(*(m[kept] for m in run)) for run in runs]
            for whole, part in zip(fused, _fuse(parts, cues[:, inner], recipe), strict=True):
                whole[kept] = part

    run_split(job, height, min(recipe.workers, 4), _STRIP)
    np.clip(fused.disparity, *search, out=fused.disparity)
    return fused


def all_runs(
    views: Views, search: Search, recipe: Recipe, plan_for: Callable[[Workload], Plan]
) -> list[Maps]:
    """Return the recipe's own result and then its companions', all in the views' pixels."""
    runs: list[Maps] = []

    def beside_the_rest(part: Workload) -> Plan:
        each = _MAP_BYTES * len(runs) + WHOLE_BYTES * bool(runs)
        return plan_for(part._replace(held=part.held + each * math.prod(views.shape)))

    runs.append(match_frame(views, search, replace(recipe, drift=0.0), beside_the_rest))
    for companion in recipe.quality.companions:
        other = shipped_recipe(companion.quality, recipe.solver, recipe.workers)
        runs.append(_match_copy(views, search, companion, other, beside_the_rest))
    return runs


def _match_copy(
    views: Views,
    search: Search,
    companion: Companion,
    recipe: Recipe,
    plan_for: Callable[[Workload], Plan],
) -> Maps:
    height, width = (max(round(side * companion.zoom), 1) for side in views.shape)
    zoom, rows = width / views.shape[1], slice(None, None, -1 if companion.upside_down else 1)
    copy = Views(*(_resized(view.rows(rows), (width, height)) for view in views))
    ends = Search(math.floor(search.low * zoom), math.ceil(search.high * zoom))
    disparity, sure, valid = (part[rows] for part in match_frame(copy, ends, recipe, plan_for))
    y, x = (
        (np.arange(side) + 0.5) * (new / side) - 0.5
        for side, new in zip(views.shape, (height, width), strict=True)
    )
    disparity, sure, share = (sampled(m, y, x) for m in (disparity, sure, valid.astype("f4")))
    return Maps(disparity / np.float32(zoom), sure, share > 0.5)


def _resized(view: View, size: tuple[int, int]) -> View:
    method = cv2.INTER_AREA if size[0] < view.grey.shape[1] else cv2.INTER_CUBIC

    def resized(image: np.ndarray, method: int = method) -> np.ndarray:
        return cv2.resize(np.ascontiguousarray(image), size, interpolation=method)

    colour = resized(view.colour[..., None].view(np.uint8)).view(np.int32)[..., 0]
    if view.missing is None:
        return View(resized(view.grey), colour, None)
    missing = resized(view.missing.view(np.uint8), cv2.INTER_NEAREST_EXACT).view(bool)
    return View(resized(view.grey), colour, missing)


def run_cues(runs: list[Maps], grey: np.ndarray) -> np.ndarray:
    """Return bytes ``[cues, H, W]``: each run's trust and roughness, their gaps, and texture."""
    cues, square = [], np.ones((5, 5), np.uint8)
    for run in runs:
        sure = run.confidence.clip(1e-3, 1 - 1e-4)
        trust = to_bytes(np.log(sure / (1 - sure)), 16, 110)
        rough = gap_cues(cv2.morphologyEx(run.disparity, cv2.MORPH_GRADIENT, square))[1]
        cues += [trust, pooled(trust, 6), rough, run.valid * np.uint8(192)]
    for first, second in combinations(runs, 2):
        lead, apart = gap_cues(second.disparity - first.disparity)
        cues += [lead, apart, pooled(apart, 8)]
    slope = cv2.convertScaleAbs(cv2.Sobel(grey, -1, 1, 0, ksize=1), alpha=2 / GREY_STEPS)
    texture = cv2.LUT(slope, LOGARITHMS)
    return stacked(*cues, pooled(texture, 1), pooled(texture, _REACH))


def winners(disparities: np.ndarray, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of the heaviest cluster, and each run's weight in it; runs come first."""
    weights = np.exp(scores - scores.max(0))
    weights /= weights.sum(0)
    support = np.maximum(1 - np.square((disparities[:, None] - disparities) / CLUSTER_WIDTH), 0)
    support *= weights
    shares = np.take_along_axis(support, support.sum(1).argmax(0)[None, None], 0)[0]
    return (shares * disparities).sum(0) / shares.sum(0), shares


def outcome_cues(cues: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return stacked(*cues, *(to_bytes(share, 255, 0) for share in shares))


def _fuse(runs: list[Maps], cues: np.ndarray, recipe: Recipe) -> Maps:
    scores = evaluate(recipe.networks["runs.weigh"], stacked(*cues))
    disparity, shares = winners(np.stack([run.disparity for run in runs]), scores)
    (odds,) = evaluate(recipe.networks["runs.judge"], outcome_cues(cues, shares))
    valid = (shares * np.stack([run.valid for run in runs])).sum(0) > shares.sum(0) / 2
    return Maps(disparity, confidence(odds, recipe.drift), valid)
