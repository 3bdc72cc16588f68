"""A model that forbids every labelling is an error; any other gets an allowed labelling."""

import numpy as np
import pytest

import sbp_vision as sv
from tests.inference import naive

pytestmark = pytest.mark.filterwarnings("ignore::sbp_vision.ConvergenceWarning")
SOLVERS = [None, sv.SBP(5), sv.BP(max_product=True), sv.SBP(max_product=True), sv.TRWS()]
TRIANGLE, UNLIKE = [(0, 1), (1, 2), (0, 2)], [[np.inf, 0], [0, np.inf]]


@pytest.mark.parametrize("solver", SOLVERS)
def test_two_colours_do_not_do_for_a_triangle(solver):
    with pytest.raises(ValueError, match="labelling"):
        sv.solve(sv.GraphMRF(np.zeros((3, 2)), TRIANGLE, UNLIKE), solver)


@pytest.mark.parametrize("solver", [*SOLVERS[:3], sv.BP()])
def test_nor_do_they_with_factors(solver):
    with pytest.raises(ValueError, match="labelling"):
        sv.solve(sv.FactorGraph([2] * 3, [(edge, UNLIKE) for edge in TRIANGLE]), solver)


@pytest.mark.parametrize("solver", SOLVERS[2:])
def test_the_verdict_is_that_of_brute_force(solver):
    verdicts = set()
    for seed in range(25):
        mrf = naive.random_loops(seed)
        mrf.pairwise[np.random.default_rng(seed).random(mrf.pairwise.shape) < 0.45] = np.inf
        verdicts.add(is_possible := naive.energies(mrf).min() < np.inf)
        if is_possible:
            assert sv.solve(mrf, solver).energy < np.inf
        else:
            with pytest.raises(ValueError, match="label"):
                sv.solve(mrf, solver)
    assert verdicts == {False, True}
