"""Fit the census model of `sbp_vision.stereo`.

    python -m training.stereo.fit constants   # prints values for stereo/_constants.py
    python -m training.stereo.fit networks    # rewrites stereo/networks.npz; needs PyTorch

Each depends on the other, so run them in turn and end with the networks. Only the scenes of
`fitting_pairs` are read. Both steps also see noisier and grey copies of them, because constants
fitted on Middlebury's clean pictures alone do worse with other cameras.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import cv2
import numpy as np

from benchmarks._stereo_scenes import Pair, fitting_pairs
from sbp_vision._runtime.lanes import WIDTH
from sbp_vision.stereo import _pipeline as stages
from sbp_vision.stereo._constants import MODELS
from sbp_vision.stereo._matching.solvers import ONE_SWEEP
from sbp_vision.stereo._refinement.confidence import TRUST_CUES, trust_cues
from sbp_vision.stereo._refinement.surface import Surface
from sbp_vision.stereo._refinement.vote import (
    Evidence,
    Places,
    count_votes,
    vote_scratch,
    vote_weights,
)
from sbp_vision.stereo._survey.alignment import align, fit_alignment
from sbp_vision.stereo._survey.corners import match_corners
from sbp_vision.stereo._survey.search import Search
from sbp_vision.stereo._survey.views import Views, checked_pair, prepare_views
from sbp_vision.stereo._weights import WEIGHTS, fitted_weights

CASES = 1_000_000  # places that each network is fitted on
STEPS = 24000


def rings(*radii: float, each: int, turn: float = 0) -> np.ndarray:
    """Return (0, 0), and `each` voters on every ring, staggered from one ring to the next."""
    angles = 2 * np.pi / each * (np.arange(each) + (np.arange(len(radii))[:, None] + turn) / 2)
    offsets = np.stack([np.sin(angles), np.cos(angles)], -1) * np.array(radii)[:, None, None]
    return np.vstack([[0, 0], np.rint(offsets).reshape(-1, 2)])


#: For each block size, the voters and hidden units of each vote.
VOTES = {
    2: {
        "nodes0": (rings(1, 3, 5, 10, 16, 32, each=4), 24),
        "nodes1": (rings(2, 4, 8, 14, 24, each=4, turn=1), 16),
        "nodes2": (rings(1, 2, 4, 7, each=4), 12),
        "pixels": (rings(1, 1.4, 2, each=4), 12),
    },
    4: {
        "nodes0": (rings(1, 2, 4, 8, each=4), 12),
        "pixels": (rings(1, 1.4, each=4), 8),
    },
}


@dataclass
class Example:
    pair: Pair
    views: Views
    search: Search


def example(pair: Pair) -> Example:
    views = prepare_views(checked_pair(pair.left, pair.right), True, 1)
    right = align(views.right, fit_alignment(match_corners(views), views.shape), 1)
    return Example(pair, Views(views.left, right), Search(0, pair.max_disparity))


def variants(pair: Pair, random: np.random.Generator) -> Iterator[Pair]:
    """Yield the pair, and the same scene as other cameras might have taken it."""
    yield pair
    for grey in False, True, False, False:
        zoom = float(np.exp(random.uniform(-0.45, 0.3)))
        noise, upside_down = random.uniform(0, 2) ** 2, slice(None, None, random.choice([1, 1, -1]))
        views = []
        for view in pair.left, pair.right:
            method = cv2.INTER_AREA if zoom < 1 else cv2.INTER_CUBIC
            view = cv2.resize(view.astype(np.float32), None, None, zoom, zoom, method).clip(0, 255)
            view = 255 * (view / 255) ** np.exp(random.normal(0, 0.08))
            view = view.mean(2) if grey and view.ndim == 3 else view
            noisy = view + random.normal(0, noise, view.shape)
            views.append(np.rint(noisy).clip(0, 255).astype(np.uint8)[upside_down])
        rows, columns = (
            np.minimum((np.arange(new) + 0.5) / zoom, old - 1).astype(int)
            for new, old in zip(views[0].shape[:2], pair.truth.shape, strict=True)
        )
        kept = np.ix_(rows[upside_down], columns)
        masks = {name: mask[kept] for name, mask in pair.masks.items()}
        largest = int(pair.max_disparity * zoom) + 1
        yield Pair(pair.name, views[0], views[1], pair.truth[kept] * zoom, masks, largest)


def cell_truth(truth: np.ndarray, side: int, random: np.random.Generator) -> np.ndarray:
    """Return each cell's true disparity: the mean where it is smooth, else a random pixel's."""
    padded = np.pad(truth, [(0, -length % side) for length in truth.shape], "edge")
    pixels = np.stack([padded[y::side, x::side] for y in range(side) for x in range(side)])
    chosen = np.take_along_axis(pixels, random.integers(side**2, size=(1, *pixels.shape[1:])), 0)
    with np.errstate(invalid="ignore"):
        return np.where(np.ptp(pixels, 0) <= max(side - 1, 1), pixels.mean(0), chosen[0]).ravel()


def fit_networks(recipe: stages.Recipe, examples: list[Example]) -> None:
    """Fit each network on what the stages before it make of the examples."""
    from training.stereo import networks

    random, weights = np.random.default_rng(0), recipe.weights
    solved = [stages.solve_views(each.views, each.search, recipe) for each in examples]
    scenes = [scene for _, _, scene in solved]
    truths = [cell_truth(each.pair.truth, recipe.block, random) for each in examples]
    cues, right = [], []
    for (left, other, _), truth in zip(solved, truths, strict=True):
        nodes = random.choice(np.flatnonzero(np.isfinite(truth)), 2 * CASES // len(examples))
        cues.append(trust_cues(left, other, recipe.block).reshape(TRUST_CUES, -1)[:, nodes].T)
        right.append(abs(left.disparity.ravel()[nodes] - truth[nodes]) <= 1)
    weights.update(networks.blank_network("trust", TRUST_CUES, 16))
    networks.fit_classifier(weights, "trust", np.concatenate(cues), np.concatenate(right))
    surfaces = [
        stages.first_surface(left, stages.judge(left, other, recipe), recipe)
        for left, other, _ in solved
    ]

    for name, (voters, units) in VOTES[recipe.block].items():
        cases = list(zip(surfaces, scenes, strict=True))
        if name == "pixels":
            places = [stages.pixel_places(*case, 1) for case in cases]
            truths = [each.pair.truth.ravel() for each in examples]
        else:
            places = [stages.node_places(*case, name) for case in cases]
        places = _sampled(places, truths, random)
        answers = np.concatenate([t[p.cells] for t, p in zip(truths, places, strict=True)])
        weights.update(networks.blank_ballot(name, voters, units))
        voter_cues, proposals, _, _ = _recorded(cases, places, weights, name)
        networks.fit_vote(weights, name, voter_cues, proposals - answers[:, None], STEPS)
        _, _, outcomes, winners = _recorded(cases, places, weights, name)
        networks.fit_classifier(weights, f"{name}.judge", outcomes, abs(winners - answers) <= 1)
        if name != "pixels":
            surfaces = [stages.vote_on_nodes(*case, name, recipe) for case in cases]


def _sampled(places: list[Places], truths: list[np.ndarray], random: Any) -> list[Places]:
    """Keep whole vectors of places whose truth is known, about `CASES` in all."""
    known = [p.cells[np.isfinite(t[p.cells])] for p, t in zip(places, truths, strict=True)]
    roots = np.sqrt([len(cells) for cells in known])  # so that no large scene drowns the others
    counts = (CASES * roots / roots.sum() // WIDTH * WIDTH).astype(int)
    chosen = (random.choice(cells, count) for cells, count in zip(known, counts, strict=True))
    return [each._replace(cells=cells) for each, cells in zip(places, chosen, strict=True)]


def _recorded(
    cases: list[tuple[Surface, Evidence]], places: list[Places], weights: Any, name: str
) -> list[np.ndarray]:
    """Run a vote, and return each place's cues, proposals, outcome and winner."""
    rules, records = vote_weights(weights, name), []
    for case, some in zip(cases, places, strict=True):
        scratch = vote_scratch(rules, len(some.cells) // WIDTH)
        count_votes(*case, rules, some, scratch)
        sheets = (np.moveaxis(kept, -1, 1).reshape(-1, *kept.shape[1:-1]) for kept in scratch[:3])
        records.append([*sheets, some.disparity.ravel()[some.cells]])
    return [np.concatenate(part) for part in zip(*records, strict=True)]


def objective(recipe: stages.Recipe, examples: list[Example]) -> float:
    """Return a mean of the bad-pixel rates by which each scene's data set is scored."""
    rates = []
    for each in examples:
        estimate, bad = (
            stages.match_census(each.views, each.search, recipe).disparity,
            each.pair.bad,
        )
        if "disc" in each.pair.masks:
            rates.append(sum(bad(estimate, 1, mask) for mask in each.pair.masks) / 2)
        else:
            rates.append(bad(estimate, 0.5) / 2 + bad(estimate, 2) + bad(estimate, 2, "all") / 2)
    return float(np.mean(rates))


def fit_constants(recipe: stages.Recipe, score: Callable[[stages.Recipe], float]) -> stages.Recipe:
    """Scale one constant at a time, for as long as the score falls."""
    best = score(recipe)
    for step in 1.35, 1.15:
        for field in fields(recipe.model):
            for factor in step, 1 / step:
                while True:
                    value = float(f"{getattr(recipe.model, field.name) * factor:.2g}")
                    trial = replace(recipe, model=replace(recipe.model, **{field.name: value}))
                    if not trial.model.is_compact or (result := score(trial)) > best - 0.02:
                        break
                    recipe, best = trial, result
                    print(f"  {field.name} = {value}: {best:.3f}", flush=True)
    return recipe


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["constants", "networks"])
    what, random = parser.parse_args().what, np.random.default_rng(0)
    stored: dict[str, Any] = {}
    examples = [example(each) for pair in fitting_pairs() for each in variants(pair, random)]
    for block, model in MODELS.items():
        print(f"blocks of {block} × {block}")
        weights = {} if what == "networks" else fitted_weights(block)
        recipe = stages.Recipe(block, len(VOTES[block]) - 1, model, weights, ONE_SWEEP, 1)
        if what == "networks":
            fit_networks(recipe, examples)
            stored |= {f"{block}/{name}": table for name, table in weights.items()}
        else:
            print(fit_constants(recipe, lambda trial: objective(trial, examples)).model)
    if stored:
        np.savez_compressed(WEIGHTS, allow_pickle=False, **stored)


if __name__ == "__main__":
    main()
