import itertools

import numpy as np
import pytest
from scipy import ndimage

from sbp_vision.inference._messages.graph import build_graph
from sbp_vision.inference._messages.terms import prepare_pair
from sbp_vision.inference._reweighting.fusion import fused
from tests.inference import naive


@pytest.mark.parametrize("kind", naive.KINDS)
def test_fusion_is_the_best_choice_among_the_regions_that_differ(kind):
    mrf, rng = naive.random_grid(kind, (5, 6, 4), varied=True), np.random.default_rng(0)
    own = rng.integers(0, 4, (5, 6))
    offered = np.where(rng.random(own.shape) < 0.5, rng.integers(0, 4, own.shape), own)
    regions, count = ndimage.label(own != offered)
    least = min(
        mrf.energy(np.where(np.array([False, *taken])[regions], offered, own))
        for taken in itertools.product((False, True), repeat=count)
    )
    factors = mrf._factors()
    model = build_graph(factors), factors.costs.astype("f4"), prepare_pair(factors, 1, minima=True)
    labels, saved = fused(*model, own.ravel(), offered.ravel())
    assert count > 2
    assert mrf.energy(labels.reshape(own.shape)) == pytest.approx(least)
    assert saved == pytest.approx(mrf.energy(own) - least, abs=1e-3)
