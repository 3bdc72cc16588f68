import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbp_vision as sv
from sbp_vision.stereo._constants import MODELS
from sbp_vision.stereo._matching.census import census_mrf, describe
from sbp_vision.stereo._survey.search import Search
from sbp_vision.stereo._survey.views import GREY_STEPS, shrink
from tests.stereo import naive


@pytest.mark.parametrize("shape", [(1, 1), (5, 37)])
def test_views_hold_luma_and_colour(shape):
    image = np.random.default_rng(0).integers(0, 256, (*shape, 3), np.uint8)
    view = naive.views_of(image, image, stretch=False).left
    assert_allclose(view.grey, image @ [0.299, 0.587, 0.114] * GREY_STEPS, atol=0.51)
    assert_array_equal(naive.channels(view.colour), image)


@pytest.mark.parametrize("factor", [1, 2, 3, 16])
def test_shrinking_takes_block_means(factor):
    view = naive.random_views((19, 45)).left
    small = shrink(view, factor)
    assert_allclose(small.grey, naive.block_means(view.grey, factor), atol=0.51)
    expected = naive.block_means(naive.channels(view.colour), factor)
    assert_allclose(naive.channels(small.colour), expected, atol=0.51)


@pytest.mark.parametrize("from_left", [True, False])
@pytest.mark.parametrize(
    ("block", "low", "high"), [(1, 0, 4), (2, -9, 30), (3, 5, 5), (4, -44, 44), (7, 2, 35)]
)
def test_census_costs_match_their_definition(block, low, high, from_left):
    views, model = naive.random_views((9, 45), stretch=False), MODELS[2]
    pair = tuple(describe(view, block, model, 1) for view in views)
    costs = census_mrf(pair, Search(low, high), model, 1, from_left).costs
    own, other = views if from_left else views[::-1]
    shifts = np.arange(low, high + 1) * (-1 if from_left else 1)
    expected = naive.census_costs(own, other, shifts, block, model)
    whole = np.isfinite(expected)
    assert whole.mean() > 0.8
    assert_allclose(costs[whole], expected[whole], atol=0.5)


def test_bonds_weaken_where_the_colour_changes():
    views, model = naive.random_views((7, 35), stretch=False), MODELS[2]
    pair = tuple(describe(view, 1, model, 1) for view in views)
    weights = census_mrf(pair, Search(0, 3), model, 1).weights
    for axis, found in zip((1, 0), weights, strict=True):
        gaps = abs(np.diff(naive.channels(views.left.colour), axis=axis)).max(2)
        expected = model.edge_floor + (1 - model.edge_floor) * np.exp(-gaps / model.edge_scale)
        assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize(("low", "high"), [(0, 31), (-25, 3)])
def test_suns_model_has_the_published_potentials(low, high):
    left, right = np.random.default_rng(0).integers(90, 150, (2, 3, 22), np.uint8)
    mrf = sv.stereo.build_mrf(left, right, min_disparity=low, max_disparity=high, model="sun")
    gaps = np.full(mrf.costs.shape, np.inf)
    for y, x, label in np.ndindex(gaps.shape):
        if 0 <= (match := x - low - label) < 22:
            gaps[y, x, label] = naive.birchfield_tomasi(left[y] / 1, right[y] / 1, x, match)
    assert_allclose(np.exp(-mrf.costs), 0.99 * np.exp(-gaps / 8) + 0.01, rtol=1e-4)
    assert_allclose(
        np.exp(-mrf.pairwise.table(5)[0]), 0.95 * np.exp(-np.arange(5) / 0.6) + 0.05, 1e-5
    )


@pytest.mark.parametrize("block", [1, 2])
def test_the_public_model_solves_to_the_truth(block):
    left, right, truth, _ = naive.square_on_a_wall()
    mrf = sv.stereo.build_mrf(left, right, min_disparity=3, max_disparity=20, block=block)
    labels = sv.solve(mrf, sv.BP(1, tolerance=0)).labels
    assert np.mean(labels + 3 == truth[::block, ::block]) > 0.92
