"""Refining and segmenting, against ground truth, on every kind of input."""

from contextlib import contextmanager

import numpy as np
import pytest
from scipy import ndimage, special

import sbp_vision as sv
from benchmarks import _segmentation_scenes as scenes

DISC = np.hypot(*(np.indices((60, 90)) - 30)) < 17
GREY = np.random.default_rng(0).normal(80 + 90 * DISC, 5).astype(np.uint8)
COLOUR = np.dstack([GREY, GREY // 2, 255 - GREY])
GUESS = ndimage.gaussian_filter(np.roll(DISC, 2, 1).astype(float), 3).clip(0.01, 0.99)
SOFTMAX = np.dstack([1 - GUESS, GUESS])
MARKS = np.zeros(DISC.shape, int)
MARKS[5:55, 80], MARKS[30, 22:38] = 1, 2


def holed(image):
    image = image.astype(float)
    image[5:8, 60:64], image[50, 70] = np.nan, -3.4e38
    return image


IMAGES = {
    "grey": GREY,
    "colour": COLOUR,
    "16 bits, big-endian": (COLOUR * np.uint16(257)).astype(">u2"),
    "a large offset": 1e9 + GREY,
    "tiny floats": 1e-50 * GREY,
    "alpha": np.dstack([COLOUR, np.full_like(GREY, 255)]),
    "channels first": np.moveaxis(COLOUR, -1, 0),
    "a batch of one": np.moveaxis(COLOUR, -1, 0)[None],
    "six bands": np.dstack([COLOUR, COLOUR // 2]),
    "Fortran order": np.asfortranarray(COLOUR),
    "NaN and a wild value": holed(COLOUR),
    "masked": np.ma.masked_invalid(holed(GREY)),
}
OUTPUTS = {
    "labels first": np.moveaxis(SOFTMAX, -1, 0),
    "a batch of one": np.moveaxis(SOFTMAX, -1, 0)[None].astype(np.float16),
    "one map": GUESS,
    "one channel": GUESS[None],
    "bytes": (255 * GUESS).astype(np.uint8),
    "a hard mask": np.roll(DISC, 1, 1),
    "smaller": SOFTMAX[2::4, 2::4],
}


def wrong(labels, truth=DISC):
    assert labels.shape == truth.shape
    return np.count_nonzero(labels != truth)


@pytest.mark.parametrize("kind", IMAGES)
def test_every_kind_of_image_gives_the_disc(kind):
    image, before = IMAGES[kind], IMAGES[kind].tobytes()
    assert wrong(GUESS > 0.5) > 120
    assert wrong(sv.refine_labels(image, SOFTMAX).labels) <= 10
    assert wrong(sv.segment(image, MARKS).labels - 1) <= 10
    assert image.tobytes() == before


@pytest.mark.parametrize("kind", OUTPUTS)
def test_every_layout_of_probabilities_gives_the_disc(kind):
    given, before = OUTPUTS[kind], OUTPUTS[kind].tobytes()
    result = sv.refine_labels(COLOUR, given)
    assert wrong(result.labels) <= 10
    assert np.array_equal(result.probabilities.argmax(2), result.labels)
    np.testing.assert_allclose(result.probabilities.sum(2), 1, 1e-5)
    assert given.tobytes() == before


def test_logits_give_what_their_softmax_gives():
    expected = sv.refine_labels(COLOUR, SOFTMAX).probabilities
    for logits in np.log(SOFTMAX) + 50, np.log(GUESS / (1 - GUESS)):
        found = sv.refine_labels(COLOUR, logits, logits=True).probabilities
        np.testing.assert_allclose(found, expected, atol=1e-3)


def test_tensors_are_taken_as_a_network_gives_them():
    torch = pytest.importorskip("torch")
    image = torch.tensor(COLOUR / 255).permute(2, 0, 1)[None]
    logits = torch.tensor(np.log(SOFTMAX), requires_grad=True).permute(2, 0, 1)[None].bfloat16()
    assert wrong(sv.refine_labels(image, logits, logits=True).labels) <= 10


def test_thin_limbs_survive_which_the_grid_alone_cuts_off():
    image, truth = next(scenes.collages(1, seed=5))
    given = scenes.network_output(truth, 0, error=3)
    limbs = (truth == 1) & ~ndimage.binary_opening(truth == 1, iterations=8)
    grid = sv.solve(sv.segmentation.build_mrf(image, given), sv.GraphCut()).labels
    assert sv.refine_labels(image, given).labels[limbs].mean() > max(0.8, grid[limbs].mean() + 0.15)


def test_no_label_appears_far_from_where_the_classifier_allows_it():
    image = GREY.copy()
    image[28:33, 75:80] = 170  # the disc's own grey
    assert not sv.refine_labels(image, DISC).labels[:, 60:].any()


def test_three_labels_keep_their_numbers_for_any_workers():
    image, truth = list(scenes.collages(2, seed=6))[1]
    numbers, strokes = np.array([0, 3, 40, 1000]), scenes.skeleton_strokes(truth)
    one, three = (sv.segment(image, numbers[strokes], workers=count) for count in (1, 3))
    assert np.array_equal(one.probabilities, three.probabilities)
    assert one.classes.tolist() == [3, 40, 1000]
    assert np.mean(one.labels != numbers[truth + 1]) < 0.02


def test_a_stroke_keeps_its_label_against_all_evidence():
    marks = MARKS.copy()
    marks[31, 30], marks[20, 81] = 1, 3
    assert np.array_equal(sv.segment(GREY, marks).labels[marks > 0], marks[marks > 0])


def test_a_noisy_volume_with_thick_planes():
    z, y, x = np.ogrid[-5:6, -20:20, -20:20]
    ball = (3 * z) ** 2 + y**2 + x**2 < 12.5**2
    volume, marks = np.random.default_rng(1).normal(ball, 0.3), np.zeros(ball.shape, int)
    marks[5, 1], marks[5, 20, 14:26] = 1, 2
    guess = ndimage.gaussian_filter(np.roll(ball, 2, 2).astype(float), (0.7, 2, 2))
    assert wrong(sv.segment(volume, marks, spacing=(3, 1, 1)).labels - 1, ball) < 0.01 * ball.size
    refined = sv.refine_labels(volume, guess, spacing=(3, 1, 1)).labels
    assert wrong(refined, ball) < wrong(guess > 0.5, ball) / 2


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2), (9, 1), (7, 8)])
def test_tiny_and_blank_images_keep_the_classifiers_word(shape):
    result = sv.refine_labels(np.zeros(shape), np.full(shape, 0.8))
    assert np.array_equal(result.labels, np.ones(shape))


def test_edge_weights_fall_at_edges_and_with_spacing():
    volume = np.zeros((6, 7, 8))
    volume[:, :, 4:] = 1
    across, down, deep = sv.segmentation.edge_weights(volume, spacing=(2, 0.5, 0.5))
    assert (across.shape, down.shape, deep.shape) == ((6, 7, 7), (6, 6, 8), (5, 7, 8))
    assert across[..., 3].max() < 0.3
    assert (across[..., :3].min(), down.min(), deep.min(), deep.max()) == (1, 1, 0.25, 0.25)


def test_the_built_model_has_the_classifiers_costs():
    mrf = sv.segmentation.build_mrf(COLOUR, OUTPUTS["labels first"])
    np.testing.assert_allclose(mrf.costs, -np.log(SOFTMAX), atol=1e-5)
    assert np.array_equal(mrf.weights[1], sv.segmentation.edge_weights(COLOUR)[1])


def test_a_listener_sees_every_step_and_can_cancel():
    steps = []

    @contextmanager
    def listener(title, count):
        def advance():
            steps.append(count)
            if len(steps) > count:
                raise InterruptedError

        yield advance

    with sv.runtime.reporting(listener):
        sv.segment(GREY, MARKS)
        assert len(steps) == steps[0]
        with pytest.raises(InterruptedError):
            sv.segment(GREY, MARKS)


@pytest.mark.parametrize(
    ("image", "given", "cause"),
    [
        (COLOUR, SOFTMAX.swapaxes(0, 1), r"\(90, 60, 2\) do not fit .* \(60, 90, 3\)"),
        (COLOUR, SOFTMAX[:, :30], "do not fit"),
        (COLOUR, np.stack([SOFTMAX] * 2), "do not fit"),
        (GREY[:8, :8], np.full((8, 8, 8), 1 / 8), r"\(8, 8, 8\) fit .* \(8, 8\) in two ways"),
        (GREY, np.full((20, 20, 30, 1), 0.5), "do not fit"),
        (np.zeros((20, 20, 6)), np.full((20, 20, 6), 1 / 6), "two ways.*spacing"),
        (COLOUR, np.log(SOFTMAX), "negative.*logits=True"),
        (COLOUR, 5 * SOFTMAX, "logits=True"),
        (COLOUR, MARKS, "label numbers"),
        (COLOUR, np.uint8([0, 255, 15])[MARKS], "255 and otherwise at most 15, as label numbers"),
        (COLOUR, SOFTMAX * np.nan, "NaN"),
        (GREY * np.nan, SOFTMAX, "no data"),
        (GREY[0], SOFTMAX, r"not \(90,\)"),
    ],
)
def test_bad_probabilities_are_refused(image, given, cause):
    with pytest.raises(ValueError, match=cause):
        sv.refine_labels(image, given)


def test_label_axis_settles_a_shape_that_fits_twice():
    given = np.broadcast_to(np.eye(8)[5], (8, 8, 8))
    assert (sv.refine_labels(GREY[:8, :8], given, label_axis=-1).labels == 5).all()
    assert (sv.refine_labels(GREY[:8, :8], given.T, label_axis=0).labels == 5).all()


def network_logits(labels, size):
    """The disc as label 1 of many, which have offsets and noise of their own."""
    rng = np.random.default_rng(3)
    logits = rng.normal(rng.normal(-4, 1, (labels, 1, 1)), 0.3, (labels, *size))
    disc = ndimage.zoom(GUESS, np.divide(size, GUESS.shape), order=1)
    logits[:2] = 5 * (1 - disc), 5 * disc
    return logits


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("logits", [False, True])
def test_values_tell_the_labels_where_reduced_maps_fit_both_ways(axis, logits):
    given = network_logits(13 if axis == 0 else 45, (20, 30))
    given = np.moveaxis(given if logits else special.softmax(given, 0), 0, axis)[None]
    assert wrong(sv.refine_labels(COLOUR, given, logits=logits).labels) <= 10


@pytest.mark.parametrize(
    "given",
    [
        network_logits(21, (32, 32)),
        np.moveaxis(network_logits(21, (14, 14)), 0, -1),
        network_logits(21, (32, 24)),
        np.zeros((1, 21, 32, 32)),
    ],
)
def test_stretched_maps_are_not_read_along_another_axis(given):
    with pytest.raises(ValueError, match=r"do not fit.*seem to be 21 labels.*stretched"):
        sv.refine_labels(COLOUR, given, logits=True)


def test_a_volume_and_its_labels_axis_may_count_a_batch():
    volume, given = np.stack([GREY] * 5), np.stack([OUTPUTS["labels first"]] * 5, 1)
    labels = sv.refine_labels(volume[None, None], given[None], label_axis=1).labels
    assert wrong(labels, np.stack([DISC] * 5)) <= 50


@pytest.mark.parametrize("given", [GUESS, SOFTMAX])
def test_probabilities_that_are_called_logits_warn(given):
    with pytest.warns(UserWarning, match="leave out logits=True"):
        sv.refine_labels(GREY, given, logits=True)


def test_maps_that_do_not_sum_to_one_warn():
    with pytest.warns(UserWarning, match="background"):
        sv.refine_labels(GREY, np.dstack([GUESS, GUESS[:, ::-1]]) / 2)


@pytest.mark.parametrize(
    ("marks", "options", "cause"),
    [
        (MARKS * 0, {}, "no strokes"),
        (MARKS == 2, {}, "only the label 1"),
        (MARKS - 1, {}, "count from 1"),
        (MARKS / 2, {}, "whole numbers"),
        (MARKS.T, {}, r"\(90, 60\) do not fit .* \(60, 90, 3\)"),
        (np.dstack([MARKS] * 3), {}, "seem to have colours"),
        (np.arange(MARKS.size).reshape(MARKS.shape), {}, "at most 255"),
        (ndimage.gaussian_filter(100 * MARKS, 1), {}, "blend into each other"),
        (GREY, {}, "pass the image first"),
        (MARKS, {"spacing": (1, 0)}, "spacing must be above 0"),
        (MARKS, {"spacing": 2}, "spacing must be"),
        (MARKS, {"smoothness": -1}, "smoothness"),
        (MARKS, {"max_memory": "10kB"}, "needs .* of memory"),
    ],
)
def test_bad_scribbles_are_refused(marks, options, cause):
    with pytest.raises(ValueError, match=cause):
        sv.segment(COLOUR, marks, **options)
