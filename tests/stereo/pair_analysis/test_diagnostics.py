import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from skimage.data import stereo_motorcycle

import sbp_vision as sv
from sbp_vision.stereo._pair_analysis.alignment import EpipolarAlignment, align, fit_alignment
from sbp_vision.stereo._pair_analysis.corners import match_corners
from tests.stereo import naive

pytestmark = pytest.mark.filterwarnings("error::sbp_vision.stereo.StereoWarning")
GREY = np.zeros((20, 30), np.uint8)


@pytest.fixture(scope="module")
def motorcycle():
    return stereo_motorcycle()


@pytest.mark.parametrize(("y_offset", "disparity"), [(0, 0), (1.3, 17.6), (-3.5, -40.25)])
def test_corner_matching_recovers_a_known_offset(y_offset, disparity):
    left = naive.texture((260, 400))
    views = naive.views_of(left, ndimage.shift(left, (y_offset, -disparity), mode="nearest"))
    matches = match_corners(views)
    assert len(matches.y_offset) > 80
    assert np.median(matches.disparity) == pytest.approx(disparity, abs=0.05)
    assert_allclose(
        fit_alignment(matches, views.shape).coefficients, [y_offset, *[0] * 5], atol=0.08
    )


def test_alignment_moves_rows_by_a_cubic_spline():
    view = naive.random_views((12, 37)).right
    moved = align(view, EpipolarAlignment(np.array([1.5, 0, 0, 0, 0, 0]), np.ones(1, bool), 1.5), 1)
    grey = view.grey.astype(float)
    expected = (9 * (grey[1:-2] + grey[2:-1]) - grey[:-3] - grey[3:]) / 16
    assert_allclose(moved.grey[:-3], expected, atol=1.5)


def test_a_small_vertical_offset_is_undone_in_silence(motorcycle):
    left, right, truth = motorcycle
    plain, offset = (
        sv.metrics.bad_pixel_rate(sv.match_stereo(left, view).disparity, truth, 2)
        for view in (right, np.roll(right, 1, 0))
    )
    assert offset < plain + 0.5


def test_a_rig_with_epipolar_error_gets_less_confidence():
    wall = naive.texture((200, 310))
    true, drifted = (
        sv.match_stereo(wall[:, :300], ndimage.shift(wall, (y_offset, 0), mode="nearest")[:, 10:])
        for y_offset in (0, 0.8)
    )
    assert np.mean(abs(drifted.disparity - 10) < 0.2) > 0.99
    assert np.median(true.confidence) > 0.99 > np.median(drifted.confidence) > 0.9


def test_swapped_views_are_named(motorcycle):
    with pytest.warns(sv.stereo.StereoWarning, match="swapped") as caught:
        sv.match_stereo(motorcycle[1], motorcycle[0])
    assert caught[0].filename == __file__


@pytest.mark.parametrize("rows", [4, 60])
def test_views_that_are_not_rectified_are_named(motorcycle, rows):
    with pytest.warns(sv.stereo.StereoWarning, match="rectif"):
        sv.match_stereo(motorcycle[0], np.roll(motorcycle[1], rows, 0), quality="fast")


@pytest.mark.parametrize(("low", "high"), [(0, 30), (35, 70)])
def test_a_short_range_is_named(motorcycle, low, high):
    with pytest.warns(sv.stereo.StereoWarning, match="widen the range"):
        sv.match_stereo(*motorcycle[:2], min_disparity=low, max_disparity=high, quality="fast")


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"right": GREY[:, :25]}, ValueError, "30 × 20 and the right is 25 × 20"),
        ({"left": "left.png"}, TypeError, "read_image"),
        ({"left": np.zeros((3, 20, 30))}, ValueError, "channels last"),
        ({"left": GREY * np.nan}, ValueError, "no finite pixel"),
        ({"min_disparity": 9, "max_disparity": 3}, ValueError, "exchange them"),
        ({"max_disparity": -3}, ValueError, "give min_disparity too"),
        ({"min_disparity": 30}, ValueError, "overlap only"),
        ({"max_disparity": 4.5}, (TypeError, ValueError), "max_disparity"),
        ({"model": "sgbm"}, ValueError, "'census' or 'sun'"),
        ({"quality": "good"}, ValueError, "'accurate' or 'fast' or 'best'"),
        ({"solver": "icm"}, ValueError, "'bp' or 'sbp'"),
        ({"max_memory": "1kB"}, MemoryError, "needs"),
    ],
)
def test_wrong_arguments_are_refused_with_their_cause(options, error, cause):
    with pytest.raises(error, match=cause):
        sv.match_stereo(**{"left": GREY, "right": GREY} | options)
