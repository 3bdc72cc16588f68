"""Train one quality's networks in the pipeline's order, each on what those before it produce."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from sbp_vision.stereo import _pipeline as pipeline
from sbp_vision.stereo._config import WEIGHTS, MatcherConfig, Networks
from sbp_vision.stereo._constants import PlaneRound, Quality
from sbp_vision.stereo._matching.model import solve_views
from sbp_vision.stereo._matching.solvers import ONE_SWEEP
from training._checkpoints import checkpoint_path
from training._provenance import save_weights
from training.stereo.ensemble import train_ensemble
from training.stereo.examples import COMMAND, DATA, Example
from training.stereo.matching import train_matching
from training.stereo.optimiser import Weights
from training.stereo.planes import train_choice, train_merge
from training.stereo.refinement import train_initial_confidence, train_median


def train_quality(
    quality: Quality, examples: list[Example], checkpoints: Path, hashes: dict[str, str]
) -> Weights:
    """Return the weights. A stage that has a checkpoint is read, and not trained again."""
    weights: Weights = {}
    config = MatcherConfig(quality, Networks(weights), ONE_SWEEP, 1)

    def learn(stage: str, train: Callable[[], Weights]) -> None:
        members = {member.quality for member in quality.ensemble if stage == "ensemble"}
        path = checkpoint_path(
            checkpoints / f"{quality.name}-{stage}.npz",
            code=[train_quality],
            data=hashes,
            upstream=[weights, *(WEIGHTS / f"{name}.npz" for name in sorted(members))],
        )
        if not path.exists():
            save_weights(path, train(), command=COMMAND, data=DATA)
        with np.load(path) as stored:
            weights.update(stored)

    learn("matching", partial(train_matching, quality, examples))
    solved = [
        solve_views(each.views, pipeline.padded_range(each.search), config) for each in examples
    ]
    learn("confidence", partial(train_initial_confidence, solved, examples))
    estimates = [pipeline.initial_estimate(each, config) for each in solved]
    for stage in quality.rounds:
        if isinstance(stage, PlaneRound):
            learn(stage.name, partial(train_choice, stage, estimates, examples))
            learn(f"{stage.name}-merge", partial(train_merge, stage, estimates, examples, config))
        else:
            sites = partial(pipeline.uncertain_nodes, stage=stage)
            learn(
                stage.name, partial(train_median, stage.name, sites, estimates, examples, quality)
            )
        estimates = [pipeline.refine_estimate(estimate, stage, config) for estimate in estimates]
    learn(
        "pixels",
        partial(train_median, "pixels", pipeline.edge_pixels, estimates, examples, quality),
    )
    if quality.ensemble:
        learn("ensemble", partial(train_ensemble, examples, config))
    return weights
