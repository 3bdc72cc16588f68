import dask.array as da
import numpy as np
import pytest
from scipy import stats

import sbp_vision as sv
from sbp_vision.denoising._noise.estimate import NoiseEstimate
from sbp_vision.denoising._rician import rice_signal
from tests.denoising.naive import add_noise, psnr

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def shot(colour):
    return add_noise(colour[:96, :128], 15)


def luma_and_chroma(image):
    return image.mean(2), image - image.mean(2, keepdims=True)


@pytest.mark.parametrize("noise", ["gaussian", "poisson", "rician"])
def test_a_strength_of_zero_changes_nothing(noisy, noise):
    np.testing.assert_array_equal(sv.denoise(noisy, noise=noise, strength=0), noisy)


def test_a_strength_of_zero_still_fills_holes(shot):
    holes = np.zeros(shot.shape[:2], bool)
    holes[20:23, 30:33] = True
    result = sv.denoise(np.where(holes[..., None], np.nan, shot), 15, strength=0)
    np.testing.assert_array_equal(result[~holes], shot[~holes])
    assert abs(result[holes].mean() - shot[18:25, 28:35].mean()) < 15


@pytest.mark.parametrize("sigma", [None, 15])
def test_more_strength_removes_more(shot, sigma):
    removed = [np.std(shot - sv.denoise(shot, sigma, strength=k)) for k in (1e-9, 0.4, 1, 2)]
    assert removed[0] < 0.1
    assert np.all(np.diff(removed) > 0.1)


def test_strength_multiplies_a_given_sigma(shot):
    np.testing.assert_allclose(sv.denoise(shot, 10, strength=1.5), sv.denoise(shot, 15), atol=0.05)


@pytest.mark.parametrize("left_alone", [0, 1])
def test_luma_and_chroma_have_a_strength_each(shot, left_alone):
    usual = luma_and_chroma(shot - sv.denoise(shot, 15))
    found = luma_and_chroma(shot - sv.denoise(shot, 15, strength=(left_alone, 1 - left_alone)))
    assert np.std(found[left_alone]) < 0.3
    assert np.std(found[1 - left_alone] - usual[1 - left_alone]) < 0.3


def test_grain_puts_back_luma_noise_alone_and_widens_the_error_bar(shot, colour):
    plain = sv.denoise(shot, 15)
    grainy, std = sv.denoise(shot, 15, grain=0.6, return_std=True)
    luma, chroma = luma_and_chroma(grainy - plain)
    np.testing.assert_allclose(luma, 0.6 * (shot - plain).mean(2), atol=1e-3)
    assert abs(chroma).max() < 1e-3
    assert 0.85 < np.mean(abs(grainy - colour[:96, :128]) < 1.645 * std) < 0.97


def test_grain_puts_no_impulse_back(grey):
    hit = np.random.default_rng(0).random((64, 64)) < 0.05
    result = sv.denoise(np.where(hit, 255, grey[:64, :64]), noise="impulse", grain=1)
    assert psnr(result, grey[:64, :64]) > 33


def test_a_map_of_sigma_beats_one_number_and_spares_exact_pixels(grey):
    sigma = np.tile(np.linspace(-5, 30, grey.shape[1]).clip(0), (len(grey), 1))
    noisy = np.float32(np.random.default_rng(0).normal(grey, sigma))
    result = sv.denoise(noisy, sigma)
    assert psnr(result, grey) > psnr(sv.denoise(noisy, np.sqrt(np.mean(sigma**2))), grey) + 1
    np.testing.assert_array_equal(result[sigma == 0], noisy[sigma == 0])


def test_a_map_may_give_each_channel_its_own_sigma(colour):
    sigma = np.broadcast_to([4, 10, 35], (64, 64, 3))
    noisy = np.random.default_rng(0).normal(clean := colour[:64, :64], sigma)
    assert psnr(sv.denoise(noisy, sigma), clean) > psnr(sv.denoise(noisy, 21), clean)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_lazy_image_takes_the_same_controls(grey, wrap):
    sigma = np.tile(np.linspace(5, 25, 672), (192, 1))
    noisy = np.random.default_rng(0).normal(np.tile(grey, 3), sigma).astype(np.int16)
    options = {"strength": 0.9, "grain": 0.2, "dtype": "float32", "mask": noisy % 97 == 0}
    lazy = sv.denoise(da.from_array(noisy, 150), wrap(sigma), quality="draft", **options)
    assert lazy.dtype == np.float32
    expected = sv.denoise(noisy, sigma, quality="draft", **options)
    np.testing.assert_allclose(lazy.compute(), expected, atol=1e-3)


