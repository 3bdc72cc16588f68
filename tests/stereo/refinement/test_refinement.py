import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.special import expit

import sbp_vision as sv
from sbp_vision._runtime.networks.perceptron import Network, evaluate
from sbp_vision.stereo import _pipeline
from sbp_vision.stereo._matching.readout import Reading, read_out
from sbp_vision.stereo._matching.solvers import ONE_SWEEP
from sbp_vision.stereo._refinement import confidence, vote
from sbp_vision.stereo._refinement import surface as _surface
from sbp_vision.stereo._survey.search import Search
from tests.stereo import naive


def random_surface(shape=(9, 21)):
    spreads = np.array([0.6, 2, 0.1, 0.1])[:, None, None]
    return _surface.Surface(*np.random.default_rng(0).normal(0, spreads, (4, *shape)).astype("f4"))


@pytest.mark.parametrize("labels", [1, 3, 16, 41])
def test_reading_finds_the_peak_between_labels(labels):
    costs = np.random.default_rng(0).integers(0, 120, (5, 7, labels), np.uint8)
    solution = sv.solve(sv.GridMRF(costs, sv.TwoStepPotts(1, 2), cost_unit=0.1), ONE_SWEEP)
    reading = read_out(solution, costs, -4, 1)
    for node in np.ndindex(5, 7):
        marginal, best = solution.marginals[node], solution.labels[node]
        offset = 0
        if 0 < best < labels - 1:
            below, above = np.log(marginal[best] / marginal[[best - 1, best + 1]])
            offset = (below - above) / (2 * max(below, above))
        assert reading.disparity[node] == pytest.approx(best - 4 + offset, abs=1e-3)
        doubt = 1 - marginal[max(best - 1, 0) : best + 2].sum()
        assert np.exp(reading.doubt[node]) == pytest.approx(doubt, abs=1e-4)
        assert reading.cost[node] == costs[node][best]


def test_a_network_is_one_layer_of_rectifiers():
    rng = np.random.default_rng(0)
    net = Network(*(rng.standard_normal(shape, "f4") for shape in ((5, 12), 12, 13)))
    cues = rng.standard_normal((5, 3, 11), "f4")
    assert_allclose(
        evaluate(net, cues), naive.network_scores(net, cues.transpose(1, 2, 0)), atol=1e-4
    )


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (30, 23)])
def test_trust_cues_hold_discord_region_sizes_and_window_means(shape):
    rng = np.random.default_rng(0)
    left, right = (Reading(*rng.uniform(0, 3, (5, *shape)).astype("f4")) for _ in range(2))
    cues = confidence.trust_cues(left, right, 2)
    match = np.floor(np.arange(shape[1]) - left.disparity / 2 + 0.5).astype(int)
    theirs = np.take_along_axis(right.disparity, match.clip(0), 1)
    gap = np.where(match >= 0, abs(theirs - left.disparity), 8)
    assert_allclose(cues[0], gap / (gap + 1), atol=1e-5)
    assert_allclose(np.exp(8 * cues[11]), naive.region_sizes(left.disparity, gap < 1.5, 1), 1e-4)
    means = [ndimage.uniform_filter(cues[:4], (1, s, s), mode="nearest") for s in (5, 17)]
    assert_allclose(cues[12:], np.concatenate(means), atol=1e-5)


@pytest.mark.parametrize("moves", [False, True])
def test_planes_are_fitted_by_weighted_least_squares(moves):
    surface = random_surface()
    taps = np.array([(y, x, 1 / (1 + abs(x)), 0.7) for y in (-6, -1, 0, 2) for x in (-3, 0, 1, 6)])
    fit = _surface._fit(taps, 4.0, 2, moves)
    found = _surface._fitted(surface, fit, 1)
    expected = [naive.plane_fit(surface, fit, *node) for node in np.ndindex(9, 21)]
    planes = np.stack([found.disparity, found.slope_x, found.slope_y], -1)
    assert_allclose(planes.reshape(-1, 3), expected, atol=2e-4)


