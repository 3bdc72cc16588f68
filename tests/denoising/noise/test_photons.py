import cv2
import numpy as np
import pytest

import sbp_vision as sv
from sbp_vision.denoising._noise.photons import photon_noise


def found_in(image):
    image = np.float32(image)[None]
    return photon_noise([image], (image.min(), image.max()))


@pytest.mark.parametrize("photons", [0.01, 0.1, 1, 2])
@pytest.mark.parametrize(("gain", "offset"), [(1, 0), (37.5, 100)])
def test_few_photons_have_the_variance_of_their_mean(grey, photons, gain, offset):
    counts = np.random.default_rng(0).poisson(photons * (grey / grey.mean()))
    sigma = sv.estimate_sigma(gain * counts + offset)
    assert sigma == pytest.approx(gain * photons**0.5, rel=0.1)


def test_a_gain_that_differs_from_photon_to_photon_counts_as_noise(grey):
    rng, rate = np.random.default_rng(0), 0.1 * (grey / grey.mean())
    shot = rng.standard_gamma(rng.poisson(rate))
    assert found_in(shot).sigma == pytest.approx(np.std(shot - rate), rel=0.1)


def test_drawings_and_clipped_noise_are_not_photons(grey):
    rng = np.random.default_rng(0)
    assert found_in(cv2.Canny(np.uint8(grey), 100, 200)) is None
    assert found_in(np.indices((99, 99)).prod(0) % 11 == 0) is None
    assert found_in(rng.random((99, 99)) < 0.5) is None
    assert found_in(np.rint(rng.normal(5, 20, (99, 99))).clip(0)) is None
    assert found_in(np.pad(rng.normal(100, 10, (50, 50)), 40)) is None
