"""The whole call, against ground truth, and on bad input."""

import tracemalloc

import cv2
import numpy as np
import pytest
from skimage import data as samples

import sbp_vision as sv
from benchmarks.flow import small_motions
from sbp_vision.flow._matching import model
from sbp_vision.flow._settings import choose_settings, needed_bytes

pytestmark = pytest.mark.filterwarnings("error")


def warped(degrees=3, zoom=1.03, shift=(14.3, -6.6)):
    """Return a textured frame, the same after an affine motion, and the flow."""
    image, (y, x) = samples.gravel(), np.indices((120, 160))
    motion = cv2.getRotationMatrix2D((80, 60), degrees, zoom) + np.c_[np.zeros((2, 2)), shift]
    from_image = motion - np.c_[np.zeros((2, 2)), motion[:, :2] @ (150, 150)]
    second = cv2.warpAffine(image, from_image, (160, 120), flags=cv2.INTER_CUBIC)
    truth = np.dstack([x, y, np.ones_like(x)]) @ motion.T - np.dstack([x, y])
    return image[150:270, 150:310], second, truth


def errors_of(result, truth):
    return np.linalg.norm(result.flow - truth, axis=2)


@pytest.fixture(scope="module")
def pair():
    return warped()


@pytest.fixture(scope="module")
def result(pair):
    return sv.optical_flow(*pair[:2])


def test_an_affine_motion_is_found_to_a_fraction_of_a_pixel(pair, result):
    assert (result.flow.dtype, result.flow.shape) == (np.float32, (120, 160, 2))
    assert (result.confidence.dtype, result.valid.dtype) == (np.float32, bool)
    assert errors_of(result, pair[2])[result.valid].mean() < 0.15
    assert result.confidence[result.valid].mean() > 0.9


def test_pixels_that_leave_the_frame_are_filled_in_and_not_valid(pair, result):
    assert not result.valid[:, -6:].any()
    assert result.valid[20:-20, 10:-30].mean() > 0.98
    assert errors_of(result, pair[2])[:, -6:].mean() < 1.5


def test_an_object_that_moves_further_than_its_size_is_followed_to_its_edges():
    first, second = (samples.gravel()[:160, :240].copy() for _ in range(2))
    first[50:90, 40:80] = second[70:110, 130:170] = samples.grass()[:40, :40]
    found = sv.optical_flow(first, second)
    truth = np.zeros((160, 240, 2))
    truth[50:90, 40:80] = 90, 20
    assert np.mean(errors_of(found, truth)[50:90, 40:80] < 1) > 0.85
    assert np.mean(errors_of(found, truth) < 1) > 0.95
    assert found.valid[76:104, 136:164].mean() < 0.2  # the background that it hides


def test_equal_frames_have_no_motion(pair):
    assert abs(sv.optical_flow(pair[0], pair[0]).flow).max() < 0.05


@pytest.mark.parametrize("solver", ["bp", sv.TRWS(3)], ids=["bp", "trws"])
def test_other_solvers_find_it_too(pair, solver):
    found = sv.optical_flow(*pair[:2], solver=solver, candidates=20)
    assert np.median(errors_of(found, pair[2])) < 0.15


def test_workers_and_the_budget_do_not_change_the_bits_and_the_seed_does(pair, result):
    least = needed_bytes(choose_settings(None, None, 0), (120, 160), 1)
    for options in {"workers": 1}, {"workers": 5}, {"max_memory": least}:
        other = sv.optical_flow(*pair[:2], **options)
        assert np.array_equal(other.flow, result.flow)
        assert np.array_equal(other.confidence, result.confidence)
    assert not np.array_equal(sv.optical_flow(*pair[:2], seed=1).flow, result.flow)


def test_bands_leave_no_seams(pair, monkeypatch):
    monkeypatch.setattr(model, "BAND_NODES", 1)
    found = sv.optical_flow(*pair[:2])
    assert np.median(errors_of(found, pair[2])[16:-8], 1).max() < 0.2


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.astype(">u2") * 16,
        lambda frame: frame / 255e6 - 3,
        lambda frame: np.dstack([frame] * 3 + [np.zeros_like(frame)]),
        np.asfortranarray,
    ],
    ids=["12 bits", "floats", "RGBA", "Fortran order"],
)
def test_types_and_units_do_not_matter(pair, convert):
    found = sv.optical_flow(convert(pair[0]), pair[1])
    assert np.median(errors_of(found, pair[2])) < 0.15


