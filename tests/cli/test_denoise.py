import os
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sbp_vision as sv
from sbp_vision.io import Metadata, read_image
from sbp_vision.metrics import psnr
from tests.io.samples import camera_exif


def test_with_no_options_the_result_goes_beside_the_input(cli, put, noisy, clean):
    ran = cli("denoise", put("größe 1.PNG", noisy))
    assert (ran.code, ran.err) == (0, "")
    assert psnr(read_image("größe 1_denoised.PNG"), clean) > psnr(noisy, clean) + 5
    assert float(re.search(r"sigma (\S+) \(estimated\)", ran.out)[1]) == pytest.approx(20, abs=3)


def test_depth_alpha_and_metadata_survive(cli, put, noisy):
    image = np.dstack([noisy] * 4) * np.uint16(257)
    metadata = Metadata(exif=camera_exif().tobytes()[6:], icc_profile=b"a profile")
    cli("denoise", put("in.png", image, metadata), "-o", "out.png", "--sigma", "10%")
    result, kept = read_image("out.png", return_metadata=True)
    assert_array_equal(result, sv.denoise(image, 6553.5), strict=True)
    assert kept == metadata


@pytest.mark.parametrize(
    ("name", "dtype", "white", "stated"),
    [("a.png", "u1", 255, None), ("a.pgm", "u2", 4095, 4095), ("a.tif", "f4", 1, None)],
)
def test_a_share_is_of_the_files_own_white(cli, put, noisy, name, dtype, white, stated):
    source = put(name, (noisy / 255 * white).astype(dtype), Metadata(white=stated))
    assert cli("denoise", source, "--sigma", "10%").out.endswith(f"sigma {white / 10:g}\n")


def test_a_doubtful_sigma_warns(cli, put, noisy):
    assert re.search(
        r"warning: a\.png.*10%", cli("denoise", put("a.png", noisy), "--sigma", 0.1).err
    )
    twelve_bits = put("b.png", noisy.astype(np.uint16) * 16)
    assert "fewer bits than its file" in cli("denoise", twelve_bits, "--sigma", "1%").err


def test_error_bars_and_a_comparison_are_written_on_request(cli, put, noisy):
    source = put("a.png", np.dstack([noisy, noisy]))
    cli("denoise", source, "--sigma", 20, "--std", "std.pfm", "--compare", "both.png")
    assert_array_equal(read_image("std.pfm"), sv.denoise(noisy, 20, return_std=True)[1])
    height, width = read_image("both.png").shape[:2]
    assert width > 2 * height


def test_only_masked_pixels_change_at_sigma_zero(cli, put, clean):
    missing = np.random.default_rng(0).random(clean.shape) < 0.2
    source, mask = put("a.png", clean * ~missing), put("mask.png", missing)
    cli("denoise", source, "-o", "out.png", "--mask", mask, "--sigma", 0)
    assert_array_equal(read_image("out.png")[~missing], clean[~missing])
    assert psnr(read_image("out.png"), clean) > 28


def test_the_seed_reaches_the_stochastic_solver(cli, put, noisy):
    source = put("a.png", noisy[:16, :16])
    for name, seed in ("x.png", 1), ("y.png", 1), ("z.png", 2):
        cli("denoise", source, "-o", name, "--sigma", 20, "--model", "potts", "--seed", seed)
    assert Path("x.png").read_bytes() == Path("y.png").read_bytes() != Path("z.png").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("gone.png", 1, "gone.png: no such file"),
        ("a.png -o a.png", 1, "a.png is an input"),
        ("a.png -o link.png", 1, "link.png is an input"),
        ("a.png -o x.tif --std x.tif", 1, "two outputs"),
        ("a.png -o absent/out.png", 1, "no folder"),
        ("a.png -o out.jpg", 1, "JPEG cannot hold uint16"),
        ("a.png --std std.png", 1, "must end in .tif"),
        ("a.png --mask small.png", 1, "96 × 64 pixels, but small.png is 4 × 4"),
        ("a.png --max-memory 1kB", 1, "needs"),
        ("a.png small.png -o out.png", 2, "an output is a folder"),
        ("a.png -o out", 2, "a final / to be a folder"),
        ("a.png --sigma -1", 2, "not negative"),
        ("a.png --model median", 2, "guided"),
        ("a.png --max-memory lots", 2, "like 2GB"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(cli, put, noisy, arguments, code, cause):
    Path("link.png").symlink_to(put("a.png", noisy * np.uint16(257)))
    put("small.png", noisy[:4, :4])
    ran = cli("denoise", *arguments.split())
    assert (ran.code, ran.out) == (code, "")
    assert cause in ran.err
    assert sorted(os.listdir()) == ["a.png", "link.png", "small.png"]


def test_a_name_is_printed_as_text(cli, put, noisy):
    ran = cli("denoise", put("[red]\x1b[2J.png", noisy), "gone\x1b[2J\n.png", "--sigma", 20)
    assert ran.out.startswith(r"[red]\x1b[2J.png")
    assert r"gone\x1b[2J\n.png" in ran.err
    assert "\x1b" not in ran.out + ran.err


def test_quiet_prints_only_problems(cli, put, noisy):
    ran = cli("denoise", put("a.png", noisy), "--quiet", "--sigma", 0.1)
    assert (ran.code, ran.out, ran.err[:8]) == (0, "", "warning:")


def test_a_share_of_full_scale_is_the_same_for_any_dark_float_image(cli, put, noisy):
    for top in 0.124, 0.126:
        source = put("dark.tif", np.float32(top * (noisy / noisy.max())))
        ran = cli("denoise", source, "-o", "share.tif", "--sigma", "1%")
        cli("denoise", source, "-o", "units.tif", "--sigma", 0.01)
        assert (ran.code, ran.err) == (0, "")
        assert np.array_equal(read_image("share.tif"), read_image("units.tif"))
    ran = cli("denoise", put("tiny.tif", noisy * np.float32(1e-9)), "--sigma", "10%")
    assert "10% of 1 is 0.1, but no value is above" in ran.err
