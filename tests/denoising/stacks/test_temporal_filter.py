import numpy as np
import pytest
from scipy.fft import dct, dctn, idctn
from scipy.ndimage import correlate1d

from sbp_vision.denoising._stacks.constants import FUSION
from sbp_vision.denoising._stacks.temporal_filter import temporal_noise


def naive(noisy, clean, own, variances):
    count, height, width = noisy.shape
    margins = (0, 0), (12, 12 + -height % 4), (12, 12 + -width % 4)

    def spectra(planes):
        changes = np.pad(dct(planes.astype(float), axis=0, norm="ortho")[1:], margins, "symmetric")
        blocks = np.lib.stride_tricks.sliding_window_view(changes, (8, 8), (1, 2))[:, ::4, ::4]
        return dctn(blocks, axes=(3, 4), norm="ortho")

    found, power = spectra(noisy), spectra(noisy) ** 2 / variances
    for axis, taps in (1, [1, 3, 4, 3, 1]), (2, [1, 3, 4, 3, 1]), (3, [1, 2, 1]), (4, [1, 2, 1]):
        power = correlate1d(power, np.divide(taps, sum(taps)), axis, mode="nearest")
    power = FUSION.pilot_share * spectra(clean) ** 2 / variances + FUSION.local_share * power
    removed = found / (1 + np.maximum(power - FUSION.power_floor, 0))
    weights = dct(np.eye(count), axis=0, norm="ortho")[1:, own]
    blocks = idctn(np.tensordot(weights, removed, 1), axes=(2, 3), norm="ortho")
    window = np.sin(np.pi * (np.arange(8) + 0.5) / 8) ** 2
    total = np.zeros(4 * np.array(blocks.shape[:2]) + 4)
    for y, x in np.ndindex(blocks.shape[:2]):
        total[4 * y : 4 * y + 8, 4 * x : 4 * x + 8] += blocks[y, x] * np.outer(window, window)
    return total[12 : 12 + height, 12 : 12 + width]


@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 7, 13), (5, 139, 22)])
def test_the_kernels_agree_with_plain_transforms(shape):
    rng = np.random.default_rng(0)
    clean = rng.normal(0, 1.5, shape).astype(np.float32)
    noisy, variances = rng.normal(clean).astype(np.float32), rng.uniform(0.5, 2, (8, 8))
    noise, _ = temporal_noise(noisy, clean, 1, variances, 2)
    np.testing.assert_allclose(noise, naive(noisy, clean, 1, variances), atol=1e-4)


def test_a_still_run_leaves_its_mean_and_a_wild_one_leaves_the_plane():
    noisy = np.random.default_rng(0).normal(size=(4, 40, 40)).astype(np.float32)
    noise, error_variance = temporal_noise(noisy, 0 * noisy, 1, np.ones((8, 8)), 1)
    assert np.std(noisy[1] - noise - noisy.mean(0)) < 0.05  # the mean has noise of 0.5
    assert error_variance.max() < 0.02
    noise, error_variance = temporal_noise(1000 * noisy, 1000 * noisy, 1, np.ones((8, 8)), 1)
    assert np.abs(noise).max() < 0.02
    np.testing.assert_allclose(error_variance, 3 / 4, atol=0.001)
