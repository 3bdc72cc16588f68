import numpy as np
import pytest

import sbp_vision as sv
from sbp_vision.denoising._posterior.solvers import choose_solver
from tests.denoising.naive import add_noise


@pytest.mark.parametrize("model", ["guided", "potts"])
@pytest.mark.parametrize("name", ["grey", "colour"])
def test_solving_the_built_model_gives_what_denoise_does(request, name, model):
    noisy = add_noise(request.getfixturevalue(name)[60:100, 60:110], 20)
    mrf, solver = sv.denoising.build_mrf(noisy, 20, model=model), sv.BP(iterations=2, tolerance=0)
    assert isinstance(mrf, sv.GridMRF)
    expected = sv.denoise(noisy, 20, model=model, solver=solver)
    np.testing.assert_allclose(mrf.image(sv.solve(mrf, solver)), expected, atol=0.01)


@pytest.mark.parametrize("convert", [np.float32, lambda image: np.float32(image.clip(30, 200))])
def test_the_closed_form_agrees_with_the_model_of_labels(colour, convert):
    noisy = convert(add_noise(colour[60:124, 60:140], 20))
    solvers = None, sv.BP(iterations=1, tolerance=0)
    closed, labelled = np.array([sv.denoise(noisy, 20, solver=s, return_std=True) for s in solvers])
    assert 0 < np.std(closed - labelled) < 0.04 * 20


def test_the_potts_model_is_the_papers(noisy):
    mrf = sv.denoising.build_mrf(noisy, 25.5, model="potts")
    assert mrf.pairwise == sv.Potts(gamma=0.05)
    expected = (np.arange(256) - noisy[..., None]) ** 2 / (2 * 25.5**2)
    np.testing.assert_allclose(mrf.costs, expected, atol=1e-3)


def test_another_models_solution_is_refused(noisy):
    mrf, other = (sv.denoising.build_mrf(image, 20) for image in (noisy, noisy[:9]))
    with pytest.raises(ValueError, match="not of this model"):
        mrf.image(sv.solve(other, choose_solver("guided", None)))


def test_the_seed_reaches_a_named_sampler_only():
    assert choose_solver("potts", None, seed=7).seed == 7
    assert choose_solver("guided", sv.SBP(seed=1), seed=7).seed == 1
