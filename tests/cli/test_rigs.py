import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import sbp_vision as sv
from benchmarks._studio import boards, photograph, wall, webcams
from sbp_vision.io import read_disparity, read_image
from tests.io.rigs import samples

RIG = webcams((320, 240))
FAST = "--quality", "fast", "--no-preview"


@cache
def views(distance=1000):
    return photograph(RIG, [wall(distance)])


@pytest.fixture
def recording(put, tmp_path):
    """Walls at 800, 1000 and 1200 mm, with the rig beside them."""
    for n in range(3):
        for side, view in zip(("left", "right"), views(800 + 200 * n), strict=True):
            put(f"walk/{side}/{n}.png", view)
    sv.io.write_rig(tmp_path / "walk/rig.yml", RIG)


def vertices(path):
    return int(Path(path).read_bytes().split(b"element vertex ")[1].split()[0])


def test_from_chessboards_to_a_cloud(cli, put):
    for n, panel in enumerate(boards(RIG, 7)):
        first, second = photograph(RIG, [panel])
        put(f"boards/left{n}.png", first)
        put(f"boards/right{n}.png", second if n != 2 else 0 * second)
    ran = cli("calibrate", "boards/", "--board", "9x6", "--square", 25)
    assert ran.err == "warning: left2 is left out: the board is not found in its second view\n"
    assert "6 of 7 pairs" in ran.out
    assert read_image("boards_rig_coverage.png").ndim == 3
    pair = put("l.png", views()[0]), put("r.png", views()[1])
    arguments = "stereo", *pair, "--calib", "boards_rig.yml", *FAST, "--points"
    assert cli(*arguments, "all.ply", "--rectified", "view.png").err == ""
    cli(
        *arguments, "sure.ply", "--depth", "z.npy", "--confidence", "c.npy", "--min-confidence", 0.8
    )
    depth, is_sure = np.load("z.npy"), np.load("c.npy") >= 0.8
    assert np.median(depth[is_sure]) == pytest.approx(1000, 0.015)
    assert np.isinf(depth[~is_sure]).all()
    assert vertices("all.ply") > vertices("sure.ply") == np.isfinite(depth).sum()
    assert read_image("view.png").shape == depth.shape


def test_rectify_is_named_by_the_warning_and_ends_it(cli, put):
    pair = put("l.png", views()[0]), put("r.png", views()[1])
    assert "--rectify" in cli("stereo", *pair, *FAST).err
    ran = cli("stereo", *pair, *FAST, "--rectify")
    assert ran.err == ""
    assert int(ran.out.split()[-2][:-1]) > 70


def test_files_with_both_views_are_a_batch_and_their_rows_are_aligned(cli, put):
    first, second = map(Image.fromarray, views())
    first.save("a.mpo", save_all=True, append_images=[second], quality=95)
    Image.fromarray(np.hstack(views()[::-1])).save("b.jps", "JPEG", quality=95)
    assert cli("stereo", "a.mpo", "b.jps", "-o", "out", *FAST).err == ""
    assert cli("stereo", put("c.png", np.hstack(views())), "--side-by-side", *FAST).err == ""
    maps = map(read_disparity, ("out/a_disparity.pfm", "out/b_disparity.pfm", "c_disparity.pfm"))
    assert np.ptp([np.median(each) for each in maps]) < 2


def test_a_converging_stereo_photo_is_not_taken_for_swapped(cli):
    first, second = (Image.fromarray(wall().picture[:200, x : x + 300]) for x in (30, 0))
    first.save("a.mpo", save_all=True, append_images=[second], quality=95)
    assert cli("stereo", "a.mpo", *FAST).err == ""
    assert 0 < np.median(read_disparity("a_disparity.pfm")) < 5


def test_resized_views_get_the_right_depth_and_a_note(cli, scene):
    projections = "".join(
        f"P_rect_0{n}: 200 0 96 {x} 0 200 64 0 0 0 1 0\n" for n, x in ((2, 0), (3, -12))
    )
    Path("k.txt").write_text("S_rect_02: 192 128\n" + projections)
    ran = cli("stereo", scene("wall"), "--calib", "k.txt", "--depth", "z.npy", "--no-preview")
    assert "intrinsics are scaled" in ran.err
    assert np.median(np.load("z.npy")) == pytest.approx(1200, 0.02)


def test_a_rig_in_metres_is_noted(cli, scene):
    Path("m.txt").write_text("cam0=[100 0 48; 0 100 32; 0 0 1]\nbaseline=0.12\n")
    ran = cli("stereo", scene("wall"), "--calib", "m.txt", "--depth", "z.npy", *FAST)
    assert "probably metres" in ran.err
    assert np.median(np.load("z.npy")) == pytest.approx(2.4, 0.02)


