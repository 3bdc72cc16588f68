import numpy as np
import pytest

import sbp_vision as sv
from sbp_vision.denoising._outliers import TAIL, tails, value_range
from sbp_vision.denoising._regions import Region
from tests.denoising.naive import add_noise

pytestmark = pytest.mark.filterwarnings("error")
each_outlier = pytest.mark.parametrize("outlier", [1e9, -3.4e38])
NOISES = "gaussian", "poisson", "impulse", "stripes"


def noisy_as(noise, clean):
    rng = np.random.default_rng(1)
    clipped = add_noise(clean, 20).clip(0, 255)
    return {
        "gaussian": clipped,
        "poisson": rng.poisson(clean / 8),
        "impulse": np.where(rng.random(clean.shape) < 0.1, 255, clipped),
        "stripes": clipped + rng.normal(0, 15, clean.shape[-1]),
    }[noise].astype(np.float32)


@each_outlier
@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("axes", ["YX", "TYX", "SYX"])
def test_one_outlier_changes_nothing_far_from_it(colour, axes, noise, outlier):
    planes = np.moveaxis(colour[40:120, 40:136], 2, 0)
    image = noisy_as(noise, {"YX": planes[0], "TYX": planes[[0, 0, 0]], "SYX": planes}[axes])
    expected = sv.denoise(image, axes=axes, noise=noise)
    place = (1, 0, 0)[-image.ndim :]
    removed, image[place] = np.std(image - expected), outlier
    found = sv.denoise(image, axes=axes, noise=noise)
    assert np.std((found - expected)[..., 24:, 24:]) < 0.03 * removed
    assert 0 <= found[place] <= 255 if noise == "impulse" else found[place] == image[place]


@each_outlier
def test_one_outlier_does_not_stretch_the_potts_models_labels(noisy, outlier):
    image = noisy[:24, :24].astype(np.float32)
    expected = sv.denoise(image, 20, model="potts", solver="bp")
    image[1, 1] = outlier
    found = sv.denoise(image, 20, model="potts", solver="bp")
    np.testing.assert_allclose(found[12:, 12:], expected[12:, 12:], atol=0.5)


@each_outlier
def test_one_outlier_does_not_change_the_estimate_of_sigma(grey, outlier):
    image = noisy_as("gaussian", grey)
    expected = sv.estimate_sigma(image)
    image[50, 50] = outlier
    assert sv.estimate_sigma(image) == pytest.approx(expected, rel=0.01)


def test_a_dask_array_with_an_outlier_gives_the_bits_of_a_numpy_one(noisy):
    da = pytest.importorskip("dask.array")
    image = noisy.astype(np.uint16)
    image[40, 40] = 65535
    found = sv.denoise(da.from_array(image, 30)).compute()
    assert found[40, 40] == 65535
    assert np.array_equal(found, sv.denoise(image))


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_the_tails_are_those_of_a_full_sort(dtype):
    pixels = np.random.default_rng(0).uniform(0, 9000, (70, 50, 3)).astype(dtype)
    ordered = np.sort(pixels.astype(float), None)
    assert np.array_equal(tails(Region(pixels, None)), [ordered[:TAIL], -ordered[::-1][:TAIL]])


@pytest.mark.parametrize(("count", "high"), [(8, 1), (9, 1e6)])
def test_many_bright_pixels_are_part_of_the_image(count, high):
    pixels = np.random.default_rng(0).random((30, 30, 1))
    pixels[0, :count] = 1e6
    assert value_range(tails(Region(pixels, None))).high == pytest.approx(high, rel=0.05)


@pytest.mark.filterwarnings("ignore:rounding to")
def test_an_outlier_in_a_stack_saturates_a_narrower_type():
    stack = np.random.default_rng(0).normal(100, 5, (3, 48, 48))
    stack[1, 9, 9] = 1e6
    assert sv.denoise(stack, axes="ZYX", dtype=np.uint8)[1, 9, 9] == 255
