from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sbp_vision as sv
from sbp_vision.io import Metadata, read_image

RAMP = np.tile(np.arange(128, dtype=np.uint8), (64, 1))


def test_strength_and_grain_reach_the_library(cli, put, noisy):
    image = np.dstack([noisy, noisy[::-1], noisy[:, ::-1]])
    cli("denoise", put("a.png", image), "--strength", "0.7,1.5", "--grain", 0.2)
    expected = sv.denoise(image, strength=(0.7, 1.5), grain=0.2)
    assert_array_equal(read_image("a_denoised.png"), expected)


@pytest.mark.parametrize(
    "flag", ["--strength=-1", "--strength=1,2,3", "--strength=1,", "--grain=nan", "--grain=30%"]
)
def test_a_wrong_control_is_wrong_usage(cli, flag):
    ran = cli("denoise", "a.png", flag)
    assert ran.code == 2
    assert "is not a number" in ran.err


def test_a_map_of_sigma_is_read_from_a_file_and_never_overwritten(cli, put, noisy):
    source, sigma = put("a.png", noisy), np.float32(np.indices(noisy.shape)[1] / 4 + 5)
    assert cli("denoise", source, "--sigma", put("map.tif", sigma)).code == 0
    assert_array_equal(read_image("a_denoised.png"), sv.denoise(noisy, sigma))
    assert cli("denoise", source, "--sigma", "map.tif", "-o", "map.tif").code
    assert "small.tif" in cli("denoise", source, "--sigma", put("small.tif", sigma[:9])).err


@pytest.mark.parametrize(
    ("name", "result", "metadata"),
    [
        ("a.png", "a_denoised.tif", Metadata()),
        ("a.fits", "a_denoised.fits", Metadata()),
        ("a.ome.tif", "a_denoised.ome.tif", Metadata(white=4095)),
        ("a.tif", "a_denoised.tif", Metadata(no_data=7, white=4095)),
    ],
)
def test_rounding_that_loses_light_names_the_flag_that_keeps_it(cli, put, name, result, metadata):
    counts = np.random.default_rng(0).poisson(0.3, (96, 96)).astype(np.uint16)
    source = put(name, counts, metadata)
    assert "--dtype float32" in cli("denoise", source, "--noise", "poisson").err
    ran = cli("denoise", source, "--noise", "poisson", "--dtype", "float32")
    assert (ran.code, ran.err) == (0, "")
    assert read_image(result).dtype == np.float32
    assert read_image(result).mean() == pytest.approx(counts.mean(), rel=0.05)


def test_a_format_that_cannot_hold_the_type_is_refused(cli, put, noisy):
    ran = cli("denoise", put("a.png", noisy), "-o", "b.png", "--dtype", "float32")
    assert ran.code == 1
    assert ".tif" in ran.err


def test_jpeg_quality_sets_the_size_or_says_that_it_cannot(cli, put, noisy):
    source = put("a.png", noisy)
    cli("denoise", source, "-o", "usual.jpg")
    cli("denoise", source, "-o", "small.jpg", "--jpeg-quality", 50)
    assert Path("small.jpg").stat().st_size < 0.6 * Path("usual.jpg").stat().st_size
    assert "has no effect" in cli("denoise", source, "--jpeg-quality", 50).err


def test_a_run_that_removes_nothing_says_so_and_copies_a_lossy_input(cli, put):
    ran = cli("denoise", put("a.jpg", RAMP), "--std", "std.tif", "--compare", "both.png")
    assert "nothing was removed, so the file was copied" in ran.out
    assert "--sigma" in ran.out
    assert Path("a_denoised.jpg").read_bytes() == Path("a.jpg").read_bytes()
    assert Path("std.tif").exists()
    assert "nothing was removed;" in cli("denoise", "a.jpg", "-o", "b.png").out
    assert Path("b.png").read_bytes().startswith(b"\x89PNG")


def test_a_stack_is_judged_by_all_of_its_planes(cli, noisy):
    for last, is_idle in (RAMP[:, :96], True), (noisy, False):
        sv.io.write_stack("a.tif", sv.io.Stack(np.stack([RAMP[:, :96], last]), "IYX"))
        assert ("nothing was removed" in cli("denoise", "a.tif").out) == is_idle


def test_one_mended_pixel_is_not_nothing(cli, put):
    hole = np.zeros_like(RAMP)
    hole[30, 20] = 255
    ran = cli("denoise", put("a.png", RAMP | hole), "--mask", put("m.png", hole), "--sigma", 0)
    assert "nothing" not in ran.out


@pytest.mark.parametrize("name", ["a.ome.tif", "a.nii.gz", "a.mrc"])
def test_a_dim_volume_is_warned_of_and_keeps_its_format_as_floats(cli, name):
    counts = np.random.default_rng(0).poisson(0.3, (3, 48, 48)).astype(np.int16)
    sv.io.write_stack(name, sv.io.Stack(counts, "ZYX"))
    assert "--dtype float32" in cli("denoise", name).err
    ran = cli("denoise", name, "--dtype", "float32")
    assert (ran.code, ran.err) == (0, "")
    (result,) = sv.io.read_stack(name.replace("a.", "a_denoised.", 1))
    assert result.pixels.dtype == np.float32
    assert np.mean(list(result.planes())) == pytest.approx(counts.mean(), rel=0.05)


def test_error_bars_of_particles_are_a_stack_of_particles(cli, noisy):
    sv.io.write_stack("a.mrcs", sv.io.Stack(np.float32([noisy, noisy[::-1]]), "IYX"))
    assert cli("denoise", "a.mrcs", "--std", "error.mrcs").code == 0
    (std,) = sv.io.read_stack("error.mrcs")
    assert (std.axes, std.pixels.shape) == ("IYX", (2, *noisy.shape))
