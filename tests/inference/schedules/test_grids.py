"""Volumes, diagonals, a term for each direction, and terms made of features."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbp_vision as sv
from tests.inference import naive

OPTIONS = [
    {"schedule": "sweep"},
    {"schedule": "parallel"},
    {"schedule": "sweep", "max_product": True},
]


def assert_matches_naive(mrf, options, iterations=2):
    solution = sv.solve(mrf, sv.BP(iterations, tolerance=0, **options))
    marginals, messages = naive.belief_propagation(mrf, iterations, **options)
    assert_allclose(solution.marginals, marginals, atol=3e-5)
    assert_allclose(solution.messages, messages, atol=3e-5)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    ("shape", "connectivity"),
    [((4, 5), 2), ((1, 4), 2), ((3, 4, 5), 1), ((1, 3, 4), 1), ((3, 2, 4), 2), ((3, 3, 4), 3)],
)
def test_volumes_and_diagonals_match_plain_bp(shape, connectivity, options):
    rng = np.random.default_rng(0)
    for labels in 5, 18:
        costs, table = rng.uniform(0, 3, (*shape, labels)), rng.random((labels, labels))
        assert_matches_naive(sv.GridMRF(costs, table, connectivity=connectivity), options)


@pytest.mark.parametrize("options", OPTIONS)
def test_each_direction_takes_its_own_term_and_weights(options):
    rng = np.random.default_rng(0)
    terms = sv.Potts(0.3), rng.random((18, 18)), sv.TruncatedLinear(0.2, 1)
    weights = [rng.random(shape) for shape in ((2, 3, 3), (2, 2, 4), (1, 3, 4))]
    mrf = sv.GridMRF(rng.uniform(0, 3, (2, 3, 4, 18)), terms, weights=weights)
    assert_matches_naive(mrf, options)


def test_large_tables_for_each_direction_go_through_matrix_products():
    rng = np.random.default_rng(0)
    mrf = sv.GridMRF(rng.uniform(0, 4, (4, 4, 520)), tuple(rng.random((2, 520, 520))))
    assert_matches_naive(mrf, {"schedule": "parallel"}, 1)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(("labels", "count"), [(3, 1), (37, 6)])
def test_features_match_plain_bp_on_their_table(labels, count, options):
    rng = np.random.default_rng(0)
    weights = rng.choice([0, 0.5, 2], (3, 3)), rng.random((2, 4))
    term = naive.random_features(labels, count)
    mrf = sv.GridMRF(rng.uniform(0, 3, (3, 4, labels)), term, weights=weights)
    assert_matches_naive(mrf, options)


def test_a_large_offset_in_features_changes_nothing():
    rng = np.random.default_rng(0)
    term, costs = naive.random_features(9), rng.uniform(0, 3, (3, 4, 9))
    far = sv.FeatureDistance(term.first + 1e8, term.second + 1e8)
    near, moved = (sv.solve(sv.GridMRF(costs, each)).marginals for each in (term, far))
    assert_allclose(moved, near, atol=1e-5)


@pytest.mark.parametrize(
    "pairwise",
    [naive.random_features(9), (np.random.default_rng(1).random((9, 9)), naive.random_features(9))],
)
def test_sbp_reaches_bps_marginals(pairwise):
    rng = np.random.default_rng(0)
    mrf = sv.GridMRF(rng.uniform(0, 3, (3, 4, 9)), pairwise)
    sampled = sv.solve(mrf, sv.SBP(200, samples=16, schedule="sweep"))
    assert_allclose(sampled.marginals, naive.belief_propagation(mrf, 20)[0], atol=0.01)


def test_sbp_refuses_features_whose_potentials_all_vanish():
    term = sv.FeatureDistance(np.zeros((3, 2)), np.full((3, 2), 50))
    with pytest.raises(ValueError, match=r"BP\(\) or SBP\(max_product=True\)"):
        sv.solve(sv.GridMRF(np.zeros((2, 2, 3)), term), sv.SBP())
