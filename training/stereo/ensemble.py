"""Fit the networks that weigh a quality's runs against each other, and judge the winner."""

from functools import partial
from typing import Any

import numpy as np
import torch

from sbp_vision.stereo._bands import plan_bands
from sbp_vision.stereo._ensemble import all_runs, outcome_cues, run_cues, winners
from sbp_vision.stereo._recipe import Recipe
from training.stereo.descent import Tables, Weights, blank_perceptron, descend, from_bytes, perceive
from training.stereo.examples import Example
from training.stereo.votes import cluster_loss, draw_cases, fit_judge

STEPS = 6000
_NAME = "runs.weigh"


def fit_ensemble(examples: list[Example], recipe: Recipe) -> Weights:
    plan_for = partial(plan_bands, allowed=2**32, is_default=True, workers=1)
    drawn = draw_cases([np.flatnonzero(np.isfinite(each.truth)) for each in examples], examples)
    parts, misses = [], []
    for example, pixels in zip(examples, drawn, strict=True):
        runs = all_runs(example.views, example.search, recipe, plan_for)
        cues = run_cues(runs, example.views.left.grey)
        parts.append(cues.reshape(len(cues), -1)[:, pixels].T)
        misses.append([(run.disparity - example.truth).take(pixels) for run in runs])
    cases, errors = np.vstack(parts), np.hstack(misses)

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        chosen = random.integers(len(cases), size=2048)
        scores = perceive(tables, _NAME, from_bytes(cases[chosen]).T)
        return cluster_loss(scores.T.softmax(1), torch.from_numpy(errors[:, chosen].T))

    start = blank_perceptron(_NAME, cases.shape[1], 32, 16, len(errors))
    weights = descend(start, loss, STEPS, 0.02)
    tables = {name: torch.from_numpy(table) for name, table in weights.items()}
    left, shares = winners(errors, perceive(tables, _NAME, from_bytes(cases).T).numpy())
    outcomes = outcome_cues(cases.T[:, None], shares[:, None])[:, 0]
    return weights | fit_judge("runs.judge", outcomes, left)
