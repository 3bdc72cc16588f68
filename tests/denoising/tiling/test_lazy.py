import numpy as np
import pytest

import sbp_vision as sv
from tests.denoising.naive import add_noise, to_bytes

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def photo(colour):
    return to_bytes(add_noise(np.pad(colour, ((0, 0), (0, 700), (0, 0)), "symmetric"), 20))


def test_nothing_is_read_until_the_result_is_computed():
    def unreadable(block):
        raise OSError("read")

    image = da.zeros((5000, 5000), chunks=1000).map_blocks(unreadable, meta=np.empty((0, 0)))
    result = sv.denoise(image)
    assert (result.shape, result.dtype, result.chunks) == (image.shape, image.dtype, image.chunks)
    with pytest.raises(OSError, match="read"):
        result[:9, :9].compute()


@pytest.mark.parametrize("channels", [0, [0, 1, 2], [0, 1, 2, 0]])
def test_a_dask_array_gives_the_bits_of_a_numpy_one(photo, channels):
    image = photo[..., channels]
    lazy = sv.denoise(da.from_array(image, (70, 333, 1)[: image.ndim]), return_std=True)
    for part, expected in zip(da.compute(*lazy), sv.denoise(image, return_std=True), strict=True):
        assert part.dtype == expected.dtype
        assert np.array_equal(part, expected)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_mask_may_be_lazy_or_not(photo, wrap):
    image = photo[:40, :, 0]
    missing = np.random.default_rng(0).random(image.shape) < 0.1
    missing[:, 100:300] = True
    lazy = sv.denoise(da.from_array(image, 100), 0, mask=wrap(missing))
    assert np.array_equal(lazy.compute(), sv.denoise(image, 0, mask=missing))


def test_sigma_is_estimated_from_a_dask_array(photo):
    tall = np.tile(photo, (4, 1, 1))
    assert sv.estimate_sigma(da.from_array(tall, 300)) == sv.estimate_sigma(tall)


def test_worker_processes_give_the_local_result(photo):
    expected = sv.denoise(photo)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", processes=True, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        result = client.compute(sv.denoise(da.from_array(photo, 256))).result(timeout=300)
    assert np.array_equal(result, expected)
