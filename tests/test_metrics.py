import numpy as np
import pytest
from skimage import data
from skimage.metrics import structural_similarity

from sbp_vision import metrics

INF = np.inf


@pytest.mark.parametrize(("dtype", "white"), [("u1", 255), ("u2", 65535), ("f4", 1), ("f8", 255)])
def test_an_error_of_a_fifth_of_white_is_14_db_in_any_units(dtype, white):
    truth = np.full((4, 4), white, dtype)
    estimate = np.full((4, 4), white * 0.8, dtype)
    assert metrics.psnr(estimate, truth) == pytest.approx(20 * np.log10(5), abs=1e-4)
    assert metrics.psnr(truth, truth) == INF


def test_psnr_counts_only_the_mask():
    mask = np.array([[True, False]])
    assert metrics.psnr([[1, 90]], [[0, 0]], peak=10, mask=mask) == pytest.approx(20)


def test_ssim_in_bands_is_that_of_the_whole(monkeypatch):
    monkeypatch.setattr(metrics, "_BAND", 1000)
    truth = data.astronaut()[:70, :60]
    estimate = truth + np.random.default_rng(0).normal(0, 20, truth.shape)
    options = {"gaussian_weights": True, "use_sample_covariance": False, "channel_axis": 2}
    expected = structural_similarity(estimate, truth * 1.0, data_range=255, **options)
    assert metrics.ssim(estimate, truth) == pytest.approx(expected)


def test_disparities_are_scored_by_middleburys_rules():
    truth = [[10, 10, 10, 10, INF, 10]]
    estimate = [[11, 11.5, np.nan, 10, 0, 99]]
    mask = np.array([[True] * 5 + [False]])
    scores = metrics.disparity_scores(estimate, truth, mask)
    assert [scores[name] for name in ("bad_0.5", "bad_1", "bad_2", "unknown")] == [75, 50, 25, 25]
    assert scores["mean_error"] == pytest.approx(2.5 / 3)
    assert metrics.bad_pixel_rate(estimate, truth, 1) == 60


def test_d1_counts_errors_above_both_three_pixels_and_five_per_cent():
    truth = [[100, 100, 100, 20, 20, -100, 20, INF]]
    scores = metrics.disparity_scores([[104, 105, 106, 23, 24, -104, INF, 7]], truth)
    assert (scores["d1"], scores["pixels"]) == (pytest.approx(300 / 7), 7)


def test_clipping_moves_known_estimates_only():
    scores = metrics.disparity_scores([[-5, 99, INF]], [[0, 60, 60]], clip=(0, 60))
    assert (scores["mean_error"], scores["unknown"]) == (0, pytest.approx(100 / 3))


def test_sparsification_rewards_doubting_the_errors():
    estimate, truth = [[0, 0, 0, 5]], np.zeros((1, 4))
    assert metrics.sparsification_area(estimate, truth, [[4, 3, 2, 1]]) == 1 / 16
    assert metrics.sparsification_area(estimate, truth, [[1, 1, 1, 1]]) == 1 / 4
    worst = metrics.sparsification_area(estimate, truth, [[1, 2, 3, 4]])
    assert worst == pytest.approx((1 + 1 / 2 + 1 / 3 + 1 / 4) / 4)


def test_calibration_error_is_the_gap_between_promise_and_outcome():
    estimate, truth = [[0, 0, 0, 5]], np.zeros((1, 4))
    assert metrics.calibration_error(estimate, truth, np.full((1, 4), 0.75)) == 0
    assert metrics.calibration_error(estimate, truth, [[0.5, 0.5, 1, 1]]) == 0.5


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda: metrics.psnr([[1, 2]], [[1]]), ValueError, r"\(1, 2\).*\(1, 1\)"),
        (lambda: metrics.psnr([[np.nan]], [[1]]), ValueError, "NaN"),
        (lambda: metrics.ssim([[1]], [[1]]), ValueError, "11 pixels"),
        (lambda: metrics.bad_pixel_rate([[1]], [[INF]]), ValueError, "no pixel"),
        (lambda: metrics.bad_pixel_rate([[1]], [[1]], 1, [[128]]), TypeError, "mask == 255"),
        (lambda: metrics.calibration_error([[1]], [[1]], [[2]]), ValueError, "probability"),
    ],
)
def test_what_cannot_be_scored_is_refused(call, error, cause):
    with pytest.raises(error, match=cause):
        call()


@pytest.mark.filterwarnings("ignore:the ground truth runs to none")
def test_the_guessed_peak_never_jumps():
    tops = np.geomspace(1e-3, 1e7, 1000)
    decibels = [metrics.psnr([[top, 1]], [[top, 0]]) for top in tops]
    assert 0 <= np.diff(decibels).min() <= np.diff(decibels).max() < 0.5


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("top", "peak"), [(0.01, 1), (1.9, 1), (40, 255), (300, 255), (9e3, 65535)]
)
def test_floats_on_a_usual_scale_get_its_peak(top, peak):
    truth = np.tile(np.linspace(0, top, 12), (12, 1))
    for score in metrics.psnr, metrics.ssim:
        assert score(0.9 * truth, truth) == score(0.9 * truth, truth, peak)


def test_a_peak_between_the_usual_scales_is_warned_of():
    with pytest.warns(UserWarning, match="taken as 15.9.; give peak"):
        metrics.psnr([[7.0]], [[7.98]])


@pytest.mark.parametrize("shape", [(30, 30), (30, 30, 3)])
def test_masked_pixels_of_either_image_do_not_count(shape):
    truth = np.full(shape, 0.5)
    holed = np.ma.array(truth + 0.1)
    holed[:4] = -9999
    holed[:4] = np.ma.masked
    assert metrics.psnr(holed, truth) == pytest.approx(20)
    assert metrics.psnr(truth, holed) == pytest.approx(20)
    assert metrics.ssim(holed, truth + 0.1) == pytest.approx(1)


def test_masked_disparities_are_unknown():
    whole, holed = np.ones((2, 2)), np.ma.array([[1, 1], [1, 99]], mask=[[0, 0], [0, 1]])
    assert metrics.bad_pixel_rate(whole, holed) == 0
    assert metrics.bad_pixel_rate(holed, holed.data) == 25
