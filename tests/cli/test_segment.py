"""``sbp-vision segment``."""

from pathlib import Path

import cv2
import numpy as np
import pytest

from sbp_vision import io

DISC = np.hypot(*(np.indices((64, 80)) - 32)) < 18
RED, BLUE = (237, 28, 36), (0, 70, 255)


@pytest.fixture
def photo(put):
    colours = np.where(DISC[..., None], [200, 170, 60], [70, 120, 90])
    pixels = np.random.default_rng(0).normal(colours, 6).astype(np.uint8)
    put("photo.png", pixels)
    return pixels


def draw(canvas, inside, outside, style=cv2.LINE_AA):
    cv2.line(canvas, (24, 28), (40, 36), inside, 4, style)
    return cv2.line(canvas, (70, 5), (62, 58), outside, 4, style)


@pytest.mark.parametrize("channels", [(), (3,)])
def test_numbers_are_kept_and_an_overlay_is_drawn(cli, put, photo, channels):
    put("marks.png", draw(np.zeros((64, 80, *channels), "u1"), (7,) * 3, (2,) * 3, cv2.LINE_8))
    code, out, err = cli("segment", "photo.png", "--scribbles", "marks.png")
    assert (code, err) == (0, "")
    assert np.array_equal(io.read_image("photo_labels.png"), np.where(DISC, 7, 2))
    assert f"label 7  #ff7f0e  {DISC.mean():.1%}" in out
    assert io.read_image("photo_labels_overlay.png")[32, 32].tolist() == [255, 127, 14]


@pytest.mark.parametrize("name", ["layer.png", "white.png", "black.jpg", "copy.png", "copy.jpg"])
def test_painted_strokes_are_numbered_in_the_rainbows_order(cli, put, photo, name):
    canvas = {
        "layer": np.zeros((64, 80, 4), "u1"),
        "white": np.full_like(photo, 255),
        "black": np.zeros_like(photo),
        "copy": photo,
    }[Path(name).stem]
    put(name, draw(canvas, (*BLUE, 255), (*RED, 255)))
    assert cli("segment", "photo.png", "--scribbles", name, "-o", "out/").code == 0
    assert np.array_equal(io.read_image("out/photo_labels.png"), 1 + DISC)


def brush(canvas, inside, outside, softness=0.7, opacity=1):
    for colour, ends in (inside, [(26, 30), (38, 34)]), (outside, [(70, 5), (66, 58)]):
        cover = cv2.line(np.zeros(DISC.shape), *ends, 1, round(5 * softness))
        cover = opacity * cv2.GaussianBlur(cover, (0, 0), softness)[..., None]
        canvas = canvas + cover * (np.array(colour) - canvas)
    return canvas.round().astype("u1")


@pytest.mark.parametrize("softness", [0.7, 2.5])
def test_soft_edges_make_no_label_and_take_no_other(cli, put, photo, softness):
    put("grey.png", brush(np.zeros((64, 80, 1)), 255, 128, softness)[..., 0])
    put("copy.png", brush(photo, BLUE, RED, softness))
    for name in "grey.png", "copy.png":
        assert cli("segment", "photo.png", "--scribbles", name)[::2] == (0, "")
        assert np.array_equal(io.read_image("photo_labels.png"), 1 + DISC)


def test_sheer_paint_that_splits_into_colours_warns(cli, put):
    image = np.random.default_rng(0).normal(np.linspace(30, 220, 64)[:, None, None], 5, (64, 80, 3))
    put("ramp.png", image.astype("u1"))
    put("sheer.png", brush(image, BLUE, RED, opacity=0.5))
    assert "colours vary along them" in cli("segment", "ramp.png", "--scribbles", "sheer.png").err


def test_strokes_may_be_painted_on_a_view_of_a_deep_image(cli, put):
    counts = np.random.default_rng(0).normal(900 + 900 * DISC, 60).astype("u2")
    put("cells.png", counts)
    put("view.png", brush(255 * np.sqrt(counts / counts.max())[..., None], BLUE, RED))
    assert cli("segment", "cells.png", "--scribbles", "view.png")[::2] == (0, "")
    assert np.array_equal(io.read_image("cells_labels.png"), 1 + DISC)


