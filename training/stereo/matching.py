"""Train the potential network and the embeddings through one sweep of BP on strips of pairs."""

from typing import Any, NamedTuple

import numpy as np
import torch

from sbp_vision.stereo._constants import COST_UNIT, DISCONTINUITY_COST, Quality
from sbp_vision.stereo._matching.census import (
    SCALES,
    Descriptors,
    LabelWindows,
    census_cost_volume,
    compute_descriptors,
)
from sbp_vision.stereo._matching.embeddings import (
    EMBEDDING_COST,
    SHARED_CHANNELS,
    SHARED_GAIN,
    network_inputs,
)
from sbp_vision.stereo._matching.model import whole_range
from sbp_vision.stereo._matching.potentials import POTENTIAL_FEATURES, potential_features
from sbp_vision.stereo._matching.results import ACROSS, DOWN, LEARNED
from training.stereo.embeddings import CROP_STEP, Correlation, embeddings_of, initial_unet, shipped
from training.stereo.examples import Example
from training.stereo.optimiser import Tables, Weights, from_bytes, initial_mlp, minimise, run_mlp
from training.stereo.sweep import sweep_loss

STEPS, EMBEDDING_STEPS = 3000, 5000
_ROWS = 80  # of nodes in a strip
_EMBEDDING_STRIP = 48, 96  # nodes
_OCCLUDED_WEIGHT = 0.15  # of a node that the right view does not see


class _Case(NamedTuple):
    pair: list[Descriptors]
    features: np.ndarray
    truth: np.ndarray
    loss_weight: np.ndarray


class Strip(NamedTuple):
    """A part of a case, with the labels that its ground truth needs."""

    rows: slice
    columns: slice
    low: int
    volumes: np.ndarray  # each scale's costs, and 255 where the match is outside the right view
    features: Any
    truth: np.ndarray  # in labels
    loss_weight: np.ndarray


def make_case(example: Example, block: int) -> _Case:
    pair = [compute_descriptors(view, block) for view in example.views]
    features = potential_features(pair[0], pair[1], whole_range(pair[0], example.search), True)
    truth = example.truth_of(block)
    known = np.isfinite(truth)
    loss_weight = (
        known
        * np.where(example.visible[::block, ::block], 1, _OCCLUDED_WEIGHT)
        * example.loss_weight
    )
    return _Case(pair, features, np.where(known, truth, 0), loss_weight.astype(np.float32))


