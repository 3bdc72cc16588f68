import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import sbp_vision as sv
from tests.denoising.naive import add_noise, to_bytes

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("blind", [False, True])
@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [
        ("u2", 257, 0),
        (">u2", 16, 0),
        ("i2", 100, -20_000),
        ("i4", 1000, 2e9),
        ("i8", 10, -1e14),
        ("f2", 1, 0),
        ("f4", 1 / 255, 0),
        ("f4", 1e30, 0),
        ("f8", 1e-200, 0),
    ],
)
def test_every_type_gives_the_same_image_in_its_own_units(noisy, dtype, scale, offset, blind):
    image = (noisy.astype(float) * scale + offset).astype(dtype)
    result = sv.denoise(image, None if blind else 20 * scale)
    expected = sv.denoise(noisy.astype(np.float32), None if blind else 20)
    assert result.dtype == image.dtype
    np.testing.assert_allclose((result.astype(float) - offset) / scale, expected, atol=0.2)


@pytest.mark.parametrize(
    "view", [np.transpose, np.asfortranarray, lambda x: x[::-1, ::-2], np.ndarray.tolist]
)
def test_the_layout_in_memory_does_not_matter(noisy, view):
    image = view(noisy)
    assert np.array_equal(sv.denoise(image), sv.denoise(np.array(image, order="C")))


@pytest.mark.parametrize("channels", [1, 3])
def test_alpha_passes_through(colour, channels):
    image = to_bytes(add_noise(colour[:40, :40, :channels], 20))
    alpha = np.random.default_rng(0).integers(0, 256, (40, 40, 1), np.uint8)
    result, std = sv.denoise(np.dstack([image, alpha]), 20, return_std=True)
    assert np.array_equal(result, np.dstack([sv.denoise(image, 20), alpha]))
    assert std.dtype == np.float32
    assert std[..., :-1].all()
    assert not std[..., -1].any()


@pytest.mark.parametrize("sigma", [20, None])
@pytest.mark.parametrize("hole", [np.nan, np.inf])
def test_a_pixel_that_is_not_finite_is_filled_and_does_not_spread(noisy, hole, sigma):
    image = noisy.astype(np.float32)
    expected = sv.denoise(image, sigma)
    image[30, 30] = hole
    change = np.abs(sv.denoise(image, sigma) - expected)
    assert change.max() < 20
    assert np.median(change) < 0.1


def test_masks_masked_arrays_and_nan_mean_the_same(colour):
    image = add_noise(colour[:48, :48], 10)
    missing = np.random.default_rng(0).random(image.shape) < 0.1
    expected = sv.denoise(np.where(missing, np.nan, image), 10)
    assert np.array_equal(sv.denoise(image, 10, mask=255 * missing), expected)
    assert np.array_equal(sv.denoise(np.ma.array(image, mask=missing), 10), expected)


def test_one_wild_pixel_spoils_nothing_far_from_it(noisy):
    image = add_noise(noisy, 1)
    expected = sv.denoise(image, 20)
    image[5, 5] = -3e38
    np.testing.assert_allclose(sv.denoise(image, 20)[40:, 40:], expected[40:, 40:], atol=1)


@pytest.mark.parametrize("model", ["guided", "potts"])
@pytest.mark.parametrize("noise", ["gaussian", "poisson", "impulse"])
def test_a_constant_image_is_unchanged(model, noise):
    image = np.full((16, 16, 3), 77, np.uint8)
    assert np.array_equal(sv.denoise(image, model=model, noise=noise), image)


def test_sigma_zero_gives_a_copy(noisy):
    result, std = sv.denoise(noisy, 0, return_std=True)
    assert np.array_equal(result, noisy)
    assert not np.shares_memory(result, noisy)
    assert not std.any()


@given(
    image=arrays.arrays(
        st.sampled_from([np.uint8, np.uint16, np.float32]),
        st.tuples(st.integers(1, 19), st.integers(1, 19), st.integers(1, 4)),
        elements=st.integers(0, 255),
    ),
    noise=st.sampled_from(["gaussian", "poisson", "impulse"]),
    sigma=st.sampled_from([None, 0, 0.01, 10, 1e6]),
    holes=st.booleans(),
)
def test_any_small_image_gives_a_finite_one_of_its_shape(image, noise, sigma, holes):
    mask = np.indices(image.shape[:2]).sum(0) % 3 == 1 if holes else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        sigma = None if noise == "poisson" else sigma
        result, std = sv.denoise(image, sigma, noise=noise, mask=mask, return_std=True)
    assert (result.shape, result.dtype, std.shape) == (image.shape, image.dtype, image.shape)
    assert np.isfinite(result).all()
    assert np.isfinite(std).all()


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"image": np.zeros((3, 20, 20))}, ValueError, r"\[H, W, C\].*channels last"),
        ({"image": np.zeros((2, 9, 9, 3))}, ValueError, r"\[H, W\]"),
        ({"image": np.zeros(9)}, ValueError, r"\[H, W\]"),
        ({"image": np.zeros((0, 9))}, ValueError, "empty"),
        ({"image": np.zeros((9, 9), complex)}, TypeError, "integers or floats"),
        ({"image": "photo.png"}, TypeError, "integers or floats"),
        ({"image": np.full((9, 9), np.nan)}, ValueError, "every pixel is missing"),
        ({"image": -np.eye(9), "noise": "poisson"}, ValueError, "counts, 0 or more"),
        ({"sigma": -1}, ValueError, "not negative"),
        ({"sigma": np.nan}, ValueError, "finite"),
        ({"sigma": "10%"}, TypeError, "one number"),
        ({"sigma": 3, "noise": "poisson"}, ValueError, "leave sigma out"),
        ({"model": "bm3d"}, ValueError, "'guided', 'potts'"),
        ({"noise": "speckle"}, ValueError, "'gaussian', 'poisson', 'impulse'"),
        ({"solver": "icm"}, ValueError, "'bp', 'sbp'"),
        ({"solver": sv.BP}, TypeError, "solver must be"),
        ({"mask": np.zeros((4, 4), bool)}, ValueError, r"\(4, 4\).*\(9, 9\)"),
        ({"mask": np.ones((9, 9), bool)}, ValueError, "every pixel is missing"),
        ({"workers": 0}, ValueError, "workers"),
        ({"max_memory": 1000}, ValueError, "needs .* of memory"),
    ],
)
def test_a_wrong_argument_is_refused_with_the_way_out(arguments, error, words):
    with pytest.raises(error, match=words):
        sv.denoise(**{"image": np.eye(9), **arguments})


def test_doubtful_units_warn_at_the_callers_line(noisy):
    with pytest.warns(UserWarning, match=r"25\.5 \(--sigma 10%\)") as caught:
        sv.denoise(noisy, 0.1)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="exceeds the image's whole range"):
        sv.denoise(noisy / 255, 20)
    with pytest.warns(UserWarning, match="rescaled"):
        sv.denoise(noisy / 255, noise="poisson")
