"""Train the potential network and the embeddings through one sweep of BP on strips of pairs."""

from typing import Any

import numpy as np
import torch

from sbp_vision.stereo._constants import COST_UNIT, DISCONTINUITY_COST, Quality
from sbp_vision.stereo._matching.census import SCALES
from sbp_vision.stereo._matching.embeddings import (
    EMBEDDING_COST,
    SHARED_CHANNELS,
    SHARED_GAIN,
    network_inputs,
)
from sbp_vision.stereo._matching.potentials import POTENTIAL_FEATURES
from sbp_vision.stereo._matching.slants import MOST_BONUS, MOST_PENALTY
from sbp_vision.stereo._matching.terms import ACROSS, DOWN, LEARNED, SLANT_BONUS, SLANT_PENALTY
from training.stereo.embeddings import CROP_STEP, Correlation, embeddings_of, initial_unet, shipped
from training.stereo.examples import Example
from training.stereo.optimiser import Tables, Weights, from_bytes, initial_mlp, minimise, run_mlp
from training.stereo.strips import OUT_OF_RANGE, OUT_OF_VIEW, Case, Strip, draw_strip, make_case
from training.stereo.sweep import sweep_loss

STEPS, EMBEDDING_STEPS = 4500, 4500
_STRIP, _EMBEDDING_STRIP = (72, 160), (48, 96)  # nodes


def strip_loss(tables: Tables, strip: Strip, terms: Any, extra: Any = None) -> Any:
    shares = terms[:ACROSS] * torch.tensor([*(2 for _ in SCALES), 1])[:, None, None]
    if len(strip.volumes) > OUT_OF_RANGE:
        penalty = terms[SLANT_PENALTY] * (MOST_PENALTY / 255)
        bonus = terms[SLANT_BONUS] * (MOST_BONUS / 255)
        shares = torch.cat([shares, torch.stack([penalty, -bonus, torch.ones_like(bonus)])])
    both = torch.cat([tables["smoothness.near"][0].sigmoid(), torch.ones(1)])[:, None, None]
    steps = terms[ACROSS : DOWN + 1, None] * both * DISCONTINUITY_COST
    return sweep_loss(
        strip.volumes, shares * COST_UNIT, steps, strip.truth, strip.loss_weight, extra
    )


def initial_potential_network(features: int, units: int, more: list[float]) -> Weights:
    """`more` are the starting logits of any outputs after the slants' prior."""
    weights = initial_mlp("potentials", features, units, LEARNED + len(more))
    weights["potentials.1"][-1] = -1, -2.2, -2.6, -1.2, -0.6, -0.6, -2, -2, *more
    return weights | {"smoothness.near": np.full((1, 1), -0.8, np.float32)}


def train_matching(quality: Quality, examples: list[Example]) -> Weights:
    cases = [make_case(example, quality) for example in examples]
    if quality.learned_embeddings:
        return _train_with_embeddings(cases, examples)

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        strip = draw_strip(cases[random.integers(len(cases))], _STRIP, random)
        terms = run_mlp(tables, "potentials", from_bytes(strip.features)).sigmoid()
        return strip_loss(tables, strip, terms.view(-1, *strip.loss_weight.shape))

    return minimise(initial_potential_network(POTENTIAL_FEATURES, 24, []), loss, STEPS, 0.02)


def _train_with_embeddings(cases: list[Case], examples: list[Example]) -> Weights:
    inputs = [[network_inputs(view).astype(np.float16) for view in each.views] for each in examples]

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        index = random.integers(len(cases))
        strip = draw_strip(cases[index], _EMBEDDING_STRIP, random)
        (rows, columns), labels = strip.loss_weight.shape, strip.labels
        left, right = inputs[index]
        top, start = 2 * strip.rows.start, 2 * strip.columns.start
        (own,) = embeddings_of(tables, _crop(left, top, start, rows, columns)[None])
        start -= strip.low + labels - 1
        phases = [_crop(right, top, start + phase, rows, columns + labels // 2) for phase in (0, 1)]
        other = embeddings_of(tables, torch.stack(phases)).permute(1, 2, 0, 3).flatten(1, 2)
        shared = own.flatten(0, 1).T[:SHARED_CHANNELS] * SHARED_GAIN
        terms = run_mlp(
            tables, "potentials", torch.cat([from_bytes(strip.features), shared.clamp(-2, 2)])
        )
        terms = terms.sigmoid().view(-1, rows, columns)
        seen = torch.from_numpy(strip.volumes[OUT_OF_VIEW] == 0)
        unlike = _with_slanted_labels(1 - Correlation.apply(own, other, labels), strip)
        costs = unlike * seen * (terms[LEARNED, ..., None] * EMBEDDING_COST)
        return strip_loss(tables, strip, terms, costs)

    start = initial_unet() | initial_potential_network(
        POTENTIAL_FEATURES + SHARED_CHANNELS, 32, [-1.2]
    )
    return shipped(minimise(start, loss, EMBEDDING_STEPS, 0.005))


def _with_slanted_labels(costs: Any, strip: Strip) -> Any:
    """Append the costs interpolated to the strip's slanted labels."""
    if not strip.slanted.size:
        return costs
    places = torch.from_numpy(strip.slanted).clamp(0, strip.labels - 1)
    below = places.long().clamp_(max=strip.labels - 2)
    slanted = torch.lerp(costs.gather(2, below), costs.gather(2, below + 1), places - below)
    return torch.cat([costs, slanted], 2)


def _crop(inputs: np.ndarray, top: int, left: int, rows: int, columns: int) -> Any:
    """Return the pixels of that many nodes, or a few more, with zeros outside the view."""
    crop = np.zeros((2 * rows, 2 * (columns + -columns % CROP_STEP), inputs.shape[2]), np.float32)
    part = inputs[top : top + len(crop), max(left, 0) : max(left + crop.shape[1], 0)]
    crop[: len(part), max(-left, 0) :][:, : part.shape[1]] = part
    return torch.from_numpy(crop)
