import numpy as np
import pytest
from numpy.testing import assert_array_equal
from skimage import data

import sbp_vision as sv
from sbp_vision.stereo._no_data import mask_cost_volume
from sbp_vision.stereo._pair_analysis.borders import black_border
from tests.stereo import naive

pytestmark = pytest.mark.filterwarnings("error")
LEFT, RIGHT, TRUTH, HIDDEN = naive.square_on_a_wall()
Y, X = np.indices(LEFT.shape)
SETTINGS = [{}, {"quality": "fast"}, {"quality": "best"}, {"model": "sun"}]


@pytest.mark.parametrize("options", SETTINGS)
@pytest.mark.parametrize(
    "blank",
    [np.ma.masked_array, lambda v, m: np.where(m, np.nan, v), lambda v, m: np.where(m, 0, v)],
)
def test_borders_of_either_view_get_no_confidence(blank, options):
    in_left, in_right = (8 + X * 0.03 > Y) | (X > 188), X < 20
    found = sv.match_stereo(blank(LEFT, in_left), blank(RIGHT, in_right), **options)
    assert not found.confidence[in_left].any()
    assert not found.valid[found.confidence == 0].any()
    assert np.mean(found.confidence[:, :24] == 0) > 0.95
    inside = ~in_left & ~HIDDEN & (X > 28)
    assert np.mean(found.confidence[inside] > 0) > 0.995
    assert np.mean(abs(found.disparity - TRUTH)[inside] > 1) < 0.03


def test_a_dark_scene_or_a_black_object_is_no_border():
    for image in data.camera()[..., None], data.astronaut(), data.coffee():
        for level in 30, 60, 120:
            assert black_border(np.maximum(image, level) - level) is None
    assert black_border(np.where((abs(Y - 60) < 30) & (X < 50), 0, LEFT)[..., None]) is None


@pytest.mark.parametrize("from_left", [True, False])
def test_matches_on_missing_pixels_cost_as_those_out_of_view(from_left):
    rng = np.random.default_rng(0)
    missing, origins = rng.random((20, 14)) < 0.3, rng.integers(-20, 20, (10, 7))
    costs = np.zeros((10, 7, 5))
    mask_cost_volume(costs, origins, np.ones((10, 7)), missing, 2, from_left)
    for y, x, label in np.ndindex(costs.shape):
        match = 2 * x + 1 + (origins[y, x] + label) * (-1 if from_left else 1)
        assert_array_equal(costs[y, x, label], 0 <= match < 14 and missing[2 * y + 1, match])


@pytest.mark.parametrize("options", SETTINGS)
@pytest.mark.parametrize("wild", [1e9, -3.4e38])
def test_a_wild_pixel_harms_only_its_neighbourhood(wild, options):
    left = LEFT.astype(np.float32)
    plain = sv.match_stereo(left, RIGHT, **options)
    left[10, 20] = wild
    changed = abs(sv.match_stereo(left, RIGHT, **options).disparity - plain.disparity) > 1
    assert changed.mean() < 0.005
