import struct

import cv2
import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

from sbp_vision.io import Metadata, read_image, read_stack, write_image
from tests.io.samples import NO_LOSSES, copied, png_bytes, png_chunk, random_image

pytestmark = NO_LOSSES
XMP = '<x:xmpmeta><rdf:Description tiff:Orientation="6" dc:title="é"/></x:xmpmeta>'.encode()


@pytest.mark.parametrize("second", [".jpg", ".png", ".tif", ".webp"])
@pytest.mark.parametrize("first", [".jpg", ".png", ".webp"])
def test_xmp_survives_and_its_orientation_is_applied_once(tmp_path, first, second):
    write_image(tmp_path / f"in{first}", random_image("u1", 3), Metadata(xmp=XMP))
    pixels, metadata = read_image(
        copied(tmp_path / f"in{first}", f"out{second}"), return_metadata=True
    )
    assert (pixels.shape, metadata.xmp) == ((7, 5, 3), XMP.replace(b'"6"', b'"1"'))


def test_png_text_and_other_chunks_survive(tmp_path):
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Author", "someone")
    notes.add_text("Notes", "ünï ✓", zip=True)
    notes.add(b"pHYs", struct.pack(">IIB", 2, 1, 0))
    notes.add(b"prVt", b"private")
    Image.fromarray(random_image()).save(tmp_path / "in.png", pnginfo=notes)
    with (
        Image.open(tmp_path / "in.png") as before,
        Image.open(copied(tmp_path / "in.png", "out.png")) as after,
    ):
        assert (after.info, after.private_chunks) == (before.info, [(b"prVt", b"private")])
    with pytest.warns(UserWarning, match=r"the PNG text or the other PNG chunks.*\.png keeps"):
        copied(tmp_path / "in.png", "out.jpg")


def test_a_palettes_background_becomes_a_colour(file_of):
    extra = png_chunk(b"PLTE", bytes([9, 8, 7, 1, 2, 3])) + png_chunk(b"bKGD", b"\1")
    output = copied(file_of(png_bytes(1, [[0]], 8, 3, extra)), "out.png")
    assert png_chunk(b"bKGD", struct.pack(">3H", 1, 2, 3)) in output.read_bytes()


def test_a_jpegs_comment_and_captions_survive(tmp_path):
    captions = b"Photoshop 3.0\0" + b"8BIM\4\4\0\0\0\0\0\6\x1c\2\x78\0\1x"
    extra = b"\xff\xed" + struct.pack(">H", len(captions) + 2) + captions
    Image.fromarray(random_image()).save(tmp_path / "in.jpg", comment="hello", extra=extra)
    with Image.open(copied(tmp_path / "in.jpg", "out.jpg")) as result:
        assert (result.info["comment"], result.app["APP13"]) == (b"hello", captions)


def test_a_comment_stays_a_comment_in_a_netpbm_header(tmp_path):
    Image.fromarray(random_image()).save(tmp_path / "in.jpg", comment="a\n9 9\r255")
    assert cv2.imread(str(copied(tmp_path / "in.jpg", "out.pgm"))).shape == (5, 7, 3)


def test_a_microscopes_resolution_is_kept_or_named(tmp_path):
    fine = Metadata(dpi=(254000, 254000))
    for name in "a.png", "a.tif", "a.bmp":
        write_image(tmp_path / name, random_image(), fine)
        assert read_stack(tmp_path / name)[0].metadata.dpi == pytest.approx(fine.dpi, rel=1e-4)
    for name in "a.jpg", "a.webp":
        with pytest.warns(UserWarning, match="the resolution"):
            write_image(tmp_path / name, random_image(), fine)


def test_a_world_file_is_named(tmp_path):
    write_image(tmp_path / "map.png", random_image())
    (tmp_path / "map.pgw").write_text("30\n0\n0\n-30\n5e5\n4e6\n")
    with pytest.warns(UserWarning, match=r"what map\.pgw says"):
        copied(tmp_path / "map.png", "out.png")


