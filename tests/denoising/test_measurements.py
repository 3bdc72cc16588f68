"""What a scientist measures survives: faint spots, the light of few photons, and blank fields."""

import numpy as np
import pytest
from scipy import ndimage

import sbp_vision as sv
from sbp_vision.denoising._posterior import filters
from sbp_vision.denoising._posterior.flux import with_counted_light


def spots(width, side=208, spacing=26):
    """Return a grid of Gaussian spots that peak at 1, and their centres."""
    line = np.exp(-0.5 * ((np.arange(side) % spacing - spacing // 2) / width) ** 2)
    return np.outer(line, line), np.s_[spacing // 2 :: spacing, spacing // 2 :: spacing]


@pytest.mark.parametrize(
    ("width", "peak"), [(1.3, 2.2), (1.3, -2.2), (2.2, 1.5), (1.3, [2.5, 0, 0]), (1.3, [0, -3, 0])]
)
def test_faint_spots_keep_their_light_and_their_error_bars_hold(width, peak):
    shape, centres = spots(width)
    light = np.multiply.outer(shape, peak)
    estimate, std = sv.denoise(np.random.default_rng(3).normal(light), return_std=True)
    near = shape > 0.01
    assert np.sum(estimate[near] * peak) > 0.7 * np.sum(light[near] * peak)
    assert np.mean((abs(estimate - light) < 1.645 * std)[centres]) > 0.7


@pytest.mark.parametrize("tail", [-1.5, 0, 1.5])
def test_nothing_is_drawn_on_a_blank_field(tail):
    rng = np.random.default_rng(4)
    noise = rng.normal(0, 1, (200, 200)) + tail * rng.exponential(1, (200, 200))
    noise = (noise - noise.mean()) / noise.std()
    estimate, std = sv.denoise(noise, return_std=True)
    assert estimate.std() < 0.07
    assert ndimage.label(abs(estimate) > 3 * std)[1] <= 3
    assert np.median(std) < 0.25


@pytest.mark.parametrize("noise", ["gaussian", "poisson"])
@pytest.mark.parametrize("photons", [0.05, 1])
def test_few_photons_keep_their_light(grey, photons, noise):
    rate = photons * grey / grey.mean()
    counts = np.float32(np.random.default_rng(5).poisson(rate))
    estimate = sv.denoise(counts, noise=noise)
    assert estimate.min() >= 0
    assert estimate.sum() == pytest.approx(counts.sum(), rel=0.005)
    assert np.std(estimate - rate) < 1.15 * np.std(ndimage.gaussian_filter(counts, 4) - rate)


def test_conserving_light_leaves_a_right_estimate_and_a_black_one_as_they_are():
    estimate = np.stack([np.full((30, 9), 0.3), np.zeros((30, 9))])
    counts = estimate.copy()
    counts[:, 4, 4] = np.nan
    np.testing.assert_allclose(with_counted_light(estimate, counts), estimate, atol=1e-6)


@pytest.mark.parametrize("depth", [0, 1, 2])
def test_the_matched_filter_leaves_the_noise_that_is_predicted(depth):
    noise = np.random.default_rng(6).normal(0, 3, (1, 512, 512)).astype(np.float32)
    for _ in range(depth):
        noise = filters.halved(noise)
    predicted = filters.deviations(np.full((1, 6), 3.0), depth)
    assert filters.matched(noise)[0, 3:-3, 3:-3].std() == pytest.approx(predicted[0], rel=0.05)


def test_a_strength_above_one_smooths_the_blotches_of_correlated_noise():
    noise = ndimage.gaussian_filter(np.random.default_rng(7).normal(0, 20, (128, 128)), 0.9)
    assert sv.denoise(noise, strength=1.5).std() < 0.95 * sv.denoise(noise).std()
