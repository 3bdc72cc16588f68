import numpy as np
import pytest
from astropy.io import fits
from skimage import data

import sbp_vision as sv
from sbp_vision.denoising._mosaic.demosaicing import _demosaic, demosaic, remosaic
from sbp_vision.denoising._mosaic.pattern import PATTERNS
from sbp_vision.denoising._mosaic.sensor_noise import SensorNoise, estimate_sensor_noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def shot(pattern="RGGB", size=(129, 161)):
    light = 255 * (data.astronaut()[40:, 150:][: size[0], : size[1]] / 255) ** 2.2 * (0.5, 0.9, 0.6)
    clean = remosaic(light, pattern)
    return clean, np.float32(np.random.default_rng(0).normal(clean, np.sqrt(2 * clean + 9)))


def gain(result, clean, noisy):
    return 10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((result - clean) ** 2))


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_mosaic_gains_and_keeps_its_colours(pattern):
    clean, noisy = shot(pattern)
    result, std = sv.denoise(noisy, mosaic=pattern.lower(), return_std=True)
    assert gain(result, clean, noisy) > 6.5
    assert 0.8 < np.mean(abs(result - clean) < 1.645 * std) < 0.98
    for site in np.s_[::2, ::2], np.s_[1::2, 1::2]:
        assert abs((result - noisy)[site].mean()) < 0.05


def test_demosaicing_keeps_each_value_and_has_no_seams():
    noisy = np.random.default_rng(0).standard_normal((601, 21), np.float32)
    colour = demosaic(noisy, "GBRG")
    np.testing.assert_allclose(remosaic(colour, "GBRG"), noisy, atol=1e-5)
    np.testing.assert_allclose(colour, _demosaic(noisy, "GBRG"), atol=1e-4)


def test_the_noise_is_estimated_at_every_brightness():
    clean, noisy = shot(size=(256, 256))
    values = np.quantile(clean, (0.2, 0.5, 0.9))
    for noise in estimate_sensor_noise(noisy + 2000, "RGGB"):
        np.testing.assert_allclose(noise.variance(values + 2000), 2 * values + 9, rtol=0.25)


def test_a_white_balance_in_the_raw_values_gives_each_colour_its_noise():
    gains = remosaic(np.broadcast_to([1.0, 1.0, 2.0], (192, 192, 3)), "RGGB")
    noisy = gains * np.random.default_rng(0).normal(500, 10, gains.shape)
    found = estimate_sensor_noise(noisy, "RGGB")
    sigmas = [
        noise.variance(500 * each) ** 0.5 for noise, each in zip(found, (1, 1, 1, 2), strict=True)
    ]
    np.testing.assert_allclose(sigmas, (10, 10, 10, 20), rtol=0.1)


def test_the_transform_is_undone_below_black_too():
    noise, values = SensorNoise(100, 9, 2), np.linspace(0, 5000, 101)
    np.testing.assert_allclose(noise.restored(noise.stabilised(values)), values, atol=1e-9)


@pytest.mark.parametrize(
    "options", [{"sigma": 8}, {"sigma": np.full((129, 161), 8)}, {"quality": "draft"}]
)
def test_options_apply(options):
    clean = shot()[0]
    noisy = np.random.default_rng(0).normal(clean, 8)
    assert gain(sv.denoise(noisy, mosaic="RGGB", **options), clean, noisy) > 4


def test_counts_and_impulses_are_taken():
    clean, rng = shot()[0], np.random.default_rng(0)
    counts = rng.poisson(clean / 4).astype("u2")
    result = sv.denoise(counts, mosaic="RGGB", noise="poisson", dtype="f4")
    assert gain(result, clean / 4, counts) > 6
    hit = np.where(rng.random(clean.shape) < 0.05, 255, clean)
    assert gain(sv.denoise(hit, mosaic="RGGB", noise="impulse"), clean, hit) > 10


