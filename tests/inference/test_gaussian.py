import numpy as np
import pytest

import sbp_vision as sv

pytestmark = pytest.mark.filterwarnings("error")


def random_field(height, width):
    rng = np.random.default_rng(height * width)
    edges = (height, width - 1), (height - 1, width)
    precisions = rng.uniform(0.2, 3, (height, width)) * (rng.random((height, width)) < 0.7)
    precisions[0, 0] = 1
    return sv.GaussianMRF(
        rng.normal(5, 3, (height, width)),
        precisions,
        widths=tuple(rng.uniform(0.5, 2, shape) for shape in edges),
        shifts=tuple(rng.normal(0, 1, shape) for shape in edges),
    )


def exact(mrf):
    """Return the means and the variances, by inverting the precision matrix."""
    pixels = np.eye(mrf.centres.size).reshape(*mrf.centres.shape, -1)
    steps = np.vstack([np.diff(pixels, axis=axis).reshape(-1, pixels.shape[2]) for axis in (1, 0)])
    shifts, widths = (np.concatenate([*map(np.ravel, each)]) for each in (mrf.shifts, mrf.widths))
    covariance = np.linalg.inv(np.diag(mrf.precisions.ravel()) + steps.T / widths**2 @ steps)
    means = covariance @ ((mrf.precisions * mrf.centres).ravel() + steps.T @ (shifts / widths**2))
    return means.reshape(mrf.centres.shape), np.diag(covariance).reshape(mrf.centres.shape)


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (7, 1)])
def test_one_sweep_is_exact_on_a_chain(shape):
    mrf = random_field(*shape)
    solution = sv.solve(mrf)
    assert (solution.iterations, solution.converged) == (1, True)
    np.testing.assert_allclose((solution.means, solution.variances), exact(mrf), rtol=1e-4)


@pytest.mark.parametrize("shape", [(2, 2), (9, 13), (3, 140)])
def test_on_a_grid_the_means_are_exact_and_the_variances_too_small(shape):
    mrf = random_field(*shape)
    solution, (means, variances) = sv.solve(mrf), exact(mrf)
    assert solution.converged
    np.testing.assert_allclose(solution.means, means, atol=1e-3)
    assert np.all((variances / 2 < solution.variances) & (solution.variances < variances * 1.0001))


def test_workers_do_not_change_the_bits():
    one, three = (sv.solve(random_field(37, 300), workers=workers) for workers in (1, 3))
    np.testing.assert_array_equal(one.means, three.means)


def test_too_few_sweeps_warn_unless_the_tolerance_is_zero():
    assert not sv.solve(random_field(5, 5), sv.BP(iterations=2, tolerance=0)).converged
    with pytest.warns(sv.ConvergenceWarning):
        sv.solve(random_field(5, 5), sv.BP(iterations=2))


@pytest.mark.parametrize(
    "options", [{"solver": sv.SBP()}, {"solver": sv.BP(damping=0.5)}, {"callback": print}]
)
def test_other_solvers_are_refused_with_the_way_out(options):
    with pytest.raises(ValueError, match="window of labels"):
        sv.solve(random_field(2, 2), **options)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("centres", np.zeros(4), "height, width"),
        ("centres", np.full((2, 3), np.nan), "finite"),
        ("precisions", 0, "every precision"),
        ("precisions", -1, "at least 0"),
        ("widths", 0, "at least"),
        ("widths", np.ones((2, 3)), "a pair"),
        ("shifts", (np.ones((2, 3)), 0), "shifts across"),
    ],
)
def test_a_wrong_attribute_is_refused_when_solving(name, value, words):
    mrf = random_field(2, 3)
    setattr(mrf, name, value)
    with pytest.raises(ValueError, match=words):
        sv.solve(mrf)
