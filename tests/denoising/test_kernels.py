import numpy as np
import pytest
from scipy.stats import norm, poisson

import sbp_vision as sv
from sbp_vision.denoising._constants import GUIDED
from sbp_vision.denoising._noise.model import Anscombe
from sbp_vision.denoising._pilot.dct import shrink
from sbp_vision.denoising._pilot.estimate import pilot_estimate
from sbp_vision.denoising._posterior import likelihoods
from sbp_vision.denoising._posterior.grids import label_moments
from sbp_vision.denoising._posterior.potentials import predict_potentials
from sbp_vision.denoising._posterior.self_ensemble import TRANSFORMS
from sbp_vision.denoising._weights import unet
from tests.denoising import naive

SPECTRUM = np.float32([2, 2, 1.5, 1, 0.7, 0.3])


@pytest.mark.parametrize("stride", [1, 2, 4])
@pytest.mark.parametrize("shape", [(1, 1), (3, 11), (37, 22), (70, 9), (9, 75)])
def test_the_pilot_estimate_matches_a_plain_sliding_dct(shape, stride):
    rng = np.random.default_rng(0)
    plane, deviations = np.float32([rng.normal(5, 3, shape), rng.uniform(0.5, 2, shape)])
    expected = naive.pilot(plane, SPECTRUM, deviations, stride)
    np.testing.assert_allclose(shrink(plane, SPECTRUM, deviations, 2, stride), expected, atol=1e-4)


def test_the_potentials_are_the_gaussians_that_the_network_describes():
    levels = np.random.default_rng(0).normal(0, 2, (1, 40, 24)).astype(np.float32)
    pilot = pilot_estimate(levels, SPECTRUM[None], None, 1)
    inputs = unet("luma").inputs(40, 24)
    inputs.inner[:] = np.moveaxis(pilot.features(), 0, 2)
    outputs = np.moveaxis(unet("luma")(inputs, pilot.conditions, 1).inner, 2, 0)
    (found,) = predict_potentials(pilot, False, 2)

    prior = (GUIDED.least_node_width + outputs[5] ** 2) ** -2
    np.testing.assert_allclose(found.precisions, 1 + prior, rtol=1e-5)
    pulls = pilot.residuals[0] + prior * outputs[2]
    np.testing.assert_allclose(found.centres * found.precisions, pulls, atol=1e-4)
    widths = GUIDED.least_edge_width + outputs[3:5] ** 2
    for axis, edges in enumerate([np.s_[:, :-1], np.s_[:-1]]):
        np.testing.assert_allclose(found.shifts[axis], outputs[axis][edges], atol=1e-5)
        np.testing.assert_allclose(found.widths[axis], widths[axis][edges], atol=1e-5)


@pytest.mark.parametrize("shape", [(1, 1), (2, 13), (20, 9)])
def test_each_transform_of_the_self_ensemble_can_be_undone(shape):
    planes = np.random.default_rng(0).random((3, *shape))
    for transform in TRANSFORMS:
        np.testing.assert_array_equal(transform.undo(transform.apply(planes)), planes)


@pytest.mark.parametrize("solver", [sv.BP(iterations=1, tolerance=0), sv.SBP(iterations=3)])
def test_moments_are_those_of_the_marginals(solver):
    costs = np.random.default_rng(0).uniform(0, 6, (4, 5, 32)).astype(np.float32)
    solution = sv.solve(sv.GridMRF(costs, sv.Potts(gamma=0.2)), solver)
    offsets = np.arange(32) - 15.5
    mean = solution.marginals @ offsets
    expected = mean, solution.marginals @ offsets**2 - mean**2
    np.testing.assert_allclose(label_moments(solution, 2), expected, atol=1e-3)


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