def test_distrusted_runs_take_the_farther_side():
    disparity = np.array([[0, 9, 0, 0, 4, 0, 7, 0], range(8)], "f4")
    trust = np.array([[-5, 5, -5, -5, 5, -5, 5, -5], [-5] * 8], "f4")
    _surface.fill_background(_surface.Surface(disparity, trust, 0 * trust, 0 * trust))
    assert_array_equal(disparity, [[9, 9, 4, 4, 4, 4, 7, 7], range(8)])


@pytest.mark.parametrize("block", [2, 5])
def test_pixels_lie_on_their_nodes_plane(block):
    surface, shape = random_surface(), (9 * block - 1, 21 * block - 1)
    y, x = np.indices(shape)
    level, trust, slope_x, slope_y = (part[y // block, x // block] for part in surface)
    dy, dx = ((place % block + 0.5) / block - 0.5 for place in (y, x))
    found = _surface.to_pixels(surface, block, shape, 1)
    assert_allclose(found, (level + slope_x * dx + slope_y * dy, trust), atol=1e-5)


@pytest.fixture(scope="module")
def solved():
    views = naive.views_of(*naive.square_on_a_wall(shape=(60, 100))[:2])
    recipe = _pipeline.census_recipe(2, ONE_SWEEP, 1)
    left, right, evidence = _pipeline.solve_views(views, Search(0, 20), recipe)
    return (
        views,
        evidence,
        _pipeline.first_surface(left, _pipeline.judge(left, right, recipe), recipe),
        recipe,
    )


def test_a_vote_returns_the_heaviest_cluster_of_the_voters_planes(solved):
    _, evidence, surface, recipe = solved
    rules, places = (
        vote.vote_weights(recipe.weights, "nodes0"),
        _pipeline.node_places(surface, evidence, "nodes0"),
    )
    scratch = vote.vote_scratch(rules, -(-len(places.cells) // 16))
    vote.count_votes(surface, evidence, rules, places, scratch)
    assert len(places.cells) > 100
    for index, cell in enumerate(places.cells):
        cues, proposals, outcome = (part[index // 16, ..., index % 16] for part in scratch[:3])
        node = divmod(cell, 50)
        y, x = (node + rules.voters).clip(0, (29, 49)).T
        slant = surface.slope_x[y, x] * (node[1] - x) + surface.slope_y[y, x] * (node[0] - y)
        assert_allclose(proposals, surface.disparity[y, x] + slant, atol=1e-4)
        labels = np.floor(proposals.clip(0, 20) + 0.5).astype(int)
        assert_allclose(cues[:, 4] * confidence.COST_SCALE, evidence.costs[node][labels])
        winner = naive.vote_winner(rules, cues, proposals, vote.CLUSTER_WIDTH)
        assert places.disparity[node] == pytest.approx(winner, abs=0.02)
        assert places.trust[node] == pytest.approx(
            naive.network_scores(rules.judge, outcome), abs=1e-3
        )


def test_a_pixel_is_valid_where_the_right_view_agrees(solved):
    views, evidence, _, _ = solved
    rng = np.random.default_rng(0)
    disparity, trust = rng.uniform(-3, 23, (2, 60, 100)).astype("f4")
    maps = _pipeline.finish(disparity.copy(), trust.copy(), evidence, views, 1)
    y, x = np.indices((60, 100))
    match = np.floor(x - disparity.clip(0, 20) + 0.5).astype(int)
    gap = evidence.right_disparity[y // 2, match.clip(0) // 2] - disparity.clip(0, 20)
    assert_array_equal(maps.disparity, disparity.clip(0, 20))
    assert_allclose(maps.confidence, expit(trust), rtol=1e-4)
    assert_array_equal(maps.valid, (abs(gap) <= 1.5) & (match >= 0))
