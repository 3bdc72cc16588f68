import multiprocessing
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sbp_vision as sv
from tests.denoising.naive import add_noise, to_bytes

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("axes", ["CZTYX", "YXTCZ", "ZYCXT"])
def test_the_order_of_the_axes_does_not_matter(hyperstack, axes):
    order = ["TZCYX".index(letter) for letter in axes]
    expected = sv.denoise(hyperstack, 10, axes="TZCYX").transpose(order)
    assert np.array_equal(sv.denoise(hyperstack.transpose(order), 10, axes=axes.lower()), expected)


@pytest.mark.parametrize("letter", "CSQ")
def test_each_of_many_bands_is_an_image_with_noise_of_its_own(pan, letter):
    bands = [add_noise(plane, 3 + 5 * number) for number, plane in enumerate(pan[:6])]
    expected = np.dstack([sv.denoise(band) for band in bands])
    assert np.array_equal(sv.denoise(np.dstack(bands), axes="YX" + letter), expected)


def test_colour_may_come_first_and_alpha_passes_through(colour):
    image = to_bytes(add_noise(colour[:32, :40, [0, 1, 2, 0]], 20))
    planar = np.moveaxis(image, 2, 0)
    assert np.array_equal(sv.denoise(planar, axes="SYX"), np.moveaxis(sv.denoise(image), 2, 0))
    frames = np.stack([planar, to_bytes(add_noise(planar, 9, seed=1))])
    clean, std = sv.denoise(frames, axes="TSYX", return_std=True)
    assert np.array_equal(clean[:, 3], frames[:, 3])
    assert std[:, :3].all()
    assert not std[:, 3].any()


@pytest.mark.parametrize(
    ("dtype", "scale", "offset"),
    [(">u2", 16, 0), ("i8", 10, -1e14), ("f8", 1e-200, 0), ("f4", 1e30, 0)],
)
def test_every_type_gives_the_same_stack_in_its_own_units(video, dtype, scale, offset):
    frames = to_bytes(video[:3]).astype(float)
    result = sv.denoise((frames * scale + offset).astype(dtype), 20 * scale, axes="ZYX")
    assert result.dtype == dtype
    change = (result.astype(float) - offset) / scale - sv.denoise(frames, 20, axes="ZYX")
    assert np.abs(change).mean() < 0.1


def test_a_mask_may_be_for_all_planes_or_for_each(video):
    missing = np.random.default_rng(0).random(video.shape[1:]) < 0.02
    frames, each = video[:2], np.stack([missing] * 2)
    expected = sv.denoise(np.where(missing, np.nan, frames), 20, axes="TYX")
    for image, mask in (frames, missing), (frames, each), (np.ma.array(frames, mask=each), None):
        assert np.array_equal(sv.denoise(image, 20, axes="TYX", mask=mask), expected)


@pytest.mark.parametrize("axes", ["TYX", "CYX"])
def test_a_plane_that_is_all_missing_comes_back_as_it_was(video, axes):
    frames = video[:3].copy()
    frames[1] = np.nan
    clean, std = sv.denoise(frames, 20, axes=axes, return_std=True)
    assert np.isnan(clean[1]).all()
    assert np.isinf(std[1]).all()
    assert np.array_equal(clean[::2], sv.denoise(frames[::2], 20, axes=axes))


def _bits(frames, workers=None):
    return np.array(sv.denoise(frames, axes="TYX", return_std=True, workers=workers)).tobytes()


def test_workers_change_no_bit(video):
    assert _bits(video[:4], 1) == _bits(video[:4], 3) == _bits(video[:4], 9)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork")
def test_a_forked_process_gives_the_same_bits(video):
    expected = _bits(video[:2])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(_bits, [video[:2]]).get(300) == expected


@settings(max_examples=25)
@given(
    shape=st.tuples(st.integers(1, 3), *[st.sampled_from([1, 2, 9, 33])] * 2, st.integers(1, 4)),
    axes=st.sampled_from(["TYXS", "ZYXS", "TYXZ"]),
    noise=st.sampled_from(["gaussian", "poisson", "impulse", "stripes"]),
    sigma=st.sampled_from([None, 0, 0.01, 10, 1e6]),
    levels=st.sampled_from([1, 2, 256]),
    holes=st.booleans(),
)
def test_any_small_stack_gives_a_finite_one(shape, axes, noise, sigma, levels, holes):
    image = np.random.default_rng(0).integers(0, levels, shape).astype(np.float32)
    mask = np.indices(shape[1:3]).sum(0) % 3 == 1 if holes else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        sigma = None if noise == "poisson" else sigma
        clean, std = sv.denoise(image, sigma, axes=axes, noise=noise, mask=mask, return_std=True)
    assert clean.shape == std.shape == shape
    assert np.isfinite([clean, std]).all()


def test_doubtful_units_are_warned_of_once(video):
    with pytest.warns(UserWarning, match="exceeds") as caught:
        sv.denoise(video[:3] / 255, 20, axes="TYX")
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"axes": None}, ValueError, r"\[H, W, C\].*axes='TYX'"),
        ({"axes": "TYXS"}, ValueError, r"4 axes.*\(5, 9, 9\) has 3"),
        ({"axes": "TZX"}, ValueError, "Y and X"),
        ({"axes": "?YX"}, ValueError, "letters"),
        ({"axes": "YYX"}, ValueError, "Y more than once"),
        ({"axes": (0, 1, 2)}, TypeError, "string"),
        ({"quality": "good"}, ValueError, "'fast', 'best'"),
        ({"mask": np.zeros((5, 9))}, ValueError, r"\(5, 9\).*\(9, 9\)"),
        ({"max_memory": 1000}, MemoryError, "needs .* of memory"),
    ],
)
def test_a_wrong_argument_is_refused_with_the_way_out(arguments, error, words):
    with pytest.raises(error, match=words):
        sv.denoise(np.zeros((5, 9, 9)), **{"axes": "TYX", **arguments})
