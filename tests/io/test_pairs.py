import io
import pickle
from datetime import datetime, timedelta

import numpy as np
import pytest
from PIL import Image
from skimage import data

from sbp_vision.io import (
    Metadata,
    Stack,
    find_recording,
    holds_pair,
    read_pair,
    read_view,
    write_image,
    write_stack,
)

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


def clock(microseconds):
    return datetime(2023, 12, 31, 23, 59, 59, 900_000) + timedelta(microseconds=microseconds)


START = 1_700_000_000_900_000  # microseconds; the frames run into the next second
STAMPS = {
    "nanoseconds": lambda t, n: f"{1000 * (START + t)}",
    "milliseconds from the start": lambda t, n: f"{t // 1000}",
    "seconds": lambda t, n: f"{(START + t) / 1e6:.6f}",
    "printed floats": lambda t, n: f"{round(11.9 + t / 1e6, 3)}",
    "seconds and nanoseconds": lambda t, n: "{}_{:09}".format(*divmod(1000 * (START + t), 10**9)),
    "the same without zeros": lambda t, n: "{}.{}".format(*divmod(1000 * (START + t), 10**9)),
    "few seconds": lambda t, n: "{}_{:06}".format(*divmod(2_900_000 + t, 10**6)),
    "after a counter": lambda t, n: f"frame{n:04}_{START + t}",
    "before a counter": lambda t, n: f"{START + t}-{n}",
    "a date": lambda t, n: f"{clock(t):%Y-%m-%dT%H-%M-%S.%f}Z",
    "a compact date": lambda t, n: f"IMG_{clock(t):%Y%m%d%H%M%S%f}"[:-3],
    "a date with milliseconds": lambda t, n: f"{clock(t):%Y%m%d_%H%M%S_%f}"[:-3],
    "the time of day": lambda t, n: f"{clock(t - 60_000_000):%H-%M-%S,%f}",
}


@pytest.mark.parametrize("prefix", ["", "cam{}_"])
@pytest.mark.parametrize("stamp", STAMPS.values(), ids=STAMPS)
def test_frames_are_paired_by_the_nearest_timestamp(tmp_path, stamp, prefix):
    alone = []
    for side, lag, dropped in (0, 3000, 5), (1, 0, 1):
        (tmp_path / "ab"[side]).mkdir()
        for n, frame in enumerate(frame for frame in range(7) if frame != dropped):
            name = prefix.format(side) + stamp(33_333 * frame + lag, n) + ".png"
            write_image(tmp_path / "ab"[side] / name, np.full((2, 4), frame, np.uint8))
            alone += [name] if frame in (1, 5) else []
    with pytest.warns(UserWarning, match="2 of the frames have no partner") as heard:
        recording = find_recording(tmp_path / "a", tmp_path / "b")
    assert values(recording) == [(frame, frame) for frame in (0, 2, 3, 4, 6)]
    (message,) = (str(each.message) for each in heard)
    assert all(name in message for name in alone)


def test_a_camera_that_starts_late_shares_the_rest(tmp_path):
    names = [f"a/{5000 + 40 * n}.png" for n in range(6)] + [
        f"b/{5161 + 40 * n}.png" for n in range(6)
    ]
    lay_out(tmp_path, *names)
    with pytest.warns(UserWarning, match="8 of the frames"):
        assert values(find_recording(tmp_path / "a", tmp_path / "b")) == [(4, 6), (5, 7)]


@pytest.mark.parametrize(
    ("names", "doubt"),
    [
        ("a/DSC_101.png b/DSC_507.png a/DSC_102.png b/DSC_508.png", "paired in order"),
        ("a/1000.png b/1040.png a/1100.png b/1140.png", "40% of a frame interval"),
    ],
)
def test_a_doubtful_pairing_is_warned_of(tmp_path, names, doubt):
    lay_out(tmp_path, *names.split())
    with pytest.warns(UserWarning, match=doubt):
        assert values(find_recording(tmp_path / "a", tmp_path / "b")) == [(0, 1), (2, 3)]


def test_videos_of_two_rates_are_paired_by_time_and_pickle(tmp_path):
    pytest.importorskip("imageio_ffmpeg")
    for name, step in ("a.mkv", 1), ("b.mkv", 2):
        frames = np.full((16, 16, 6), 40 * np.arange(6), np.uint8).T[::step]
        metadata = Metadata(spacing={"T": (step / 10, "s")})
        write_stack(tmp_path / name, Stack(frames, "TYX", metadata))
    with pytest.warns(UserWarning, match="3 of the frames .*frame 1 of"):
        recording = find_recording(tmp_path / "a.mkv", tmp_path / "b.mkv")
    for each in recording, pickle.loads(pickle.dumps(recording)):
        assert np.ravel(values(each)) == pytest.approx([0, 0, 80, 80, 160, 160], abs=3)


@pytest.mark.parametrize("side_by_side", [False, True])
def test_a_recording_of_images_pickles(tmp_path, side_by_side):
    lay_out(tmp_path, "left1.png", "right1.png")
    recording = find_recording(tmp_path, side_by_side=side_by_side)
    assert values(pickle.loads(pickle.dumps(recording))) == values(recording)


@pytest.mark.parametrize(
    ("pixels", "no_data", "masked"),
    [
        (np.float32([[-9999, 5]]), -9999, [True, False]),
        (np.uint8([[[0, 0, 0], [0, 9, 9]]]), 0, [True, False]),
        (np.uint8([[[7, 7, 7, 0], [7, 7, 7, 1]]]), None, [True, False]),
        (np.uint8([[[7, 7, 7, 0], [7, 7, 7, 0]]]), None, [False, False]),
        (np.uint8([[0, 5]]), None, [False, False]),
    ],
)
def test_a_view_is_masked_where_its_file_declares_no_data(tmp_path, pixels, no_data, masked):
    write_image(tmp_path / "view.tif", pixels, Metadata(no_data=no_data))
    view = read_view(tmp_path / "view.tif")
    assert np.atleast_3d(np.ma.getmaskarray(view))[0, :, 0].tolist() == masked
    assert np.array_equal(np.ma.getdata(view), pixels)
