import gzip
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sbp_vision.io import (
    Metadata,
    Stack,
    identify,
    read_image,
    read_stack,
    write_image,
    write_stack,
)
from tests.io.samples import NO_LOSSES, copied, cut_short, random_image, read_all

pytestmark = NO_LOSSES
fits = pytest.importorskip("astropy.io.fits")


def table():
    return fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=np.arange(3))], name="CAT")


def saved(folder, *units, **options):
    fits.HDUList(list(units)).writeto(folder / "in.fits", **options)
    return folder / "in.fits"


@pytest.mark.parametrize("shape", [(5, 7), (6, 5, 7), (1, 1, 5, 7), (2, 1, 6, 5, 7)])
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"])
def test_every_type_and_shape_is_copied_to_the_byte(tmp_path, dtype, shape):
    values = random_image(dtype, size=shape)
    header = fits.Header([("OBJECT", "M 31 " * 30), ("HISTORY", "flat"), ("HIERARCH ESO DET", 2)])
    source = saved(tmp_path, fits.PrimaryHDU(values, header), table())
    assert_array_equal(read_all(source)[0][1], values.squeeze(), strict=True)
    assert copied(source, "out.fits").read_bytes() == source.read_bytes()


def test_scaled_values_are_physical_and_blank_ones_are_nan(tmp_path):
    unit = fits.PrimaryHDU(np.int16([[-32768, 10, 32767]]))
    unit.header.update(BSCALE=0.01, BZERO=100, BLANK=-32768)
    source = saved(tmp_path, unit)
    assert_allclose(read_image(source), [[np.nan, 100.1, 427.67]])
    assert copied(source, "out.fits").read_bytes() == source.read_bytes()


def test_a_blank_unsigned_pixel_is_missing(tmp_path):
    unit = fits.PrimaryHDU(np.uint16([[0, 40000]]))
    unit.header["BLANK"] = -32768
    pixels, metadata = read_image(saved(tmp_path, unit), return_metadata=True)
    assert (pixels.tolist(), metadata.missing(pixels).tolist()) == ([[0, 40000]], [[True, False]])


def test_errors_and_flags_are_carried_along_and_are_no_images(tmp_path):
    names = "SCI", "ERR", "DQ", "VAR_POISSON", "SCI"
    units = [fits.ImageHDU(random_image("f4") + n, name=name) for n, name in enumerate(names)]
    source = saved(tmp_path, fits.PrimaryHDU(), table(), *units, fits.ImageHDU(np.arange(5)))
    assert len(read_stack(source)) == 2
    assert copied(source, "out.fits").read_bytes() == source.read_bytes()
    with pytest.warns(UserWarning, match="FITS header .* or the other FITS extensions"):
        copied(source, "out.tif")


