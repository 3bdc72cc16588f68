"""The stereo energies of Szeliski et al. (2008), and expansion moves on them by PyMaxflow."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import sbp_vision as sv
from benchmarks._report import data_folder


class Energy(NamedTuple):
    labels: int
    data_power: int
    data_cap: int  # grey levels, in each channel
    smoothness: sv.TruncatedLinear | sv.TruncatedQuadratic
    flat_contrast: int = 0  # grey levels; across less, an edge is heavier
    flat_weight: int = 1


ENERGIES = {
    "tsukuba": Energy(16, 1, 255, sv.TruncatedLinear(20, 40), 8, 2),
    "venus": Energy(20, 2, 16, sv.TruncatedQuadratic(50, 350)),
    "teddy": Energy(60, 1, 16, sv.TruncatedLinear(10, 10), 10, 3),
}


def stereo_model(name: str) -> sv.GridMRF:
    energy, folder = ENERGIES[name], data_folder() / "middlebury" / "v2" / name
    left, right = (sv.io.read_image(folder / f"im{side}.png").astype(np.int32) for side in "LR")
    left_range, right_range = _half_pixel_range(left), _half_pixel_range(right)
    ceiling, width = 3 * energy.data_cap**energy.data_power, left.shape[1]
    costs = np.full((*left.shape[:2], energy.labels), ceiling, np.float32)
    for disparity in range(energy.labels):
        here, there = np.s_[..., disparity:, :], np.s_[..., : width - disparity, :]
        gaps = np.minimum(  # Birchfield and Tomasi's dissimilarity
            abs(left[here] - left[here].clip(*right_range[there])),
            abs(right[there] - right[there].clip(*left_range[here])),
        )
        costs[:, disparity:, disparity] = (gaps**energy.data_power).sum(2).clip(max=ceiling)
    contrasts = (np.square(np.diff(left, axis=axis)).mean(2) for axis in (1, 0))
    weights = (np.where(c < energy.flat_contrast**2, energy.flat_weight, 1) for c in contrasts)
    return sv.GridMRF(costs, energy.smoothness, weights=tuple(weights))


def _half_pixel_range(view: np.ndarray) -> np.ndarray:
    columns = np.arange(view.shape[1])
    halves = [(view + view.take(columns + step, 1, mode="clip")) // 2 for step in (-1, 0, 1)]
    return np.stack([np.min(halves, 0), np.max(halves, 0)])


def expansion_moves(mrf: sv.GridMRF, maxflow: Any, cycles: int) -> Iterator[tuple[float, float]]:
    """Yield the seconds spent inside PyMaxflow so far, and the energy, after each move.

    Its own expansion takes no edge weights, so each move's graph is made here, off the clock. Where
    a term is no metric the move is truncated, and kept only if it lowers the energy.
    """
    costs = mrf.costs.reshape(-1, mrf.costs.shape[2])
    table, weights = mrf.pairwise.table(costs.shape[1]), np.concatenate(mrf.weights, None)
    (first, second), nodes = mrf.edges.T.copy(), np.arange(len(costs))
    labels, seconds = costs.argmin(1), 0.0

    def energy_of(x: np.ndarray) -> float:
        return float(costs[nodes, x].sum(dtype=float) + weights @ table[x[first], x[second]])

    energy = energy_of(labels)
    for alpha in np.tile(np.random.default_rng(0).permutation(len(table)), cycles):
        a, b = labels[first], labels[second]
        first_moves, second_moves = weights * table[alpha][b], weights * table[alpha][a]
        stay = np.minimum(weights * table[a, b], first_moves + second_moves)
        # Half of each edge's cost goes to either end, which leaves the least flow to push.
        cut, lean = (first_moves + second_moves - stay) / 2, (first_moves - second_moves) / 2
        rise = (
            costs[:, alpha] - costs[nodes, labels] + np.bincount(first, lean - stay / 2, len(nodes))
        )
        rise += np.bincount(second, -lean - stay / 2, len(nodes))
        began = time.perf_counter()
        graph = maxflow.GraphFloat(len(nodes), len(first))
        graph.add_nodes(len(nodes))
        graph.add_edges(first, second, cut, cut)
        graph.add_grid_tedges(nodes, rise.clip(0), (-rise).clip(0))
        graph.maxflow()
        moves = graph.get_grid_segments(nodes)
        seconds += time.perf_counter() - began
        if (lower := energy_of(proposal := np.where(moves, alpha, labels))) < energy:
            labels, energy = proposal, lower
        yield seconds, energy