def draw_strip(case: _Case, size: tuple[int, int], random: np.random.Generator) -> Strip:
    def span(length: int, whole: int) -> slice:  # the ends are drawn as often as the middle
        length = min(length, whole // 4 * 4)
        start = np.clip(random.integers(-length // 4, whole - length * 3 // 4), 0, whole - length)
        return slice(int(start), int(start) + length)

    part = rows, columns = span(size[0], len(case.truth)), span(size[1], case.truth.shape[1])
    truth, loss_weight = case.truth[part], case.loss_weight[part]
    known = truth[loss_weight > 0] if loss_weight.any() else truth
    needed = int(known.max()) - int(known.min()) + 6
    labels = -(-needed // 16) * 16
    low = int(known.min()) - 2 - int(random.integers(labels - needed + 1))
    own, shape = case.pair[0], (len(truth), columns.stop)
    windows = LabelWindows(np.full(shape, low, np.int32), labels)
    shares = np.full((len(SCALES) + 1, *shape), 0.5, np.float32)
    shares[-1] = 0
    volumes = np.empty((len(shares), *truth.shape, labels), np.uint8)
    for index in range(len(SCALES)):
        options: dict[str, Any] = {"top": rows.start, "scales": slice(index, index + 1)}
        volumes[index] = census_cost_volume(own, case.pair[1], windows, shares, True, **options)[
            :, columns
        ]
    middles = np.arange(columns.start, columns.stop) * own.block + own.block // 2
    matches = np.minimum(middles, own.width - 1)[:, None] - low - np.arange(labels)
    volumes[-1] = 255 * ((matches < 0) | (matches >= own.width))
    features = from_bytes(case.features[:, rows, columns].reshape(POTENTIAL_FEATURES, -1))
    truth = (truth - low).clip(0, labels - 1)
    return Strip(rows, columns, low, volumes, features, truth, loss_weight / truth.size)


def strip_loss(tables: Tables, strip: Strip, terms: Any, extra: Any = None) -> Any:
    shares = terms[:ACROSS] * torch.tensor([*(2 for _ in SCALES), 1])[:, None, None] * COST_UNIT
    both = torch.cat([tables["step.near"][0].sigmoid(), torch.ones(1)])[:, None, None]
    steps = terms[ACROSS : DOWN + 1, None] * both * DISCONTINUITY_COST
    return sweep_loss(strip.volumes, shares, steps, strip.truth, strip.loss_weight, extra)


def initial_potential_network(features: int, units: int, more: list[float]) -> Weights:
    """`more` are the starting logits of any outputs after the edge weights."""
    weights = initial_mlp("guide", features, units, DOWN + 1 + len(more))
    weights["guide.1"][-1] = -1, -2.2, -2.6, -1.2, -0.6, -0.6, *more
    return weights | {"step.near": np.full((1, 1), -0.8, np.float32)}


def train_matching(quality: Quality, examples: list[Example]) -> Weights:
    cases = [make_case(example, quality.block) for example in examples]
    if quality.learned_embeddings:
        return _train_with_embeddings(cases, examples)

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        strip = draw_strip(cases[random.integers(len(cases))], (_ROWS, 4 * _ROWS), random)
        terms = run_mlp(tables, "guide", strip.features).sigmoid().view(-1, *strip.truth.shape)
        return strip_loss(tables, strip, terms)

    return minimise(initial_potential_network(POTENTIAL_FEATURES, 24, []), loss, STEPS, 0.02)


def _train_with_embeddings(cases: list[_Case], examples: list[Example]) -> Weights:
    inputs = [[network_inputs(view).astype(np.float16) for view in each.views] for each in examples]

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        index = random.integers(len(cases))
        strip = draw_strip(cases[index], _EMBEDDING_STRIP, random)
        (rows, columns, labels), (left, right) = strip.volumes.shape[1:], inputs[index]
        top, start = 2 * strip.rows.start, 2 * strip.columns.start
        (own,) = embeddings_of(tables, _crop(left, top, start, rows, columns)[None])
        start -= strip.low + labels - 1
        phases = [_crop(right, top, start + phase, rows, columns + labels // 2) for phase in (0, 1)]
        other = embeddings_of(tables, torch.stack(phases)).permute(1, 2, 0, 3).flatten(1, 2)
        shared = own.flatten(0, 1).T[:SHARED_CHANNELS] * SHARED_GAIN
        terms = run_mlp(tables, "guide", torch.cat([strip.features, shared.clamp(-2, 2)]))
        terms = terms.sigmoid().view(-1, rows, columns)
        seen = torch.from_numpy(strip.volumes[-1, 0] == 0) * EMBEDDING_COST
        costs = (1 - Correlation.apply(own, other, labels)) * seen * terms[LEARNED, ..., None]
        return strip_loss(tables, strip, terms, costs)

    start = initial_unet() | initial_potential_network(
        POTENTIAL_FEATURES + SHARED_CHANNELS, 32, [-1.2]
    )
    return shipped(minimise(start, loss, EMBEDDING_STEPS, 0.005))


def _crop(inputs: np.ndarray, top: int, left: int, rows: int, columns: int) -> Any:
    """Return the pixels of that many nodes, or a few more, with zeros outside the view."""
    crop = np.zeros((2 * rows, 2 * (columns + -columns % CROP_STEP), inputs.shape[2]), np.float32)
    part = inputs[top : top + len(crop), max(left, 0) : max(left + crop.shape[1], 0)]
    crop[: len(part), max(-left, 0) :][:, : part.shape[1]] = part
    return torch.from_numpy(crop)
