import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import sbp_vision as sv
from tests.denoising.naive import add_noise, to_bytes

pytestmark = pytest.mark.filterwarnings("error")


def decibels(estimate, truth):
    return -10 * np.log10(np.mean(np.square(estimate - truth.astype(float))))


def lead(noisy, truth, sigma=None, axes="TYX", **options):
    """Return the dB over denoising each plane alone."""
    apart = axes.replace("T", "I").replace("Z", "I")
    together, alone = (sv.denoise(noisy, sigma, axes=each, **options) for each in (axes, apart))
    return decibels(together, truth) - decibels(alone, truth)


def covered(noisy, truth, sigma, axes, **options):
    clean, std = sv.denoise(noisy, sigma, axes=axes, return_std=True, **options)
    return np.abs(clean - truth) <= 1.645 * std


@pytest.fixture(scope="module")
def volume():
    seeds = np.random.default_rng(3).random((12, 48, 48)) < 0.003
    return gaussian_filter(seeds * 4000.0, 2) + 20


@pytest.mark.parametrize("options", [{"sigma": 20}, {}, {"quality": "best"}], ids=str)
def test_motion_is_compensated(video, pan, options):
    assert lead(video, pan, **options) > 2.5


def test_an_object_that_moves_on_its_own_is_followed(colour):
    truth = np.repeat(colour[None, :80, :96], 5, 0)
    for t, frame in enumerate(truth):
        frame[20:60, 10 + 4 * t : 50 + 4 * t] = colour[70:110, 60:100]
    assert lead(add_noise(truth, 20), truth, 20, "TYXS") > 1.5


def test_the_planes_of_a_volume_are_fused(volume):
    assert lead(add_noise(volume, 20), volume, 20, "ZYX") > 1.8


def test_membranes_that_cross_the_planes_gain_too():
    field = gaussian_filter(np.random.default_rng(1).normal(size=(32, 96, 96)), 6)
    truth = 20 + 90 * np.exp(-np.square(field[12:20, 16:80, 16:80] / 0.002))
    assert lead(add_noise(truth, 20), truth, 20, "ZYX") > 0.5


def test_time_and_depth_are_both_fused(volume):
    truth = np.repeat(volume[None, :6, :24, :24], 4, 0)
    noisy = add_noise(truth, 20)
    scores = [decibels(sv.denoise(noisy, 20, axes=a), truth) for a in ("TZYX", "TIYX", "IZYX")]
    assert scores[0] > max(scores[1:]) + 0.7


@pytest.mark.parametrize("axes", ["TYX", "ZYX"])
def test_a_flash_stays_in_its_plane(pan, axes):
    truth = np.repeat(pan[:1], 7, 0)
    truth[3, 30:36, 30:36] += 80
    found = (sv.denoise(add_noise(truth, 15), 15, axes=axes) - pan[0])[:, 31:35, 31:35].mean((1, 2))
    assert found[3] > 68
    assert np.abs(np.delete(found, 3)).max() < 8


def test_flicker_stays_and_does_not_stop_the_fusion(pan):
    truth = pan + 35 * (np.arange(7) % 2)[:, None, None]
    assert lead(add_noise(truth, 20), truth, 20) > 2


def test_nothing_crosses_a_cut(video):
    other = add_noise(255 - video[:3, ::-1].clip(100, 101) + np.indices((64, 80))[1] % 16 * 12, 20)
    joined = sv.denoise(np.concatenate([video[:3], other]), 20, axes="TYX")
    assert np.array_equal(joined[:3], sv.denoise(video[:3], 20, axes="TYX"))


def test_a_repeated_frame_is_no_evidence(video):
    doubled = sv.denoise(video[[0, 0, 1, 1]], 20, axes="TYX")
    assert np.array_equal(doubled[::2], sv.denoise(video[:2], 20, axes="TYX"))
    assert np.array_equal(sv.denoise(video[[0, 0, 0]], axes="TYX")[1], sv.denoise(video[0]))


def test_noise_that_the_frames_share_is_still_removed(pan):
    truth = np.repeat(pan[:1], 7, 0)
    noisy = add_noise(truth, 10) + add_noise(0 * pan[0], 17, seed=1)
    assert lead(noisy, truth) > 0


def test_a_clean_video_stays_as_it_is(pan):
    assert decibels(sv.denoise(pan, axes="TYX"), pan) > decibels(pan + 2.5, pan)


@pytest.mark.parametrize("noise", ["poisson", "impulse", "stripes"])
def test_every_noise_gains(pan, video, noise):
    rng = np.random.default_rng(0)
    truth = pan / 25 if noise == "poisson" else pan
    noisy = {
        "poisson": rng.poisson(pan / 25).astype(float),
        "impulse": np.where(rng.random(pan.shape) < 0.1, 255, to_bytes(video)),
        "stripes": video + rng.normal(0, 10, (7, 1, 80)),
    }[noise]
    assert lead(noisy, truth, noise=noise) > 1.5


def test_the_papers_model_gains(video, pan):
    assert lead(video[:3, :32, :32], pan[:3, :32, :32], 20, model="potts", solver="bp") > 1


def test_clipping_leaves_no_bias():
    truth = np.full((7, 32, 32), 8.0)
    noisy = add_noise(truth, 25).clip(0, None)
    assert abs(sv.denoise(noisy, 25, axes="TYX").mean() - 8) < 1.5  # the noisy mean is 14.5


def test_error_bars_hold(video, pan, volume):
    assert 0.85 < covered(video, pan, 20, "TYX").mean() < 0.95
    assert 0.84 < covered(add_noise(volume, 20), volume, 20, "ZYX").mean() < 0.97


@pytest.mark.parametrize("sigma", [0, 10])
def test_a_hole_is_filled_from_the_frames_that_show_it(pan, sigma):
    noisy, missing = add_noise(pan, sigma), np.zeros(pan.shape, bool)
    missing[3, 20:40, 30:50] = True
    together, alone = (sv.denoise(noisy, sigma, axes=a, mask=missing) for a in ("TYX", "IYX"))
    assert decibels(together[missing], pan[missing]) > decibels(alone[missing], pan[missing]) + 6
    assert sigma or np.array_equal(together[~missing], pan[~missing])
    assert covered(noisy, pan, sigma, "TYX", mask=missing)[missing].mean() > 0.75


def test_one_wild_pixel_spoils_nothing_far_from_it(video):
    wild = video.copy()
    wild[3, 2, 2] = -3e38
    change = sv.denoise(wild, 20, axes="TYX") - sv.denoise(video, 20, axes="TYX")
    assert np.abs(change[:, 40:, 40:]).mean() < 0.5
