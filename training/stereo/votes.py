"""Fit the networks that judge a match, and those that weigh the voters."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch.nn import functional

from sbp_vision._runtime.lanes import WIDTH
from sbp_vision.stereo._constants import Quality
from sbp_vision.stereo._matching.model import Solved
from sbp_vision.stereo._pipeline import Draft
from sbp_vision.stereo._refinement.confidence import trust_cues
from sbp_vision.stereo._refinement.vote import CLUSTER_WIDTH, VOTER_CUES, Places, VoteCount, vote
from training.stereo.descent import Tables, Weights, blank_perceptron, descend, from_bytes, perceive
from training.stereo.examples import Example

CASES = 500_000  # places that each network is fitted on
JUDGE_STEPS, VOTE_STEPS = 4000, 5000


def rings(*radii: float, each: int = 4, turn: float = 0) -> np.ndarray:
    """Return (0, 0), and `each` voters on every ring, staggered from one ring to the next."""
    angles = 2 * np.pi / each * (np.arange(each) + (np.arange(len(radii))[:, None] + turn) / 2)
    offsets = np.stack([np.sin(angles), np.cos(angles)], -1) * np.array(radii)[:, None, None]
    return np.vstack([[0, 0], np.rint(offsets).reshape(-1, 2)]).astype(np.int32)


#: For each quality, the voters and hidden units of each vote.
VOTES = {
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
    shares = np.sqrt([len(each) for each in known]) * [each.worth for each in examples]
    counts = (CASES * shares / shares.sum() // WIDTH * WIDTH).astype(int)
    return [np.sort(random.choice(each, count)) for each, count in zip(known, counts, strict=True)]


def fit_trust(solved: list[Solved], examples: list[Example]) -> Weights:
    truths = [each.truth_of(solved[0].block).ravel() for each in examples]
    drawn = draw_cases([np.flatnonzero(np.isfinite(truth)) for truth in truths], examples)
    cues, errors = [], []
    for each, truth, nodes in zip(solved, truths, drawn, strict=True):
        cues.append(trust_cues(each).reshape(-1, truth.size)[:, nodes])
        errors.append(each.left.disparity.ravel()[nodes] - truth[nodes])
    return fit_judge("trust", np.hstack(cues), np.hstack(errors))


def fit_judge(name: str, cues: np.ndarray, errors: np.ndarray) -> Weights:
    """Fit the log-odds that an error is at most a pixel, by maximum likelihood."""
    cases, right = np.ascontiguousarray(cues.T), torch.from_numpy(abs(errors) <= 1).float()

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        chosen = random.integers(len(cases), size=1024)
        (odds,) = perceive(tables, name, from_bytes(cases[chosen]).T)
        return functional.binary_cross_entropy_with_logits(odds, right[chosen])

    return descend(blank_perceptron(name, len(cues), 16, 1), loss, JUDGE_STEPS, 0.02)


def fit_vote(
    name: str,
    find_places: Callable[[Draft], Places],
    drafts: list[Draft],
    examples: list[Example],
    quality: Quality,
) -> Weights:
    voters, units = VOTES[quality.name][name]
    places = [find_places(draft) for draft in drafts]
    truths = [e.truth_of(p.side)[p.rows, p.columns] for e, p in zip(examples, places, strict=True)]
    drawn = draw_cases([np.flatnonzero(np.isfinite(truth)) for truth in truths], examples)
    answers = np.hstack([truth[some] for truth, some in zip(truths, drawn, strict=True)])

    def tallies(weights: np.ndarray, keep: bool) -> list[VoteCount]:
        return [
            vote(
                surface,
                solved,
                Places(rows[some], columns[some], side),
                context,
                (voters, weights),
                1,
                keep,
            )
            for (surface, solved, context), (rows, columns, side), some in zip(
                drafts, places, drawn, strict=True
            )
        ]

    start = np.random.default_rng(0).normal(0, 0.3, (2 * VOTER_CUES + len(voters) + 1, units))
    start[2 * VOTER_CUES : -1] = 0.1
    ballots = np.vstack([each.ballots for each in tallies(start.astype(np.float32), True)])
    ballots = np.ascontiguousarray(np.moveaxis(ballots, 3, 1)).reshape(
        len(answers), len(voters), -1
    )
    ballots[..., -1] -= answers[:, None]
    weights = _fit_weighing(name, ballots, start.astype(np.float32))
    counted = tallies(weights, False)
    errors = np.hstack([each.disparity for each in counted]) - answers
    judge = fit_judge(f"{name}.judge", np.hstack([each.outcomes for each in counted]), errors)
    return {f"{name}.voters": voters, f"{name}.weigh": weights, **judge}


def _fit_weighing(name: str, ballots: np.ndarray, start: np.ndarray) -> np.ndarray:
    """`ballots` are ``[cases, voters, cues and then the proposal's error]``."""

    def loss(tables: Tables, random: np.random.Generator) -> Any:
        some = torch.from_numpy(ballots[random.integers(len(ballots), size=384)])
        cues, errors = some[..., :-1].contiguous(), some[..., -1].contiguous()
        own, first, seats = tables[name].split([VOTER_CUES, VOTER_CUES, ballots.shape[1]])
        units = (cues @ own + seats + (cues[:, 0] @ first)[:, None]).relu_()
        return cluster_loss((units @ tables["output"][0]).softmax(1), errors)

    fitted = descend({name: start[:-1], "output": start[-1:]}, loss, VOTE_STEPS, 0.03)
    return np.vstack([fitted[name], fitted["output"]])


def cluster_loss(shares: Any, errors: Any) -> Any:
    """Both are ``[cases, voters]``: each one's weight, and how far it is from the truth."""
    # The first term teaches which cluster is right; the second, how to average within it.
    likelihood = (shares * (1 / (1 + errors**2) + 0.003)).sum(1)
    centre = errors.gather(1, (shares / (1 + errors**2 / 4)).argmax(1, keepdim=True))
    support = shares * (1 - ((errors - centre) / CLUSTER_WIDTH) ** 2).clamp(min=0)
    miss = ((support * errors).sum(1) / (support.sum(1) + 1e-9)) ** 2
    return (2 * miss / (miss + 0.3) - 0.5 * likelihood.log() - likelihood).mean()
