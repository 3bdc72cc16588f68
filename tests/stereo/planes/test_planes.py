import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.special import expit

import sbp_vision as sv
from sbp_vision.stereo._planes.choice import plane_features
from sbp_vision.stereo._planes.proposals import propose_planes
from sbp_vision.stereo._refinement.surface import Surface
from tests.stereo import naive


def test_proposals_are_the_least_squares_planes_of_a_noisy_surface():
    y, x = np.indices((60, 90), np.float32)
    truths = np.array([(5, 0.1, -0.02), (40, -0.05, 0.15)])
    level, slope_x, slope_y = np.moveaxis(truths[(x > 50).astype(int)], 2, 0)
    rng = np.random.default_rng(0)
    maps = level + slope_x * x + slope_y * y, 0 * x + 4, slope_x, slope_y
    spreads = 0.2, 0, 0.03, 0.03
    noisy = (rng.normal(*each).astype("f4") for each in zip(maps, spreads, strict=True))
    planes = propose_planes(Surface(*noisy), np.full(x.shape, 90, np.uint8), 16, 2)
    found = np.stack(planes[:3], 1)
    for truth in truths:
        assert (abs(found[:4] - truth) < (0.2, 0.004, 0.004)).all(1).any()
    assert_allclose(planes.brightness, 90, atol=0.5)


@pytest.mark.parametrize("cell", [2, 4])
def test_planes_are_tested_on_half_of_a_cells_nodes(estimate, cell):
    surface, solved, *_ = estimate
    planes = propose_planes(surface, solved.potentials.brightness, 16, 1)
    fits = plane_features(surface, solved, planes, cell, 1).fits
    offsets = np.array([place for place in np.ndindex(cell, cell) if sum(place) % 2 == 0])
    for row, column, plane in list(np.ndindex(fits.shape[1:]))[::7]:
        y, x = np.minimum(offsets + cell * np.array([row, column]), (29, 49)).T
        height = planes.level[plane] + planes.slope_x[plane] * x + planes.slope_y[plane] * y
        miss, match = height - surface.disparity[y, x], x - height / 2
        costs = [
            np.interp(at, range(21), own)
            for at, own in zip(height, solved.costs[y, x], strict=True)
        ]
        excess = np.mean(costs - solved.left.cost[y, x])
        seen = (match > -0.5) & (match < 49.5)
        gap = height - solved.right.disparity[y, np.floor(match.clip(0, 49) + 0.5).astype(int)]
        expected = (
            np.maximum(1 - miss**2, 0) * expit(surface.logit[y, x]),
            np.maximum(1 - miss**2 / 16, 0),
            0.5 + 0.5 * miss / (abs(miss) + 4),
            0.4 + 0.6 * excess / (abs(excess) + 6),
            np.maximum(1 - 0.4 * gap**2, 0) * seen,
            (gap - 1).clip(0, 1) * seen,
            ~seen,
        )
        means = np.clip([255 * np.mean(each) for each in expected], 0, 255)
        assert_allclose(fits[:7, row, column, plane], means, atol=0.7)


@pytest.mark.parametrize("quality", ["accurate", "best"])
def test_a_blank_slanted_wall_is_held_by_its_rim(quality):
    right, (y, x) = naive.texture((200, 300)), np.indices((200, 300))
    right[50:150, 70:230] = 128
    truth = 4 + 0.05 * x + 0.06 * y
    left = ndimage.map_coordinates(right, (y, x - truth), order=1, mode="mirror")
    noisy = np.random.default_rng(0).normal([left, right], 1)
    found = sv.match_stereo(*noisy, max_disparity=40, quality=quality).disparity
    assert np.mean(abs(found - truth)[60:140, 100:235] < 1) > 0.94
