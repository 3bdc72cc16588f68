import numpy as np
import pytest
from scipy.stats import norm, poisson

import sbp_vision as sv
from sbp_vision.denoising._guide.dct import guide
from sbp_vision.denoising._guide.features import conditions
from sbp_vision.denoising._noise.model import Anscombe
from sbp_vision.denoising._posterior import likelihoods
from sbp_vision.denoising._posterior.grids import gaussian_costs, label_moments
from sbp_vision.denoising._posterior.potentials import predict
from tests.denoising import naive

SPECTRUM = np.float32([2, 1.5, 1, 0.7, 0.3])


@pytest.mark.parametrize("stride", [2, 4])
@pytest.mark.parametrize("shape", [(1, 1), (3, 11), (37, 22), (70, 9)])
def test_the_guide_matches_a_plain_sliding_dct(shape, stride):
    plane = np.random.default_rng(0).normal(5, 3, shape).astype(np.float32)
    expected = naive.guide(plane, SPECTRUM, stride)
    np.testing.assert_allclose(guide(plane, SPECTRUM, 2, stride), expected, atol=1e-4)


@pytest.mark.parametrize(("name", "inputs"), [("luma", 3), ("chroma", 5)])
@pytest.mark.parametrize("shape", [(1, 1), (23, 107), (50, 16)])
def test_the_networks_match_plain_convolutions(name, inputs, shape):
    features = list(np.random.default_rng(0).standard_normal((inputs, *shape), np.float32))
    given = conditions(SPECTRUM)
    expected = naive.network(name, features, given)
    np.testing.assert_allclose(predict(name, features, given, 2), expected, atol=2e-4)


@pytest.mark.parametrize("labels", [16, 256])
def test_node_costs_are_parabolas_about_the_middle_label(labels):
    rng = np.random.default_rng(0)
    precision, centre = rng.uniform(0.1, 2, (5, 3)), rng.uniform(-9, 9, (5, 3))
    offsets = np.arange(labels) - (labels - 1) / 2
    expected = precision[..., None] * (offsets - centre[..., None]) ** 2 / 2
    costs = np.empty((5, 3, labels), np.float32)
    gaussian_costs(precision, precision * centre, costs)
    np.testing.assert_allclose(costs, expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("solver", [sv.BP(iterations=1, tolerance=0), sv.SBP(iterations=3)])
def test_moments_are_those_of_the_marginals(solver):
    costs = np.random.default_rng(0).uniform(0, 6, (4, 5, 32)).astype(np.float32)
    solution = sv.solve(sv.GridMRF(costs, sv.Potts(gamma=0.2)), solver)
    offsets = np.arange(32) - 15.5
    mean = solution.marginals @ offsets
    expected = mean, solution.marginals @ offsets**2 - mean**2
    np.testing.assert_allclose(label_moments(solution, 32, 2), expected, atol=1e-3)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_clipped_pixel_costs_the_log_of_the_gaussian_tail(side):
    candidates = np.linspace(-4, 10, 57)[None]
    cost = likelihoods.clipped(np.ones(1, bool), 3, side).cost(np.array([[3]]), candidates)
    np.testing.assert_allclose(cost, -norm.logsf(side * (3 - candidates)), atol=0.005)


@pytest.mark.parametrize("gap", [0, 0.5, 1.5])
def test_the_expected_overshoot_is_that_of_clipped_draws(gap):
    draws = np.random.default_rng(0).normal(-gap, 1, 400_000)
    room = -np.minimum(draws, 0).mean()
    expected = draws[draws > 0].mean()
    assert likelihoods.expected_overshoot(np.array(room)) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("count", [0, 3, 5000])
def test_a_count_costs_its_poisson_likelihood(count):
    observed = Anscombe().levels(np.array([[count]], float))
    candidates = observed + np.linspace(0.5, 3, 8)
    cost = likelihoods.poisson(np.ones(1, bool)).cost(observed, candidates)
    expected = -poisson.logpmf(count, Anscombe().values(candidates))
    np.testing.assert_allclose(np.diff(cost), np.diff(expected), atol=0.002)


@pytest.mark.parametrize("rate", [0.3, 2, 40])
def test_the_inverse_of_anscombes_map_is_unbiased(rate):
    counts = np.arange(200)
    mean_level = poisson.pmf(counts, rate) @ Anscombe().levels(counts)
    assert Anscombe().values(mean_level) == pytest.approx(rate, abs=0.02)
