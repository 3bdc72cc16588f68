"""The benchmarks' own folders: reading them, scoring them, and writing for their servers."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from skimage import data

from sbp_vision.io import (
    find_scenes,
    read_calibration,
    read_disparity,
    read_image,
    read_rig,
    read_scene,
    write_flow,
)
from tests.io.rigs import samples

FAST = "--quality", "fast"
NAMES = "000000_10", "000001_10"
KITTI_FOLDERS = {
    2012: ("data_stereo_flow", "colored_0", "colored_1", "disp_occ", "disp_noc"),
    2015: ("data_scene_flow", "image_2", "image_3", "disp_occ_0", "disp_noc_0"),
}


@pytest.fixture
def kitti(cli, put):
    """Return a function that lays out walls at a disparity of 5, 2400 mm away."""

    def lay_out(year):
        root, left, right, occ, noc = KITTI_FOLDERS[year]
        truth = np.full((64, 96), 5 * 256, np.uint16)
        for split, name in ((s, n) for s in ("training", "testing") for n in NAMES):
            for frame in name, name.replace("_10", "_11"):
                put(f"{root}/{split}/{left}/{frame}.png", data.gravel()[:64, :96])
                put(f"{root}/{split}/{right}/{frame}.png", data.gravel()[:64, 5:101])
            if split == "training":
                put(f"{root}/{split}/{noc}/{name}.png", truth * (np.arange(96) >= 12))
                put(
                    f"{root}/{split}/{occ}/{name}.png",
                    np.where(np.arange(96) < 12, 9 * truth, truth),
                )
            # The cameras that did not take the views have twice the baseline.
            shifts = (0, -12, 0, -24) if year == 2012 else (0, -24, 0, -12)
            key = "P{}" if year == 2012 else "P_rect_0{}"
            lines = (
                f"{key.format(n)}: 100 0 48 {x} 0 100 32 0 0 0 1 0\n" for n, x in enumerate(shifts)
            )
            home = (
                f"{root}/{split}/calib"
                if year == 2012
                else f"{root}_calib/{split}/calib_cam_to_cam"
            )
            Path(home).mkdir(parents=True, exist_ok=True)
            Path(home, f"{name[:6]}.txt").write_text("".join(lines))
        return Path(root)

    return lay_out


def files_in(folder):
    return sorted(p.relative_to(folder).as_posix() for p in Path(folder).rglob("*") if p.is_file())


def table(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.parametrize(("year", "home"), [(2012, ""), (2015, "disp_0/")])
def test_kitti_is_scored_and_submitted_as_it_unpacks(cli, kitti, year, home):
    root = kitti(year)
    ran = cli("stereo", root, "-o", "out", "--submission", "SBP", "--scores", "s.csv", *FAST)
    assert (ran.code, ran.err) == (0, "")
    assert "s a pair, as the mean of 4" in ran.out
    assert files_in("out") == [f"{s}/{home}{n}.png" for s in ("testing", "training") for n in NAMES]
    assert read_image(f"out/testing/{home}{NAMES[0]}.png").min() > 0
    *rows, mean = table("s.csv")
    assert [row["scene"] for row in rows] == [f"training/{name}" for name in NAMES]
    assert (float(mean["d1"]), float(mean["all: d1"])) == pytest.approx((0, 12.5), abs=1)
    for truth, pixels in (root / "training", 96), (root / "training" / KITTI_FOLDERS[year][4], 84):
        found = json.loads(cli("score", "out", truth, "--json").out)
        assert (found["pixels"], tuple(found["files"])) == (2 * 64 * pixels, NAMES)
        assert "psnr" not in found
    assert "test scenes" in cli("score", "out/testing", root / "training").err


@pytest.mark.parametrize("year", KITTI_FOLDERS)
def test_each_kitti_scene_has_the_calibration_of_its_cameras(cli, kitti, year):
    split = kitti(year) / "testing"
    assert read_scene(find_scenes(split)[0]).calibration.baseline == pytest.approx(120)
    assert cli("stereo", split, "--depth", "z", "--format", "png", "--no-preview", *FAST).err == ""
    assert files_in(f"{split}_disparity") == [f"{name}.png" for name in NAMES]
    assert np.median(read_image(f"z/{NAMES[1]}_depth.png")) == pytest.approx(2400, 0.03)


def test_a_kitti_scene_takes_the_rectified_half_of_a_raw_calibration(cli, kitti):
    split = kitti(2015) / "testing"
    (split / "calib_cam_to_cam").mkdir()
    text = (samples.kitti(0, 0.5) + samples.kitti()).replace("1200 360", "96 64")
    (split / "calib_cam_to_cam/000000.txt").write_text(text)
    assert cli("stereo", split, "-o", "out", "--depth", "z", "--no-preview", *FAST).err == ""
    assert np.median(read_image("z/000000_10_depth.pfm")) == pytest.approx(700 * 120 / 5, 0.03)


@pytest.mark.parametrize("year", KITTI_FOLDERS)
def test_every_known_pixel_of_kittis_non_occluded_truth_counts(cli, kitti, put, year):
    split, noc = kitti(year) / "training", KITTI_FOLDERS[year][4]
    ramp = np.tile(256 * np.arange(96, dtype=np.uint16) * (np.arange(96) >= 12), (64, 1))
    for name in NAMES:
        put(f"{split}/{noc}/{name}.png", ramp)
        put(f"out/{name}.pfm", np.full((64, 96), 5, np.float32))
    for mask in split, split / noc, split / noc / f"{NAMES[0]}.png":
        ran = cli("score", "out", split, "--mask", mask, "--json")
        found = json.loads(ran.out)
        assert (ran.err, found["pixels"], found["d1"]) == ("", 2 * 64 * 84, 0)


def test_kittis_non_occluded_flow_serves_as_a_mask(cli):
    flow = np.tile(np.float32([-40, 40])[:, None, None], (4, 8, 2))
    write_flow("all.png", flow)
    flow[:, :3] = np.nan
    write_flow("flow_noc.png", flow)
    ran = cli("score", "all.png", "all.png", "--mask", "flow_noc.png", "--json")
    assert json.loads(ran.out)["pixels"] == 8 * 5


def test_results_for_other_streets_are_suspected_to_be_kittis_test_scenes(cli, kitti, put):
    for name in NAMES:
        put(f"upload/disp_0/{name}.png", np.full((64, 96), 20 * 256, np.uint16))
    ran = cli("score", "upload", kitti(2015))
    assert (ran.code, "upload may hold KITTI's test scenes" in ran.err) == (0, True)


@pytest.mark.parametrize("read", [read_rig, read_calibration])
def test_a_calibration_that_ends_within_its_range_is_doubted(cli, scene, read):
    path = scene("a") / "calib.txt"
    path.write_text(path.read_text().partition("ndisp=")[0] + "ndisp=1")
    with pytest.warns(UserWarning, match="'ndisp=1' with no line break"):
        read(path)


def test_middlebury_gets_a_map_and_a_time_in_each_scenes_folder(cli, scene):
    scene("MiddEval3/trainingQ/Teddy")
    (scene("MiddEval3/testQ/Plants") / "disp0GT.pfm").unlink()
    arguments = "stereo", "MiddEval3", "-o", "out", "--submission", "SBP", *FAST
    assert cli(*arguments)[::2] == (0, "")
    homes = "testQ/Plants", "trainingQ/Teddy"
    assert files_in("out") == [f"{h}/{n}" for h in homes for n in ("disp0SBP.pfm", "timeSBP.txt")]
    assert 0 < float(Path("out/testQ/Plants/timeSBP.txt").read_text()) < 600
    assert "skipped 2 of 2" in cli(*arguments, "--skip-existing").err
    ran = cli(
        "score", "out", "MiddEval3/trainingQ", "--mask", "MiddEval3/trainingQ", "--errors", "e"
    )
    assert ran.out.splitlines()[1].split()[::10] == ["Teddy", str(64 * 91)]
    assert "have no ground truth in MiddEval3/trainingQ, and are left out: Plants" in ran.err
    assert files_in("e") == ["Teddy_errors.png"]


def test_eth3d_has_its_ground_truth_apart_and_one_folder_of_results(cli, scene):
    training, test = (
        scene("eth/two_view_training/electro_1l"),
        scene("eth/two_view_test/lakeside_1s"),
    )
    Path("eth/two_view_training_gt/electro_1l").mkdir(parents=True)
    for name in "disp0GT.pfm", "mask0nocc.png":
        shutil.move(training / name, "eth/two_view_training_gt/electro_1l")
        (test / name).unlink()
    cli("stereo", "eth", "-o", "out", "--submission", "SBP", "--scores", "out/s.csv", *FAST)
    assert [row["mask"] for row in table("out/s.csv")] == ["non-occluded"]
    results = Path("out/low_res_two_view")
    assert files_in(results) == [
        f"{n}.{e}" for n in ("electro_1l", "lakeside_1s") for e in ("pfm", "txt")
    ]
    assert np.median(read_disparity(results / "lakeside_1s.pfm")) == pytest.approx(5, abs=0.2)
    word, seconds = (results / "electro_1l.txt").read_text().split()
    assert (word, float(seconds) > 0) == ("runtime", True)
    assert json.loads(cli("score", "out", "eth/two_view_training_gt", "--json").out)["bad_2"] < 5


def test_folders_of_images_are_scored_and_what_is_missing_is_named(cli, put, clean):
    for name in "abc":
        put(f"clean/{name}.png", clean)
    put("out/a_denoised.png", clean ^ 1)
    put("out/b_denoised.tif", clean ^ 2)
    ran = cli("score", "out", "clean", "--json")
    assert json.loads(ran.out)["psnr"] == pytest.approx(48.13 - 3.01, abs=0.01)
    assert "1 of the ground truths have no estimate in out, and are left out: c" in ran.err


def test_a_ground_truth_of_a_whole_multiple_is_scored_in_its_own_pixels(cli, put):
    files = put("e.pfm", np.float32([[10.25, 11, 99]])), put("t.pfm", np.full((4, 12), 40, "f4"))
    found = json.loads(cli("score", *files, "--json").out)
    assert [found[name] for name in ("bad_0.5", "bad_1", "bad_4")] == pytest.approx(
        [100, 200 / 3, 100 / 3]
    )
    assert json.loads(cli("score", *files, "--json", "--clip", 10).out)["mean_error"] == 0


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        ("stereo set --submission SBP", 2, "needs -o"),
        ("stereo set -o out --submission a/b", 2, "method's name"),
        ("stereo set -o out --submission SBP", 1, "such as trainingQ/Teddy"),
        ("stereo set/a/im0.png set/a/im1.png -o out --submission SBP", 1, "benchmark's folders"),
        ("stereo set --depth z --max-depth 8m", 2, "millimetres"),
        ("score stack.npy stack.npy", 1, "score compares single images"),
        ("score twice/a.pfm twice/a.pfm --mask stack.npy", 1, "score compares single images"),
        ("score set set/a/disp0GT.pfm", 2, "two files, or two folders"),
        ("score set set", 1, "no file in set has the name"),
        ("score nowhere set", 1, "nowhere: no such file"),
        ("score twice set", 1, "give a folder that has only one"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(cli, scene, put, arguments, code, cause):
    scene("set/a")
    for name in "twice/a.pfm", "twice/a.npy":
        put(name, np.ones((64, 96), np.float32))
    np.save("stack.npy", np.ones((5, 64, 96), np.float32))
    before = sorted(Path().rglob("*"))
    ran = cli(*arguments.split())
    assert (ran.code, ran.out, sorted(Path().rglob("*"))) == (code, "", before)
    assert cause in ran.err
