"""Fit the terms of the MRF over planes, and the network that merges its choice in."""

from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sbp_vision.stereo._constants import STRONGEST_STEP, PlaneRound
from sbp_vision.stereo._pipeline import Draft, planes_for
from sbp_vision.stereo._planes.choice import PLANE_COST_UNIT, plane_cues, plane_heights
from sbp_vision.stereo._planes.merge import BLEND_WITHIN
from sbp_vision.stereo._planes.proposals import propose_planes
from sbp_vision.stereo._recipe import Recipe
from training.stereo.descent import Tables, Weights, blank_perceptron, descend, from_bytes, perceive
from training.stereo.examples import Example
from training.stereo.sweep import sweep_loss
from training.stereo.votes import draw_cases

CHOICE_STEPS, MERGE_STEPS = 2500, 5000
_CROP = 90_000  # cells times planes in a step


def fit_choice(stage: PlaneRound, drafts: list[Draft], examples: list[Example]) -> Weights:
    """Fit the costs and bonds so that the marginals fall on planes that pass near the truth."""
    cases = []
    for (surface, solved, _), example in zip(drafts, examples, strict=True):
        planes = propose_planes(surface, solved.guide.brightness, stage.planes, 1)
        truth = example.truth_of(stage.cell * solved.block)
        misses = plane_heights(planes, truth.shape, stage.cell) - truth[..., None]
        grades = (1 / (1 + misses**2) ** 1.5).astype(np.float16)
        cases.append((plane_cues(surface, solved, planes, stage.cell, 1), grades, example.worth))
    fit, bond = f"{stage.name}.fit", f"{stage.name}.bond"

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        cues, grades, worth = cases[random.integers(len(cases))]
        side = int((_CROP / stage.planes) ** 0.5)
        top, left = (random.integers(max(length - side, 0) + 1) for length in grades.shape[:2])
        crop = np.s_[top : top + side, left : left + side]
        grades = grades[crop].astype(np.float32)
        fits, bonds = (
            from_bytes(part[(slice(None), *crop)].reshape(len(part), -1)) for part in cues
        )
        costs = perceive(tables, fit, fits).sigmoid().view(grades.shape) * (255 * PLANE_COST_UNIT)
        steps = perceive(tables, bond, bonds).sigmoid().view(2, 1, *grades.shape[:2])
        worths = np.full(grades.shape[:2], worth * stage.planes / _CROP, np.float32)
        nothing = np.empty((0, *grades.shape), np.uint8), torch.empty(0, *worths.shape)
        return sweep_loss(
            *nothing, steps.expand(-1, 2, -1, -1) * STRONGEST_STEP, grades, worths, costs
        )

    fits, bonds = cases[0][0]
    start = blank_perceptron(fit, len(fits), 12, 1) | blank_perceptron(bond, len(bonds), 16, 2)
    start[f"{fit}.1"][-1], start[f"{bond}.1"][-1] = -1, -0.7
    return descend(start, loss, CHOICE_STEPS, 0.02)


def fit_merge(
    stage: PlaneRound, drafts: list[Draft], examples: list[Example], recipe: Recipe
) -> Weights:
    truths = [each.truth_of(recipe.quality.block).ravel() for each in examples]
    drawn = draw_cases([np.flatnonzero(np.isfinite(truth)) for truth in truths], examples)
    parts, misses = [], []
    for draft, truth, nodes in zip(drafts, truths, drawn, strict=True):
        planar, cues = planes_for(draft, stage, recipe)
        parts.append(cues.reshape(len(cues), -1)[:, nodes].T)
        misses.append([s.disparity.ravel()[nodes] - truth[nodes] for s in (draft.surface, planar)])
    cases, errors, name = (
        np.vstack(parts),
        torch.from_numpy(np.hstack(misses)),
        f"{stage.name}.merge",
    )

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        chosen = random.integers(len(cases), size=1536)
        verdict, both = perceive(tables, name, from_bytes(cases[chosen]).T), errors[:, chosen]
        change = both[1] - both[0]
        miss = (both[0] + verdict[2].sigmoid() * change) ** 2
        judging = functional.binary_cross_entropy_with_logits(
            verdict[:2], (both.abs() <= 1).float()
        )
        return judging + (miss / (miss + 0.5) * (change.abs() < BLEND_WITHIN)).mean()

    return descend(blank_perceptron(name, cases.shape[1], 24, 3), loss, MERGE_STEPS, 0.02)
