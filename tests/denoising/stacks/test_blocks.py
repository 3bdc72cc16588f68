import numpy as np

from sbp_vision.denoising._stacks.blocks import block_products, warped_difference
from sbp_vision.denoising._stacks.motion import chained


def test_each_block_is_interpolated_at_its_own_flow():
    rng = np.random.default_rng(0)
    plane, base, scale = rng.normal(size=(3, 40, 48)).astype(np.float32)
    flow = (rng.integers(-256, 256, (10, 12, 2)) / 64).astype(np.float32)
    flow[4] = flow[4].round()
    found = warped_difference(plane, flow, base, scale, 2, 3)

    def taps(size, place):
        distances = np.arange(size) - place
        weights = np.sinc(distances) * np.sinc(distances / 4) * (abs(distances) < 4)
        return weights / weights.sum()

    for y, x in np.ndindex(24, 32):
        y, x = y + 8, x + 8
        across, down = flow[y // 4, x // 4].tolist()
        value = taps(40, y + down) @ plane @ taps(48, x + across)
        assert abs(found[y, x] - (2 * value + 3 - base[y, x]) * scale[y, x]) < 1e-4


def test_a_flow_that_leaves_the_plane_reads_only_the_plane():
    whole = np.full((3, 28, 32), np.nan, np.float32)
    whole[1] = 5
    flow = np.random.default_rng(0).uniform(-500, 500, (7, 8, 2)).astype(np.float32)
    np.testing.assert_allclose(warped_difference(whole[1], flow, 0 * whole[1], whole[1]), 25, 1e-5)


def test_block_products_are_means_of_clipped_values():
    first, second = np.random.default_rng(0).normal(size=(2, 8, 16)).astype(np.float32)
    expected = (first.clip(-1, 1) * second.clip(-1, 1)).reshape(2, 4, 4, 4).mean((1, 3))
    np.testing.assert_allclose(block_products(first, second, 1), expected, atol=1e-6)


def test_a_second_step_starts_where_the_first_one_ends():
    first, second = np.zeros((2, 5, 9, 2), np.float32)
    first[..., 0], second[..., 1] = 8, np.arange(9)
    np.testing.assert_allclose(chained(first, second)[2, 3], [8, 5])
    assert chained(None, second) is second
    assert chained(first, None) is first
