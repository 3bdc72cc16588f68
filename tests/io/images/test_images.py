import io
import struct
import tracemalloc
import warnings

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image, ImageCms, ImageOps

from sbp_vision.io import read_image, write_image
from tests.io.samples import camera_exif, png_bytes, png_chunk, random_image, read_all

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def saved(pixels, format, **options):
    stream = io.BytesIO()
    Image.fromarray(pixels).save(stream, format, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("suffix", "dtype", "channels"),
    [
        *((".png", dtype, n) for dtype in ("u1", "u2") for n in (0, 2, 3, 4)),
        *((".tif", dtype, n) for dtype in ("u1", "u2", "i2", "f4", "f8") for n in (0, 2, 3, 4)),
        *((suffix, "u2", n) for suffix, n in ((".pgm", 0), (".ppm", 3), (".pnm", 0), (".pnm", 3))),
        (".pfm", "f4", 0),
        (".pfm", "f4", 3),
        (".npy", "i4", 3),
        (".webp", "u1", 4),
        (".bmp", "u1", 3),
    ],
)
def test_what_is_written_comes_back_exactly(tmp_path, suffix, dtype, channels):
    image, path = random_image(dtype, channels), tmp_path / f"größe 1{suffix.upper()}"
    write_image(path, image)
    back = read_image(path)
    assert_array_equal(back, image, strict=True)
    assert back.flags.writeable


@pytest.mark.parametrize("suffix", [".png", ".tif", ".ppm"])
def test_sixteen_bit_colour_agrees_with_opencv_both_ways(tmp_path, suffix):
    image, path = random_image("u2", 3), tmp_path / f"deep{suffix}"
    cv2.imwrite(str(path), image[..., ::-1])
    assert_array_equal(read_image(path), image, strict=True)
    write_image(path, np.asfortranarray(image.astype(">u2")))
    assert_array_equal(cv2.imread(str(path), cv2.IMREAD_UNCHANGED)[..., ::-1], image)


def test_jpeg_2000_keeps_sixteen_bits(file_of):
    image = random_image("u2", 3, (64, 64))
    options = [cv2.IMWRITE_JPEG2000_COMPRESSION_X1000, 1000]
    content = cv2.imencode(".jp2", image[..., ::-1], options)[1].tobytes()
    assert_array_equal(read_image(file_of(content)), image, strict=True)


def test_content_decides_the_format_not_the_name(file_of):
    image = random_image("u1", 3)
    assert_array_equal(read_image(file_of(saved(image, "PNG"), "photo.JPG")), image)


def test_a_palette_keeps_its_transparency(file_of):
    extra = png_chunk(b"PLTE", bytes([9, 8, 7, 1, 2, 3])) + png_chunk(b"tRNS", bytes([100]))
    image = read_image(file_of(png_bytes(2, [[0b01000000]], 1, 3, extra)))
    assert image.tolist() == [[[9, 8, 7, 100], [1, 2, 3, 255]]]


def test_two_bit_grey_is_stretched_and_its_transparent_level_becomes_alpha(file_of):
    image = read_image(file_of(png_bytes(4, [[0b00011011]], 2, 0, png_chunk(b"tRNS", b"\0\2"))))
    assert image.tolist() == [[[0, 255], [85, 255], [170, 0], [255, 255]]]


def test_cmyk_jpeg_becomes_rgb_and_loses_its_ink_profile(tmp_path):
    Image.new("CMYK", (8, 8), (255, 0, 0, 0)).save(tmp_path / "cyan.jpg", icc_profile=b"ink")
    with pytest.warns(UserWarning, match="CMYK"):
        image, metadata = read_image(tmp_path / "cyan.jpg", return_metadata=True)
    np.testing.assert_allclose(image[0, 0], [0, 255, 255], atol=2)
    assert metadata.icc_profile is None


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP"])
def test_orientation_is_applied_once(file_of, tmp_path, format, orientation):
    path = file_of(saved(random_image("u1", 3), format, exif=camera_exif(orientation)))
    with Image.open(path) as original:
        shown = np.array(ImageOps.exif_transpose(original))
    image, metadata = read_image(path, return_metadata=True)
    assert_array_equal(image, shown)
    write_image(tmp_path / "out.png", image, metadata)
    with Image.open(tmp_path / "out.png") as written:
        assert_array_equal(ImageOps.exif_transpose(written), shown)
        assert written.getexif().get_ifd(0x8769)[0xA002] == shown.shape[1]


