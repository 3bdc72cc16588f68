import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import sbp_vision as sv
from tests.denoising.naive import add_noise, to_bytes


@pytest.mark.parametrize("sigma", [8, 25, 60])
@pytest.mark.parametrize("name", ["grey", "colour"])
def test_white_noise_is_measured_through_clipping(request, name, sigma):
    noisy = to_bytes(add_noise(request.getfixturevalue(name), sigma))
    assert sv.estimate_sigma(noisy) == pytest.approx(sigma, rel=0.07)


@pytest.mark.parametrize(("scale", "offset"), [(1 / 255, 0), (1e-12, 0), (1e9, -3e11), (1, 1e12)])
def test_the_estimate_is_a_float_in_the_images_units(noisy, scale, offset):
    sigma = sv.estimate_sigma(noisy.astype(float) * scale + offset)
    assert type(sigma) is float
    assert sigma / scale == pytest.approx(sv.estimate_sigma(noisy), rel=1e-3)


def test_correlated_noise_is_measured_at_its_full_strength(grey):
    noise = gaussian_filter(np.random.default_rng(0).normal(0, 40, grey.shape), 0.8)
    assert sv.estimate_sigma(grey + noise) == pytest.approx(noise.std(), rel=0.3)


def test_a_plain_border_does_not_hide_the_noise(grey):
    framed = np.pad(add_noise(grey, 15), 90, constant_values=30)
    assert sv.estimate_sigma(framed) == pytest.approx(15, rel=0.07)


def test_missing_pixels_do_not_count(grey):
    noisy, missing = add_noise(grey, 15), np.random.default_rng(1).random(grey.shape) < 0.2
    sigma = sv.estimate_sigma(np.where(missing, 1e6, noisy), mask=missing)
    assert sigma == pytest.approx(15, rel=0.1)


@pytest.mark.parametrize("tint", [(1, 1, 1), (0, 1, 0), (1, 1, 0), (1, 0.8, 0.55)], ids=str)
def test_an_image_of_one_tint_is_denoised_as_a_grey_one_is(grey, tint):
    noisy = add_noise(grey * 0.6 + 50, 15).clip(0, 255)
    tinted = np.rint(noisy[..., None] * tint).astype(np.uint8)
    assert sv.estimate_sigma(tinted) == pytest.approx(15, rel=0.1)
    expected = sv.denoise(noisy)[..., None] * tint
    found = sv.denoise(tinted)
    assert np.std((found - expected)[..., 1]) < 0.7
    assert not found[..., np.equal(tint, 0)].any()


@pytest.mark.parametrize("slope", [1, 20, 60])
def test_a_steep_ramp_is_not_noise(slope):
    ramp = slope * np.add.outer(0.6 * np.arange(128), np.arange(128))
    assert sv.estimate_sigma(add_noise(ramp, 10)) == pytest.approx(10, rel=0.1)
    assert np.abs(sv.denoise(ramp) - ramp).max() < 0.1 * slope


def test_a_drawing_has_no_noise():
    cells = np.random.default_rng(0).choice(np.uint8([40, 120, 230]), (30, 30))
    assert sv.estimate_sigma(cells.repeat(7, 0).repeat(7, 1)) == 0


@pytest.mark.parametrize("shape", [(1, 4000), (4000, 3), (900, 1100), (9, 90_000)])
def test_thin_and_large_images_are_measured(shape):
    assert sv.estimate_sigma(add_noise(np.zeros(shape), 5)) == pytest.approx(5, rel=0.06)