@pytest.mark.parametrize("container", ["jp2", "j2k"])
@pytest.mark.parametrize(("bits", "dtype"), [(4, "u1"), (12, "u2")])
def test_jpeg_2000_of_any_depth_reaches_white(file_of, bits, dtype, container):
    stored = np.tile(np.array([0, 2**bits - 1], dtype), (64, 32))
    content = imagecodecs.jpeg2k_encode(stored, bitspersample=bits, codecformat=container)
    assert read_image(file_of(content))[0, :2].tolist() == [0, np.iinfo(dtype).max]


@pytest.mark.parametrize(("mode", "shown"), [("CMYK", "RGB"), ("RGBA", "RGBA"), ("LA", "LA")])
def test_jpeg_2000_has_the_colours_that_pillow_shows(tmp_path, mode, shown):
    picture = Image.fromarray(random_image("u1", 4, (32, 32))).convert(mode)
    picture.save(tmp_path / "in.jp2")
    assert_array_equal(read_image(tmp_path / "in.jp2"), picture.convert(shown))
    assert read_stack(tmp_path / "in.jp2")[0].bands == shown


@pytest.mark.skipif(".avif" not in Image.registered_extensions(), reason="this Pillow lacks AVIF")
def test_avif_keeps_ten_bits(file_of):
    stored = np.tile(np.arange(0, 1024, 3, dtype="u2")[:, None], (16, 1, 3))
    content = imagecodecs.avif_encode(stored, level=100, bitspersample=10)
    assert abs(read_image(file_of(content)) / 65535 - stored / 1023).max() < 0.002


@pytest.mark.parametrize("head", [b"\0\0\0\x18ftypcrx ", b"FUJIFILMCCD-RAW ", b"IIRO", b"IIU\0"])
def test_camera_raw_is_called_by_its_name(file_of, head):
    with pytest.raises(ValueError, match="raw file"):
        read_image(file_of(head + bytes(64)))


def test_an_hdr_avif_keeps_its_curve_in_png(tmp_path):
    pytest.importorskip("PIL._avif")
    coding = {"bitspersample": 10, "primaries": 9, "transfer": 16}
    (tmp_path / "a.avif").write_bytes(imagecodecs.avif_encode(random_image("u2", 3) >> 6, **coding))
    assert b"cICP\x09\x10\0\1" in copied(tmp_path / "a.avif", "b.png").read_bytes()


def test_a_bmps_own_profile_is_read(tmp_path):
    header = struct.pack("<IiiHH40x4s52xII4x", 124, 1, 1, 1, 24, b"DEBM", 128, 7)
    start = b"BM" + struct.pack("<I4xI", 149, 138)
    (tmp_path / "a.bmp").write_bytes(start + header + b"\1\2\3\0profile")
    pixels, metadata = read_image(tmp_path / "a.bmp", return_metadata=True)
    assert (pixels.tolist(), metadata.icc_profile) == ([[[3, 2, 1]]], b"profile")


def test_what_a_gif_or_a_jpeg_says_beyond_pillows_reading_is_named(tmp_path):
    write_image(tmp_path / "a.gif", random_image())
    gif = (tmp_path / "a.gif").read_bytes()
    (tmp_path / "a.gif").write_bytes(gif[:-1] + b"!\xff\x0bXMP DataXMP\1x\0;")
    write_image(tmp_path / "a.jpg", random_image())
    jpeg = (tmp_path / "a.jpg").read_bytes()
    (tmp_path / "a.jpg").write_bytes(jpeg[:13] + b"\0\0\2\0\1" + jpeg[18:])
    for name, lost in ("a.gif", "XMP"), ("a.jpg", "ratio of a pixel's sides"):
        with pytest.warns(UserWarning, match=lost):
            copied(tmp_path / name, "b.png")


def test_a_twelve_bit_jpeg_is_not_called_damaged(tmp_path):
    write_image(tmp_path / "a.jpg", random_image())
    jpeg = (tmp_path / "a.jpg").read_bytes()
    (tmp_path / "a.jpg").write_bytes(jpeg.replace(b"\xff\xc0\0\x0b\x08", b"\xff\xc1\0\x0b\x0c"))
    with pytest.raises(ValueError, match="JPEG file of 12 bits"):
        read_image(tmp_path / "a.jpg")
