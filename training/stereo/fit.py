"""Fit one quality's networks in the pipeline's order, each on what those before it produce."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from sbp_vision.stereo import _pipeline as pipeline
from sbp_vision.stereo._constants import PlaneRound, Quality
from sbp_vision.stereo._matching.model import solve_views
from sbp_vision.stereo._matching.solvers import ONE_SWEEP
from sbp_vision.stereo._recipe import Networks, Recipe
from training._provenance import save_weights
from training.stereo.descent import Weights
from training.stereo.ensemble import fit_ensemble
from training.stereo.examples import DATA, Example
from training.stereo.matching import fit_matching
from training.stereo.planes import fit_choice, fit_merge
from training.stereo.votes import fit_trust, fit_vote


def fit_quality(quality: Quality, examples: list[Example], checkpoints: Path) -> Weights:
    """Return the weights. A stage that has a checkpoint is read, and not fitted again."""
    weights: Weights = {}
    recipe = Recipe(quality, Networks(weights), ONE_SWEEP, 1)

    def learn(stage: str, fit: Callable[[], Weights]) -> None:
        path = checkpoints / f"{quality.name}-{stage}.npz"
        if not path.exists():
            save_weights(path, fit(), command="python -m training stereo", data=DATA)
        with np.load(path) as stored:
            weights.update(stored)

    learn("matching", partial(fit_matching, quality, examples))
    solved = [solve_views(each.views, each.search, recipe) for each in examples]
    learn("trust", partial(fit_trust, solved, examples))
    drafts = [pipeline.first_draft(each, recipe) for each in solved]
    for stage in quality.rounds:
        if isinstance(stage, PlaneRound):
            learn(stage.name, partial(fit_choice, stage, drafts, examples))
            learn(f"{stage.name}-merge", partial(fit_merge, stage, drafts, examples, recipe))
        else:
            places = partial(pipeline.doubtful_nodes, stage=stage)
            learn(stage.name, partial(fit_vote, stage.name, places, drafts, examples, quality))
        drafts = [pipeline.next_draft(draft, stage, recipe) for draft in drafts]
    learn("pixels", partial(fit_vote, "pixels", pipeline.edge_pixels, drafts, examples, quality))
    if quality.companions:
        learn("runs", partial(fit_ensemble, examples, recipe))
    return weights
