"""The denoise command on stacks, bands, maps and folders."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import sbp_vision as sv
from sbp_vision.cli._denoise import job
from sbp_vision.io import Metadata, Stack, read_image, read_stack, write_stack
from tests.io.samples import read_all


def flat(*shape, dtype="u2"):
    return np.random.default_rng(0).normal(1000, 50, shape).astype(dtype)


def test_a_hyperstack_is_denoised_along_its_own_axes_with_error_bars(cli):
    noisy = flat(3, 2, 24, 32)
    tifffile.imwrite("a.tif", noisy, imagej=True, metadata={"axes": "TCYX", "finterval": 2})
    ran = cli("denoise", "a.tif", "--std", "std.tif", "--compare", "both.png")
    assert (ran.code, ran.err) == (0, "")
    assert "a_denoised.tif  3 × 2 × 24 × 32 TCYX, sigma" in ran.out
    for name, expected in zip(
        ("a_denoised.tif", "std.tif"), sv.denoise(noisy, axes="TCYX", return_std=True), strict=True
    ):
        (stack,) = read_stack(name)
        assert (stack.axes, stack.metadata.spacing) == ("TCYX", {"T": (2, "s")})
        assert_array_equal(stack.pixels, expected)


def test_axes_override_the_files_own_and_the_file_keeps_them(cli):
    tifffile.imwrite("a.tif", noisy := flat(5, 24, 32), metadata=None)
    assert "--axes TYX" in cli("denoise", "a.tif", "--sigma", 50).out
    cli("denoise", "a.tif", "-o", "b.tif", "--axes", "tyx", "--sigma", 50)
    ((axes, values),) = read_all("b.tif")
    assert axes == "IYX"
    assert_array_equal(values, sv.denoise(noisy, 50, axes="TYX"))
    assert "do not fit the shape (5, 24, 32)" in cli("denoise", "a.tif", "--axes", "TZYX").err
    assert cli("denoise", "a.tif", "--axes", "T1X").code == 2


@pytest.mark.parametrize(("option", "value"), [("quality", "best"), ("noise", "stripes")])
def test_quality_and_stripes_reach_the_denoiser(cli, put, noisy, option, value):
    cli("denoise", put("a.png", noisy), "-o", "b.png", f"--{option}", value)
    assert_array_equal(read_image("b.png"), sv.denoise(noisy, **{option: value}))


@pytest.mark.parametrize("leading", [(), (2,)])
@pytest.mark.parametrize("bands", ["RGBLA", "LL", "LLLA"])
def test_every_band_but_alpha_is_denoised(cli, bands, leading):
    noisy = flat(*leading, 32, 32, len(bands))
    write_stack("a.tif", Stack(noisy, "T" * len(leading) + "YXS", Metadata(bands=bands)))
    assert (
        cli("denoise", "a.tif", "-o", "b.tif", "--std", "std.npy", "--compare", "c.png").err == ""
    )
    clean, measured = tifffile.imread("b.tif"), len(bands.strip("A"))
    assert clean.reshape(-1, len(bands)).std(0)[:measured].max() < 25
    assert_array_equal(clean[..., measured:], noisy[..., measured:])
    assert np.load("std.npy").shape == (*leading, 32, 32, measured)


@pytest.mark.parametrize("shape", [(32, 32), (3, 32, 32)])
@pytest.mark.parametrize(("dtype", "no_data"), [("f4", np.nan), ("i2", -9999)])
def test_no_data_stays_and_pulls_no_neighbour(cli, dtype, no_data, shape):
    noisy = flat(*shape, dtype=dtype)
    noisy[..., :8] = no_data
    write_stack("a.tif", Stack(noisy, "TYX"[-len(shape) :], Metadata(no_data=no_data)))
    cli("denoise", "a.tif", "-o", "b.tif", "--std", "std.tif")
    assert_array_equal(tifffile.imread("b.tif")[..., :8], noisy[..., :8])
    assert abs(tifffile.imread("b.tif")[..., 8:] - 1000).max() < 60
    assert_array_equal(np.isnan(tifffile.imread("std.tif")), np.indices(shape)[-1] < 8)


def test_a_measured_pixel_never_becomes_no_data_and_a_mask_fills_gaps(cli, put):
    noisy = flat(32, 32)
    gaps = np.zeros((32, 32), bool)
    gaps[:2, :2] = True
    noisy[noisy == 1000] = 1001
    noisy[:4, :4] = 1000
    cli("denoise", put("a.tif", noisy, Metadata(no_data=1000)), "-o", "b.tif")
    assert_array_equal(read_image("b.tif") == 1000, noisy == 1000)
    noisy[:4, :4] = 0
    cli(
        "denoise",
        put("a.tif", noisy, Metadata(no_data=0)),
        "-o",
        "b.tif",
        "--mask",
        put("m.png", gaps),
    )
    assert_array_equal(read_image("b.tif") == 0, (noisy == 0) & ~gaps)


def test_a_tile_without_any_data_is_copied(cli, put):
    assert cli("denoise", put("a.tif", np.zeros((8, 8, 3), "u2"), Metadata(no_data=0))).code == 0
    assert not read_image("a_denoised.tif").any()


def test_a_renders_light_is_denoised_and_its_depth_is_copied(cli):
    exr = pytest.importorskip("OpenEXR")
    names = "R", "G", "B", "A", "Z", "ao"
    noisy = dict(zip(names, flat(6, 32, 32, dtype="f2"), strict=True))
    exr.File({"type": exr.scanlineimage}, dict(noisy)).write("a.exr")
    assert "denoised: RGB, ao\n  copied: Z (geometry)" in cli("denoise", "a.exr").out
    clean = exr.File("a_denoised.exr", separate_channels=True).channels()
    assert [name for name in names if clean[name].pixels.astype(float).std() > 25] == ["A", "Z"]


def test_a_folder_run_names_whatever_it_leaves_out(cli, put, noisy):
    put("shots/a.ome.tif", noisy)
    put("shots/b.png", noisy).rename("shots/scan")
    put("shots/c.tif", noisy).rename("shots/c.ovr")
    put("shots/deeper/d.png", noisy)
    put("shots/.hidden.png", noisy)
    for name, content in {
        "f.czi": b"ZISRAWFILE",
        "g.txt": b".",
    }.items():
        Path("shots", name).write_bytes(content)
    ran = cli("denoise", "shots", "-o", "out", "--sigma", 20)
    assert (ran.code, sorted(os.listdir("out"))) == (0, ["a.ome.tif", "scan.png"])
    named = [line.split(" is left out")[0].split("/")[-1] for line in ran.err.splitlines()]
    assert named == [".hidden.png", "c.ovr", "deeper", "f.czi"]
    assert "napari" in ran.err


def test_a_store_is_an_input_and_is_never_written_over_or_into(cli):
    pytest.importorskip("zarr")
    write_stack("a.zarr", [Stack(flat(16, 16), "YX")] * 2)
    for _ in range(2):
        assert "a_denoised.zarr  2 series" in cli("denoise", "a.zarr/").out
    for source, output in (
        ("a.zarr/0", "a.zarr"),
        ("a.zarr", "a.zarr/new.zarr"),
        ("a.zarr", "a.zarr"),
    ):
        assert "choose another output" in cli("denoise", source, "-o", output).err


def test_depth_within_a_plane_is_denoised_as_if_it_came_first(cli):
    np.save("a.npy", noisy := flat(24, 32, 5))
    assert cli("denoise", "a.npy", "--axes", "YXZ", "--sigma", 50, "--std", "s.npy").code == 0
    expected = sv.denoise(np.moveaxis(noisy, -1, 0), 50, axes="ZYX", return_std=True)
    for name, each in zip(("a_denoised.npy", "s.npy"), expected, strict=True):
        assert_array_equal(np.load(name), np.moveaxis(each, 0, -1))


def test_each_series_gets_its_own_error_bars(cli):
    pictures = [flat(24, 32), flat(20, 28) // 4]
    write_stack("a.tif", [Stack(picture, "YX") for picture in pictures])
    assert cli("denoise", "a.tif", "--std", "s.tif", "--compare", "c.png").code == 0
    for picture, (_, std) in zip(pictures, read_all("s.tif"), strict=True):
        assert_array_equal(std, sv.denoise(picture, return_std=True)[1])


@pytest.mark.parametrize("axes", ["TYX", "YXS"])
def test_a_plane_or_a_band_without_any_data_stays_so(cli, axes):
    noisy = flat(3, 32, 32)
    noisy[1] = 0
    order = (0, 1, 2) if axes == "TYX" else (1, 2, 0)
    write_stack("a.tif", Stack(noisy.transpose(order), axes, Metadata(no_data=0)))
    assert cli("denoise", "a.tif", "-o", "b.tif").err == ""
    clean = tifffile.imread("b.tif").transpose(np.argsort(order))
    assert not clean[1].any()
    assert clean[::2].std() < 25


def test_a_stores_large_plane_is_read_in_tiles(cli, monkeypatch):
    pytest.importorskip("zarr"), pytest.importorskip("dask.array")
    monkeypatch.setattr(job, "_LARGE_PLANE", 100)
    monkeypatch.delattr("sbp_vision.denoising._series.stack.streamed")
    write_stack("a.zarr", Stack(noisy := flat(32, 40), "YX"))
    assert cli("denoise", "a.zarr", "--sigma", 50).code == 0
    assert_array_equal(read_all("a_denoised.zarr")[0][1], sv.denoise(noisy, 50))


def test_the_library_gives_what_the_command_gives(cli):
    noisy = flat(2, 24, 32, 5)
    noisy[:, :4] = 0
    write_stack("a.tif", Stack(noisy, "TYXS", Metadata(bands="RGBLA", no_data=0)))
    cli("denoise", "a.tif", "-o", "b.tif", "--std", "s.tif")
    clean, std = sv.denoise(read_stack("a.tif"), return_std=True)
    write_stack("t.tif", std)  # in the other order
    write_stack("c.tif", clean)
    for ours, its in ("c.tif", "b.tif"), ("t.tif", "s.tif"):
        assert Path(ours).read_bytes() == Path(its).read_bytes()
    assert clean[0].pixels.sigma == pytest.approx(50, rel=0.2)


def test_a_fits_files_data_are_copied_and_named_unless_chosen(cli):
    fits = pytest.importorskip("astropy.io.fits")
    values = flat(32, 32, dtype="f4")
    units = [fits.ImageHDU(values, name="SCI"), fits.ImageHDU(values, name="WGT")]
    fits.HDUList([fits.PrimaryHDU(), *units, fits.CompImageHDU(values, name="ODD")]).writeto(
        "a.fits"
    )
    ran = cli("denoise", "a.fits", "-o", "b.fits", "--sigma", 50)
    assert (ran.err, ran.out.splitlines()[1:3]) == (
        "",
        ["  denoised: SCI", "  copied: WGT (named as data)"],
    )
    with fits.open("a.fits") as before, fits.open("b.fits") as after:
        starts = [file[2].fileinfo()["hdrLoc"] for file in (before, after)]
        assert after[1].data.std() < 25
        assert "Denoised by sbp-vision" in str(after[1].header["HISTORY"])
    assert Path("a.fits").read_bytes()[starts[0] :] == Path("b.fits").read_bytes()[starts[1] :]
    cli("denoise", "a.fits", "-o", "c.fits", "--sigma", 50, "--arrays", "wgt,ODD")
    is_denoised = [fits.getdata("c.fits", name).std() < 25 for name in ("SCI", "WGT", "ODD")]
    assert is_denoised == [False, True, True]


def test_a_file_without_an_image_is_copied_with_a_warning(cli):
    pytest.importorskip("astropy")
    write_stack("a.fits", Stack((flat(32, 32) > 1000).astype("u1"), "YX"))
    assert "nothing is denoised" in cli("denoise", "a.fits", "--std", "s.tif").err
    assert Path("a_denoised.fits").read_bytes() == Path("a.fits").read_bytes()


def test_a_lazy_run_computes_its_result_and_error_bars_once(cli, monkeypatch):
    pytest.importorskip("zarr"), pytest.importorskip("dask.array")
    from sbp_vision.denoising._tiling import lazy

    calls, denoise_block = [], lazy._denoise_block

    def counted(*arguments, block_id=()):
        calls.append(block_id)
        return denoise_block(*arguments, block_id=block_id)

    monkeypatch.setattr(lazy, "_denoise_block", counted)
    monkeypatch.setattr(job, "_LARGE_PLANE", 100)
    write_stack("a.zarr", Stack(noisy := flat(32, 40), "YX"))
    ran = cli("denoise", "a.zarr", "--sigma", 50, "--std", "s.zarr", "--compare", "c.png")
    assert (ran.err, len(calls)) == ("", 1)
    assert_array_equal(read_all("s.zarr")[0][1], sv.denoise(noisy, 50, return_std=True)[1])


@pytest.mark.parametrize(
    "flags",
    [
        "--seed 3",
        "--arrays SCI",
        "--mask black.png",
        "--sigma 0 --solver sbp",
        "--sigma 20 --model potts --quality best",
    ],
)
def test_a_flag_without_effect_warns(cli, put, noisy, flags):
    put("black.png", np.zeros((16, 16), "u1"))
    ran = cli("denoise", put("a.png", noisy[:16, :16]), *flags.split())
    assert (ran.code, ran.err.count("has no effect")) == (0, 1)


def test_error_bars_replace_their_former_zarr_store(cli, put, noisy):
    pytest.importorskip("zarr")
    for _ in range(2):
        assert cli("denoise", put("a.png", noisy), "--sigma", 0, "--std", "s.zarr").code == 0
