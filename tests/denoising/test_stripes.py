import numpy as np
import pytest

import sbp_vision as sv
from tests.denoising.naive import add_noise, to_bytes

pytestmark = pytest.mark.filterwarnings("error")


def error(estimate, truth):
    return np.sqrt(np.mean(np.square(estimate - truth.astype(float))))


def offsets(*shape):
    return np.random.default_rng(5).normal(0, 8, shape)


@pytest.mark.parametrize(
    "stripes",
    [offsets(224), offsets(192, 1), offsets(224) + offsets(192, 1), 8 * (-1) ** np.arange(224)],
    ids=["columns", "rows", "both", "odd and even"],
)
def test_stripes_are_removed_and_the_error_bars_hold(grey, stripes):
    plain = add_noise(grey, 10)
    clean, std = sv.denoise(plain + stripes, noise="stripes", return_std=True)
    assert error(clean, grey) < 1.35 * error(sv.denoise(plain), grey)
    assert 0.84 < np.mean(np.abs(clean - grey) < 1.645 * std) < 0.96


def test_an_image_without_stripes_loses_nothing(grey):
    plain = add_noise(grey, 10)
    assert error(sv.denoise(plain, noise="stripes"), grey) < 1.02 * error(sv.denoise(plain), grey)


def test_each_colour_may_have_its_own_and_alpha_passes_through(colour):
    image = to_bytes(add_noise(colour, 5) + offsets(192, 3))
    image = np.dstack([image, image[..., 0]])
    clean = sv.denoise(image, noise="stripes")
    assert clean.dtype == np.uint8
    assert np.array_equal(clean[..., 3], image[..., 3])
    assert error(clean[..., :3], colour) < 0.7 * error(sv.denoise(image, 5)[..., :3], colour)


def test_holes_and_saturated_parts_gain_no_stripes(grey):
    image = (add_noise(grey, 3) + offsets(224)).clip(None, 255)
    image[:50], image[100:130, 50:90], image[:, 7] = 255, np.nan, np.nan
    clean = sv.denoise(image, noise="stripes")
    assert np.isfinite(clean).all()
    assert np.ptp(clean[:40, 20:]) < 2
    assert error(clean[135:], grey[135:]) < 5


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (40, 1), (5, 7), (9, 9, 3), (40, 40)])
@pytest.mark.parametrize("sigma", [0, 3])
def test_tiny_and_constant_images_come_back_whole(shape, sigma):
    clean = sv.denoise(add_noise(np.full(shape, 50), sigma), noise="stripes")
    assert clean.shape == shape
    assert np.abs(clean - 50).max() <= 4 * sigma


def test_a_dask_array_gives_the_bits_of_a_numpy_one(grey):
    da = pytest.importorskip("dask.array")
    image = to_bytes(add_noise(grey, 10) + offsets(224))
    lazy = sv.denoise(da.from_array(image, 70), noise="stripes", return_std=True)
    expected = sv.denoise(image, noise="stripes", return_std=True)
    assert all(map(np.array_equal, da.compute(*lazy), expected))
