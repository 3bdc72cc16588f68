import numpy as np
import pytest

import sbp_vision as sv


@pytest.fixture(scope="module")
def plain(video):
    return sv.denoise(video[:4], 20, axes="TYX")


def test_strength_and_grain_apply_once_to_the_whole_of_what_is_removed(video, plain):
    def run(**options):
        return sv.denoise(video[:4], 20, axes="TYX", **options)

    assert np.array_equal(run(strength=0), video[:4])
    assert np.std(video[:4] - run(strength=0.5)) < 0.9 * np.std(video[:4] - plain)
    np.testing.assert_allclose(run(grain=0.25) - plain, (video[:4] - plain) / 4, atol=1e-3)


def test_dtype_gives_the_result_before_rounding(video):
    counts = np.rint(video[:3]).clip(0, 255).astype(np.uint8)
    fine = sv.denoise(counts, 20, axes="TYX", dtype=np.float32)
    assert fine.dtype == np.float32
    assert (fine % 1).any()
    assert np.array_equal(np.rint(fine), sv.denoise(counts, 20, axes="TYX"))


def test_a_map_of_sigma_serves_every_plane(pan):
    sigma = np.tile(np.linspace(3, 30, 80), (64, 1))
    noisy = np.random.default_rng(0).normal(pan[:4], sigma)
    errors = [np.std(sv.denoise(noisy, each, axes="TYX") - pan[:4]) for each in (sigma, 18)]
    assert errors[0] < 0.9 * errors[1]


def test_a_draft_fuses_frames_too(video, pan):
    errors = [np.std(sv.denoise(video, 20, axes=a, quality="draft") - pan) for a in ("TYX", "IYX")]
    assert errors[0] < 0.85 * errors[1]
