import cv2
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from skimage import data as bundled
from skimage.restoration import denoise_nl_means, inpaint_biharmonic

import sbp_vision as sv
from sbp_vision.denoising._noise.spectrum import WHITE
from sbp_vision.denoising._pilot.estimate import pilot_estimate
from tests.denoising.naive import add_noise, psnr, to_bytes


def non_local_means(noisy, sigma):
    axis = -1 if noisy.ndim == 3 else None
    return denoise_nl_means(noisy, 5, 6, 0.6 * sigma, sigma=sigma, channel_axis=axis)


@pytest.mark.parametrize("sigma", [10, 25, 50])
@pytest.mark.parametrize(("name", "lead"), [("grey", 0.8), ("colour", 2)])
def test_it_beats_non_local_means(request, name, lead, sigma):
    clean = request.getfixturevalue(name)
    noisy = add_noise(clean, sigma)
    assert psnr(sv.denoise(noisy, sigma), clean) > psnr(non_local_means(noisy, sigma), clean) + lead


def test_the_unet_and_mrf_together_beat_the_pilot_estimate(grey):
    noisy = add_noise(grey, 25)
    alone = pilot_estimate(noisy[None], 25 * WHITE[None], None, 1).levels()[0]
    assert psnr(sv.denoise(noisy, 25), grey) > psnr(alone, grey) + 0.7


@pytest.mark.parametrize("name", ["grey", "colour"])
def test_the_best_quality_beats_the_default_and_keeps_its_error_bars(request, name):
    clean = request.getfixturevalue(name)[40:168, 40:168]
    noisy = add_noise(clean, 25)
    best, std = sv.denoise(noisy, 25, quality="best", return_std=True)
    assert psnr(best, clean) > psnr(sv.denoise(noisy, 25), clean) + 0.08
    assert np.mean(np.abs(best - clean) <= 1.645 * std) == pytest.approx(0.9, abs=0.05)


def test_the_messages_add_to_the_node_terms(grey):
    mrf = sv.denoising.build_mrf(add_noise(grey, 25), 25)
    sweep = sv.BP(iterations=1, tolerance=0)
    whole = mrf.image(sv.solve(mrf, sweep))
    mrf.weights = tuple(np.zeros_like(part) for part in mrf.shifts)
    assert psnr(whole, grey) > psnr(mrf.image(sv.solve(mrf, sweep)), grey) + 0.7


@pytest.mark.parametrize("solver", ["sbp", sv.BP(iterations=6, tolerance=0)])
def test_other_solvers_come_close_to_the_default(grey, solver):
    noisy = add_noise(grey, 25)
    other, default = sv.denoise(noisy, 25, solver=solver), sv.denoise(noisy, 25)
    assert not np.array_equal(other, default)
    assert psnr(other, grey) > psnr(default, grey) - 0.3


@pytest.mark.parametrize("solver", ["bp", "sbp"])
def test_the_papers_model_gains_two_decibels(grey, solver):
    clean = grey[40:104, 40:104]
    noisy = to_bytes(add_noise(clean, 25.5))
    result = sv.denoise(noisy, 25.5, model="potts", solver=solver)
    assert psnr(result, clean) > psnr(noisy, clean) + 1.7


@pytest.mark.parametrize("level", [12, 243])
def test_clipping_leaves_no_bias(level):
    clean = np.full((96, 192), 128)
    clean[:, :96] = level
    noisy = to_bytes(add_noise(clean, 40))
    assert abs(noisy[:, :80].mean() - level) > 9
    assert sv.denoise(noisy, 40)[:, :80].mean() == pytest.approx(level, abs=2.5)


@pytest.mark.parametrize("peak", [3, 30, 1000])
@pytest.mark.parametrize("name", ["grey", "colour"])
def test_counts_keep_their_mean_and_beat_anscombe_with_non_local_means(request, name, peak):
    clean = request.getfixturevalue(name)
    counts = np.random.default_rng(0).poisson(clean / 255 * peak).astype(np.float32)
    result = sv.denoise(counts, noise="poisson")
    peer = non_local_means(2 * np.sqrt(counts + 3 / 8), 1) ** 2 / 4 - 1 / 8
    assert result.mean() == pytest.approx(counts.mean(), rel=0.02)
    assert psnr(result * 255 / peak, clean) > psnr(peer * 255 / peak, clean) + 0.6


