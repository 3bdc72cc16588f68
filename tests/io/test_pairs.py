import io

import numpy as np
import pytest
from PIL import Image
from skimage import data

from sbp_vision.io import find_recording, holds_pair, read_pair, write_image

LEFT, RIGHT = np.full((2, 32, 48, 3), np.reshape([60, 200], (2, 1, 1, 1)), np.uint8)


def jpeg(image, descriptor=b"", **options):
    file = io.BytesIO()
    Image.fromarray(image).save(file, **{"format": "JPEG"} | options)
    segment = b"\xff\xe3\0\x12_JPSJPS_\0\4" + descriptor + b"\0\0" if descriptor else b""
    return file.getvalue()[:2] + segment + file.getvalue()[2:]


def mpo(second):
    return jpeg(LEFT, format="MPO", save_all=True, append_images=[Image.fromarray(second)])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("photo.jpg", mpo(RIGHT)),
        ("photo.JPS", jpeg(np.hstack([RIGHT, LEFT]))),
        ("photo.jpg", jpeg(np.hstack([RIGHT, LEFT]), b"\0\0\2\1")),
        ("photo.jps", jpeg(np.hstack([LEFT, RIGHT]), b"\0\4\2\1")),
        ("photo.jps", jpeg(np.vstack([LEFT, RIGHT])[::2], b"\0\5\3\1")),
    ],
    ids=["MPO", "bare JPS", "JPS by content", "left first", "squeezed over and under"],
)
def test_the_left_view_comes_first(tmp_path, name, content):
    (path := tmp_path / name).write_bytes(content)
    assert holds_pair(path)
    assert abs(np.subtract(read_pair(path), (LEFT, RIGHT), dtype=int)).max() < 3


def test_a_bare_jps_under_another_name_is_known_by_its_halves(tmp_path):
    left, right, _ = (view[::4, ::4] for view in data.stereo_motorcycle())
    (path := tmp_path / "photo.jpg").write_bytes(jpeg(np.hstack([right, left])))
    with pytest.warns(UserWarning, match="right view first"):
        assert abs(read_pair(path)[0] - left.astype(int)).mean() < 12
    assert abs(read_pair(path, side_by_side=True)[0] - right.astype(int)).mean() < 12


@pytest.mark.parametrize("name", ["astronaut", "brick", "coins", "preview"])
def test_a_plain_photo_is_no_pair(tmp_path, name):
    content = mpo(RIGHT[::2, ::2]) if name == "preview" else jpeg(getattr(data, name)())
    (path := tmp_path / "photo.jpg").write_bytes(content)
    assert not holds_pair(path)
    with pytest.raises(ValueError, match="--side-by-side"):
        read_pair(path)


def lay_out(folder, *names):
    """Write frames whose one value is their position in the list."""
    for value, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_image(folder / name, np.full((2, 4), value, np.uint8))


def values(recording):
    return [(first[0, 0], second[0, 0]) for first, second in recording]


@pytest.mark.parametrize(
    ("names", "given"),
    [
        ("left9.png right9.png left10.png right10.png", ["."]),
        ("1_L.png 1_R.png 2_L.png 2_R.png", ["."]),
        ("left/a.png right/a.pgm left/b.png right/b.pgm", ["."]),
        (
            "mav0/cam0/data/5.png mav0/cam1/data/5.png mav0/cam0/data/7.png mav0/cam1/data/7.png",
            ["."],
        ),
        ("a/cam0_1.png b/cam1_1.png a/cam0_2.png b/cam1_2.png", "ab"),
        ("a/1000.png b/1003.png a/2000.png b/2004.png", "ab"),
    ],
)
def test_frames_are_paired_in_order(tmp_path, names, given):
    lay_out(tmp_path, *names.split())
    assert values(find_recording(*(tmp_path / name for name in given))) == [(0, 1), (2, 3)]


def test_a_dropped_frame_does_not_shift_the_rest(tmp_path):
    lay_out(tmp_path, "a/1.png", "a/2.png", "a/3.png", "b/1.png", "b/3.png", "c/7.png")
    with pytest.warns(UserWarning, match=r"1 of the frames .*2\.png"):
        assert values(find_recording(tmp_path / "a", tmp_path / "b")) == [(0, 3), (2, 4)]
    with pytest.raises(ValueError, match="cannot be paired"):
        find_recording(tmp_path / "a", tmp_path / "c")
    assert find_recording(tmp_path / "a") is None


def test_a_kitti_drive_has_its_days_calibration_and_its_cameras(tmp_path):
    lay_out(tmp_path, *(f"drive/image_0{n}/data/0.png" for n in range(4)))
    (calibration := tmp_path / "calib_cam_to_cam.txt").touch()
    colour = find_recording(tmp_path / "drive")
    grey = find_recording(tmp_path / "drive/image_00/data", tmp_path / "drive/image_01/data")
    assert (values(colour), colour.cameras, colour.rig_files) == ([(2, 3)], (2, 3), (calibration,))
    assert (values(grey), grey.cameras, grey.rig_files) == ([(0, 1)], (0, 1), (calibration,))
