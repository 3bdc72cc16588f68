import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps

from sbp_vision.io import read_image
from tests.io.samples import random_image


@pytest.fixture
def through_tiff(tmp_path):
    def write_and_read(samples, **options):
        tifffile.imwrite(tmp_path / "in.tif", samples, **options)
        return read_image(tmp_path / "in.tif")

    return write_and_read


@pytest.mark.parametrize("dtype", ["u1", "u2", "f4"])
@pytest.mark.parametrize(
    "layout",
    [
        {"compression": "lzw"},
        {"compression": "zlib", "predictor": True},
        {"byteorder": ">"},
        {"tile": (16, 16)},
        {"bigtiff": True},
    ],
)
def test_the_layout_makes_no_difference(through_tiff, dtype, layout):
    image = random_image(dtype, 3)
    assert_array_equal(through_tiff(image, photometric="rgb", **layout), image, strict=True)
    planes = np.moveaxis(image, 2, 0)
    planar = through_tiff(planes, photometric="rgb", planarconfig="separate", **layout)
    assert_array_equal(planar, image, strict=True)


def test_white_is_zero_is_inverted(through_tiff):
    assert through_tiff(np.uint16([[0, 65000]]), photometric="miniswhite").tolist() == [
        [65535, 535]
    ]
    assert through_tiff(np.array([[True, False]]), photometric="miniswhite").tolist() == [[0, 255]]


def test_a_palette_is_looked_up(through_tiff):
    table = np.zeros((3, 256), np.uint16)
    table[:, 5] = np.multiply([10, 20, 30], 257)
    assert through_tiff(np.uint8([[5, 0]]), colormap=table).tolist() == [[[10, 20, 30], [0, 0, 0]]]


def test_cmyk_becomes_rgb_at_full_depth(through_tiff):
    inks = np.uint16([[[65535, 0, 0, 0], [0, 0, 0, 1000]]])
    shown = through_tiff(inks, photometric="separated", planarconfig="contig")
    assert shown.tolist() == [[[0, 65535, 65535], [64535] * 3]]


def test_premultiplied_colour_is_made_straight(through_tiff):
    stored = np.uint8([[[10, 20, 51, 51], [0, 0, 0, 0]]])
    shown = through_tiff(stored, photometric="rgb", extrasamples=["assocalpha"])
    assert shown.tolist() == [[[50, 100, 255, 51], [0, 0, 0, 0]]]


@pytest.mark.parametrize(
    ("mode", "compression"), [("YCbCr", "raw"), ("YCbCr", "jpeg"), ("RGB", "jpeg"), ("LAB", "raw")]
)
def test_other_colour_spaces_become_rgb(tmp_path, mode, compression):
    picture = Image.new("RGB", (16, 64), (200, 90, 40))
    picture.paste((0, 0, 0), (0, 32, 16, 64))
    picture.convert(mode).save(tmp_path / "in.tif", compression=compression)
    assert_allclose(read_image(tmp_path / "in.tif")[[8, 56], 8], [[200, 90, 40], [0] * 3], atol=3)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_is_applied_once(through_tiff, orientation):
    image = random_image()
    picture = Image.fromarray(image)
    picture.getexif()[274] = orientation
    shown = through_tiff(image, extratags=[(274, "H", 1, orientation, True)])
    assert_array_equal(shown, ImageOps.exif_transpose(picture))


def test_a_fourth_channel_of_no_stated_meaning_is_warned_of_or_is_padding(through_tiff):
    options = {"photometric": "rgb", "extrasamples": ["unspecified"]}
    with pytest.warns(UserWarning, match="is not alpha"):
        assert through_tiff(np.uint8([[[1, 2, 3, 4]]]), **options).tolist() == [[[1, 2, 3, 4]]]
    assert through_tiff(np.uint8([[[1, 2, 3, 0]]]), **options).tolist() == [[[1, 2, 3]]]


def test_a_fax_is_read(tmp_path):
    white = random_image() > 128
    Image.fromarray(white).save(tmp_path / "fax.tif", compression="group4")
    assert_array_equal(read_image(tmp_path / "fax.tif"), 255 * white)


def test_damaged_lzw_codes_are_refused(tmp_path):
    path = tmp_path / "in.tif"
    tifffile.imwrite(path, random_image(size=(40, 40)), compression="lzw")
    with tifffile.TiffFile(path) as tiff:
        start = tiff.pages[0].dataoffsets[0]
    content = bytearray(path.read_bytes())
    content[start + 1] = 0x5C  # a code that is not yet in the table
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        read_image(path)


def test_a_thumbnail_is_not_a_page(tmp_path):
    image = random_image()
    with tifffile.TiffWriter(tmp_path / "in.tif") as tiff:
        tiff.write(image[::2, ::2], subfiletype=1)
        tiff.write(image)
    assert_array_equal(read_image(tmp_path / "in.tif"), image)


def test_a_stack_is_no_image(through_tiff):
    with pytest.raises(ValueError, match="6 pages"):
        through_tiff(np.zeros((6, 8, 8), np.uint8), imagej=True, truncate=True)


def test_a_raw_files_preview_is_not_taken_for_the_photograph(through_tiff):
    with pytest.raises(ValueError, match="raw"):
        through_tiff(random_image(), extratags=[(50706, "B", 4, (1, 4, 0, 0), True)])
