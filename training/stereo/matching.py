"""Fit the guide, and the learned features, through one sweep of BP on strips of the examples."""

from typing import Any, NamedTuple

import numpy as np
import torch

from sbp_vision.stereo._constants import COST_UNIT, STRONGEST_STEP, Quality
from sbp_vision.stereo._matching.census import (
    SCALES,
    Described,
    LabelWindows,
    census_costs,
    describe,
)
from sbp_vision.stereo._matching.features import (
    FEATURE_COST,
    GUIDING_FEATURES,
    GUIDING_GAIN,
    network_inputs,
)
from sbp_vision.stereo._matching.guide import GUIDE_CUES, guide_cues
from sbp_vision.stereo._matching.model import ACROSS, DOWN, LEARNED, whole_range
from training.stereo.descent import Tables, Weights, blank_perceptron, descend, from_bytes, perceive
from training.stereo.examples import Example
from training.stereo.features import CROP_STEP, Correlation, blank_network, features_of, shipped
from training.stereo.sweep import sweep_loss

STEPS, FEATURE_STEPS = 3000, 5000
_ROWS = 80  # of nodes in a strip
_FEATURE_STRIP = 48, 96  # nodes
_HIDDEN_WORTH = 0.15  # of a node that the right view does not see


class _Case(NamedTuple):
    pair: list[Described]
    cues: np.ndarray
    truth: np.ndarray
    worth: np.ndarray


class Strip(NamedTuple):
    """A part of a case, with the labels that its truth needs."""

    rows: slice
    columns: slice
    low: int
    volumes: np.ndarray  # each scale's costs, and 255 where the match is outside the right view
    cues: Any
    truth: np.ndarray  # in labels
    worth: np.ndarray


def make_case(example: Example, block: int) -> _Case:
    pair = [describe(view, block) for view in example.views]
    cues = guide_cues(pair[0], pair[1], whole_range(pair[0], example.search), True)
    truth = example.truth_of(block)
    known = np.isfinite(truth)
    worth = known * np.where(example.visible[::block, ::block], 1, _HIDDEN_WORTH) * example.worth
    return _Case(pair, cues, np.where(known, truth, 0), worth.astype(np.float32))


def draw_strip(case: _Case, size: tuple[int, int], random: np.random.Generator) -> Strip:
    def span(length: int, whole: int) -> slice:  # the ends are drawn as often as the middle
        length = min(length, whole // 4 * 4)
        start = np.clip(random.integers(-length // 4, whole - length * 3 // 4), 0, whole - length)
        return slice(int(start), int(start) + length)

    part = rows, columns = span(size[0], len(case.truth)), span(size[1], case.truth.shape[1])
    truth, worth = case.truth[part], case.worth[part]
    known = truth[worth > 0] if worth.any() else truth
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
        volumes[index] = census_costs(own, case.pair[1], windows, shares, True, **options)[
            :, columns
        ]
    middles = np.arange(columns.start, columns.stop) * own.block + own.block // 2
    matches = np.minimum(middles, own.width - 1)[:, None] - low - np.arange(labels)
    volumes[-1] = 255 * ((matches < 0) | (matches >= own.width))
    cues = from_bytes(case.cues[:, rows, columns].reshape(GUIDE_CUES, -1))
    truth = (truth - low).clip(0, labels - 1)
    return Strip(rows, columns, low, volumes, cues, truth, worth / truth.size)


def strip_loss(tables: Tables, strip: Strip, terms: Any, extra: Any = None) -> Any:
    shares = terms[:ACROSS] * torch.tensor([*(2 for _ in SCALES), 1])[:, None, None] * COST_UNIT
    both = torch.cat([tables["step.near"][0].sigmoid(), torch.ones(1)])[:, None, None]
    steps = terms[ACROSS : DOWN + 1, None] * both * STRONGEST_STEP
    return sweep_loss(strip.volumes, shares, steps, strip.truth, strip.worth, extra)


def blank_guide(cues: int, units: int, more: list[float]) -> Weights:
    """`more` are the starting log-odds of any outputs after the bonds."""
    weights = blank_perceptron("guide", cues, units, DOWN + 1 + len(more))
    weights["guide.1"][-1] = -1, -2.2, -2.6, -1.2, -0.6, -0.6, *more
    return weights | {"step.near": np.full((1, 1), -0.8, np.float32)}


def fit_matching(quality: Quality, examples: list[Example]) -> Weights:
    cases = [make_case(example, quality.block) for example in examples]
    if quality.learned_features:
        return _fit_with_features(cases, examples)

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        strip = draw_strip(cases[random.integers(len(cases))], (_ROWS, 4 * _ROWS), random)
        terms = perceive(tables, "guide", strip.cues).sigmoid().view(-1, *strip.truth.shape)
        return strip_loss(tables, strip, terms)

    return descend(blank_guide(GUIDE_CUES, 24, []), loss, STEPS, 0.02)


def _fit_with_features(cases: list[_Case], examples: list[Example]) -> Weights:
    inputs = [[network_inputs(view).astype(np.float16) for view in each.views] for each in examples]

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        index = random.integers(len(cases))
        strip = draw_strip(cases[index], _FEATURE_STRIP, random)
        (rows, columns, labels), (left, right) = strip.volumes.shape[1:], inputs[index]
        top, start = 2 * strip.rows.start, 2 * strip.columns.start
        (own,) = features_of(tables, _crop(left, top, start, rows, columns)[None])
        start -= strip.low + labels - 1
        phases = [_crop(right, top, start + phase, rows, columns + labels // 2) for phase in (0, 1)]
        other = features_of(tables, torch.stack(phases)).permute(1, 2, 0, 3).flatten(1, 2)
        guiding = own.flatten(0, 1).T[:GUIDING_FEATURES] * GUIDING_GAIN
        terms = perceive(tables, "guide", torch.cat([strip.cues, guiding.clamp(-2, 2)]))
        terms = terms.sigmoid().view(-1, rows, columns)
        seen = torch.from_numpy(strip.volumes[-1, 0] == 0) * FEATURE_COST
        costs = (1 - Correlation.apply(own, other, labels)) * seen * terms[LEARNED, ..., None]
        return strip_loss(tables, strip, terms, costs)

    start = blank_network() | blank_guide(GUIDE_CUES + GUIDING_FEATURES, 32, [-1.2])
    return shipped(descend(start, loss, FEATURE_STEPS, 0.005))


def _crop(inputs: np.ndarray, top: int, left: int, rows: int, columns: int) -> Any:
    """Return the pixels of that many nodes, or a few more, with zeros outside the view."""
    crop = np.zeros((2 * rows, 2 * (columns + -columns % CROP_STEP), inputs.shape[2]), np.float32)
    part = inputs[top : top + len(crop), max(left, 0) : max(left + crop.shape[1], 0)]
    crop[: len(part), max(-left, 0) :][:, : part.shape[1]] = part
    return torch.from_numpy(crop)
