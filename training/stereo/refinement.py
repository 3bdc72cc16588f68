"""Train the confidence networks, and the MLPs that weigh the neighbours in each median."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sbp_vision._runtime.lanes import WIDTH
from sbp_vision.stereo._constants import Quality
from sbp_vision.stereo._matching.results import SolvedViews
from sbp_vision.stereo._pipeline import DisparityEstimate
from sbp_vision.stereo._refinement.confidence import confidence_features
from sbp_vision.stereo._refinement.weighted_median import (
    CLUSTER_WIDTH,
    NEIGHBOUR_FEATURES,
    MedianResult,
    Sites,
    weighted_median,
)
from training.stereo.examples import Example
from training.stereo.optimiser import Tables, Weights, from_bytes, initial_mlp, minimise, run_mlp

CASES = 600_000  # places that each network is trained on
CONFIDENCE_STEPS, MEDIAN_STEPS = 4000, 7000
_COVERAGE = 0.9
_LEAST_ERROR = 0.05  # pixels; the ground truth is no finer


def rings(*radii: float, each: int = 4, turn: float = 0) -> np.ndarray:
    """Return (0, 0), and `each` neighbours on every ring, staggered from one ring to the next."""
    angles = 2 * np.pi / each * (np.arange(each) + (np.arange(len(radii))[:, None] + turn) / 2)
    offsets = np.stack([np.sin(angles), np.cos(angles)], -1) * np.array(radii)[:, None, None]
    return np.vstack([[0, 0], np.rint(offsets).reshape(-1, 2)]).astype(np.int32)


#: For each quality, the neighbours and hidden units of each weighted median.
MEDIANS = {
    "fast": {"wide": (rings(1, 3, 6, 12, turn=1), 12), "pixels": (rings(1, 1.4), 8)},
    "accurate": {
        "wide": (rings(1, 3, 5, 10, 16, 32), 20),
        "middle": (rings(2, 4, 8, 14, 24, turn=1), 16),
        "close": (rings(1, 2, 4, 7), 12),
        "pixels": (rings(1, 1.4, 2), 12),
    },
    "best": {
        "wide": (rings(1, 3, 5, 7, 10, 16, 24, 36), 32),
        "middle": (rings(1.4, 2, 4, 6, 9, 14, 20, 30, turn=1), 32),
        "near": (rings(1, 2, 3, 5, 8, 12), 24),
        "close": (rings(1, 1.4, 2, 3, 4, 7), 24),
        "pixels": (rings(1, 1.4, 2, 3), 24),
    },
}


def draw_cases(known: list[np.ndarray], examples: list[Example]) -> list[np.ndarray]:
    """Draw whole vectors of each example's `known` indices, about `CASES` in all."""
    random = np.random.default_rng(0)
    # By the root of their number, so that no scene with many drowns the others.
    shares = np.sqrt([len(each) for each in known]) * [each.loss_weight for each in examples]
    counts = (CASES * shares / shares.sum() // WIDTH * WIDTH).astype(int)
    return [np.sort(random.choice(each, count)) for each, count in zip(known, counts, strict=True)]


def train_initial_confidence(solved: list[SolvedViews], examples: list[Example]) -> Weights:
    truths = [each.truth_of(solved[0].block).ravel() for each in examples]
    drawn = draw_cases([np.flatnonzero(np.isfinite(truth)) for truth in truths], examples)
    features, errors = [], []
    for each, truth, nodes in zip(solved, truths, drawn, strict=True):
        features.append(confidence_features(each).reshape(-1, truth.size)[:, nodes])
        errors.append(each.left.disparity.ravel()[nodes] - truth[nodes])
    return train_confidence_network("confidence", np.hstack(features), np.hstack(errors))


def train_confidence_network(name: str, features: np.ndarray, errors: np.ndarray) -> Weights:
    """Train the logit that an error is at most a pixel, and the logarithm of its 90% quantile."""
    cases, right = np.ascontiguousarray(features.T), torch.from_numpy(abs(errors) <= 1).float()
    sizes = torch.from_numpy(np.log(np.maximum(abs(errors), _LEAST_ERROR))).float()

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        chosen = random.integers(len(cases), size=1024)
        log_odds, log_bound = run_mlp(tables, name, from_bytes(cases[chosen]).T)
        excess = sizes[chosen] - log_bound
        pinball = torch.maximum(_COVERAGE * excess, (_COVERAGE - 1) * excess).mean()
        return functional.binary_cross_entropy_with_logits(log_odds, right[chosen]) + pinball / 2

    return minimise(initial_mlp(name, len(features), 16, 2), loss, CONFIDENCE_STEPS, 0.02)


def train_median(
    name: str,
    find_sites: Callable[[DisparityEstimate], Sites],
    estimates: list[DisparityEstimate],
    examples: list[Example],
    quality: Quality,
) -> Weights:
    neighbours, units = MEDIANS[quality.name][name]
    sites = [find_sites(estimate) for estimate in estimates]
    truths = [_truth_at(e.with_sky(), p) for e, p in zip(examples, sites, strict=True)]
    drawn = draw_cases([np.flatnonzero(np.isfinite(truth)) for truth in truths], examples)
    answers = np.hstack([truth[some] for truth, some in zip(truths, drawn, strict=True)])
    solid = [
        np.isfinite(_truth_at(e, p)[s]) for e, p, s in zip(examples, sites, drawn, strict=True)
    ]

    def medians(weights: np.ndarray, keep: bool) -> list[MedianResult]:
        return [
            weighted_median(
                surface,
                solved,
                Sites(rows[some], columns[some], side),
                context,
                (neighbours, weights),
                1,
                keep,
            )
            for (surface, solved, context, _), (rows, columns, side), some in zip(
                estimates, sites, drawn, strict=True
            )
        ]

    start = np.random.default_rng(0).normal(
        0, 0.3, (2 * NEIGHBOUR_FEATURES + len(neighbours) + 1, units)
    )
    start[2 * NEIGHBOUR_FEATURES : -1] = 0.1
    candidates = np.vstack([each.candidates for each in medians(start.astype(np.float32), True)])
    candidates = np.ascontiguousarray(np.moveaxis(candidates, 3, 1)).reshape(
        len(answers), len(neighbours), -1
    )
    candidates[..., -1] -= answers[:, None]
    weights = _train_weighting(name, candidates[np.hstack(solid)], start.astype(np.float32))
    counted = medians(weights, False)
    errors = np.hstack([each.disparity for each in counted]) - answers
    confidence_network = train_confidence_network(
        f"{name}.confidence", np.hstack([each.features for each in counted]), errors
    )
    return {f"{name}.neighbours": neighbours, f"{name}.weighting": weights, **confidence_network}


def _truth_at(example: Example, sites: Sites) -> np.ndarray:
    return example.truth_of(sites.side)[sites.rows, sites.columns]


def _train_weighting(name: str, candidates: np.ndarray, start: np.ndarray) -> np.ndarray:
    """`candidates` are ``[cases, neighbours, features and then the proposal's error]``."""

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        some = torch.from_numpy(candidates[random.integers(len(candidates), size=384)])
        features, errors = some[..., :-1].contiguous(), some[..., -1].contiguous()
        own, first, window = tables[name].split(
            [NEIGHBOUR_FEATURES, NEIGHBOUR_FEATURES, candidates.shape[1]]
        )
        units = (features @ own + window + (features[:, 0] @ first)[:, None]).relu_()
        return cluster_loss((units @ tables["output"][0]).softmax(1), errors)

    fitted = minimise({name: start[:-1], "output": start[-1:]}, loss, MEDIAN_STEPS, 0.03)
    return np.vstack([fitted[name], fitted["output"]])


def cluster_loss(shares: Any, errors: Any) -> Any:
    """Both are ``[cases, neighbours]``: each one's weight, and its disparity error."""
    # The first term teaches which cluster is right; the second, how to average within it.
    likelihood = (shares * (1 / (1 + errors**2) + 0.003)).sum(1)
    centre = errors.gather(1, (shares / (1 + errors**2 / 4)).argmax(1, keepdim=True))
    support = shares * (1 - ((errors - centre) / CLUSTER_WIDTH) ** 2).clamp(min=0)
    miss = ((support * errors).sum(1) / (support.sum(1) + 1e-9)) ** 2
    return (2 * miss / (miss + 0.3) - 0.5 * likelihood.log() - likelihood).mean()
