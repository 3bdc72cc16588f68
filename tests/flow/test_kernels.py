"""Each kernel of optical flow beside a plain version."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from skimage import data

from sbp_vision._runtime import lanes
from sbp_vision.flow._constants import CONSTANTS
from sbp_vision.flow._frames import checked_frames, prepare_frames
from sbp_vision.flow._matching.candidates import MotionProposals, candidates, proposal_rules
from sbp_vision.flow._matching.descriptors import MARGIN, describe, noise_level
from sbp_vision.flow._matching.search import search
from sbp_vision.flow._refinement import variational
from sbp_vision.flow._refinement.consistency import forward_backward_error, inverted
from sbp_vision.flow._refinement.filling import affine_fit
from sbp_vision.flow._refinement.upsampling import upsample

NODES = 12, 16


def levels_of(first, second):
    return [
        describe(view, 1.0, CONSTANTS) for view in prepare_frames(checked_frames(first, second), 1)
    ]


@pytest.fixture(scope="module")
def levels():
    """Two crops, between which everything moves by (9, −5)."""
    return levels_of(data.gravel()[100:148, 100:164], data.gravel()[105:153, 91:155])


def plain_difference(own, other, row, column, u, v):
    def patch(plane, x, y):
        top, left = 4 * row - 2 + MARGIN + y, 4 * column - 2 + MARGIN + x
        return plane[top : top + 8, left : left + 8, None].view(np.uint8).astype(float)

    centre = own.node_colour[row, column, None].view(np.uint8)
    weights = np.exp(-abs(patch(own.colour, 0, 0) - centre).max(2) / CONSTANTS.support_colour)
    gaps = abs(patch(own.descriptors, 0, 0) - patch(other.descriptors, u, v)).mean(2)
    return np.average(gaps, weights=np.rint(59 * weights + 1))


def test_candidates_are_distinct_and_cost_their_weighted_patch_difference(levels):
    rng = np.random.default_rng(0)
    plain = replace(
        CONSTANTS, labels=24, data_weight=1, data_cap=99, anchor_weight=0, consistency_weight=0
    )
    fields = rng.integers(-3, 4, (3, *NODES, 2), np.int32)
    proposals = MotionProposals(fields, proposal_rules(24, rng), np.zeros((*NODES, 2), np.float32))
    costs, motions, _ = candidates(*levels, proposals, range(4, 8), plain, 2)
    assert np.array_equal(motions[:, :, 0], fields[0, 4:8])
    for row, column in (4, 3), (5, 8), (7, 12):
        is_allowed = np.isfinite(costs[row - 4, column])
        own = motions[row - 4, column, is_allowed].astype(int)
        assert len(np.unique(own, axis=0)) == len(own) > 12
        expected = [plain_difference(*levels, row, column, *motion) for motion in own]
        assert costs[row - 4, column, is_allowed] == pytest.approx(expected, rel=2e-3)


def test_the_search_finds_a_motion_from_none(levels):
    start, thorough = np.zeros((*NODES, 2), np.int32), replace(CONSTANTS, search_passes=6)
    found = search(*levels, start, thorough, np.random.default_rng(0))
    assert np.mean((found[2:, :-3] == (9, -5)).all(2)) > 0.9


def test_the_noise_level_is_that_of_the_calm_parts():
    frame = np.random.default_rng(0).normal(np.repeat([0.0, 230.0], 128), 3, (256, 256))
    assert noise_level(prepare_frames(checked_frames(frame, frame), 1)[0]) == pytest.approx(
        3, rel=0.2
    )


def test_a_round_trip_measures_the_gap_and_is_infinite_outside_the_frame(levels):
    there = np.full((*NODES, 2), (8, -4), np.float32)
    errors = forward_backward_error(*levels, there, np.float32((0.75, 1)) - there)
    assert np.allclose(errors[1:, :-2], 1.25)
    assert np.isinf(errors[0]).all()
    assert np.isinf(errors[:, -2:]).all()
    expected = np.zeros((*NODES, 2), np.int32)
    expected[:-1, 2:] = -8, 4
    assert np.array_equal(inverted(there, np.zeros_like(expected)), expected)


def test_the_affine_fit_is_weighted_least_squares():
    level = levels_of(*np.ones((2, 48, 64)))[0]
    constants, rng = replace(CONSTANTS, fill_step=np.inf), np.random.default_rng(0)
    motions = rng.normal(0, 3, (*NODES, 2)).astype(np.float32)
    weights = (rng.random(NODES) * (rng.random(NODES) < 0.5)).astype(np.float32)
    down, across = (
        np.exp(-abs(np.subtract.outer(*[np.arange(n)] * 2)) / constants.fill_reach) for n in NODES
    )
    fitted, (y, x) = affine_fit(level, motions, weights, constants), np.indices(NODES)
    for row, column in (0, 0), (5, 9), (11, 3):
        shares = (weights * np.outer((down @ down)[row], (across @ across)[column])).ravel()
        design = np.c_[np.ones(x.size), (x - column).ravel(), (y - row).ravel()]
        normal = (
            design.T * shares @ design + np.diag([0, 1, 1]) * constants.fill_ridge * shares.sum()
        )
        expected = np.linalg.solve(normal, design.T * shares @ motions.reshape(-1, 2))[0]
        assert fitted[row, column] == pytest.approx(expected, abs=1e-3)


def test_upsampling_puts_a_motion_boundary_on_the_images_edge():
    first, second = (data.gravel()[:48, :64] // 3 for _ in range(2))
    first[:, 30:] = data.grass()[:48, :34] // 3 + 150
    second[:, 36:] = first[:, 30:58]
    motions = np.zeros((*NODES, 2), np.float32)
    motions[:, 7:, 0] = 6  # two pixels too far left
    flow = upsample(*levels_of(first, second), motions, CONSTANTS, 2)
    assert np.mean(flow[0] == 6 * (np.arange(64) >= 30)) > 0.99


def test_relaxation_solves_the_linear_system():
    rng, (height, width), v = np.random.default_rng(0), (7, 21), variational
    planes = lanes.aligned((v._PLANES, height + 4, 48))
    planes.fill(0)
    inner = planes[:, 2:-2, :width]
    inner[v._RIGHT, :, :-1], inner[v._BELOW, :-1] = (
        rng.random((height, width - 1)),
        rng.random((height - 1, width)),
    )
    inner[v._BU], inner[v._BV], inner[v._UV] = rng.uniform(-0.3, 0.3, (3, height, width))
    links = sparse.diags(
        [inner[v._RIGHT].ravel()[:-1], inner[v._BELOW].ravel()[:-width]], [1, width]
    )
    links = links + links.T
    diagonal = np.ravel(links.sum(1)) + 0.5
    inner[v._INVERSE_UU] = inner[v._INVERSE_VV] = 1 / diagonal.reshape(height, width)
    own, mixed = sparse.diags(diagonal) - links, sparse.diags(inner[v._UV].ravel())
    expected = spsolve(
        sparse.bmat([[own, mixed], [mixed, own]], "csc"), inner[[v._BU, v._BV]].ravel()
    )
    v._relax(planes, 100)
    assert inner[[v._U, v._V]].ravel() == pytest.approx(expected, abs=1e-4)


def test_refinement_removes_an_error_of_half_a_pixel():
    views = prepare_frames(checked_frames(data.gravel()[:130, 3:93], data.gravel()[:130, :90]), 1)
    rough = np.full((130, 90, 2), (3.5, -0.4), np.float32).transpose(2, 0, 1)
    flow = variational.refine(views, rough, np.ones((130, 90), bool), CONSTANTS, 2)
    assert np.median(abs(flow - (3, 0))) < 0.05
