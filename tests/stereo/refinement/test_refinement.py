import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from sbp_vision._runtime.lanes import WIDTH
from sbp_vision.stereo import _pipeline
from sbp_vision.stereo._maps import DisparityMaps
from sbp_vision.stereo._refinement import confidence, subpixel, upsampling, weighted_median
from sbp_vision.stereo._refinement import surface as _surface
from tests.stereo import naive


def pixel_disparities(surface, block, shape):
    y, x = np.indices(shape)
    level, _, slope_x, slope_y = (part[y // block, x // block] for part in surface)
    dy, dx = ((place % block + 0.5) / block - 0.5 for place in (y, x))
    return level + slope_x * dx + slope_y * dy


def random_surface(shape=(9, 21)):
    spreads = np.array([0.6, 2, 0.1, 0.1])[:, None, None]
    return _surface.Surface(*np.random.default_rng(0).normal(0, spreads, (4, *shape)).astype("f4"))


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (30, 23)])
def test_regions_are_counted_by_union_and_find(shape):
    rng = np.random.default_rng(0)
    disparity, left_right_error = (
        rng.uniform(0, 3, shape).astype("f4"),
        rng.integers(0, 180, shape, "u1"),
    )
    sizes, parents = np.empty(disparity.size, "f4"), np.empty(disparity.size, "i4")
    confidence._region_sizes(disparity, left_right_error, np.float32(1), parents, sizes)
    expected = naive.region_sizes(disparity, left_right_error < confidence._INCONSISTENT, 1)
    assert_array_equal(sizes.reshape(shape), expected)


@pytest.mark.parametrize("moves", [False, True])
def test_planes_are_fitted_by_weighted_least_squares(moves):
    surface = random_surface()
    taps = np.array([(y, x, 1 / (1 + abs(x)), 0.7) for y in (-6, -1, 0, 2) for x in (-3, 0, 1, 6)])
    fit = _surface._fit(taps, 4.0, 2, moves)
    samples = surface.disparity + surface.slope_x, abs(surface.logit)
    found = _surface._fitted(surface, samples, fit, 1)
    expected = [naive.plane_fit(surface, samples, fit, *node) for node in np.ndindex(9, 21)]
    planes = np.stack([found.disparity, found.slope_x, found.slope_y], -1)
    assert_allclose(planes.reshape(-1, 3), expected, atol=2e-4)


@pytest.mark.parametrize(("block", "rows"), [(2, (0, 1)), (4, (1, 3))])
def test_the_moments_of_a_subpixel_step_follow_each_nodes_plane(block, rows):
    surface, (height, width) = random_surface(), (9 * block, 21 * block)
    left, right = np.random.default_rng(0).integers(-200, 200, (2, height, width), np.int16)
    found = np.empty((3, 9, 21), "f4")
    subpixel._measure(surface, left, right, block, 0, 9, found)
    y, x = np.indices(left.shape)
    match = x - pixel_disparities(surface, block, left.shape)
    counted = np.isin(y % block, rows) & (x % (width - 1) > 0) & (match >= 0) & (match < width - 1)
    gradient = np.gradient(left, axis=1)
    miss = left - ndimage.map_coordinates(right / 1, (y, match), order=1)
    terms = gradient**2, -gradient * miss, miss**2
    expected = [naive.block_means(term * counted, block) * block / 2 for term in terms]
    assert_allclose(found, expected, rtol=1e-3, atol=1)


def test_low_confidence_runs_take_the_farther_side():
    disparity = np.array([[0, 9, 0, 0, 4, 0, 7, 0], range(8)], "f4")
    logit = np.array([[-5, 5, -5, -5, 5, -5, 5, -5], [-5] * 8], "f4")
    _surface.fill_background(_surface.Surface(disparity, logit, 0 * logit, 0 * logit))
    assert_array_equal(disparity, [[9, 9, 4, 4, 4, 4, 7, 7], range(8)])


@pytest.mark.parametrize("block", [2, 5])
def test_pixels_lie_on_their_nodes_plane(block):
    surface, shape = random_surface(), (9 * block - 1, 21 * block - 1)
    y, x = np.indices(shape)
    nodes = DisparityMaps(surface.disparity, surface.logit, surface.logit > 0, -surface.logit)
    found = upsampling.to_pixels(nodes, surface, block, shape, 2)
    assert_allclose(found.disparity, pixel_disparities(surface, block, shape), atol=1e-5)
    assert_array_equal(found[1:], [part[y // block, x // block] for part in nodes[1:]])


def test_a_site_fills_its_square_within_the_frame():
    maps = DisparityMaps(*(np.zeros((5, 7), dtype) for dtype in "ff?f"))
    values = DisparityMaps(*(np.array([1, 2], dtype) for dtype in "ff?f"))
    sites = weighted_median.Sites(np.array([0, 2], np.int32), np.array([1, 3], np.int32), 2)
    upsampling.write_sites(sites, values, maps)
    expected = np.zeros((5, 7))
    expected[:2, 2:4], expected[4, 6] = 1, 2
    assert_array_equal(maps, [expected, expected, expected > 0, expected])


def test_the_median_is_the_heaviest_cluster_of_the_neighbours_planes(estimate, config):
    surface, solved, context, _ = estimate
    stage = config.quality.rounds[0]
    sites = _pipeline.uncertain_nodes(estimate, stage)
    neighbours, network = (
        config.networks.tables[f"{stage.name}.{n}"] for n in ("neighbours", "weighting")
    )
    found = weighted_median.weighted_median(
        surface, solved, sites, context, (neighbours, network), 1, keep_candidates=True
    )
    assert len(sites.rows) > 100
    for index, node in enumerate(zip(sites.rows, sites.columns, strict=True)):
        candidate = found.candidates[index // WIDTH, ..., index % WIDTH]
        features, proposals = candidate[:, :-1], candidate[:, -1]
        y, x = (node + neighbours).clip(0, np.subtract(surface.logit.shape, 1)).T
        slant = surface.slope_x[y, x] * (node[1] - x) + surface.slope_y[y, x] * (node[0] - y)
        assert_allclose(proposals, surface.disparity[y, x] + slant, atol=1e-4)
        labels = np.floor(candidate[:, -1].clip(0, 20) + 0.5).astype(int)
        excess = solved.costs[node][labels] - solved.left.cost[node]
        assert_allclose(features[:, 4], excess / (abs(excess) + 16), atol=1e-3)
        assert_allclose(
            features[:, 1], surface.logit[y, x] / (abs(surface.logit[y, x]) + 3), atol=1e-3
        )
        winner = naive.cluster_mean(network, features, proposals, weighted_median.CLUSTER_WIDTH)
        assert found.disparity[index] == pytest.approx(winner, abs=0.02)


@pytest.mark.parametrize(("lift", "is_valid"), [(0, True), (1, True), (2.5, False)])
def test_a_pixel_is_valid_where_it_passes_the_left_right_check(estimate, config, lift, is_valid):
    moved = estimate.surface._replace(disparity=estimate.surface.disparity + np.float32(lift))
    valid = _pipeline.finish(estimate._replace(surface=moved), config).valid
    assert np.mean(valid[:, 12:] == is_valid) > 0.9
    assert valid[:, :4].mean() < 0.05
