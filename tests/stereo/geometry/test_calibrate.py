from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest

from benchmarks._studio import boards, photograph, webcams
from sbp_vision.stereo import StereoWarning, calibrate

pytestmark = pytest.mark.filterwarnings("error::sbp_vision.stereo.StereoWarning")

SIZE = 400, 300
RIG = webcams(SIZE)


def shoot(rig, board=(9, 6), count=8):
    return [photograph(rig, [panel]) for panel in boards(rig, count, board)]


@cache
def pairs():
    return shoot(RIG)


@pytest.mark.parametrize(
    ("rig", "board", "lens"),
    [
        (RIG, (9, 6), "pinhole"),
        (webcams(SIZE, (60, 0, 0), fisheye=True), (7, 4), "fisheye"),
        (webcams(SIZE, (-80, 0, 0), (0, 0, 3.1)), (6, 6), "pinhole"),
    ],
    ids=["pinhole", "fisheye", "a square board and a camera upside down"],
)
def test_the_rig_and_its_lens_model_are_found(rig, board, lens):
    found = calibrate(iter(shoot(rig, board)), board=board, square=25)
    assert (found.name, found.first.size) == (lens, SIZE)
    assert found.error < 0.15
    assert not found.fault
    assert found.baseline == pytest.approx(rig.baseline, rel=0.005)
    assert found.rotation == pytest.approx(rig.rotation, abs=0.01)
    assert found.second.matrix == pytest.approx(rig.second.matrix, abs=2.5)


def test_bad_pairs_are_left_out_and_named():
    given, names = list(pairs()), list("abcdefgh")
    given[1] = given[1][0], np.zeros_like(given[1][1])
    given[4] = given[4][0], np.roll(given[4][1], 4, axis=0)
    given[6] = given[6][0], given[2][1]
    with pytest.warns(StereoWarning) as heard:
        found = calibrate(given, board=(9, 6), square=25, names=names)
    assert [str(each.message)[:13] for each in heard] == [f"{n} is left out" for n in "beg"]
    assert "not found in its second view" in str(heard[0].message)
    assert np.flatnonzero(np.isnan(found.pair_errors)).tolist() == [1, 4, 6]
    assert found.baseline == pytest.approx(RIG.baseline, rel=0.005)


def test_boards_that_all_face_one_way_are_warned_of():
    flat = [photograph(RIG, [replace(panel, turn=(0, 0, 0))]) for panel in boards(RIG, 4)]
    with pytest.warns(StereoWarning, match="do not fix the focal length"):
        assert calibrate(flat, board=(9, 6), square=25, lens="pinhole").fault


def test_pairs_that_are_out_of_step_give_a_degenerate_rig():
    firsts, seconds = zip(*pairs()[:6], strict=True)
    with pytest.warns(StereoWarning):
        assert calibrate(
            zip(firsts, seconds[1:], strict=False), board=(9, 6), square=25, lens="pinhole"
        ).fault


@pytest.mark.parametrize("board", [(10, 7), (8, 6)])
def test_a_miscounted_board_is_refused_with_the_right_count(board):
    hint = "seem to show one of 9 × 6" if cv2.__version__ >= "5" else ""  # 4.10 cannot count them
    with pytest.raises(ValueError, match=f"board of .* {hint}"):
        calibrate(pairs()[:3], board=board, square=25)


@pytest.mark.parametrize(
    ("change", "options", "error", "cause"),
    [
        (lambda p: p[:2], {}, ValueError, "2 of the 2 pairs, and 3 are needed"),
        (lambda p: [], {}, ValueError, "0 of the 0 pairs"),
        (lambda p: [(a, a) for a, _ in p[:3]], {}, ValueError, "same image"),
        (lambda p: [p[0], (p[1][0][1:], p[1][1])], {}, ValueError, "400 × 299 .* 400 × 300"),
        (lambda p: p[0], {}, ValueError, "first view, second view"),
        (list, {"board": "9x6"}, TypeError, r"like \(9, 6\)"),
        (list, {"square": 0}, ValueError, "above 0"),
        (list, {"lens": "wide"}, ValueError, "fisheye"),
    ],
)
def test_a_mistake_is_named(change, options, error, cause):
    with pytest.raises(error, match=cause):
        calibrate(change(pairs()), **{"board": (9, 6), "square": 25} | options)
