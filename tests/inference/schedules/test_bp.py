import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import sbp_vision as sv
from sbp_vision.inference._messages.terms import blas_rows
from tests.inference import naive


def assert_matches_naive(mrf, iterations=2, atol=3e-5, **options):
    solution = sv.solve(mrf, sv.BP(iterations, tolerance=0, **options))
    marginals, messages = naive.belief_propagation(mrf, iterations, **options)
    assert_allclose(solution.marginals, marginals, atol=atol)
    assert_allclose(solution.messages, messages, atol=atol)


@pytest.mark.parametrize("varied", [False, True])
@pytest.mark.parametrize("kind", naive.KINDS)
@pytest.mark.parametrize(
    "options",
    [
        {"schedule": "sweep"},
        {"schedule": "parallel"},
        {"schedule": "parallel", "damping": 0.4},
        {"schedule": "sweep", "max_product": True},
    ],
    ids=["sweep", "parallel", "damped", "max-product"],
)
def test_every_term_matches_plain_bp_at_any_label_count(kind, varied, options):
    for shape in (3, 4, 1), (3, 4, 2), (6, 5, 16), (2, 3, 17), (4, 5, 70), (1, 1, 5), (3, 1, 5):
        assert_matches_naive(naive.random_grid(kind, shape, varied), **options)


@pytest.mark.parametrize("kind", naive.KINDS)
def test_costs_far_beyond_float32s_potentials_stay_exact(kind):
    mrf = naive.random_grid(kind, (3, 3, 21), varied=True, strength=100)
    assert_matches_naive(mrf, schedule="sweep", atol=2e-3)


@pytest.mark.parametrize("term", [sv.TruncatedLinear(3, np.inf), sv.TruncatedQuadratic(1, np.inf)])
@pytest.mark.parametrize("max_product", [False, True])
def test_terms_without_a_cap_join_distant_labels(term, max_product):
    costs = np.full((1, 3, 40), np.inf)
    costs[0, 0, 0] = costs[0, 1] = costs[0, 2, 38] = 0
    assert_matches_naive(
        sv.GridMRF(costs, term), 1, 1e-4, schedule="sweep", max_product=max_product
    )


@pytest.mark.parametrize("schedule", ["sweep", "parallel"])
@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize(("spread", "forbidden"), [(2, 0), (150, 0.3)])
def test_matrix_products_match_plain_bp(schedule, symmetric, spread, forbidden):
    rng = np.random.default_rng(0)
    table = np.where(rng.random((520, 520)) < forbidden, np.inf, rng.uniform(0, spread, (520, 520)))
    table = np.minimum(table, table.T) if symmetric else table
    mrf = sv.GridMRF(rng.uniform(0, 4 * spread, (4, 4, 520)), table)
    assert blas_rows(mrf._factors()) <= 4
    assert_matches_naive(mrf, 1 + (schedule == "parallel"), 1e-5 * spread, schedule=schedule)


def test_fine_uint8_costs_are_solved_to_bfloat16s_precision():
    rng = np.random.default_rng(1)
    costs = rng.integers(0, 256, (9, 7, 40), np.uint8)
    costs[4, 4] = 255
    mrf = sv.GridMRF(costs, sv.TwoStepPotts(2, 15), cost_unit=0.15)
    assert_matches_naive(mrf, schedule="sweep", atol=0.01)


def test_coarse_uint8_costs_are_solved_exactly():
    costs = np.random.default_rng(1).integers(200, 256, (4, 5, 7), np.uint8)
    assert_matches_naive(sv.GridMRF(costs, sv.TwoStepPotts(2, 15)), schedule="sweep")


@st.composite
def forests(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    nodes, labels = draw(st.integers(1, 6)), draw(st.integers(1, 3))
    star = draw(st.booleans())
    edges = [rng.permutation([n, 0 if star else rng.integers(n)]) for n in range(1, nodes)]
    edges = rng.permutation(nodes)[np.reshape(edges, (-1, 2)).astype(int)]
    edges = edges[rng.random(len(edges)) < 0.9]
    tables = rng.integers(0, 3, (len(edges), labels, labels)).astype(float)
    tables[:, 1:][rng.random(tables[:, 1:].shape) < 0.2] = np.inf
    return sv.GraphMRF(rng.integers(0, 3, (nodes, labels)), edges, tables)


@given(forests())
def test_one_sweep_is_exact_on_a_forest(mrf):
    solution = sv.solve(mrf)
    assert (solution.iterations, solution.converged) == (1, True)
    assert_allclose(solution.marginals, naive.exact_marginals(mrf), atol=1e-5)


@given(forests())
def test_max_product_finds_the_least_energy_on_a_forest_despite_ties(mrf):
    labels = sv.solve(mrf, sv.BP(max_product=True)).labels
    assert mrf.energy(labels) == naive.energies(mrf).min()


@pytest.mark.parametrize("labels", [5, 64])
@pytest.mark.parametrize("schedule", ["sweep", "parallel"])
def test_a_loopy_graph_with_a_hub_reaches_plain_bps_fixed_point(labels, schedule):
    rng = np.random.default_rng(2)
    edges = [(0, n) for n in range(1, 13)] + [(n + 1, n) for n in range(1, 12, 2)]
    mrf = sv.GraphMRF(rng.uniform(0, 3, (13, labels)), edges, rng.uniform(0, 1, (labels, labels)))
    solution = sv.solve(mrf, sv.BP(schedule=schedule))
    assert solution.converged
    assert_allclose(solution.marginals, naive.belief_propagation(mrf, 15)[0], atol=1e-5)


def test_a_star_of_thousands_of_leaves_does_not_overflow():
    costs = np.zeros((3001, 3))
    costs[1:1501, 0] = costs[1501:, 1] = -9
    mrf = sv.GraphMRF(costs, [(0, n) for n in range(1, 3001)], sv.Potts(0.1))
    assert_allclose(sv.solve(mrf).marginals[0], [0.5, 0.5, 0], atol=0.02)


@pytest.mark.parametrize("solver", [sv.BP(1, 0), sv.BP(), sv.BP(damping=0.5, tolerance=1e-6)])
@pytest.mark.parametrize(("offset", "large"), [(0, np.inf), (1e12, 1e20), (-1e9, 1e300)])
def test_offsets_and_huge_costs_change_nothing(solver, offset, large):
    rng = np.random.default_rng(3)
    costs, table = rng.integers(0, 9, (1, 4, 3)) / 4, rng.integers(0, 9, (3, 3)) / 4
    costs[0, 1, 0] = large
    marginals = sv.solve(sv.GridMRF(costs + offset, table + offset), solver).marginals
    assert_allclose(marginals, naive.exact_marginals(sv.GridMRF(costs, table)), atol=1e-5)


def test_a_weight_of_zero_cuts_an_edge_that_forbids():
    table = np.where(np.eye(2), 0, np.inf)
    weights = np.array([[0, 1e-3]]), np.empty((0, 3))
    mrf = sv.GridMRF([[[0, 1], [2, 0], [0, 0]]], table, weights=weights)
    assert_allclose(sv.solve(mrf).marginals, naive.exact_marginals(mrf), atol=1e-5)


@pytest.mark.parametrize("max_product", [False, True])
def test_a_model_that_allows_nothing_is_refused(max_product):
    mrf = sv.GraphMRF([[0, np.inf], [np.inf, 0]], [(0, 1)], np.where(np.eye(2), 0, np.inf))
    with pytest.raises(ValueError, match=r"no allowed labelling.*node 0"):
        _ = sv.solve(mrf, sv.BP(max_product=max_product)).labels