def test_gaps_are_filled_and_a_wild_value_stays_local():
    clean, noisy = shot()
    holed = noisy.copy()
    holed[20:24, 150:154], holed[100, 20] = np.nan, 1e9
    result = sv.denoise(holed, mosaic="RGGB")
    assert abs(result - clean)[20:24, 150:154].mean() < 8
    assert gain(result[:80], clean[:80], noisy[:80]) > 6


def test_no_noise_means_no_change():
    noisy = shot()[1]
    assert np.array_equal(sv.denoise(noisy, 0, mosaic="RGGB"), noisy)
    assert np.array_equal(sv.denoise(noisy, mosaic="RGGB", strength=0), noisy)
    with pytest.warns(UserWarning, match="nothing is removed"):
        assert np.array_equal(sv.denoise(noisy[:3, :2], mosaic="RGGB"), noisy[:3, :2])


def test_a_stack_is_denoised_plane_by_plane():
    noisy = shot(size=(48, 64))[1]
    with pytest.warns(UserWarning, match="not fused"):
        result = sv.denoise(np.stack([noisy, noisy]), axes="TYX", mosaic="RGGB")
    assert np.array_equal(result[1], sv.denoise(noisy, mosaic="RGGB"))


@pytest.mark.parametrize("pattern", ["RGGB", "GRBG"])
def test_an_undeclared_mosaic_is_noticed(pattern):
    with pytest.warns(UserWarning, match=f"--mosaic {pattern}"):
        sv.denoise(shot(pattern)[1], 5, quality="draft")


def test_grey_images_are_not_taken_for_mosaics():
    interlaced = data.camera()[:160, :160] + np.arange(160)[:, None] % 2 * 30.0
    ramp = (np.add.outer(np.arange(160), np.arange(160)) // 2).astype("u1")
    for image in data.brick()[:160, :160], data.checkerboard(), interlaced, ramp:
        assert sv.denoise(image, 5, quality="draft").shape == image.shape


def test_a_pattern_that_the_values_contradict_is_corrected():
    noisy = shot("GBRG")[1]
    with pytest.warns(UserWarning, match="taken for GBRG"):
        result = sv.denoise(noisy, mosaic="RGGB")
    assert np.array_equal(result, sv.denoise(noisy, mosaic="GBRG"))


def test_wrong_arguments_are_refused():
    with pytest.raises(ValueError, match="'RGGB', 'BGGR'"):
        sv.denoise(np.zeros((8, 8)), mosaic="RGB")
    with pytest.raises(ValueError, match="demosaiced"):
        sv.denoise(np.zeros((8, 8, 3)), mosaic="RGGB")


@pytest.mark.parametrize(
    ("cards", "shape", "pattern"),
    [
        ({}, (4, 4), "RGGB"),
        ({"XBAYROFF": 1}, (4, 4), "GRBG"),
        ({"XBAYROFF": 3.0, "YBAYROFF": 1}, (4, 4), "BGGR"),
        ({"ROWORDER": "BOTTOM-UP"}, (4, 4), "GBRG"),
        ({"ROWORDER": "BOTTOM-UP"}, (5, 4), "RGGB"),
        ({"ROWORDER": "TOP-DOWN"}, (2, 4, 4), "RGGB"),
        ({}, (3, 4, 4), None),
    ],
)
def test_fits_states_its_pattern(tmp_path, cards, shape, pattern):
    fits.writeto(tmp_path / "a.fits", np.zeros(shape), fits.Header({"BAYERPAT": "RGGB", **cards}))
    assert sv.io.read_stack(tmp_path / "a.fits")[0].metadata.mosaic == pattern


def test_a_files_pattern_is_used(tmp_path):
    noisy = shot(size=(48, 64))[1]
    fits.writeto(tmp_path / "a.fits", noisy, fits.Header({"BAYERPAT": "RGGB"}))
    (result,) = sv.denoise(sv.io.read_stack(tmp_path / "a.fits"))
    assert np.array_equal(result.pixels, sv.denoise(noisy, mosaic="RGGB"))
