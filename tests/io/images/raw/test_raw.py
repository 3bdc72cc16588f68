import pickle
import struct
import sys

import numpy as np
import pytest
import rawpy
import tifffile
from PIL import Image

import sbp_vision as sv
from sbp_vision.io import identify, read_image, read_stack, write_image, write_stack
from sbp_vision.io._images.raw import directories as ifd
from sbp_vision.io._images.raw.reader import _has_second_frame
from sbp_vision.io._images.raw.tags import converted_tags
from tests.io.cameras import BLACK, MATRIX, WHITE, X_TRANS, sensor, write_dng
from tests.io.samples import NO_LOSSES, copied, cut_short

pytestmark = NO_LOSSES


def develop(path, as_shot=True):
    with rawpy.imread(str(path)) as raw:
        return raw.postprocess(use_camera_wb=as_shot, no_auto_bright=True, half_size=True)


def write_nef(path):
    """Write a maker's own file: LibRaw has to know the camera's colours."""
    values = sensor(size=(600, 800))
    exif = {34855: ifd.entry(ifd.SHORT, 6400), 37500: ifd.entry(ifd.UNDEFINED, bytes(16))}
    numbers = {256: values.shape[1], 257: len(values), 258: 16, 259: 1, 262: 32803, 273: 0, 274: 8}
    numbers |= {277: 1, 278: len(values), 279: values.nbytes}
    tags = {
        tag: ifd.entry(ifd.LONG if tag in (273, 279) else ifd.SHORT, n)
        for tag, n in numbers.items()
    }
    tags |= {
        271: ifd.entry(ifd.ASCII, "NIKON CORPORATION"),
        272: ifd.entry(ifd.ASCII, "NIKON D750"),
    }
    tags |= {33421: ifd.entry(ifd.SHORT, (2, 2)), 33422: ifd.entry(ifd.BYTE, (0, 1, 1, 2))}
    tags |= {34665: exif, 34853: {1: ifd.entry(ifd.ASCII, "N")}}
    tags[273] = ifd.entry(ifd.LONG, len(ifd.as_tiff(tags)))
    path.write_bytes(ifd.as_tiff(tags) + values.tobytes())
    return path


@pytest.mark.parametrize("pattern", ["RGGB", "BGGR", "GRBG", "GBRG"])
def test_the_visible_mosaic_is_read_and_not_the_preview(tmp_path, pattern):
    image, metadata = read_image(write_dng(tmp_path / "a.dng", None, pattern), return_metadata=True)
    assert np.array_equal(image, sensor(pattern)[4:, 8:])
    assert (metadata.mosaic, metadata.white) == (pattern, WHITE)


@pytest.mark.parametrize("byteorder", "<>")
def test_a_dng_keeps_its_borders_levels_and_tags(tmp_path, byteorder):
    opcodes = struct.pack(">I", 0)
    tags = [(51009, 7, 4, opcodes), (50730, "2i", 1, (-3, 4))]
    source = write_dng(tmp_path / "a.dng", tags=tags, byteorder=byteorder)
    copy = copied(source, "b.dng")
    with rawpy.imread(str(copy)) as raw, tifffile.TiffFile(copy) as file:
        assert np.array_equal(raw.raw_image, sensor())
        kept = [file.pages[0].tags.valueof(tag) for tag in (50714, 50730, 51009, 274)]
        assert kept == [BLACK, (-3, 4), opcodes, 6]
        assert file.pages[0].tags.valueof(50721)[::2] == MATRIX
    assert np.array_equal(develop(source), develop(copy))


