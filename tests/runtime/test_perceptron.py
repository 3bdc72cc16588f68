from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from sbp_vision._runtime.networks import perceptron


@pytest.mark.parametrize("probabilities", [False, True])
@pytest.mark.parametrize("sizes", [(5, 12, 1), (3, 8, 4, 6), (1, 3)])
def test_a_perceptron_is_layers_of_rectifiers(sizes, probabilities):
    rng = np.random.default_rng(0)
    layers = [rng.standard_normal((inputs + 1, units), "f4") for inputs, units in pairwise(sizes)]
    cues = perceptron.blank_cues(sizes[0], (3, 11))
    cues[:] = rng.integers(0, 256, cues.shape)
    values = (np.moveaxis(cues, 0, -1) / 1 - perceptron.CUE_ZERO) / perceptron.CUE_STEPS
    for index, layer in enumerate(layers):
        values = (np.maximum(values, 0) if index else values) @ layer[:-1] + layer[-1]
    found = perceptron.evaluate(perceptron.Perceptron.of(layers), cues, probabilities=probabilities)
    assert_allclose(
        np.moveaxis(found, 0, -1), expit(values) if probabilities else values, atol=1e-4
    )
