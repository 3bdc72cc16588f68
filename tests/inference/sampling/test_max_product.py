import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbp_vision as sv
from tests.inference import naive


def feature_grid(labels, shape=(4, 5)):
    costs = np.random.default_rng(0).uniform(0, 2, (*shape, labels))
    return sv.GridMRF(costs, tuple(naive.random_features(labels, seed=seed) for seed in (1, 2)))


@pytest.mark.parametrize("kind", naive.KINDS)
def test_with_every_column_and_whole_steps_a_chain_is_solved_exactly(kind):
    chain = naive.random_grid(kind, (1, 5, 4), varied=True)
    solution = sv.solve(chain, sv.SBP(2, 4, max_product=True))
    assert solution.energy == pytest.approx(naive.energies(chain).min(), rel=1e-5)


def test_the_energy_never_rises_and_ends_near_that_of_trws():
    mrf, seen = feature_grid(300), []
    solution = sv.solve(mrf, sv.SBP(max_product=True), callback=lambda s: seen.append(s.energy))
    assert (np.diff(seen) <= 1e-6).all()
    assert solution.energy == mrf.energy(solution.labels)
    assert solution.energy < 1.15 * sv.solve(mrf, sv.TRWS()).energy


def test_the_seed_alone_decides_the_draws():
    first, again, other = (
        sv.solve(feature_grid(300), sv.SBP(1, 2, seed=seed, max_product=True)).labels
        for seed in (1, 1, 2)
    )
    assert_array_equal(first, again)
    assert (first != other).any()


@pytest.mark.parametrize("solver", [sv.BP(3, 0), sv.BP(3, 0, max_product=True), sv.TRWS(3, 0)])
@pytest.mark.parametrize("labels", [3, 70])
def test_features_give_what_their_table_does(solver, labels):
    mrf = feature_grid(labels)
    dense = sv.GridMRF(mrf.costs, tuple(term.table() for term in mrf.pairwise))
    assert_allclose(sv.solve(mrf, solver).marginals, sv.solve(dense, solver).marginals, atol=1e-4)


@pytest.mark.parametrize("solver", [sv.SBP(1, max_product=True), sv.SBP(1)])
def test_the_table_of_features_is_never_stored(solver):
    mrf = feature_grid(8000, (2, 2))
    sv.solve(mrf, solver)
    tracemalloc.start()
    _ = sv.solve(mrf, solver).labels
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000**2 / 4