@pytest.mark.filterwarnings("ignore:WebP .* no place for the resolution, so")
@pytest.mark.parametrize("second", [".jpg", ".png", ".tif", ".webp"])
@pytest.mark.parametrize("first", [".jpg", ".png", ".tif"])
def test_exif_profile_and_resolution_survive_any_two_formats(file_of, tmp_path, first, second):
    options = {"exif": camera_exif(6), "icc_profile": PROFILE, "dpi": (300, 300)}
    path = file_of(saved(random_image("u1", 3), "JPEG", **options))
    for name in f"first{first}", f"second{second}":
        write_image(tmp_path / name, *read_image(path, return_metadata=True))
        path = tmp_path / name
    with Image.open(path) as written:
        exif = written.getexif()
        assert written.info["icc_profile"] == PROFILE
        assert (exif[0x010F], exif.get(0x0112, 1)) == ("Maker", 1)
        assert (exif.get_ifd(0x8769)[0x8827], exif.get_ifd(0x8825)[1]) == (3200, "N")
        assert second == ".webp" or round(written.info["dpi"][0]) == 300


def test_png_gamma_survives(file_of, tmp_path):
    path = file_of(png_bytes(1, [[7]], 8, 0, png_chunk(b"gAMA", struct.pack(">I", 100000))))
    write_image(tmp_path / "out.png", *read_image(path, return_metadata=True))
    with Image.open(tmp_path / "out.png") as written:
        assert written.info["gamma"] == 1


def test_a_format_without_metadata_says_that_it_drops_it(file_of, tmp_path):
    path = file_of(saved(random_image("u1", 3), "PNG", icc_profile=PROFILE))
    with pytest.warns(UserWarning, match="no place for a colour profile"):
        write_image(tmp_path / "out.ppm", *read_image(path, return_metadata=True))


def test_damaged_exif_costs_only_the_exif(file_of):
    path = file_of(png_bytes(1, [[7]], 8, 0, png_chunk(b"eXIf", b"nonsense")))
    with pytest.warns(UserWarning, match="EXIF block is damaged"):
        assert read_image(path).tolist() == [[7]]


def test_jpeg_output_is_of_high_quality(tmp_path):
    image = random_image("u1", 3, (32, 32))
    write_image(tmp_path / "out.jpg", image)
    assert abs(read_image(tmp_path / "out.jpg") - image.astype(float)).mean() < 4


@pytest.mark.parametrize("format", ["PNG", "GIF", "TIFF", "WEBP", "MPO"])
def test_several_frames_are_refused(file_of, format):
    more = [Image.fromarray(255 - random_image("u1", 3))]
    path = file_of(saved(random_image("u1", 3), format, save_all=True, append_images=more))
    with pytest.raises(ValueError, match=r"has 2 (frames|pages)"):
        read_image(path)