def test_a_recording_is_rectified_by_its_own_rig_and_resumes_with_the_same_bits(cli, recording):
    arguments = "stereo", "walk", "--depth", "z/", "--quality", "fast"
    assert cli(*arguments)[::2] == (0, "")
    assert sorted(os.listdir("walk_disparity")) == ["0.pfm", "0_preview.png", "1.pfm", "2.pfm"]
    depths = [np.median(read_image(f"z/{n}_depth.pfm")) for n in range(3)]
    assert depths == pytest.approx([800, 1000, 1200], 0.015)
    before = (last := Path("walk_disparity/2.pfm")).read_bytes()
    last.unlink()
    assert "(2 skipped)" in cli(*arguments, "--skip-existing").out
    assert last.read_bytes() == before


def test_a_damaged_frame_fails_alone(cli, recording):
    Path("walk/right/1.png").write_text("nothing")
    ran = cli("stereo", "walk/left", "walk/right", "-o", "out", *FAST)
    assert (ran.code, sorted(os.listdir("out"))) == (1, ["0.pfm", "2.pfm"])
    assert "frame 1 failed: cannot read" in ran.err
    assert "1 of 3 frames failed" in ran.err


@pytest.mark.filterwarnings("ignore:the frames have no timing")
def test_two_videos_or_one_side_by_side_give_a_map_for_each_frame(cli, recording):
    pytest.importorskip("av")
    frames = np.array([views(800), views(1200)])
    clips = {"l": frames[:, 0], "r": frames[:, 1], "both": np.dstack([frames[:, 0], frames[:, 1]])}
    for name, clip in clips.items():
        sv.io.write_stack(f"{name}.mp4", sv.io.Stack(clip, "TYX", sv.io.Metadata()))
    for given in ("l.mp4", "r.mp4"), ("both.mp4", "--side-by-side"):
        assert (
            cli("stereo", *given, "--calib", "walk/rig.yml", "--depth", given[0][0], *FAST).err
            == ""
        )
        depths = [np.median(read_image(path)) for path in sorted(Path(given[0][0]).iterdir())]
        assert depths == pytest.approx([800, 1200], 0.015)


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("stereo l.png r.png --calib a.yml", 1, "half of the rig is missing: the extrinsics"),
        ("stereo l.png r.png --calib zed.conf", 1, "another aspect ratio"),
        ("stereo l.png r.png --calib walk/rig.yml --cameras 0,1", 1, "cameras to choose"),
        ("stereo l.png r.png --cameras 1,1", 2, "like 0,1"),
        ("stereo l.png r.png --min-confidence 0.5", 2, "for --depth or --points"),
        ("stereo l.png r.png --depth z.pfm --min-confidence 80", 2, "from 0 to 1"),
        ("stereo l.png r.png --max-error 5%", 2, "for --depth or --points"),
        ("stereo l.png r.png --depth z.pfm --max-error 5cm", 2, "like 5%"),
        ("stereo l.png r.png --depth z.pfm --max-depth 0", 2, "positive"),
        ("stereo l.png r.png --calib metres.txt --depth z.png", 1, "whole millimetres"),
        ("stereo walk -o d.pfm", 2, "is a folder"),
        ("calibrate walk --board 9 --square 25", 2, "like 9x6"),
        ("calibrate walk --board 9x6 --square 0", 2, "positive"),
        ("calibrate walk --board 9x6 --square 25 -o rig.txt", 1, "must end in .yml"),
        ("calibrate walk --board 9x6 --square 25", 1, "board of 9 × 6"),
        ("calibrate walk/left --board 9x6 --square 25", 1, "no pairs of images"),
        ("calibrate nowhere --board 9x6 --square 25", 1, "nowhere: no such file"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(cli, put, recording, arguments, code, cause):
    put("l.png", views()[0])
    put("r.png", views()[1])
    Path("a.yml").write_text(samples.INTRINSICS)
    Path("metres.txt").write_text("cam0=[100 0 160; 0 100 120; 0 0 1]\nbaseline=0.12\n")
    Path("zed.conf").write_text(samples.zed())
    before = sorted(Path().rglob("*"))
    ran = cli(*arguments.split())
    assert (ran.code, ran.out, sorted(Path().rglob("*"))) == (code, "", before)
    assert cause in ran.err


def test_a_degenerate_calibration_is_not_written(cli, put):
    for n, panel in enumerate(boards(RIG, 4)):
        pair = photograph(RIG, [replace(panel, turn=(0, 0, 0))])
        for side, view in zip(("left", "right"), pair, strict=True):
            put(f"boards/{side}{n}.png", view)
    ran = cli("calibrate", "boards", "--board", "9x6", "--square", 25, "--lens", "pinhole")
    assert (ran.code, os.listdir()) == (1, ["boards"])
    assert "tilted in different ways" in ran.err
    assert "degenerate" in ran.err


@pytest.mark.parametrize("inputs", ["s/left.tif s/right.tif", "s", "s/left s/right"])
def test_declared_no_data_gets_no_depth_through_a_rig(cli, put, inputs):
    for side, view in zip(("left", "right"), views(), strict=True):
        filled = np.where(np.arange(240)[:, None] < 60, -3.4e38, view).astype(np.float32)
        for name in f"s/{side}.tif", f"s/{side}/0.tif":
            put(name, filled, sv.io.Metadata(no_data=float(filled[0, 0])))
    sv.io.write_rig("rig.yml", RIG)
    ran = cli(
        "stereo", *inputs.split(), "--calib", "rig.yml", "--depth", "z/", "--points", "p/", *FAST
    )
    assert (ran.code, ran.err) == (0, "")
    (depth,), (cloud,) = map(read_image, Path("z").iterdir()), Path("p").iterdir()
    assert np.isinf(depth[:45]).all()
    assert np.median(depth[75:]) == pytest.approx(1000, 0.02)
    assert vertices(cloud) == np.isfinite(depth).sum()


@pytest.mark.parametrize(
    "flags",
    [
        "--cameras 0,1 --rectify",
        "--rectify --calib walk/rig.yml",
        "--scale 4 --rectify",
        "--format png -o d.pfm --rectify",
    ],
)
def test_a_flag_without_effect_is_warned_of(cli, put, recording, flags):
    ran = cli("stereo", "walk/left/0.png", "walk/right/0.png", *FAST, *flags.split())
    assert ran.code == 0
    assert f"{flags.split()[0]} has no effect" in ran.err


@pytest.mark.parametrize(
    ("flags", "kept"),
    [
        ("", [1, 1, 1, 1, 0]),
        ("--max-error 5%", [1, 0, 1, 0, 0]),
        ("--max-error 1", [0, 1, 1, 0, 0]),
        ("--max-error 2px --max-depth 1500", [1, 0, 1, 0, 0]),
        ("--min-confidence 0.5", [0, 1, 1, 0, 0]),
    ],
)
def test_the_limits_choose_the_depths_of_a_png(cli, put, monkeypatch, flags, kept):
    """The relative error is of the disparity plus doffs: 3%, 9%, 2.5% and 15%."""
    maps = np.float32([[40, 0, 30, 10, 10], [0.2, 0.9, 0.9, 0.1, 0], [1.5, 0.9, 1, 3, 0]])[:, None]
    disparity, confidence, error = maps.repeat(2, axis=1)
    result = sv.stereo.StereoResult(disparity, confidence, confidence > 0, 0, 63, error)
    monkeypatch.setattr(sv, "match_stereo", lambda *_, **__: result)
    Path("calib.txt").write_text("cam0=[500 0 2; 0 500 1; 0 0 1]\ndoffs=10\nbaseline=100\n")
    view = put("view.png", np.ones((2, 5), np.uint8))
    outputs = "--depth", "z.png", "--points", "p.ply", "--no-preview"
    assert cli("stereo", view, view, "--calib", "calib.txt", *outputs, *flags.split()).code == 0
    depth = read_image("z.png")
    assert depth.dtype == np.uint16
    assert depth[0].tolist() == np.multiply([1000, 5000, 1250, 2500, 2500], kept).tolist()
    assert vertices("p.ply") == 2 * sum(kept)


def test_a_sequence_writes_png_and_says_if_a_limit_leaves_nothing(cli, recording):
    outputs = "-o", "maps", "--depth", "z", "--format", "png"
    cli("stereo", "walk", *outputs, "--max-error", "10%", "--max-depth", 1100, *FAST)
    assert sorted(os.listdir("maps")) == ["0.png", "1.png", "2.png"]
    depths = [np.median(read_image(f"z/{n}_depth.png")) for n in range(3)]
    assert depths == pytest.approx([800, 1000, 0], 0.015)
    ran = cli("stereo", "walk", *outputs, "--max-depth", 2, *FAST)
    assert "--max-depth 2 (millimetres) leaves no pixel" in ran.err


def test_the_black_borders_of_rectified_views_get_no_depth(cli, scene, put):
    rows, columns = np.indices((64, 96))
    is_border = rows < 6 + columns // 12
    for path in scene("wall").glob("im?.png"):
        put(path, read_image(path).clip(1, None) * ~is_border)
    assert cli("stereo", "wall", "--depth", "z.npy", *FAST).code == 0
    assert np.isinf(np.load("z.npy")[is_border]).all()
    assert np.isfinite(np.load("z.npy")[20:, 10:]).all()