def test_a_linearisation_table_is_applied_once(tmp_path):
    table = [(50712, "H", 2001, tuple(range(0, 4001, 2)))]
    source = write_dng(tmp_path / "a.dng", sensor() // 2, tags=table)
    with pytest.warns(UserWarning, match="mosaic='RGGB'"):
        assert np.array_equal(read_image(copied(source, "b.dng")), sensor()[4:, 8:] // 2 * 2)


@pytest.mark.parametrize("samples", [(), (3,)], ids=["monochrome", "linear"])
def test_a_dng_without_a_mosaic_is_an_image(tmp_path, samples):
    values = np.random.default_rng(0).integers(0, 60000, (52, 72, *samples), "u2")
    tags = {262: 34892, 256: 72, 257: 52, 258: [16] * (samples or (1,))[0], 259: 1, 273: 0}
    tags |= {277: (samples or (1,))[0], 278: 52, 279: values.nbytes}
    tags = {tag: ifd.entry(ifd.SHORT, value) for tag, value in tags.items()}
    tags |= {50706: ifd.entry(ifd.BYTE, (1, 4, 0, 0)), 271: ifd.entry(ifd.ASCII, "Maker")}
    tags[273] = ifd.entry(ifd.SHORT, len(ifd.as_tiff(tags)))
    (tmp_path / "a.dng").write_bytes(ifd.as_tiff(tags) + values.tobytes())
    image, metadata = read_image(copied(tmp_path / "a.dng", "b.dng"), return_metadata=True)
    assert np.array_equal(image, values)
    assert metadata.mosaic is None
    assert read_image(copied(tmp_path / "a.dng", "b.png")).shape == values.shape


def test_a_makers_file_becomes_a_dng_that_develops_alike(tmp_path):
    source = write_nef(tmp_path / "a.NEF")
    assert identify(source).suffix == ".dng"
    copy = copied(source, "b.dng")
    before, after = develop(source, as_shot=False), develop(copy)  # it states no white balance
    assert before.shape == after.shape
    assert abs(before.astype(int) - after).mean() < 0.5
    with tifffile.TiffFile(copy) as file:
        tags = file.pages[0].tags
        assert tags.valueof(34665)["ISOSpeedRatings"] == 6400
        assert tags.valueof(34853)["GPSLatitudeRef"] == "N"
        assert (tags.valueof(274), tags.valueof(50708)) == (8, "NIKON D750")
        assert tags.valueof(50740).startswith(b"Adobe\0MakN")


def test_levels_and_a_matrix_to_srgb_are_converted(tmp_path):
    """LibRaw gives a DNG no matrix from XYZ, like the cameras that state their own."""
    source = write_dng(tmp_path / "a.dng", pattern="GBRG")
    with rawpy.imread(str(source)) as raw:
        tags = converted_tags(raw, [], b"")
    assert tuple(tags[50714].numbers) == BLACK
    assert tags[33422].numbers.tolist() == [1, 2, 0, 1]
    matrix = np.divide(*tags[50721].numbers.reshape(-1, 2).T)
    np.testing.assert_allclose(matrix / matrix[4], np.divide(MATRIX, MATRIX[4]), atol=0.002)


def test_a_cr3s_exif_is_found_in_its_boxes(tmp_path):
    boxes = {b"CMT1": {272: ifd.entry(ifd.ASCII, "R5")}, b"CMT2": {34855: ifd.entry(ifd.SHORT, 9)}}
    data = b"\0\0\0\x18ftypcrx " + b"".join(name + ifd.as_tiff(d) for name, d in boxes.items())
    with rawpy.imread(str(write_dng(tmp_path / "a.dng"))) as raw:
        tags = converted_tags(raw, [], data)
    assert (tags[50708].numbers.tobytes(), tags[34665][34855].numbers[0]) == (b"R5\0", 9)


@pytest.mark.parametrize(("name", "dtype"), [("b.tif", "u2"), ("b.jpg", "u1")])
def test_a_photograph_is_developed_upright_and_balanced(tmp_path, name, dtype):
    copy = copied(write_dng(tmp_path / "a.dng", sensor(noisy=False)), name)
    image = read_image(copy)
    assert (image.shape, image.dtype) == ((128, 96, 3), dtype)
    grey = image[40:100, 10:60].mean((0, 1))
    assert np.ptp(grey) < 0.02 * grey.mean()
    assert image[4:12, -12:-4].min() > 0.97 * np.iinfo(dtype).max
    with Image.open(copy) as file:
        assert file.getexif()[271] == "Maker"


def test_fits_takes_the_mosaic_with_its_pattern(tmp_path):
    with pytest.warns(UserWarning, match="levels and colour data.*dng keeps everything"):
        copy = copied(write_dng(tmp_path / "a.dng", pattern="GRBG"), "b.fits")
    assert read_stack(copy)[0].metadata.mosaic == "GRBG"


def test_denoising_keeps_the_borders_the_highlights_and_the_colour(tmp_path):
    source = write_dng(tmp_path / "a.dng", tags=[(51041, "d", 2, (1e-3, 1e-6))])
    write_stack(tmp_path / "b.dng", sv.denoise(pickle.loads(pickle.dumps(read_stack(source)))))
    with rawpy.imread(str(tmp_path / "b.dng")) as raw:
        result = raw.raw_image.astype(float)
    noisy, clean = sensor(), sensor(noisy=False)
    assert np.array_equal(result[:4], noisy[:4])
    assert (result[4:20, 8:24] == WHITE).all()
    assert np.std(result - clean) < 0.4 * np.std(noisy - clean.astype(float))
    colours = [develop(path).mean((0, 1)) for path in (source, tmp_path / "b.dng")]
    np.testing.assert_allclose(*colours, atol=1)
    with tifffile.TiffFile(tmp_path / "b.dng") as file:
        assert 51041 not in file.pages[0].tags


@pytest.mark.parametrize("write", [write_dng, write_nef])
def test_a_truncated_file_is_refused(tmp_path, write):
    with pytest.raises(ValueError, match="truncated"):
        read_stack(cut_short(write(tmp_path / "a.dng"), 0.9))


def test_other_sensors_are_refused_by_name(tmp_path):
    with pytest.raises(ValueError, match="X-Trans"):
        read_stack(write_dng(tmp_path / "a.dng", pattern=X_TRANS))
    with pytest.raises(ValueError, match="floating-point"):
        read_stack(write_dng(tmp_path / "a.dng", sensor().astype("f4")))


def test_the_budget_is_judged_from_the_header(tmp_path, monkeypatch):
    monkeypatch.delattr(rawpy, "imread")
    with pytest.raises(MemoryError):
        read_stack(write_dng(tmp_path / "a.dng"), max_memory="10kB")


def test_only_a_raw_files_values_go_into_a_dng(tmp_path):
    with pytest.raises(ValueError, match="not a camera raw"):
        write_image(tmp_path / "a.dng", sensor())


def test_a_raw_file_is_no_stereo_view(tmp_path):
    with pytest.raises(ValueError, match="develop it first"):
        sv.io.read_view(write_dng(tmp_path / "a.dng"))


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rawpy", None)
    with pytest.raises(ImportError, match=r"sbp-vision\[raw\]"):
        read_stack(write_dng(tmp_path / "a.dng"))


@pytest.mark.parametrize("frames", [1, 2])
def test_a_second_frame_is_noticed(tmp_path, frames):
    tags = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2))]
    with tifffile.TiffWriter(tmp_path / "a.dng") as file:
        for _ in range(frames):
            file.write(sensor(), photometric="cfa", extratags=tags, metadata=None)
    assert _has_second_frame((tmp_path / "a.dng").read_bytes()) == (frames == 2)


def test_floats_are_kept_as_a_mosaic_or_named_as_lost(tmp_path):
    (clean,) = sv.denoise(read_stack(write_dng(tmp_path / "a.dng")), dtype=np.float32)
    with pytest.warns(UserWarning, match="has no effect: a developed photograph has uint16"):
        write_stack(tmp_path / "b.tif", clean)
    with pytest.warns(UserWarning, match="levels and colour data"):
        write_stack(tmp_path / "b.exr", clean)
    assert np.array_equal(read_image(tmp_path / "b.exr"), next(clean.planes()))
