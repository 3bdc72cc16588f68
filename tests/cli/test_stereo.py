import csv
import os
from pathlib import Path

import numpy as np
import pytest

from sbp_vision.io import read_disparity, read_image


def test_a_pair_gives_a_map_and_a_colour_preview_beside_it(cli, scene):
    scene("wall")
    ran = cli("stereo", "wall/im0.png", "wall/im1.png")
    assert (ran.code, ran.err) == (0, "")
    assert np.mean(abs(read_disparity("wall/im0_disparity.pfm") - 5) < 1) > 0.95
    assert read_image("wall/im0_disparity_preview.png").ndim == 3


def test_a_scene_folder_gives_depth_points_confidence_and_scores(cli, scene):
    extras = "--depth", "z.pfm", "--points", "p.ply", "--confidence", "c.png"
    ran = cli("stereo", scene("wall"), "-o", "d.png", "--no-preview", *extras)
    assert "disparities 0 to 15" in ran.out
    assert float(ran.out.split()[-5]) < 5
    assert np.median(read_image("z.pfm")) == pytest.approx(193.001 * 1000.5 / 17.5, rel=0.01)
    assert b"element vertex 6144" in Path("p.ply").read_bytes()
    assert np.median(read_image("c.png")) > 0.7 * 65535
    assert sorted(os.listdir()) == ["c.png", "d.png", "p.ply", "wall", "z.pfm"]


def test_a_data_set_gives_a_table_with_its_mean_also_when_resumed(cli, scene, put):
    scene("set/=near", 9)
    put(scene("set/wrong") / "disp0GT.pfm", np.full((64, 96), 12, np.float32))
    arguments = "stereo", "set", "-o", "out", "--no-preview", "--scores", "out/scores.csv"
    first, resumed = cli(*arguments), cli(*arguments, "--skip-existing")
    rows = list(csv.DictReader(Path("out/scores.csv").read_text().splitlines()))
    assert [row["scene"] for row in rows] == ["'=near", "wrong", "mean of 2"]
    assert [float(row["bad 2 %"]) for row in rows] == pytest.approx([0, 100, 50], abs=3)
    assert [float(row["d1"]) for row in rows] == pytest.approx([0, 100, 50], abs=3)
    assert [int(row["pixels"]) for row in rows] == [64 * 87, 64 * 91, 64 * (87 + 91)]
    assert rows[0]["mask"] == "non-occluded"
    assert first.out.splitlines()[2].split()[:2] == ["scene", "mask"]
    assert resumed.out.splitlines() == first.out.splitlines()[2:]


def test_a_png_limits_the_search_to_what_it_holds_and_any_name_is_a_title(cli, scene):
    (scene("壁 $1$", 1) / "calib.txt").unlink()
    ran = cli("stereo", "壁 $1$", "-o", "d.png")
    assert (ran.code, ran.err) == (0, "")
    assert "disparities 0 to" in ran.out


def test_the_scale_is_only_for_truth_that_states_none(cli, scene, put):
    (scene("bytes") / "disp0GT.pfm").unlink()
    put("bytes/disp0.png", np.full((64, 96), 5 * 8, np.uint8))
    arguments = "stereo", scene("floats"), "bytes", "-o", "out", "--no-preview", "--scale"
    assert float(cli(*arguments, 8).out.split()[-5]) < 5
    assert cli(*arguments, 4).err.startswith("warning: bytes: the ground truth is 2")


def test_the_librarys_warnings_name_the_pair(cli, scene):
    scene("wall")
    ran = cli("stereo", "wall/im1.png", "wall/im0.png", "--max-disparity", 15, "--no-preview")
    assert ran.err.startswith("warning: wall/im1.png")
    assert "swapped" in ran.err


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("wall/im0.png wall/im1.png --depth z.pfm", 1, "need a calibration"),
        ("small.png small.png --calib wall/calib.txt --points p.ply", 1, "is for 96 × 64"),
        ("wall/im0.png small.png", 1, "96 × 64 pixels, but small.png is 5 × 4"),
        ("empty", 1, "no stereo pair"),
        ("wall -o wall/disp0GT.pfm", 1, "is an input"),
        ("wall -o d.jpg", 1, "needs .pfm"),
        ("wall -o d.png --min-disparity -4", 1, "from 0 to 255.99"),
        ("wall --min-disparity 9 --max-disparity 3", 2, "9 is above"),
        ("wall/im0.png", 2, "two views"),
    ],
)
def test_a_mistake_is_named_before_any_work(cli, scene, put, arguments, code, cause):
    scene("wall")
    put("small.png", np.zeros((4, 5), np.uint8))
    os.mkdir("empty")
    before = sorted(Path().rglob("*"))
    ran = cli("stereo", *arguments.split())
    assert (ran.code, ran.out, sorted(Path().rglob("*"))) == (code, "", before)
    assert cause in ran.err


def test_a_figure_for_non_occluded_pixels_never_stands_under_all(cli, scene, put):
    truth = np.where(np.arange(96) < 5, 40, 5) * np.full((64, 1), 256)
    for name in "noc", "both":
        folder = scene(f"set/{name}")
        for file in "disp0GT.pfm", "mask0nocc.png":
            (folder / file).unlink()
        put(f"set/{name}/disp_noc.png", np.uint16(truth * (truth < 40 * 256)))
    put("set/both/disp_occ.png", np.uint16(truth))
    cli("stereo", "set", "-o", "out", "--no-preview", "--scores", "scores.csv")
    both, noc, mean = csv.DictReader(Path("scores.csv").read_text().splitlines())
    assert {row["mask"] for row in (both, noc, mean)} == {"non-occluded"}
    assert float(both["all: bad 2 %"]) > 5 > float(both["bad 2 %"])
    assert noc["all: bad 2 %"] == mean["all: bad 2 %"] == ""
