import numpy as np
import pytest
from numpy.testing import assert_allclose

from sbp_vision.stereo._ensemble import modes


def test_the_heaviest_cluster_of_runs_beats_the_heaviest_run():
    disparities = np.array([30, 10, 10.4, 50]).reshape(4, 1, 1)
    found, shares = modes(disparities, np.log([0.4, 0.25, 0.25, 0.1]).reshape(4, 1, 1))
    assert found.item() == pytest.approx(10.2, abs=0.01)
    assert_allclose(shares.ravel(), [0, 0.25, 0.25, 0], atol=0.011)
