"""Train the terms of the MRF over planes, and the network that merges its choice in."""

from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sbp_vision.stereo._config import MatcherConfig
from sbp_vision.stereo._constants import DISCONTINUITY_COST, PlaneRound
from sbp_vision.stereo._pipeline import DisparityEstimate, planes_for
from sbp_vision.stereo._planes.choice import PLANE_COST_UNIT, plane_features, plane_heights
from sbp_vision.stereo._planes.merge import BLEND_WITHIN
from sbp_vision.stereo._planes.proposals import propose_planes
from training.stereo.examples import Example
from training.stereo.optimiser import Tables, Weights, from_bytes, initial_mlp, minimise, run_mlp
from training.stereo.refinement import draw_cases
from training.stereo.sweep import sweep_loss

CHOICE_STEPS, MERGE_STEPS = 3000, 6000
_CROP = 90_000  # cells times planes in a step


def train_choice(
    stage: PlaneRound, estimates: list[DisparityEstimate], examples: list[Example]
) -> Weights:
    """Train costs and edge weights so that the marginals favour planes near the ground truth."""
    cases = []
    for (surface, solved, *_), example in zip(estimates, examples, strict=True):
        planes = propose_planes(surface, solved.potentials.brightness, stage.planes, 1)
        truth = example.truth_of(stage.cell * solved.block)
        misses = plane_heights(planes, truth.shape, stage.cell) - truth[..., None]
        grades = (1 / (1 + misses**2) ** 1.5).astype(np.float16)
        cases.append(
            (plane_features(surface, solved, planes, stage.cell, 1), grades, example.loss_weight)
        )
    fit, edge = f"{stage.name}.cost", f"{stage.name}.edges"

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        features, grades, loss_weight = cases[random.integers(len(cases))]
        side = int((_CROP / stage.planes) ** 0.5)
        top, left = (random.integers(max(length - side, 0) + 1) for length in grades.shape[:2])
        crop = np.s_[top : top + side, left : left + side]
        grades = grades[crop].astype(np.float32)
        fits, edges = (
            from_bytes(part[(slice(None), *crop)].reshape(len(part), -1)) for part in features
        )
        costs = run_mlp(tables, fit, fits).sigmoid().view(grades.shape) * (255 * PLANE_COST_UNIT)
        steps = run_mlp(tables, edge, edges).sigmoid().view(2, 1, *grades.shape[:2])
        loss_weights = np.full(grades.shape[:2], loss_weight * stage.planes / _CROP, np.float32)
        nothing = np.empty((0, *grades.shape), np.uint8), torch.empty(0, *loss_weights.shape)
        return sweep_loss(
            *nothing,
            steps.expand(-1, 2, -1, -1) * DISCONTINUITY_COST,
            grades,
            loss_weights,
            costs,
            graded=True,
        )

    fits, edges = cases[0][0]
    start = initial_mlp(fit, len(fits), 12, 1) | initial_mlp(edge, len(edges), 16, 2)
    start[f"{fit}.1"][-1], start[f"{edge}.1"][-1] = -1, -0.7
    return minimise(start, loss, CHOICE_STEPS, 0.02)


def train_merge(
    stage: PlaneRound,
    estimates: list[DisparityEstimate],
    examples: list[Example],
    config: MatcherConfig,
) -> Weights:
    truths = [each.truth_of(config.quality.block).ravel() for each in examples]
    drawn = draw_cases([np.flatnonzero(np.isfinite(truth)) for truth in truths], examples)
    parts, misses = [], []
    for estimate, truth, nodes in zip(estimates, truths, drawn, strict=True):
        planar, features = planes_for(estimate, stage, config)
        parts.append(features.reshape(len(features), -1)[:, nodes].T)
        misses.append(
            [s.disparity.ravel()[nodes] - truth[nodes] for s in (estimate.surface, planar)]
        )
    cases, errors, name = (
        np.vstack(parts),
        torch.from_numpy(np.hstack(misses)),
        f"{stage.name}.merge",
    )

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        chosen = random.integers(len(cases), size=1536)
        outputs, both = run_mlp(tables, name, from_bytes(cases[chosen]).T), errors[:, chosen]
        change = both[1] - both[0]
        miss = (both[0] + outputs[2].sigmoid() * change) ** 2
        classification = functional.binary_cross_entropy_with_logits(
            outputs[:2], (both.abs() <= 1).float()
        )
        return classification + (miss / (miss + 0.5) * (change.abs() < BLEND_WITHIN)).mean()

    return minimise(initial_mlp(name, cases.shape[1], 24, 3), loss, MERGE_STEPS, 0.02)