def test_missing_pixels_take_no_part_and_get_no_confidence(pair):
    first, second = pair[0].astype(np.float32), np.ma.array(pair[1], mask=False)
    first[40:70, 30:60], second[20:50, 100:130] = np.nan, np.ma.masked
    found = sv.optical_flow(first, second)
    assert not found.confidence[40:70, 30:60].any()
    assert not found.valid[40:70, 30:60].any()
    assert not found.valid[34:50, 92:108].any()  # which land in the second frame's hole
    assert found.confidence[34:50, 92:108].max() <= 0.5
    assert np.quantile(errors_of(found, pair[2]), 0.9) < 1


def test_a_blank_background_is_unsure_and_the_object_on_it_is_not():
    first, second = np.zeros((2, 80, 140), np.uint8)
    first[28:52, 20:44] = second[28:52, 26:50] = samples.gravel()[:24, :24]
    found = sv.optical_flow(first, second)
    assert found.confidence[:, 70:].max() <= 0.5
    assert found.confidence[32:48, 24:40].mean() > 0.9


@pytest.mark.parametrize("turns", [0, 1])
def test_stripes_hide_the_motion_along_them(turns):
    stripes = np.tile(samples.gravel()[100, :66], (64, 1))
    with pytest.warns(sv.flow.FlowWarning, match="striped"):
        found = sv.optical_flow(np.rot90(stripes[:, 2:], turns), np.rot90(stripes[:, :-2], turns))
    assert found.confidence.max() <= 0.5


def test_a_blank_frame_gets_a_warning_and_no_confidence(pair):
    with pytest.warns(sv.flow.FlowWarning, match="second frame is blank"):
        found = sv.optical_flow(pair[0], np.full((120, 160), 7))
    assert not any(each.any() for each in (found.flow, found.confidence, found.valid))


@pytest.mark.parametrize("kind", ["a cut", "noise"])
def test_frames_that_share_nothing_get_a_warning_and_low_confidence(kind):
    frames = samples.camera()[:200, 100:400], samples.coffee()[100:300, :300]
    if kind == "noise":
        frames = np.random.default_rng(0).normal(10, 2, (2, 200, 300))
    with pytest.warns(sv.flow.FlowWarning, match="nothing in common"):
        assert sv.optical_flow(*frames).confidence.mean() < 0.2


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (9, 1), (3, 203), (67, 5)])
def test_tiny_frames_keep_their_shape(shape):
    with pytest.warns(sv.flow.FlowWarning, match="too small|is blank"):
        found = sv.optical_flow(*np.random.default_rng(0).random((2, *shape)))
    assert found.flow.shape == (*shape, 2)
    assert found.confidence.shape == found.valid.shape == shape
    assert np.isfinite(found.flow).all()
    assert found.confidence.max() <= 0.5


@pytest.mark.parametrize(
    ("second", "options", "kind", "message"),
    [
        (np.ones((100, 160)), {}, ValueError, "160 × 120 and the second is 160 × 100"),
        (np.ones((3, 120, 160)), {}, ValueError, "channels last"),
        (np.full((120, 160), np.nan), {}, ValueError, "second frame has no finite pixel"),
        ("second.png", {}, TypeError, "read_image"),
        (None, {"solver": "dis"}, ValueError, "'sbp' or 'bp'"),
        (None, {"solver": sv.BP}, TypeError, "solver must be"),
        (None, {"candidates": 2}, ValueError, "candidates must be at least 8"),
        (None, {"seed": -1}, ValueError, "seed"),
        (None, {"max_memory": "1MB"}, MemoryError, "160 × 120 pixels needs"),
    ],
)
def test_wrong_arguments_are_refused(pair, second, options, kind, message):
    with pytest.raises(kind, match=message):
        sv.optical_flow(pair[0], pair[1] if second is None else second, **options)


def test_the_memory_estimate_holds_and_lets_12_megapixels_into_2_gb(result):
    first = np.tile(samples.gravel(), (1, 2))
    second, settings = np.roll(first, 5, 1), choose_settings(None, None, 0)
    tracemalloc.start()
    sv.optical_flow(first, second, workers=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < needed_bytes(settings, first.shape, 2)
    assert needed_bytes(settings, (3000, 4000), 8) < 1.8e9


def test_the_model_solves_to_the_motion_in_whole_pixels(pair):
    mrf = sv.flow.build_mrf(*pair[:2], candidates=32)
    labels = sv.solve(mrf, sv.BP(2, tolerance=0)).labels
    motions = np.take_along_axis(mrf.values, labels[..., None, None], 2)[:, :, 0]
    assert np.median(np.linalg.norm(motions - pair[2][2::4, 2::4], axis=2)) < 0.6


def test_middleburys_pairs_are_matched_well(data):
    scores = [sv.metrics.flow_scores(sv.optical_flow(a, b).flow, t) for a, b, t in small_motions()]
    assert np.mean([each["endpoint_error"] for each in scores]) < 0.69
