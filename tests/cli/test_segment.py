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
