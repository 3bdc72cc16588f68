"""Train the MLP that weighs the runs of the multi-scale ensemble, and its confidence network."""

from functools import partial
from typing import Any

import numpy as np
import torch

from sbp_vision.stereo._bands import plan_bands
from sbp_vision.stereo._config import MatcherConfig
from sbp_vision.stereo._ensemble import ensemble_features, ensemble_runs, fusion_features, modes
from training.stereo.examples import Example
from training.stereo.optimiser import Tables, Weights, from_bytes, initial_mlp, minimise, run_mlp
from training.stereo.refinement import cluster_loss, draw_cases, train_confidence_network

STEPS = 4000
_EXAMPLES = 120  # the ensemble is slow, and its networks are small
_NAME = "ensemble.weighting"


def train_ensemble(examples: list[Example], config: MatcherConfig) -> Weights:
    examples = examples[:_EXAMPLES]
    plan_for = partial(plan_bands, allowed=2**32, is_default=True, workers=1)
    drawn = draw_cases([np.flatnonzero(np.isfinite(e.whole_truth)) for e in examples], examples)
    parts, misses = [], []
    for example, pixels in zip(examples, drawn, strict=True):
        runs = ensemble_runs(example.views, example.search, config, plan_for)
        features = ensemble_features(runs, example.views.left.grey)
        parts.append(features.reshape(len(features), -1)[:, pixels].T)
        misses.append([(run.disparity - example.whole_truth).take(pixels) for run in runs])
    cases, errors = np.vstack(parts), np.hstack(misses)
    known = [np.isfinite(e.truth.take(some)) for e, some in zip(examples, drawn, strict=True)]
    solid = np.flatnonzero(np.hstack(known))

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        chosen = random.choice(solid, 2048)
        scores = run_mlp(tables, _NAME, from_bytes(cases[chosen]).T)
        return cluster_loss(scores.T.softmax(1), torch.from_numpy(errors[:, chosen].T))

    start = initial_mlp(_NAME, cases.shape[1], 32, 16, len(errors))
    weights = minimise(start, loss, STEPS, 0.02)
    tables = {name: torch.from_numpy(table) for name, table in weights.items()}
    left, shares = modes(errors, run_mlp(tables, _NAME, from_bytes(cases).T).numpy())
    features = fusion_features(cases.T[:, None], shares[:, None])[:, 0]
    return weights | train_confidence_network("ensemble.confidence", features, left)
