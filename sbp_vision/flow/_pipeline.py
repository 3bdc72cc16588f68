"""The stages of optical flow, in order: both frames' nodes from coarse to fine, then the pixels."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from .._runtime.progress import Advance, task
from .._runtime.threads import run_split
from .._views.view import View, block_means, shrink_colour
from ..mrf import GridMRF
from ._constants import NODE, FlowConstants
from ._matching.candidates import MotionProposals, candidates, proposal_rules
from ._matching.descriptors import PyramidLevel, describe, noise_level
from ._matching.model import NodeMatches, match_nodes, node_model
from ._matching.search import search
from ._refinement.confidence import confidence_features
from ._refinement.consistency import forward_backward_error, inverted
from ._refinement.filling import FilledFlow, fill
from ._refinement.upsampling import upsample
from ._refinement.variational import refine
from ._settings import FlowSettings, for_coarse_levels

_T = TypeVar("_T")

_COARSEST_SIDE = 64  # pixels; the pyramid ends when the longer side is at most this


class DenseFlow(NamedTuple):
    flow: np.ndarray  # float32 [H, W, 2]
    is_matched: np.ndarray  # bool [H, W]
    features: np.ndarray  # bytes [features, h, w], from which the confidence is predicted


class _Round(NamedTuple):
    """What one round of matching starts from. Each list has an entry for each frame."""

    levels: list[PyramidLevel]
    flows: list[np.ndarray]  # float32 [h, w, 2]
    number: int


def estimate(views: tuple[View, View], settings: FlowSettings) -> DenseFlow:
    constants, workers = settings.constants, settings.workers
    with task("Finding the flow", _depth(views[0].grey.shape) + 1) as advance:
        last = _last_round(views, settings, advance)
        matches = _match(last, settings)
        filled = _check_and_fill(last.levels, matches, 0, constants)
        advance()
        height, width = views[0].grey.shape
        is_matched = (filled.weights > 0).repeat(NODE, 0).repeat(NODE, 1)[:height, :width]
        own, other = last.levels
        rough = upsample(own, other, filled.motions, constants, workers)
        flow = refine(views, rough, is_matched, constants, workers)
        features = confidence_features(own, other, matches, filled, flow)
        advance()
    return DenseFlow(flow, is_matched, features)


def finest_model(views: tuple[View, View], settings: FlowSettings) -> GridMRF:
    """Return the first frame's model in the last round, whole."""
    last = _last_round(views, settings, lambda: None)
    (own, other), constants = last.levels, settings.constants
    rows = range(len(own.node_colour))
    found = candidates(own, other, _propose(last, 0, settings), rows, constants, settings.workers)
    return node_model(own, found, rows, constants)


def _last_round(views: tuple[View, View], settings: FlowSettings, advance: Advance) -> _Round:
    """Match every level but the finest."""
    settings = for_coarse_levels(settings)
    constants, workers = settings.constants, settings.frame_workers
    pyramids = _for_both(lambda frame: _pyramid(views[frame], constants), workers)
    flows = [np.zeros((*pyramids[0][-1].node_colour.shape, 2), np.float32)] * 2
    number = 0
    while True:
        levels = [pyramid.pop() for pyramid in pyramids]
        flows = [_enlarged(flow, levels[0]) for flow in flows]
        if not pyramids[0]:
            return _Round(levels, flows, number)
        for _ in range(constants.rounds):
            flows, number = _next_flows(_Round(levels, flows, number), settings), number + 1
        advance()


def _next_flows(start: _Round, settings: FlowSettings) -> list[np.ndarray]:
    matches = _match(start, settings)
    return _for_both(
        lambda frame: _check_and_fill(start.levels, matches, frame, settings.constants).motions,
        settings.frame_workers,
    )


def _match(start: _Round, settings: FlowSettings) -> list[NodeMatches]:
    workers = -(-settings.workers // settings.frame_workers)

    def match(frame: int) -> NodeMatches:
        own, other = start.levels[frame], start.levels[1 - frame]
        proposals = _propose(start, frame, settings)
        return match_nodes(own, other, proposals, settings.solver, settings.constants, workers)

    return _for_both(match, settings.frame_workers)


def _propose(start: _Round, frame: int, settings: FlowSettings) -> MotionProposals:
    random = np.random.default_rng([settings.seed, frame, start.number])
    current, opposite = np.rint(start.flows[frame]).astype(np.int32), start.flows[1 - frame]
    own, other, constants = start.levels[frame], start.levels[1 - frame], settings.constants
    fields = current, search(own, other, current, constants, random), inverted(opposite, current)
    return MotionProposals(np.stack(fields), proposal_rules(constants.labels, random), opposite)


def _check_and_fill(
    levels: list[PyramidLevel], matches: list[NodeMatches], frame: int, constants: FlowConstants
) -> FilledFlow:
    own, other = levels[frame], levels[1 - frame]
    errors = forward_backward_error(own, other, matches[frame].motions, matches[1 - frame].motions)
    return fill(own, matches[frame], errors, constants)


def _depth(shape: tuple[int, ...]) -> int:
    """Return the number of levels in a frame's pyramid."""
    return ((max(shape) - 1) // _COARSEST_SIDE).bit_length() + 1


def _pyramid(view: View, constants: FlowConstants) -> list[PyramidLevel]:
    """Return a frame's levels, the finest first."""
    noise = noise_level(view)
    levels = [describe(view, noise, constants)]
    for halvings in range(1, _depth(view.grey.shape)):
        missing = view.missing
        if missing is not None:
            missing = block_means(missing.astype(np.float32), 2) > 0.5
        view = View(block_means(view.grey, 2), shrink_colour(view.colour, 2), missing)
        levels.append(describe(view, noise / 2**halvings, constants))
    return levels


def _enlarged(motions: np.ndarray, level: PyramidLevel) -> np.ndarray:
    rows, columns = level.node_colour.shape
    return np.ascontiguousarray(2 * motions.repeat(2, 0).repeat(2, 1)[:rows, :columns])


def _for_both(job: Callable[[int], _T], workers: int) -> list[_T]:
    """Return the job's results for the first frame and for the second."""
    results: dict[int, _T] = {}
    run_split(lambda frame, _: results.update({frame: job(frame)}), 2, workers)
    return [results[0], results[1]]
