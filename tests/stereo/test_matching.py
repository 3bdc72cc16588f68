import tracemalloc
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage.data import stereo_motorcycle

import sbp_vision as sv
from sbp_vision.stereo._bands import Workload, plan_bands
from sbp_vision.stereo._constants import QUALITIES
from sbp_vision.stereo._matching.solvers import ONE_SWEEP
from tests.stereo import naive

pytestmark = pytest.mark.filterwarnings("error")
LEFT, RIGHT, TRUTH, HIDDEN = naive.square_on_a_wall()


def share_wrong(result, truth=TRUTH):
    return np.mean(abs(result.disparity - truth) > 1)


@pytest.mark.parametrize("solver", ["bp", "sbp"])
@pytest.mark.parametrize(
    ("model", "quality", "most"),
    [
        *(("census", name, 0.02) for name in QUALITIES),
        ("sun", "accurate", 0.12),
        ("sun", "fast", 0.12),
    ],
)
def test_every_setting_finds_a_square_before_a_wall(model, most, quality, solver):
    result = sv.match_stereo(LEFT, RIGHT, model=model, quality=quality, solver=solver)
    assert share_wrong(result) < most
    assert result.min_disparity <= 6 < 14 <= result.max_disparity < 30
    assert result.disparity.dtype == result.confidence.dtype == np.float32
    assert 0 <= result.confidence.min() <= result.confidence.max() <= 1


def test_hidden_pixels_are_marked_and_filled_from_the_background():
    result = sv.match_stereo(LEFT, RIGHT)
    assert np.median(result.disparity[HIDDEN]) == pytest.approx(6, abs=0.3)
    assert result.valid[HIDDEN].mean() < 0.25
    assert not result.valid[:, :5].any()
    assert result.valid[:, 7:][~HIDDEN[:, 7:]].mean() > 0.97


def test_a_slanted_plane_is_found_to_a_small_part_of_a_pixel():
    right, (y, x) = naive.texture((100, 200)), np.indices((100, 200))
    truth = 4 + 0.03 * x + 0.05 * y
    result = sv.match_stereo(ndimage.map_coordinates(right, (y, x - truth), mode="mirror"), right)
    assert abs(result.disparity - truth)[:, 12:].mean() < 0.1


@pytest.mark.parametrize("quality", QUALITIES)
@pytest.mark.parametrize(("slope_x", "slope_y"), [(0, 0.35), (0, -0.35), (0.15, 0)])
def test_a_faint_floor_ceiling_or_wall_is_followed(slope_x, slope_y, quality):
    left, right, truth = naive.faint_floor(slope_x=slope_x, slope_y=slope_y, contrast=0.08)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*nothing to match")  # square patches miss a steep slant
        found = sv.match_stereo(left, right, max_disparity=70, quality=quality).disparity
    assert np.mean(abs(found - truth)[16:, 70:] > 1) < 0.02


@pytest.mark.parametrize(("wall", "is_below_zero"), [(1, False), (-4, True)])
def test_the_range_found_goes_below_zero_only_with_the_scene(wall, is_below_zero):
    result = sv.match_stereo(*naive.square_on_a_wall(wall, 12)[:2])
    assert result.min_disparity <= wall
    assert (result.min_disparity < 0) == is_below_zero


@pytest.mark.parametrize("quality", ["fast", "accurate", "best"])
@pytest.mark.parametrize("disparity", [10.3, 10.7])
def test_no_disparity_leans_toward_a_whole_pixel(disparity, quality):
    wall = naive.texture((100, 200))
    moved = ndimage.shift(wall, (0, -disparity), mode="nearest")
    found = sv.match_stereo(wall, moved, max_disparity=31, quality=quality).disparity
    assert np.median(found) == pytest.approx(disparity, abs=0.05)


@pytest.mark.parametrize("disparity", [1, 14])
def test_a_faint_wall_near_an_end_of_the_range_is_not_pushed_away(disparity):
    wall = naive.texture((120, 320))
    wall[:, 40:280] = 128 + (wall[:, 40:280] - 128) / 100
    views = np.random.default_rng(0).normal([wall[:, :300], wall[:, disparity:][:, :300]], 1)
    found = sv.match_stereo(*views, max_disparity=15).disparity
    assert np.median(found[:, 60:260]) == pytest.approx(disparity, abs=0.5)


@pytest.mark.parametrize(("low", "high"), [(-21, 2), (-500, 500), (-17, None)])
def test_any_range_works(low, high):
    left, right, truth, _ = naive.square_on_a_wall(-12, -3)
    result = sv.match_stereo(left, right, min_disparity=low, max_disparity=high)
    assert share_wrong(result, truth) < 0.03


@pytest.mark.parametrize(
    "change",
    [
        lambda view: view.astype(">u2") * 16,
        lambda view: view / 255e6,
        lambda view: view.astype(np.int16) - 300,
        lambda view: np.asfortranarray(np.dstack([view] * 3 + [0 * view])),
    ],
)
def test_type_units_and_alpha_do_not_matter(change):
    plain, changed = (sv.match_stereo(LEFT, right) for right in (RIGHT, change(RIGHT)))
    assert np.mean(abs(plain.disparity - changed.disparity) > 0.1) < 0.005


