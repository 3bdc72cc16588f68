import json

import numpy as np
import pytest

from sbp_vision.io import Metadata, read_image

RAMP = np.tile(np.arange(1, 21, dtype=np.float32), (20, 1))


def scores(ran):
    assert ran.code == 0, ran.err
    return json.loads(ran.out)


def test_disparities_are_scored_where_the_mask_is_white(cli, put):
    estimate = RAMP + np.float32(1.5) * (RAMP <= 5) + 9 * (RAMP > 10)
    mask = put("mask.png", np.where(RAMP <= 10, 255, 128).astype(np.uint8))
    files = put("e.pfm", estimate), put("t.png", (RAMP * 8).astype(np.uint8))
    found = scores(
        cli("score", *files, "--scale", 8, "--mask", mask, "--json", "--errors", "x.png")
    )
    assert [found[name] for name in ("bad_0.5", "bad_1", "bad_2", "mean_error")] == [
        50,
        50,
        0,
        0.75,
    ]
    assert read_image("x.png").ndim == 3


def test_the_scale_goes_to_the_file_that_needs_it(cli, put):
    kitti, bytes_ = put("k.png", (RAMP * 256).astype("u2")), put("b.png", (RAMP * 4).astype("u1"))
    for files in (kitti, bytes_), (bytes_, kitti), (bytes_, bytes_):
        assert scores(cli("score", *files, "--scale", 4, "--json"))["mean_error"] == 0


def test_a_missing_scale_is_an_error_and_a_wrong_one_a_warning(cli, put):
    files = put("e.pfm", RAMP), put("t.png", (RAMP * 8).astype(np.uint8))
    assert "give the scale" in cli("score", *files).err
    assert "the ground truth is 2 times the estimate" in cli("score", *files, "--scale", 4).err
    assert cli("score", *files, "--scale", 8).err == ""


def test_images_get_psnr_and_ssim_at_any_depth(cli, put, clean):
    truth = put("t.png", clean)
    found = scores(cli("score", put("e.png", (clean ^ 1) * np.uint16(257)), truth, "--json"))
    counted = {"peak": 255, "pixels": 64 * 96, "mask": None}
    assert found == pytest.approx({"psnr": 48.13, "ssim": 1, **counted}, abs=0.01)
    assert scores(cli("score", truth, truth, "--json")) == {"psnr": None, "ssim": 1, **counted}
    printed = " ".join(cli("score", truth, truth).out.split())
    assert printed == "PSNR inf dB SSIM 1.0000 peak 255 pixels 6144 mask none"


def test_clipping_is_an_option_and_the_mask_is_named(cli, put):
    files = put("e.pfm", np.where(RAMP < 20, RAMP, 90).astype("f4")), put("t.pfm", RAMP)
    options = "--mask", put("m.png", RAMP > 10), "--json", "--kind", "disparity"
    found = scores(cli("score", *files, *options))
    assert [found[name] for name in ("d1", "pixels", "mask")] == [10, 200, "m.png"]
    assert scores(cli("score", *files, *options, "--clip", 20))["d1"] == 0


def test_files_that_could_be_either_get_both_unless_told(cli, put):
    files = put("e.pfm", RAMP + 1), put("t.pfm", RAMP)
    assert {"psnr", "bad_1"} <= scores(cli("score", *files, "--json")).keys()
    assert "psnr" not in scores(cli("score", *files, "--json", "--kind", "disparity"))


@pytest.mark.parametrize(
    ("estimate", "cause"),
    [
        (np.uint8(np.dstack([RAMP, RAMP, 2 * RAMP])), "such as a preview"),
        (np.ones((3, 4), np.uint16), "4 × 3 pixels, but t.pfm is 20 × 20"),
    ],
)
def test_the_wrong_file_is_refused(cli, put, estimate, cause):
    ran = cli("score", put("e.png", estimate), put("t.pfm", RAMP))
    assert (ran.code, ran.out) == (1, "")
    assert cause in ran.err


def test_pixels_without_data_in_a_true_picture_do_not_count(cli, put):
    truth = np.where(RAMP > 15, -9999, RAMP).astype("i2")
    files = put("e.tif", (RAMP + 1).astype("i2")), put("t.tif", truth, Metadata(no_data=-9999))
    found = scores(cli("score", *files, "--json"))
    assert (found["pixels"], found["psnr"]) == (300, pytest.approx(20 * np.log10(32767)))


def test_the_mask_is_named_in_the_plain_report(cli, put):
    ran = cli("score", put("disp.pfm", RAMP), put("t.pfm", RAMP), "--mask", put("m.png", RAMP > 10))
    assert (ran.code, ran.out.split()[-4:]) == (0, ["pixels", "200", "mask", "m.png"])


def test_the_peak_can_be_given_and_only_other_units_are_rescaled(cli, put):
    files = put("e.tif", 10 * RAMP + 1), put("t.tif", np.uint16(10 * RAMP))
    found = scores(cli("score", *files, "--json", "--peak", 1000))
    assert (found["peak"], found["psnr"]) == (1000, pytest.approx(60))


def test_fits_images_with_blank_pixels_get_the_scores_of_images(cli, put):
    pytest.importorskip("astropy")
    truth = np.where(RAMP > 15, np.float32(np.nan), RAMP * 10)
    found = scores(cli("score", put("e.fits", truth + 1), put("t.fits", truth), "--json"))
    assert (found["pixels"], found["psnr"]) == (300, pytest.approx(20 * np.log10(255)))


@pytest.mark.parametrize(("fill", "declared"), [(-9999, -9999), (np.nan, None)])
def test_gaps_in_an_estimated_image_are_named_and_not_scored(cli, put, fill, declared):
    estimate = np.where(RAMP > 15, np.float32(fill), RAMP * 10 + 1)
    files = put("e.tif", estimate, Metadata(no_data=declared)), put("t.tif", RAMP * 10)
    ran = cli("score", *files, "--kind", "image", "--json")
    assert "100 pixels of the estimate hold no data" in ran.err
    assert scores(ran)["psnr"] == pytest.approx(20 * np.log10(255))
