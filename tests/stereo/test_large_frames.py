import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sbp_vision as sv
from sbp_vision.stereo import _frames
from tests.stereo import naive


@pytest.fixture
def small_limits(monkeypatch):
    """Let 240 × 400 pixels count as a large frame, whose copy is a fifth as wide."""
    monkeypatch.setattr(_frames, "LARGE_FRAME", 50_000)
    monkeypatch.setattr(_frames, "_COARSE_PIXELS", 4_000)


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize("quality", ["fast", "accurate", "best"])
def test_windows_of_labels_follow_the_coarse_match(quality):
    left, right, truth, hidden = naive.square_on_a_wall(10, 55, (240, 400))
    found, again = (
        sv.match_stereo(left, right, max_disparity=90, quality=quality, workers=workers)
        for workers in (1, 3)
    )
    assert np.mean(abs(found.disparity - truth)[~hidden] > 1) < 0.03
    assert_array_equal(found.disparity, again.disparity)


@pytest.mark.usefixtures("small_limits")
def test_a_pole_that_the_coarse_copy_misses_is_found():
    wall, bark = naive.texture((240, 410)), naive.texture((240, 400), 1)
    y, x = np.indices(bark.shape)
    pole = abs(x + y // 8 - 250.5) < 3
    left = np.where(pole, bark, wall[:, :400])
    right = np.where(np.roll(pole, -60, 1), np.roll(bark, -60, 1), wall[:, 10:])
    found = sv.match_stereo(left, right, max_disparity=90).disparity
    assert np.mean(abs(found - 60)[pole] <= 1) > 0.6
    assert np.mean(abs(found - 10)[~pole] <= 1) > 0.97


def test_the_right_view_sees_the_nearest_surface_and_the_background_behind_it():
    disparity = np.array([[1, 1, 1, 1, 3, 3, 1, 1, 1]], np.float32)
    assert_array_equal(_frames.seen_from_right(disparity), [[1, 3, 3, 1, 1, 1, 1, 1, 1]])