def test_checksums_are_those_of_the_new_values(tmp_path):
    source = saved(
        tmp_path, fits.PrimaryHDU(random_image("i2", size=(6, 5, 7))), table(), checksum=True
    )
    (stack,) = read_stack(source)
    write_stack(tmp_path / "out.fits", stack.with_planes(plane // 3 for plane in stack.planes()))
    with fits.open(tmp_path / "out.fits") as units:
        assert [(unit.verify_checksum(), unit.verify_datasum()) for unit in units] == [(1, 1)] * 2


@pytest.mark.parametrize("dtype", ["u2", "i2", "f4"])
def test_tile_compressed_and_gzipped_files_are_read(tmp_path, dtype):
    packed = fits.CompImageHDU(
        random_image(dtype, size=(6, 20, 30)), fits.Header([("OBJECT", "x")])
    )
    source = saved(tmp_path, fits.PrimaryHDU(), packed, table())
    (tmp_path / "in.fits.gz").write_bytes(gzip.compress(source.read_bytes()))
    for path in source, tmp_path / "in.fits.gz":
        with fits.open(copied(path, "out.fits")) as units:
            assert_array_equal(units[1].data, fits.getdata(source, 1))
            assert (units[1].header["OBJECT"], units[2].name) == ("x", "CAT")


@pytest.mark.parametrize(
    ("kinds", "sizes", "axes"),
    [
        (["VELO-LSR", "STOKES"], (4, 6), "CZYX"),
        (["TIME"], (6,), "TYX"),
        ([], (3,), "CYX"),
        ([], (2, 6), "QZYX"),
    ],
)
def test_a_cubes_axes_come_from_its_header(tmp_path, kinds, sizes, axes):
    header = fits.Header([(f"CTYPE{n}", kind) for n, kind in enumerate(kinds, 3)])
    source = saved(tmp_path, fits.PrimaryHDU(np.zeros((*sizes, 5, 7), "f4"), header))
    assert read_stack(source)[0].axes == axes


def test_other_images_become_standard_fits(tmp_path):
    write_image(tmp_path / "a.fits", colour := random_image("u2", 3), Metadata(no_data=0))
    write_stack(tmp_path / "b.fits", [Stack(random_image("f2"), "YX"), Stack(colour[..., 0], "YX")])
    with fits.open(tmp_path / "a.fits") as first, fits.open(tmp_path / "b.fits") as second:
        first.verify("exception")
        second.verify("exception")
        assert (first[0].header["BLANK"], len(second)) == (-32768, 2)
        assert_array_equal(first[0].data, np.moveaxis(colour, 2, 0))


def test_a_header_is_kept_around_values_of_another_type(tmp_path):
    source = saved(tmp_path, fits.PrimaryHDU(random_image("u2"), fits.Header([("CRVAL1", 83.5)])))
    pixels, metadata = read_image(source, return_metadata=True)
    write_image(tmp_path / "out.fits", pixels / 2, metadata)
    values, header = fits.getdata(tmp_path / "out.fits", header=True)
    assert (values.tolist(), header["CRVAL1"]) == ((pixels / 2).tolist(), 83.5)


@pytest.mark.parametrize("length", [100, 2880 + 3000, 3 * 2880 + 40, 4 * 2880 + 5])
def test_a_file_cut_in_any_header_or_data_is_refused(tmp_path, length):
    source = saved(tmp_path, fits.PrimaryHDU(np.zeros((2, 2880), "u1")), table())
    with pytest.raises(ValueError, match="truncated"):
        read_stack(cut_short(source, (length + 0.5) / source.stat().st_size))


def test_limits_are_judged_from_the_header(tmp_path):
    header = fits.PrimaryHDU(np.zeros((1, 1), "u1")).header
    header.update(NAXIS1=50000, NAXIS2=50000)
    (tmp_path / "in.fits").write_bytes(header.tostring().encode())
    with pytest.raises(ValueError, match="limits are"):
        read_stack(tmp_path / "in.fits")


def test_without_astropy_the_error_says_how_to_install_it(tmp_path, monkeypatch):
    source = saved(tmp_path, fits.PrimaryHDU(random_image()))
    monkeypatch.setitem(sys.modules, "astropy.io.fits", None)
    with pytest.raises(ImportError, match=r"pip install 'sbp-vision\[fits\]'"):
        read_image(source)


@pytest.mark.parametrize("suffix", [".fits.gz", ".fits.fz"])
@pytest.mark.parametrize("dtype", ["u1", "u2", "i4", "f4"])
def test_compressed_output_loses_nothing(tmp_path, dtype, suffix):
    values = random_image(dtype, size=(2, 5, 7))
    image = fits.PrimaryHDU(values, fits.Header([("OBJECT", "M 31")]))
    output = copied(saved(tmp_path, image, table(), checksum=True), f"out{suffix}")
    assert identify(output).suffix == suffix
    with fits.open(output, checksum=True) as units:
        image, catalogue = units[-2:]
        assert isinstance(image, fits.CompImageHDU) == (suffix == ".fits.fz")
        assert (image.header["OBJECT"], catalogue.data["flux"].tolist()) == ("M 31", [0, 1, 2])
        assert_array_equal(image.data, values)
    assert_array_equal(read_all(output)[0][1], values, strict=True)


def test_scaled_values_and_blanks_survive_tile_compression(tmp_path):
    image = fits.PrimaryHDU(np.int16([[-5, 4, 7]]))
    image.header.update(BSCALE=0.5, BZERO=10.0, BLANK=7)
    output = copied(saved(tmp_path, image), "out.fits.fz")
    assert_array_equal(fits.getdata(output), [[7.5, 12, np.nan]])


def test_a_colour_image_comes_back_as_one_and_states_its_row_order(tmp_path):
    write_image(tmp_path / "a.fits", picture := random_image("u2", 3))
    assert_array_equal(read_image(tmp_path / "a.fits"), picture)
    assert fits.getval(tmp_path / "a.fits", "ROWORDER") == "TOP-DOWN"
    assert copied(tmp_path / "a.fits", "b.fits").read_bytes() == (tmp_path / "a.fits").read_bytes()


@pytest.mark.parametrize("is_packed", [False, True])
def test_tile_compressed_output_has_true_checksums(tmp_path, is_packed):
    values = random_image("u2", size=(20, 30))
    units = (
        [fits.PrimaryHDU(), fits.CompImageHDU(values)] if is_packed else [fits.PrimaryHDU(values)]
    )
    output = copied(saved(tmp_path, *units, checksum=True), "out.fits.fz")
    with fits.open(output, disable_image_compression=True) as units:
        assert [(unit.verify_checksum(), unit.verify_datasum()) for unit in units] == [(1, 1)] * 2
