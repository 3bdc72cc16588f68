"""The flow command, and the scores and drawings of flows."""

import json
import os

import numpy as np
import pytest
from skimage import data

import sbp_vision as sv


def frame(number):
    """Everything moves by (3, −2) from one frame to the next."""
    return data.gravel()[2 * number : 2 * number + 64, 40 - 3 * number : 136 - 3 * number]


def median_motion(path):
    return np.median(sv.io.read_flow(path), (0, 1)).round().tolist()


def test_a_pair_gives_the_librarys_flow_a_preview_and_a_confidence(cli, put):
    ran = cli("flow", put("a.png", frame(0)), put("b.png", frame(1)), "--confidence", "c.pfm")
    assert (ran.code, ran.err) == (0, "")
    assert "median motion 3.6 pixels" in ran.out
    expected = sv.optical_flow(frame(0), frame(1))
    assert np.array_equal(sv.io.read_flow("a_flow.flo"), expected.flow)
    assert np.array_equal(sv.io.read_image("c.pfm"), expected.confidence)
    assert sv.io.read_image("a_flow_preview.png").std() > 10


def test_a_folder_is_taken_in_numeric_order_and_can_be_resumed(cli, put):
    for number in range(3):
        put(f"frames/{number + 9}.png", frame(number))
    assert cli("flow", "frames").code == 0
    assert sorted(os.listdir("frames_flow")) == ["10_flow.flo", "9_flow.flo", "9_flow_preview.png"]
    assert median_motion("frames_flow/10_flow.flo") == [3, -2]
    assert cli("flow", "frames", "-o", "again").code == 0
    assert cli("score", "again", "frames_flow")[::2] == (0, "")
    assert "skipped 2 of 2" in cli("flow", "frames", "--skip-existing").err


def test_a_time_series_gives_a_flow_for_each_pair(cli):
    frames = np.array([frame(number) for number in range(3)])
    sv.io.write_stack("clip.tif", sv.io.Stack(frames, "TYX", sv.io.Metadata()))
    assert cli("flow", "clip.tif", "-o", "out", "--no-preview").code == 0
    assert [median_motion(f"out/{name}") for name in os.listdir("out")] == [[3, -2]] * 2


def test_a_bad_frame_fails_alone(cli, put):
    frames = put("a.png", frame(0)), put("b.png", frame(1)), put("c.png", frame(2)[:50])
    ran = cli("flow", *frames, "--no-preview")
    assert ran.code == 1
    assert "96 × 64 pixels, but c.png is 96 × 50" in ran.err
    assert [name for name in os.listdir() if name.endswith(".flo")] == ["a_flow.flo"]


def test_pixels_with_no_data_are_written_as_unknown(cli, put):
    first = frame(0).astype(np.float32)
    first[10:20, 10:20] = np.nan
    assert cli("flow", put("a.tif", first), put("b.png", frame(1)), "-o", "f.png").code == 0
    assert np.array_equal(np.isinf(sv.io.read_flow("f.png")[..., 0]), np.isnan(first))


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["a.png"], 2, "fewer than two frames"),
        (["none.mp4"], 1, "none.mp4"),
        (["a.png", "."], 2, "one folder of frames"),
        (["a.png", "b.png", "-o", "f.jpg"], 1, ".flo"),
        (["a.png", "b.png", "-o", "b.png"], 1, "never overwritten"),
        (["a.png", "b.png", "--max-memory", "1MB"], 1, "--max-memory"),
    ],
)
def test_wrong_commands_are_refused_and_write_nothing(cli, put, arguments, code, message):
    put("a.png", frame(0)), put("b.png", frame(1))
    ran = cli("flow", *arguments)
    assert (ran.code, sorted(os.listdir())) == (code, ["a.png", "b.png"])
    assert message in " ".join(ran.err.split())


@pytest.mark.parametrize("suffix", [".flo", ".png"])
def test_score_knows_flows_in_files_and_folders(cli, suffix):
    truth = np.array([[[100, 0], [0, 0], [0, 0], [np.inf, 0]]])
    os.mkdir("found"), os.mkdir("true")
    sv.io.write_flow(f"true/a{suffix}", truth)
    sv.io.write_flow(f"found/a_flow{suffix}", [[[104, 0], [3, 4], [0, 0], [9, 9]]])
    expected = {"endpoint_error": 3, "bad_3": 200 / 3, "fl": 100 / 3, "pixels": 3}
    for paths in (
        ("found", "true"),
        (f"found/a_flow{suffix}", f"true/a{suffix}", "--errors", "e.png"),
    ):
        scores = json.loads(cli("score", *paths, "--json").out)
        assert {name: scores[name] for name in expected} == pytest.approx(expected)
    assert os.path.exists("e.png")
    assert "endpoint error 3.000 pixels" in cli("score", *paths).out


def test_an_unknown_estimate_counts_as_bad():
    scores = sv.metrics.flow_scores([[[np.nan, 0], [1, 0]]], np.zeros((1, 2, 2)))
    assert (scores["endpoint_error"], scores["bad_3"], scores["unknown"]) == (1, 50, 50)


def test_the_wheel_has_middleburys_colours():
    flow = [[[2, 0], [0, 0], [-2, 0], [4, 0], [np.nan, 0]]]
    drawn = sv.plotting.flow_map(flow, limit=2).axes[0].images[0].get_array()[0, ::64]
    assert drawn.tolist() == [[255, 0, 0], [255, 255, 255], [0, 197, 255], [255, 0, 0], [0, 0, 0]]
