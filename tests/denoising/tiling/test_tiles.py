import re
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sbp_vision as sv
from sbp_vision.denoising._tiling.tiles import HALO, plan
from tests.denoising.naive import add_noise, to_bytes


@pytest.fixture(scope="module")
def wide(colour):
    return to_bytes(add_noise(np.pad(colour, ((0, 0), (0, 1300), (0, 0)), "symmetric"), 20))


@given(st.integers(1, 3000), st.integers(1, 3000), st.integers(10**5, 10**7), st.integers(1, 9))
def test_cores_cover_the_image_once_within_the_budget(height, width, allowed, workers):
    tiling = plan((height, width), 736, 5, 1000, allowed, workers)
    covered = np.zeros((height, width), np.uint8)
    for tile in tiling.tiles():
        covered[tile.core] += 1
        assert covered[tile.outer][tile.inner].shape == covered[tile.core].shape
        assert 1000 + tiling.at_once * 5 * covered[tile.outer].size <= allowed
        assert not any(place % HALO for place in tile.corner)
    assert (covered == 1).all()


def test_neither_workers_nor_threads_nor_a_roomy_budget_change_a_bit(wide):
    settings = [{"workers": 1}, {"workers": 2, "max_memory": "90MB"}, {"workers": 5}]
    with ThreadPoolExecutor(3) as pool:
        first, *others = pool.map(lambda options: sv.denoise(wide, **options), settings)
    assert all(np.array_equal(first, other) for other in others)


@pytest.mark.parametrize("sigma", [20, None])
def test_tiles_leave_no_seam(wide, sigma):
    mrf = sv.denoising.build_mrf(wide.astype(np.float32), sigma)
    solver = sv.BP(iterations=1, tolerance=0)
    whole = mrf.image(sv.solve(mrf, solver))
    assert np.abs(sv.denoise(wide.astype(np.float32), sigma, solver=solver) - whole).max() < 0.5


def test_a_hole_larger_than_a_tile_is_filled_without_a_seam():
    ramp = np.tile(np.linspace(0, 200, 640, dtype=np.float32), (64, 1))
    ramp[:, 100:540] = np.nan
    filled = sv.denoise(ramp, 0, max_memory="4MB")
    assert np.abs(filled - sv.denoise(ramp, 0)).max() < 1


@pytest.mark.parametrize(
    ("options", "megabytes"),
    [
        ({}, 40),
        ({"sigma": 20, "return_std": True}, 40),
        ({"sigma": 20, "solver": "sbp"}, 40),
        ({"noise": "impulse"}, 40),
        ({"sigma": 20, "model": "potts", "solver": "bp"}, 40),
        ({"sigma": 20, "model": "potts", "solver": sv.SBP(iterations=1)}, 150),
    ],
)
def test_the_peak_memory_keeps_to_the_budget(wide, options, megabytes):
    sv.denoise(wide[:20, :20], **options)
    tracemalloc.start()
    try:
        sv.denoise(wide[:, :500], max_memory=megabytes * 10**6, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= megabytes * 10**6


def test_a_refusal_names_a_budget_that_suffices(wide):
    with pytest.raises(MemoryError, match="needs") as refusal:
        sv.denoise(wide, 20, max_memory="1MB")
    enough = re.search(r"needs (\S+)", str(refusal.value))[1]
    result = sv.denoise(wide, 20, max_memory=enough)
    assert np.abs(result - sv.denoise(wide, 20).astype(int)).max() <= 1