def test_many_seeds_keep_their_numbers(cli, put, photo):
    seeds = np.zeros(DISC.shape, "u1")
    seeds[4::12, 4::10] = np.arange(1, 41).reshape(5, 8)
    put("seeds.png", seeds)
    assert cli("segment", "photo.png", "--scribbles", "seeds.png").code == 0
    assert io.read_image("photo_labels.png")[seeds > 0].tolist() == list(range(1, 41))


def test_a_nifti_volume_gets_nifti_labels_in_its_place(cli):
    nibabel = pytest.importorskip("nibabel")
    truth, affine = np.dstack([DISC] * 5), np.diag([-1.0, 1, 3, 1])
    scan = nibabel.Nifti1Image(truth * np.int16(300), affine)
    scan.header.set_xyzt_units("mm")
    nibabel.save(scan, "t2.nii.gz")
    nibabel.save(nibabel.Nifti1Image(truth.astype("u1"), affine), "mask.nii.gz")
    assert cli("segment", "t2.nii.gz", "--probabilities", "mask.nii.gz")[::2] == (0, "")
    labels = nibabel.load("t2_labels.nii.gz")
    assert np.array_equal(labels.affine, affine)
    assert np.array_equal(labels.dataobj, truth)
    assert Path("t2_labels_overlay.png").exists()


def test_probabilities_come_as_arrays_logits_or_masks(cli, put, photo):
    shifted = np.roll(DISC, 1, 1)
    np.save("logits.npy", np.stack([-1.0 * shifted, shifted - 1.0])[None, :, ::2, ::2] * 3)
    put("mask.png", shifted)
    for given in ["logits.npy", "--logits"], ["mask.png"]:
        assert cli("segment", "photo.png", "-o", "a.npy", "--probabilities", *given).code == 0
        assert np.mean(np.load("a.npy") != DISC) < 0.002
    refused = cli("segment", "photo.png", "--probabilities", "logits.npy")
    assert refused.code == 1
    assert "pass --logits" in refused.err
    assert not list(Path().glob("photo_*"))


def test_a_volume_keeps_its_spacing(cli):
    truth = np.stack([DISC] * 6)
    spacing = {"Z": (2.0, "µm"), "Y": (0.5, "µm"), "X": (0.5, "µm")}
    volume = np.random.default_rng(1).normal(900 + 500 * truth, 40).astype("u2")
    io.write_stack("cell.tif", io.Stack(volume, "ZYX", io.Metadata(spacing=spacing)))
    marks = np.zeros(truth.shape, "u1")
    draw(marks[2], 2, 1, cv2.LINE_8)
    np.save("marks.npy", marks)
    assert cli("segment", "cell.tif", "--scribbles", "marks.npy")[::2] == (0, "")
    (labels,) = io.read_stack("cell_labels.tif")
    assert np.array_equal(labels.pixels, 1 + truth)
    assert dict(labels.metadata.spacing) == spacing


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("", 2, "either --scribbles or --probabilities"),
        ("--scribbles one.png --probabilities one.png", 2, "either"),
        ("--scribbles one.png --logits", 2, "go with --probabilities"),
        ("--scribbles one.png -o out.jpg", 2, "lossy"),
        ("--scribbles one.png --smoothness nan", 2, "at least 0"),
        ("--scribbles one.png --spacing 1,x", 2, "positive numbers"),
        ("--scribbles one.png --spacing 1,1,1", 1, "needs 2 numbers"),
        ("--scribbles one.png", 1, "at least two labels"),
        ("--scribbles photo.png", 1, "no strokes"),
        ("--scribbles noise.png", 1, "no strokes can be told"),
        ("--scribbles small.png", 1, "(8, 8) do not fit"),
        ("--scribbles absent.png", 1, "absent.png"),
        ("--probabilities cut.npy", 1, "cannot read cut.npy"),
        ("--scribbles one.png -o one.png", 1, "never overwritten"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(cli, put, photo, arguments, code, cause):
    put("one.png", DISC.astype("u1"))
    put("small.png", np.eye(8, dtype="u1"))
    put("noise.png", np.random.default_rng(2).integers(0, 255, photo.shape, "u1"))
    np.save("cut.npy", np.zeros((64, 80)))
    Path("cut.npy").write_bytes(Path("cut.npy").read_bytes()[:999])
    before = set(Path().iterdir())
    ran = cli("segment", "photo.png", *arguments.split())
    assert (ran.code, set(Path().iterdir())) == (code, before)
    assert cause in ran.err