def test_a_cameras_preview_is_not_a_second_frame(file_of):
    image = random_image("u1", 3, (16, 24))
    content = saved(image, "MPO", save_all=True, append_images=[Image.new("RGB", (6, 4))])
    assert_array_equal(read_image(file_of(content)), Image.open(io.BytesIO(content)))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"hello", "not an image"),
        (b"\0\0\0\x18ftypheic", "HEIC"),
        (b"version https://git-lfs.github.com/spec/v1", "LFS"),
        (png_bytes(1, [[7]], 8, 0).replace(b"IDATx", b"IDATy"), "checksum"),
        (png_bytes(1, [[7]], 8, 0, height=2), "damaged"),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(file_of, content, cause):
    with pytest.raises(ValueError, match=rf"bad\\x1b\.png: .*{cause}"):
        read_image(file_of(content, "bad\x1b.png"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gone\.png: no such file"):
        read_image(tmp_path / "gone.png")


@pytest.mark.parametrize(
    "suffix", [".png", ".jpg", ".tif", ".ppm", ".pfm", ".npy", ".bmp", ".webp"]
)
def test_a_truncated_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"cut{suffix}"
    write_image(path, random_image("u1", 3, (40, 40)))
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(ValueError, match="truncated"):
        read_image(path)


def boastful_files(side):
    jpeg, size = saved(random_image(), "JPEG"), struct.pack(">HH", 5, 7)
    npy = io.BytesIO()
    header = {"descr": "<f4", "fortran_order": False, "shape": (side, side)}
    np.lib.format.write_array_header_1_0(npy, header)
    tiff = saved(random_image(), "TIFF")
    for code, stated in (256, 7), (257, 5), (278, 5):
        tiff = tiff.replace(*(struct.pack("<HHII", code, 4, 1, value) for value in (stated, side)))
    return [
        png_bytes(side, [[0]], 8, 0, height=side),
        jpeg.replace(b"\x08" + size, b"\x08" + struct.pack(">HH", side, side)),
        npy.getvalue(),
        tiff,
        *(f"{kind}\n{side} {side}\n1\n0".encode() for kind in ("P2", "P5", "Pf")),
    ]


@pytest.mark.parametrize(("side", "cause"), [(30000, "truncated"), (60000, "limits are")])
def test_a_header_that_claims_too_much_is_refused_without_allocating(file_of, side, cause):
    paths = [file_of(content, f"huge{n}") for n, content in enumerate(boastful_files(side))]
    tracemalloc.start()
    for path in paths:
        with pytest.raises(ValueError, match=cause):
            read_image(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_pillows_own_size_limit_does_not_apply(file_of, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 4)
    assert read_image(file_of(saved(random_image(), "JPEG"))).shape == (5, 7)


def test_a_pickled_array_is_not_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[None]]), allow_pickle=True)
    with pytest.raises(ValueError, match="object values"):
        read_image(tmp_path / "objects.npy")


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF", "GIF", "BMP", "WEBP"])
@given(st.integers(0, 10**6), st.binary(min_size=1, max_size=4))
def test_any_damage_gives_an_image_or_our_error(file_of, format, where, noise):
    content = bytearray(saved(random_image("u1", 3), format))
    content[where % len(content) : where % len(content) + len(noise)] = noise
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            outcome = read_image(file_of(content)).ndim
        except ValueError as error:
            outcome = str(error)[:11]
    assert outcome in (2, 3, "cannot read")


@pytest.mark.parametrize(
    ("name", "dtype", "channels", "cause"),
    [
        ("out.jpg", "u2", 3, r"JPEG cannot hold uint16 values; use \.png"),
        ("out.jpg", "u1", 4, "cannot hold colour with alpha"),
        ("out.png", "f4", 0, r"PNG cannot hold float32 values; use \.tif"),
        ("out.pgm", "u1", 3, "PGM cannot hold colour"),
        ("out", "u1", 0, "the extension picks the format"),
    ],
)
def test_a_format_too_narrow_is_refused(tmp_path, name, dtype, channels, cause):
    with pytest.raises(ValueError, match=cause):
        write_image(tmp_path / name, random_image(dtype, channels))
    assert not list(tmp_path.iterdir())


def test_alpha_that_hides_nothing_is_no_obstacle_to_jpeg(tmp_path):
    write_image(tmp_path / "out.jpg", np.full((8, 8, 4), 255, np.uint8))
    assert read_image(tmp_path / "out.jpg").shape == (8, 8, 3)


def test_channels_first_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"\[H, W, C\]"):
        write_image(tmp_path / "out.tif", np.zeros((3, 8, 8)))


def test_every_public_sample_is_read_unless_damaged(data):
    refused = []
    kinds = "exif", "exr", "fits", "heic", "jpeg", "ome", "pfm", "pngsuite", "pnm", "stacks", "tiff"
    kinds += "raw", "nifti", "mrc"
    paths = sorted(p for kind in kinds for p in (data / "formats" / kind).iterdir() if p.is_file())
    for path in paths:
        try:
            read_all(path)
        except ValueError:
            refused.append(path.name)
    assert refused == [path.name for path in paths if path.name.startswith("x")]
