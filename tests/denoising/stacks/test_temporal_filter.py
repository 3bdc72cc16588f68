import numpy as np
import pytest
from scipy.fft import dct, dctn, idctn
from scipy.ndimage import correlate1d

from sbp_vision.denoising._stacks.blocks import with_margins, without_margins
from sbp_vision.denoising._stacks.constants import FUSION
from sbp_vision.denoising._stacks.temporal_filter import merge


def naive(noisy, clean, weights, own, variances):
    def replaced(planes):
        mean = np.average(planes.astype(float), 0, weights)
        return mean + weights * (planes - mean)

    def spectra(planes):
        changes = dct(replaced(planes), axis=0, norm="ortho")[1:]
        blocks = np.lib.stride_tricks.sliding_window_view(changes, (8, 8), (1, 2))[:, ::4, ::4]
        return dctn(blocks, axes=(3, 4), norm="ortho")

    found, power = spectra(noisy), spectra(noisy) ** 2 / variances
    guide = (
        FUSION.own_share * found**2 if clean is None else FUSION.pilot_share * spectra(clean) ** 2
    )
    for axis, taps in (1, [1, 3, 4, 3, 1]), (2, [1, 3, 4, 3, 1]), (3, [1, 2, 1]), (4, [1, 2, 1]):
        power = correlate1d(power, np.divide(taps, sum(taps)), axis, mode="nearest")
    power = guide / variances + FUSION.local_share * power
    removed = found / (1 + np.maximum(power - FUSION.power_floor, 0))
    parts = dct(np.eye(len(noisy)), axis=0, norm="ortho")[1:, own]
    blocks = idctn(np.tensordot(parts, removed, 1), axes=(2, 3), norm="ortho")
    window = np.sin(np.pi * (np.arange(8) + 0.5) / 8) ** 2
    result = replaced(noisy)[own]
    for y, x in np.ndindex(blocks.shape[:2]):
        result[4 * y : 4 * y + 8, 4 * x : 4 * x + 8] -= blocks[y, x] * np.outer(window, window)
    return result


@pytest.mark.parametrize("is_guided", [False, True])
@pytest.mark.parametrize("shape", [(2, 1, 1), (3, 7, 13), (5, 139, 22)])
def test_the_kernels_agree_with_plain_transforms(shape, is_guided):
    rng = np.random.default_rng(0)
    clean = with_margins(rng.normal(0, 1.5, shape).astype(np.float32))
    noisy, variances = rng.normal(clean).astype(np.float32), rng.uniform(0.5, 2, (8, 8))
    weights = rng.uniform(0.1, 1, clean.shape).astype(np.float32)
    given = noisy, clean if is_guided else None, weights, 1, variances
    found, expected = (without_margins(x, shape[1:]) for x in (merge(*given, 2)[0], naive(*given)))
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_still_run_leaves_its_mean_and_a_wild_one_leaves_the_plane():
    noisy = np.random.default_rng(0).normal(size=(4, 64, 64)).astype(np.float32)
    rest = None, np.ones_like(noisy), 1, np.ones((8, 8)), 1
    merged, kept = merge(noisy, *rest)
    assert without_margins(merged - noisy.mean(0), (40, 40)).std() < 0.07  # of a noise of 0.5
    assert kept[3:-3, 3:-3].max() < 0.03
    merged, kept = merge(1000 * noisy, *rest)
    assert np.abs(without_margins(merged - 1000 * noisy[1], (40, 40))).max() < 0.02
    np.testing.assert_allclose(kept[3:-3, 3:-3], 3 / 4, atol=0.001)
