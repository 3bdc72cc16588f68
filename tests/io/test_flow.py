import cv2
import numpy as np
import pytest

from sbp_vision import io


@pytest.fixture
def flow():
    values = np.random.default_rng(0).integers(-9000, 9000, (5, 7, 2)).astype(np.float32) / 64
    values[1, 2] = np.inf
    return values


@pytest.mark.parametrize("name", ["a.flo", "a.FLO", "a.png", "a.npy"])
def test_a_flow_comes_back_with_its_unknowns(tmp_path, flow, name):
    given = np.asfortranarray(flow, ">f8")
    given[1, 2] = 3, np.nan
    io.write_flow(tmp_path / name, given)
    found = io.read_flow(tmp_path / name)
    assert found.dtype == np.float32
    assert np.array_equal(found, flow)


def test_opencv_and_we_read_each_others_flo(tmp_path, flow):
    io.write_flow(tmp_path / "ours.flo", flow)
    stored = cv2.readOpticalFlow(str(tmp_path / "ours.flo"))
    assert np.array_equal(stored, np.minimum(flow, 1e10))
    cv2.writeOpticalFlow(str(tmp_path / "theirs.bin"), stored)
    assert np.array_equal(io.read_flow(tmp_path / "theirs.bin"), flow)


def test_kittis_png_has_x_in_red_y_in_green_and_validity_in_blue(tmp_path):
    io.write_flow(tmp_path / "a.png", np.ma.masked_equal([[[1, -2], [9, 9]]], 9))
    blue, green, red = cv2.imread(str(tmp_path / "a.png"), cv2.IMREAD_UNCHANGED)[0].T
    assert (red[0], green[0], blue.tolist()) == (2**15 + 64, 2**15 - 128, [1, 0])


def test_a_pfm_with_an_empty_third_channel_is_a_flow(tmp_path, flow):
    io.write_image(tmp_path / "a.pfm", np.dstack([flow, np.zeros((5, 7), np.float32)]))
    assert np.array_equal(io.read_flow(tmp_path / "a.pfm"), flow)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data[:-1], "cut short: a flow of 7 × 5"),
        (lambda data: data[:6], "cut short"),
        (lambda data: data + b"\0", "damaged"),
        (lambda data: data[:4] + b"\xff" * 8 + data[12:], "size of -1 × -1"),
        (lambda data: b"HEIP" + data[4:], "PIEH"),
        (lambda data: b"", "empty"),
    ],
)
def test_a_damaged_flo_is_refused_by_name(tmp_path, flow, change, message):
    io.write_flow(path := tmp_path / "a.flo", flow)
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(ValueError, match=f"cannot read .*a.flo: .*{message}"):
        io.read_flow(path)


@pytest.mark.parametrize(
    "image", [np.ones((4, 4, 3), np.uint8), np.full((4, 4, 3), 900, np.uint16)]
)
def test_an_image_is_not_taken_for_a_flow(tmp_path, image):
    io.write_image(tmp_path / "a.png", image)
    with pytest.raises(ValueError, match="not a flow"):
        io.read_flow(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("a.png", np.full((2, 2, 2), 512), "up to 512 pixels"),
        ("a.jpg", np.zeros((2, 2, 2)), "needs .flo"),
        ("a.flo", np.zeros((2, 5, 7)), "x and y last"),
    ],
)
def test_what_a_format_cannot_hold_is_refused_and_leaves_nothing(tmp_path, name, values, message):
    with pytest.raises(ValueError, match=message):
        io.write_flow(tmp_path / name, values)
    assert not list(tmp_path.iterdir())