def test_missing_pixels_are_filled_and_the_input_is_kept():
    left = LEFT.astype(float)
    left[50:60, 90:100] = np.nan
    result = sv.match_stereo(left, RIGHT)
    assert np.isnan(left).sum() == 100
    assert_allclose(result.disparity[50:60, 90:100], 14, atol=1)
    assert not result.valid[50:60, 90:100].any()


@pytest.mark.filterwarnings("ignore:.*nothing to match")
@pytest.mark.parametrize(
    "options", [{}, {"quality": "fast"}, {"quality": "best"}, {"model": "sun"}]
)
@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (2, 3), (17, 33)])
def test_tiny_and_flat_views_give_finite_maps(shape, options):
    for view in np.zeros(shape), np.random.default_rng(0).random(shape):
        result = sv.match_stereo(view, view, **options)
        assert result.disparity.shape == result.valid.shape == shape
        assert np.isfinite([result.disparity, result.confidence]).all()


def test_a_real_pair_gets_a_calibrated_confidence_with_any_number_of_workers():
    left, right, truth = stereo_motorcycle()
    result, again = (sv.match_stereo(left, right, workers=count) for count in (1, 3))
    assert_array_equal([result.disparity, result.confidence], [again.disparity, again.confidence])
    assert sv.metrics.bad_pixel_rate(result.disparity, truth, 2) < 7
    assert sv.metrics.calibration_error(result.disparity, truth, result.confidence) < 0.03
    assert sv.metrics.sparsification_area(result.disparity, truth, result.confidence) < 0.02


def test_each_quality_is_better_than_the_one_below():
    left, right, truth = stereo_motorcycle()
    fast, accurate, best = (
        sv.metrics.bad_pixel_rate(sv.match_stereo(left, right, quality=name).disparity, truth, 1)
        for name in ("fast", "accurate", "best")
    )
    assert fast > accurate > best


@pytest.mark.parametrize(
    ("options", "megabytes"),
    [({}, 43), ({"quality": "best"}, 120), ({"solver": "sbp"}, 200), ({"model": "sun"}, 100)],
)
def test_bands_keep_to_a_budget_and_change_little(options, megabytes):
    left, right, _ = stereo_motorcycle()
    whole = sv.match_stereo(left, right, max_disparity=63, **options)
    tracemalloc.start()
    tracemalloc.reset_peak()
    banded = sv.match_stereo(left, right, max_disparity=63, max_memory=megabytes * 1e6, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < megabytes * 1e6
    assert share_wrong(banded, whole.disparity) < 0.03


def test_range_estimation_keeps_to_the_budget_on_a_wide_strip():
    wall = naive.texture((32, 8212))
    left, right = wall[:, :-20], wall[:, 20:]
    sv.match_stereo(left[:, :300], right[:, :300], quality="fast")
    tracemalloc.start()
    found = sv.match_stereo(left, right, quality="fast", max_memory=60e6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 60e6
    assert share_wrong(found, 20) < 0.02


@pytest.mark.parametrize(
    "options",
    [
        {"seed": 1},
        {"model": "sun", "quality": "best"},
        {"model": "sun", "quality": "fast", "solver": ONE_SWEEP},
    ],
)
def test_an_option_with_no_effect_warns(options):
    with pytest.warns(sv.stereo.StereoWarning, match="no effect") as caught:
        sv.match_stereo(LEFT, RIGHT, max_disparity=20, **options)
    assert caught[0].filename == __file__


@given(
    st.integers(1, 5000),
    st.sampled_from([None, *QUALITIES.values()]),
    st.integers(10**8, 10**9),
)
def test_bands_keep_each_row_once(height, quality, allowed):
    bands = plan_bands(Workload((height, 100), 300, quality, ONE_SWEEP), allowed, False, 2).bands
    assert [row for _, kept in bands for row in range(height)[kept]] == list(range(height))
    assert all(m.start <= kept.start < kept.stop <= m.stop for m, kept in bands)


def test_points_project_back_onto_their_pixels():
    camera = SimpleNamespace(focal=500.0, baseline=100.0, doffs=10.0, cx=1.5, cy=-2.0)
    disparity = np.array([[40, 15, np.inf], [0, -10, np.nan]])
    assert_allclose(sv.stereo.depth(disparity, camera), [[1e3, 2e3, np.inf], [5e3, np.inf, np.inf]])
    x, y, z = sv.stereo.points(disparity, camera).transpose(2, 0, 1)
    assert_allclose(500 * x / z + 1.5, [[0, 1, np.nan], [0, np.nan, np.nan]], atol=1e-5)
    assert_allclose(500 * y / z - 2, [[0, 0, np.nan], [1, np.nan, np.nan]], atol=1e-5)
    with pytest.raises(TypeError, match="read_calibration"):
        sv.stereo.depth(disparity, {"focal": 500})
