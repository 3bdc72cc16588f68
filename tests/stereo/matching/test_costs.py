import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbp_vision as sv
from sbp_vision._runtime.lanes import WIDTH
from sbp_vision.stereo._constants import COST_UNIT
from sbp_vision.stereo._matching.census import LabelWindows, census_cost_volume, compute_descriptors
from sbp_vision.stereo._matching.embeddings import (
    EMBEDDING_COST,
    EMBEDDING_SIZE,
    add_embedding_costs,
)
from sbp_vision.stereo._matching.readout import read_out
from sbp_vision.stereo._matching.solvers import ONE_SWEEP
from sbp_vision.stereo._scaling import shrink
from sbp_vision.stereo._views import GREY_STEPS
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
    small, rounding = shrink(view, factor), 0.51 * max(1, np.log2(factor))
    assert_allclose(small.grey, naive.block_means(view.grey, factor), atol=rounding)
    expected = naive.block_means(naive.channels(view.colour), factor)
    assert_allclose(naive.channels(small.colour), expected, atol=rounding)


@pytest.mark.parametrize("from_left", [True, False])
@pytest.mark.parametrize(
    ("block", "low", "labels"), [(1, 0, 5), (2, -9, 40), (3, 5, 1), (4, -44, 89), (7, 2, 34)]
)
def test_census_costs_match_their_definition(block, low, labels, from_left):
    views, rng = naive.random_views((9, 45), stretch=False), np.random.default_rng(0)
    own, other = views if from_left else views[::-1]
    shape = -(-9 // block), -(-45 // block)
    origins = low + rng.integers(0, 3, shape, np.int32)
    shares = (rng.integers(0, 20, (4, *shape)) / 32).astype("f4")
    pair = compute_descriptors(own, block), compute_descriptors(other, block)
    costs = census_cost_volume(*pair, LabelWindows(origins, labels), shares, from_left)
    shifts = (origins[..., None] + np.arange(labels)) * (-1 if from_left else 1)
    expected = naive.census_cost_volume(own, other, shifts, block, shares)
    whole = np.isfinite(expected)
    assert whole.mean() > 0.8
    assert_allclose(costs[whole], expected[whole], atol=0.5)


@pytest.mark.parametrize("from_left", [True, False])
@pytest.mark.parametrize(("width", "low", "labels"), [(45, -9, 40), (8, 0, 3), (1, -2, 5)])
def test_learned_costs_are_one_less_the_dot_product(width, low, labels, from_left):
    rng, shape = np.random.default_rng(0), (3, -(-width // 2))
    own, other = rng.normal(0, 0.1, (2, 3, EMBEDDING_SIZE, width)).astype("f4")
    origins, shares = low + rng.integers(0, 3, shape, np.int32), rng.random(shape, "f4")
    costs = rng.integers(0, 120, (*shape, labels), np.uint8)
    expected = costs.astype(float)
    for row, column, label in np.ndindex(costs.shape):
        shift = (origins[row, column] + label) * (-1 if from_left else 1)
        if 0 <= min(2 * column + 1, width - 1) + shift < width:
            match = 2 * column + shift
            alike = own[row, :, 2 * column] @ other[row, :, match] if match >= 0 else 0
            nats = (1 - alike) * shares[row, column] * EMBEDDING_COST
            expected[row, column, label] += nats / COST_UNIT
    padded = tuple(np.pad(each, ((0, 0), (0, 0), (WIDTH, WIDTH))) for each in (own, other))
    add_embedding_costs(costs, padded, origins, shares, from_left, 2)
    assert_allclose(costs, expected.clip(0, 255), atol=0.51)


def test_edge_weights_fall_where_the_colour_changes():
    left, right, truth, _ = naive.square_on_a_wall(brighter=90)
    across = sv.stereo.build_mrf(left, right, max_disparity=20, block=2).weights[0]
    at_rim = np.diff(truth[::2, ::2], axis=1) != 0
    assert across[at_rim].mean() < 0.75 * across[~at_rim].mean()


@pytest.mark.parametrize("labels", [1, 3, 16, 41])
def test_reading_averages_the_likeliest_label_with_its_neighbours(labels):
    rng = np.random.default_rng(0)
    costs, origins = rng.integers(0, 120, (5, 7, labels), np.uint8), rng.integers(-4, 4, (5, 7))
    solution = sv.solve(sv.GridMRF(costs, sv.TwoStepPotts(1, 2), cost_unit=0.1), ONE_SWEEP)
    found = read_out(solution, costs, origins, 1)
    for node in np.ndindex(5, 7):
        best = solution.labels[node]
        near = np.arange(max(best - 1, 0), min(best + 2, labels))
        marginal = solution.marginals[node][near]
        mean = np.average(near, weights=marginal)
        spread = np.average((near - mean) ** 2, weights=marginal)
        expected = origins[node] + mean, marginal.sum(), spread, costs[node][best]
        assert_allclose([part[node] for part in found], expected, atol=1e-3)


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
def test_the_public_model_solves_to_the_ground_truth(block):
    left, right, truth, _ = naive.square_on_a_wall()
    mrf = sv.stereo.build_mrf(left, right, min_disparity=3, max_disparity=20, block=block)
    labels = sv.solve(mrf, sv.BP(1, tolerance=0)).labels
    assert np.mean(labels + 3 == truth[::block, ::block]) > 0.92
