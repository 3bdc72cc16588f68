import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from sbp_vision.stereo._disparity_range import DisparityRange
from sbp_vision.stereo._matching import slants
from sbp_vision.stereo._matching.census import compute_descriptors
from sbp_vision.stereo._matching.model import solve_views, whole_range
from sbp_vision.stereo._matching.potentials import potential_features
from sbp_vision.stereo._matching.probes import find_slants, match_probes
from sbp_vision.stereo._matching.slants import ON_PLANE, SLANT_LABELS, Slant
from sbp_vision.stereo._matching.terms import LEARNED, OUT_OF_VIEW_COST, SLANT_BONUS, SLANT_PENALTY
from tests.stereo import naive

SLOPES = [(0, 0.35), (0.02, -0.3), (0.15, 0), (-0.15, 0.02)]  # floor, ceiling and two walls


def probes_of(left, right, search, block=2):
    pair = [compute_descriptors(view, block) for view in naive.views_of(left, right)]
    return pair, match_probes(*pair, whole_range(pair[0], search), True)


@pytest.mark.parametrize(("slope_x", "slope_y"), SLOPES)
def test_the_probes_show_a_dominant_plane(slope_x, slope_y):
    left, right, truth = naive.faint_floor(slope_x=slope_x, slope_y=slope_y, contrast=0.2)
    (slant,) = find_slants(probes_of(left, right, DisparityRange(0, 70))[1], 1)
    y, x = np.indices(truth.shape)
    assert abs(slant.level + slant.slope_x * x + slant.slope_y * y - truth).max() < 3


def test_fronto_parallel_surfaces_have_no_slant():
    left, right, *_ = naive.square_on_a_wall()
    assert find_slants(probes_of(left, right, DisparityRange(0, 30))[1], 3) == []


def test_the_potential_networks_inputs_do_not_depend_on_the_range():
    wall = naive.texture((100, 260))
    features = []
    for search in DisparityRange(2, 12), DisparityRange(-40, 150):
        pair, probes = probes_of(wall[:, :250], wall[:, 7:257], search)
        features.append(potential_features(*pair, probes.along_rows, True)[:, :, 20:].astype(int))
    assert abs(features[0] - features[1]).max() <= 2


@pytest.mark.parametrize(("slope_x", "slope_y"), SLOPES)
def test_both_views_take_the_slanted_labels_on_a_slanted_plane(slope_x, slope_y, config):
    left, right, truth = naive.faint_floor(slope_x=slope_x, slope_y=slope_y, contrast=0.2)
    solved = solve_views(naive.views_of(left, right), DisparityRange(0, 70), config)
    nodes, seen = naive.block_means(truth, 2), np.s_[10:, 40:-5]
    assert np.mean(abs(solved.left.disparity - nodes)[seen] < 1) > 0.97
    assert_allclose(np.median(solved.slopes, (1, 2)) / 2, (slope_x, slope_y), atol=0.02)
    y, x = np.indices(nodes.shape)
    back = ndimage.map_coordinates(solved.right.disparity, (y, x - nodes / 2), order=1)
    assert np.mean(abs(back - nodes)[seen] < 1) > 0.97


@pytest.mark.parametrize("shear", [(3.3, 1.0, -0.4), (-6.5, 0.8, 0.1), (2.0, 1.3, 0.0)])
def test_shearing_interpolates_along_the_rows(shear):
    grey = np.random.default_rng(0).integers(0, 4000, (12, 53), np.int16)
    sheared, (y, x) = np.empty((8, 53), np.int16), np.indices((8, 53))
    slants._shear(grey, 4, shear, sheared)
    places = y + 4, shear[0] + shear[1] * x + shear[2] * y
    assert_allclose(
        sheared, ndimage.map_coordinates(grey / 1, places, order=1, mode="nearest"), atol=0.6
    )


@pytest.mark.parametrize("from_left", [True, False])
def test_slanted_labels_are_inserted_and_folded_as_defined(from_left):
    rng, search, slant = (
        np.random.default_rng(0),
        DisparityRange(-2, 27),
        Slant(-30.207, 0.11, 1.13),
    )
    costs = rng.integers(0, 200, (30, 22, search.labels + SLANT_LABELS), np.uint8)
    band = rng.integers(0, 200, (30, 22, SLANT_LABELS), np.uint8)
    terms, support = rng.random((LEARNED, 30, 22), "f4"), rng.integers(0, 256, (30, 22), np.uint8)
    layout = slants.layout_of(slant, 0, search, support, 2, from_left)
    assert layout.top > 0
    slants.insert_slant(band[layout.top : layout.bottom], layout, terms, support, 44, costs)

    plane, offsets = slant.at_nodes(slice(0, 30), 22, 2), np.arange(SLANT_LABELS) - ON_PLANE
    disparity = plane[..., None] + offsets * (0.89 if from_left else 1.11)
    match = np.arange(1, 44, 2)[:, None] + (-disparity if from_left else disparity)
    expected = np.where(abs(match - 21.5) < 22, band, 255 * terms[OUT_OF_VIEW_COST, ..., None])
    penalty = slants.MOST_PENALTY * terms[SLANT_PENALTY] * (1 - support / 255)
    expected += (penalty - slants.MOST_BONUS * terms[SLANT_BONUS] * support / 255)[..., None]
    expected[(disparity < -2) | (disparity > 27) | (offsets == -ON_PLANE)] = 255
    assert np.mean(abs(costs[..., search.labels :] - expected.clip(0, 255)) < 0.51) > 0.998

    folded = costs.copy()
    for row, column, k in np.ndindex(band.shape):
        label = int(np.floor(plane[row, column] + 0.5)) + offsets[k] - search.low
        if 0 <= label < search.labels:
            folded[row, column, label] = costs[row, column, [label, search.labels + k]].min()
    slants.fold_slant(costs, layout)
    assert_array_equal(costs[..., : search.labels], folded[..., : search.labels])
