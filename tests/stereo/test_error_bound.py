import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from skimage.data import stereo_motorcycle

import sbp_vision as sv
from tests.stereo import naive


@pytest.mark.parametrize("quality", ["fast", "accurate"])
def test_the_bound_holds_nine_times_in_ten(quality):
    left, right, truth = stereo_motorcycle()
    result, known = sv.match_stereo(left, right, quality=quality), np.isfinite(truth)
    assert 0.85 < np.mean((abs(result.disparity - truth) <= result.error)[known]) < 0.96
    assert np.median(result.error) < 1


def test_a_blank_area_gets_a_wide_bound_and_a_textured_wall_a_narrow_one():
    wall = naive.texture((160, 340))
    wall[:70] = 255
    views = np.random.default_rng(0).normal([wall[:, :300], wall[:, 12:312]], 1).clip(0, 250)
    result = sv.match_stereo(*views)
    kept = result.error <= 0.05 * result.disparity
    assert np.median(result.error[:50]) > 3
    assert kept[:50].mean() < 0.25
    assert kept[80:, 20:].mean() > 0.95


@pytest.mark.parametrize(
    "options", [{}, {"quality": "fast"}, {"quality": "best"}, {"model": "sun"}]
)
def test_the_bound_is_infinite_exactly_where_there_is_no_data(options):
    left, right, *_ = naive.square_on_a_wall(shape=(60, 100))
    left = left.astype(float)
    left[20:30, 40:50] = np.nan
    result = sv.match_stereo(left, right, max_disparity=20, **options)
    assert result.error.dtype == np.float32
    assert result.error.min() > 0
    assert_array_equal(np.isinf(result.error), np.isnan(left))


def test_a_result_built_without_a_bound_derives_one():
    confidence = np.array([[0, 0.9]], np.float32)
    result = sv.stereo.StereoResult(confidence, confidence, confidence > 0, 0, 5)
    assert_allclose(result.error, [[np.inf, 1]], rtol=1e-5)
