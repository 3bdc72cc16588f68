import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from sbp_vision.denoising._noise.spectrum import overall
from sbp_vision.denoising._stacks.video.noise import differences, steady_noise


@pytest.fixture(scope="module")
def scene(grey):
    return np.array([grey[20:148, 2 * t : 160 + 2 * t] for t in range(9)], np.float32)


def blotches(shape, sigma):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=shape), (0, 1, 1))
    return (noise * sigma / noise.std()).astype(np.float32)


def measured(frames):
    near, far = (
        [differences([a], [b], 255) for a, b in zip(frames, frames[lag:], strict=False)]
        for lag in (1, 4)
    )
    return steady_noise(*([each for each in part if each] for part in (near, far)))


def test_blotches_are_measured_with_their_spectrum(scene):
    (spectrum,) = measured(scene + blotches(scene.shape, 5)).spectra
    assert overall(spectrum) == pytest.approx(5, rel=0.25)
    assert spectrum[1] > 5 * spectrum[-1]


def test_a_clean_scene_that_moves_has_next_to_none(scene):
    assert overall(measured(scene).spectra[0]) < 0.7


def test_a_cut_and_black_bars_change_little(scene):
    noisy = scene + blotches(scene.shape, 5)
    usual = overall(measured(noisy).spectra[0])
    noisy[6:] = 255 - noisy[6:, ::-1]
    noisy[:, :32] = noisy[:, -32:] = 16
    assert overall(measured(noisy).spectra[0]) == pytest.approx(usual, rel=0.25)


def test_frames_that_are_all_the_same_tell_nothing(scene):
    assert measured(scene[[0] * 6]) is None