@pytest.mark.parametrize("noise", ["gaussian", "stripes"])
def test_dtype_gives_the_estimate_before_rounding_with_its_alpha(noisy, noise):
    image = np.dstack([noisy, noisy[::-1]])
    fine = sv.denoise(image, 20, noise=noise, dtype=np.float32)
    assert fine.dtype == np.float32
    assert np.any(fine % 1)
    np.testing.assert_array_equal(np.rint(fine), sv.denoise(image, 20, noise=noise))
    np.testing.assert_array_equal(fine[..., 1], image[..., 1])


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_rounding_that_loses_light_is_warned_of(wrap):
    counts = wrap(np.random.default_rng(0).poisson(0.3, (96, 96)).astype(np.uint16))
    with pytest.warns(UserWarning, match="--dtype float32"):
        np.asarray(sv.denoise(counts, noise="poisson"))
    assert abs(np.mean(sv.denoise(counts, noise="poisson", dtype=np.float32)) - 0.3) < 0.02


@pytest.mark.parametrize("signal", [0.3, 1, 4, 11.9, 30])
def test_the_inverse_of_rices_mean_gives_the_signal(signal):
    mean = stats.rice.expect(args=(signal,), lb=max(signal - 10, 0), ub=signal + 10)
    assert rice_signal(np.array(mean)) == pytest.approx(signal, abs=1e-3)


@pytest.mark.parametrize("sigma", [20, None])
@pytest.mark.parametrize("signals", [(0, 20, 40, 100), (30, 50, 80, 200)])
def test_magnitudes_lose_their_noise_floor(signals, sigma):
    signal, rng = np.tile(np.repeat(signals, 64), (96, 1)), np.random.default_rng(1)
    noisy = np.hypot(rng.normal(signal, 20), rng.normal(0, 20, signal.shape))
    result, std = sv.denoise(noisy, sigma, noise="rician", return_std=True)
    assert abs((result - signal).reshape(96, 4, 64)[..., 8:-8].mean((0, 2))).max() < 5
    assert np.mean(abs(result - signal) < 1.645 * std) > 0.85


def test_a_draft_is_a_little_worse_and_knows_its_error(grey):
    noisy = add_noise(grey, 25)
    draft, std = sv.denoise(noisy, 25, quality="draft", return_std=True)
    assert 0 < psnr(sv.denoise(noisy, 25), grey) - psnr(draft, grey) < 2
    assert 0.85 < np.mean(abs(draft - grey) < 1.645 * std) < 0.95


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"strength": -1}, ValueError, "from 0 to"),
        ({"strength": np.nan}, ValueError, "from 0 to"),
        ({"strength": (1, 2, 3)}, ValueError, "luma and chroma"),
        ({"strength": "1"}, TypeError, "must be a number"),
        ({"grain": 30}, ValueError, "no percentage"),
        ({"dtype": bool}, TypeError, "integers or floats"),
        ({"dtype": "real"}, TypeError, "integers or floats"),
        ({"dtype": np.int8}, ValueError, "rescales nothing"),
        ({"sigma": np.ones((5, 5))}, ValueError, "72 rows"),
        ({"sigma": np.ones((9, 72, 96))}, ValueError, "one map serves every plane"),
        ({"sigma": np.full((72, 96), np.nan)}, ValueError, "finite"),
        ({"sigma": -np.ones((72, 96))}, ValueError, "not negative"),
        ({"sigma": (1, 2)}, TypeError, "strength"),
        ({"sigma": np.ones((72, 96)), "noise": "poisson"}, ValueError, "no sigma"),
        ({"sigma": np.ones((72, 96)), "model": "potts"}, ValueError, "one sigma"),
    ],
)
def test_a_wrong_control_is_refused_with_the_way_out(noisy, options, error, words):
    with pytest.raises(error, match=words):
        sv.denoise(noisy, **options)


def test_leaving_a_noisy_looking_image_alone_warns(monkeypatch, noisy):
    found = NoiseEstimate(0.0, cross_check=0.5)  # of the image's contrast
    monkeypatch.setattr("sbp_vision.denoising._noise.measure.estimate", lambda *_: found)
    with pytest.warns(UserWarning, match="almost nothing is removed.*--sigma"):
        np.testing.assert_array_equal(sv.denoise(noisy), noisy)


def test_negative_values_are_no_magnitudes(noisy):
    with pytest.raises(ValueError, match="takes magnitudes"):
        sv.denoise(noisy - 100.0, 20, noise="rician")