@pytest.mark.parametrize(("salt", "share", "lead"), [(True, 0.2, 8), (False, 0.1, 2)])
@pytest.mark.parametrize("name", ["grey", "colour"])
def test_impulses_are_removed_better_than_by_a_median(request, name, salt, share, lead):
    clean, rng = request.getfixturevalue(name), np.random.default_rng(0)
    wild = 255 * rng.integers(0, 2, clean.shape) if salt else rng.integers(0, 256, clean.shape)
    hit = np.where(rng.random(clean.shape) < share, wild, clean).astype(np.uint8)
    assert (
        psnr(sv.denoise(hit, noise="impulse"), clean) > psnr(cv2.medianBlur(hit, 3), clean) + lead
    )


@pytest.mark.parametrize("sigma", [15, None])
def test_impulses_on_gaussian_noise_cost_little(grey, sigma):
    noisy, draws = to_bytes(add_noise(grey, 15)), np.random.default_rng(1).random(grey.shape)
    hit = np.select([draws < 0.05, draws < 0.1], [np.uint8(0), np.uint8(255)], noisy)
    result = sv.denoise(hit, sigma, noise="impulse")
    assert psnr(result, grey) > psnr(sv.denoise(noisy, 15), grey) - 1.2


def test_a_white_area_is_not_taken_for_salt(grey):
    clean = grey.copy()
    clean[50:100, 50:100] = 255
    hit = np.where(np.random.default_rng(0).random(clean.shape) < 0.1, 0, clean)
    assert sv.denoise(hit, noise="impulse")[53:97, 53:97].min() > 240


def test_missing_pixels_are_filled_better_than_biharmonically_and_alone_change(grey):
    missing = np.random.default_rng(0).random(grey.shape) < 0.5
    holed = np.where(missing, 0, grey)
    result = sv.denoise(holed, 0, mask=missing)
    assert (result == grey)[~missing].all()
    assert psnr(result, grey) > psnr(255 * inpaint_biharmonic(holed, missing), grey) + 1


def test_correlated_noise_is_removed_without_options():
    clean = cv2.resize(bundled.astronaut()[30:222, 130:322], None, fx=2, fy=2, interpolation=2)
    noise = gaussian_filter(np.random.default_rng(0).normal(0, 25, clean.shape), (0.9, 0.9, 0))
    noisy = to_bytes(clean + noise)
    assert psnr(sv.denoise(noisy), clean) > psnr(noisy, clean) + 5


def test_noise_that_grows_with_brightness_is_removed_in_the_bright_parts_too(grey):
    noisy = grey + np.random.default_rng(0).normal(size=grey.shape) * (3 + grey / 10)
    best_fixed = max(psnr(sv.denoise(noisy, sigma), grey) for sigma in (15, 19, 23))
    assert psnr(sv.denoise(noisy), grey) > best_fixed + 0.3


@pytest.mark.parametrize("name", ["camera", "astronaut", "brick", "page"])
def test_a_clean_image_comes_back_nearly_unchanged(name):
    clean = getattr(bundled, name)()
    assert np.std(sv.denoise(clean) - clean.astype(float)) < 2.5


def test_real_camera_noise_is_reduced(data):
    gains = []
    for path in sorted(data.glob("denoise/real/CC15/*_real.png"))[::3]:
        noisy = sv.io.read_image(path)
        clean = sv.io.read_image(path.with_name(path.name.replace("_real", "_mean")))
        gains.append(psnr(sv.denoise(noisy), clean) - psnr(noisy, clean))
    assert min(gains) > 0.5
    assert np.mean(gains) > 3


@pytest.mark.parametrize("sigma", [15, 50])
@pytest.mark.parametrize("name", ["grey", "colour"])
def test_error_bars_are_calibrated_and_rank_the_errors(request, name, sigma):
    clean = request.getfixturevalue(name)
    result, std = sv.denoise(add_noise(clean, sigma), sigma, return_std=True)
    errors = np.abs(result - clean).ravel()
    assert np.mean(errors <= 1.645 * std.ravel()) == pytest.approx(0.9, abs=0.07)
    fifths = np.array_split(errors[np.argsort(std, None)], 5)
    assert fifths[-1].mean() > 2.5 * fifths[0].mean()


def test_error_bars_cover_counts_and_filled_pixels(grey):
    rng = np.random.default_rng(0)
    result, std = sv.denoise(rng.poisson(grey / 8) * 1.0, noise="poisson", return_std=True)
    assert np.mean(np.abs(result - grey / 8) <= 1.645 * std) == pytest.approx(0.9, abs=0.05)
    missing = rng.random(grey.shape) < 0.3
    result, std = sv.denoise(grey * 1.0, 0, mask=missing, return_std=True)
    assert not std[~missing].any()
    assert np.mean((np.abs(result - grey) <= 1.645 * std)[missing]) == pytest.approx(0.9, abs=0.06)
