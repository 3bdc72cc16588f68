"""Grids whose labels are each node's own points."""

import numpy as np
import pytest

import sbp_vision as sv
from tests.inference import naive

LINEAR = sv.TruncatedLinear(0.8, 3)


def random_points(shape, dimensions=2, term=LINEAR, seed=0, varied=False):
    rng = np.random.default_rng(seed)
    sizes = (shape[0], shape[1] - 1), (shape[0] - 1, shape[1])
    options = {}
    if varied:
        options["weights"] = tuple(rng.choice([0, 0.5, 1.7], size) for size in sizes)
        options["widths"] = tuple(rng.uniform(0.5, 2, size) for size in sizes)
    values = rng.uniform(0, 3, (*shape, dimensions))
    return sv.GridMRF(rng.uniform(0, 3, shape), term, values=values, **options)


@pytest.mark.parametrize("kind", ["linear", "quadratic", "robust"])
@pytest.mark.parametrize(("labels", "dimensions"), [(5, 1), (16, 2), (37, 5)])
def test_bp_matches_plain_bp_on_the_explicit_tables(kind, labels, dimensions):
    mrf = random_points((3, 4, labels), dimensions, naive.TERMS[kind], varied=True)
    solver = sv.BP(3, 0, "parallel")
    expected = sv.solve(sv.GraphMRF(*naive.flatten(mrf)), solver).marginals
    assert np.allclose(sv.solve(mrf, solver).marginals.reshape(-1, labels), expected, atol=2e-5)


@pytest.mark.parametrize("term", [LINEAR, sv.TruncatedLinear(40, np.inf)], ids=["mild", "harsh"])
def test_bp_is_exact_on_a_chain(term):
    mrf = random_points((1, 4, 6), term=term)
    solution = sv.solve(mrf)
    assert np.allclose(solution.marginals, naive.exact_marginals(mrf), atol=1e-4)
    assert solution.log_partition == pytest.approx(naive.log_partition(mrf), abs=1e-3)


def test_potts_terms_compare_the_points_and_not_their_numbers():
    mrf = random_points((1, 4, 4), term=sv.TwoStepPotts(0.7, 2.5))
    mrf.values = np.rint(mrf.values / 1.5) * 0.8
    assert np.allclose(sv.solve(mrf).marginals, naive.exact_marginals(mrf), atol=1e-4)


def test_each_direction_can_have_its_own_term():
    mrf = random_points((3, 3, 7), term=(LINEAR, sv.TruncatedLinear(0.2, 1)))
    expected = sv.solve(sv.GraphMRF(*naive.flatten(mrf))).marginals.reshape(3, 3, 7)
    assert np.allclose(sv.solve(mrf).marginals, expected, atol=1e-3)
    assert np.allclose(sv.solve(mrf, sv.SBP(500, 8)).marginals, expected, atol=0.02)


@pytest.mark.parametrize("schedule", ["parallel", "sweep"])
def test_sbp_converges_to_bp(schedule):
    mrf = random_points((3, 3, 20), varied=True)
    found = sv.solve(mrf, sv.SBP(1500, 4, schedule)).marginals
    assert np.allclose(found, sv.solve(mrf).marginals, atol=0.01)


def test_trws_finds_the_least_energy():
    mrf = random_points((2, 3, 4), varied=True)
    least, solution = naive.energies(mrf).min(), sv.solve(mrf, sv.TRWS())
    assert solution.energy == pytest.approx(least, abs=1e-4)
    assert least - 1e-2 < solution.lower_bound <= least + 1e-4


def test_workers_and_memory_order_do_not_change_the_bits():
    mrf, solver = random_points((40, 60, 32)), sv.SBP(2, 4, "sweep")
    mrf.values = mrf.values.astype(np.float32)
    expected = sv.solve(mrf, solver, workers=1).marginals
    mrf.values = np.ascontiguousarray(mrf.values.swapaxes(2, 3)).swapaxes(2, 3)
    assert np.array_equal(sv.solve(mrf, solver, workers=3).marginals, expected)


def test_a_large_common_offset_changes_nothing():
    mrf = random_points((2, 3, 5))
    expected = sv.solve(mrf).marginals
    mrf.values = mrf.values + 5e8
    assert np.allclose(sv.solve(mrf).marginals, expected, atol=1e-4)


def test_a_solution_keeps_its_own_values():
    mrf = random_points((2, 3, 5))
    solution = sv.solve(mrf)
    expected = mrf.energy(solution.labels)
    mrf.values[:] = 0
    assert solution.energy == expected


def test_the_default_solver_samples_many_values_where_there_are_loops():
    assert sv.solve(random_points((3, 3, 128))).log_partition is None
    assert sv.solve(random_points((1, 3, 128))).log_partition is not None
    assert sv.solve(random_points((3, 3, 32))).log_partition is not None


def test_sbp_refuses_potentials_that_vanish():
    values = np.array([[[[0.0], [1]], [[500], [501]]]])
    mrf = sv.GridMRF(np.zeros((1, 2, 2)), sv.TruncatedLinear(1, np.inf), values=values)
    with pytest.raises(ValueError, match="potentials vanish"):
        sv.solve(mrf, sv.SBP(3))
    assert sv.solve(mrf).labels.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": np.zeros((2, 3, 4))}, r"values\[\.\.\., None\]"),
        ({"values": np.zeros((2, 3, 5, 2))}, "shape of costs"),
        ({"values": np.full((2, 3, 4, 2), np.nan)}, r"nan at index \(0, 0, 0, 0\)"),
        ({"pairwise": np.zeros((4, 4))}, "not a table"),
        ({"shifts": (np.zeros((2, 2)), np.zeros((1, 3)))}, "no shifts"),
    ],
)
def test_wrong_values_are_refused(options, message):
    given = {"pairwise": LINEAR, "values": np.zeros((2, 3, 4, 2)), **options}
    with pytest.raises(ValueError, match=message):
        sv.GridMRF(np.zeros((2, 3, 4)), **given)


def test_the_papers_bounds_do_not_apply():
    with pytest.raises(sv.theory.NotApplicable, match="values"):
        sv.theory.lipschitz_bound(random_points((2, 2, 3)))
