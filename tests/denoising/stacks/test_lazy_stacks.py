import numpy as np
import pytest

import sbp_vision as sv
from sbp_vision.denoising._stacks import lazy
from tests.denoising.naive import add_noise

da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(lazy, "_TASK_PIXELS", 1)
    monkeypatch.setattr(lazy, "_RUN_IN_REACHES", 1)


def test_nothing_is_read_until_the_result_is_computed():
    def unreadable(block):
        raise OSError("read")

    stack = da.zeros((3000, 2, 1024, 1024), chunks=(10, 1, 512, 512))
    stack = stack.map_blocks(unreadable, meta=stack._meta)
    result = sv.denoise(stack, axes="TCYX", max_memory="2GB")
    assert (result.shape, result.dtype, result.chunks) == (stack.shape, stack.dtype, stack.chunks)
    with pytest.raises(OSError, match="read"):
        result[0, 0].compute()


@pytest.mark.usefixtures("small_tasks")
@pytest.mark.parametrize(
    ("axes", "shape"), [("YXTC", (9, 12, 13, 2)), ("TZYX", (8, 9, 9, 8)), ("CYX", (3, 9, 12))]
)
def test_tasks_give_the_bits_of_a_numpy_array(axes, shape):
    stack = add_noise(np.full(shape, 100), 10).astype(np.uint8)
    options = {"axes": axes, "return_std": True}
    masked = da.ma.masked_equal(da.from_array(stack, 5), 80)
    expected = sv.denoise(stack, 10, mask=stack == 80, **options)
    assert all(map(np.array_equal, da.compute(*sv.denoise(masked, 10, **options)), expected))


def test_blocks_shrink_to_their_room():
    runs = lazy._runs((3, 1000, 40), [0, 4, 4], 16, 600)
    assert [sum(sizes) for sizes in runs] == [3, 1000, 40]
    assert max(runs[0]) * (max(runs[1]) + 8) * (max(runs[2]) + 8) <= 600


def test_a_zarr_stack_stays_lazy_and_runs_on_worker_processes(video, tmp_path):
    zarr = pytest.importorskip("zarr")
    da.from_array(video[:3], (1, -1, -1)).to_zarr(tmp_path / "in.zarr")
    expected = sv.denoise(video[:3], axes="TYX")
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", processes=True, **options) as cluster,
        distributed.Client(cluster),
    ):
        sv.denoise(zarr.open(tmp_path / "in.zarr"), axes="TYX").to_zarr(tmp_path / "out.zarr")
    assert np.array_equal(zarr.open(tmp_path / "out.zarr")[:], expected)
