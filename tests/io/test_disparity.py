import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from sbp_vision.io import Metadata, read_disparity, read_mask, write_disparity, write_image
from tests.io.samples import random_image

INF = np.inf


@pytest.mark.parametrize("suffix", [".pfm", ".tif", ".npy", ".png"])
def test_a_map_comes_back_with_inf_for_unknown(tmp_path, suffix):
    write_disparity(tmp_path / f"d{suffix}", [[1.5, np.nan], [INF, 255.25]])
    expected = np.float32([[1.5, INF], [INF, 255.25]])
    assert_array_equal(read_disparity(tmp_path / f"d{suffix}"), expected, strict=True)


def test_kitti_stores_256ths_and_keeps_a_known_zero_known(tmp_path):
    write_disparity(tmp_path / "d.png", [[0, 2.5, INF]])
    with Image.open(tmp_path / "d.png") as stored:
        assert np.array(stored).tolist() == [[1, 640, 0]]


@pytest.mark.parametrize("value", [-1, 256])
def test_kitti_refuses_what_does_not_fit(tmp_path, value):
    with pytest.raises(ValueError, match=r"from 0 to 255\.99.*use \.pfm"):
        write_disparity(tmp_path / "d.png", [[value]])
    assert not list(tmp_path.iterdir())


def test_eight_bit_truth_needs_a_scale_unless_its_folder_states_one(tmp_path):
    path = tmp_path / "truth.png"
    write_image(path, np.uint8([[0, 40]]))
    with pytest.raises(ValueError, match=r"truth\.png.*--scale"):
        read_disparity(path)
    (tmp_path / "info.txt").write_text("Taken in 2003")
    with pytest.raises(ValueError, match="--scale"):
        read_disparity(path)
    (tmp_path / "info.txt").write_text("4\r\n59", encoding="utf-16")
    assert read_disparity(path).tolist() == [[INF, 10]]
    assert read_disparity(path, scale=8).tolist() == [[INF, 5]]


@pytest.mark.parametrize("scale", [0, -4, np.nan, "4"])
def test_a_scale_must_be_positive(scale):
    with pytest.raises(ValueError, match="positive number"):
        read_disparity("never opened.png", scale)


def test_grey_saved_as_rgb_is_a_map_but_a_colour_preview_is_not(tmp_path):
    write_image(tmp_path / "d.png", np.uint8([[[8, 8, 8]]]))
    assert read_disparity(tmp_path / "d.png", 4).tolist() == [[2]]
    write_image(tmp_path / "d.png", random_image("u1", 3))
    with pytest.raises(ValueError, match="colour image, such as a preview"):
        read_disparity(tmp_path / "d.png", 4)


def test_a_palette_mask_is_read_by_grey_value_not_by_index(tmp_path):
    mask = Image.frombytes("P", (3, 1), bytes([0, 1, 2]))
    mask.putpalette([255] * 3 + [128] * 3 + [0] * 3)
    mask.save(tmp_path / "mask.png")
    assert read_mask(tmp_path / "mask.png").tolist() == [[True, False, False]]
    assert read_mask(tmp_path / "mask.png", 0.25).tolist() == [[True, True, False]]


@pytest.mark.parametrize(
    "pixels", [[[1, 0]], [[[255, 0, 0], [0, 0, 0]]], [[[0, 255], [0, 0]]], [[[255, 255], [250, 0]]]]
)
def test_masks_of_ones_of_paint_and_of_alpha_all_count(tmp_path, pixels):
    write_image(tmp_path / "mask.png", np.uint8(pixels))
    assert read_mask(tmp_path / "mask.png").tolist() == [[True, False]]


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_stated_no_data_value_is_unknown(tmp_path, dtype):
    write_image(tmp_path / "d.tif", np.array([[-9999, 8]], dtype), Metadata(no_data=-9999))
    assert read_disparity(tmp_path / "d.tif", 2).tolist() == [[INF, 4]]


def test_a_renderers_map_is_read(tmp_path):
    pytest.importorskip("OpenEXR")
    write_image(tmp_path / "d.exr", np.float32([[1.5, INF]]))
    assert read_disparity(tmp_path / "d.exr").tolist() == [[1.5, INF]]
