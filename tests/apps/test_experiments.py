"""Each experiment's quick setting shows the trend of its figure."""

import csv
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skimage.data import astronaut

import sbp_vision as sv
from apps._plain_bp import plain_bp
from sbp_vision.inference import _trace

APPS = Path(__file__).resolve().parents[2] / "apps"


@pytest.fixture
def run(tmp_path):
    def run(script, *arguments):
        command = [sys.executable, APPS / f"{script}.py", "--quick", "-o", tmp_path, *arguments]
        return subprocess.run(command, capture_output=True, text=True)

    return run


@pytest.fixture
def rows(run, tmp_path):
    def rows(script, table, *arguments):
        process = run(script, *arguments)
        assert process.returncode == 0, process.stderr
        assert list(tmp_path.glob("*.png"))
        with open(tmp_path / table, encoding="utf-8") as file:
            return list(csv.DictReader(file))

    return rows


def column(rows, name, **wanted):
    return np.array([float(row[name]) for row in rows if wanted.items() <= row.items()])


def test_sample_paths_fall_as_one_over_t(rows):
    assert_allclose(column(rows("sample_paths", "summary.csv"), "slope"), [-1, -1], atol=0.15)


def test_more_labels_shift_the_chains_curve_and_the_grids_falls_at_least_as_fast(rows):
    summary = rows("state_dimension", "summary.csv")
    assert_allclose(column(summary, "slope", graph="chain"), [-1, -1], atol=0.15)
    small, large = column(summary, "last_error", graph="chain")
    assert large < 0.7 * small
    assert column(summary, "slope", graph="grid").max() < -0.9


def test_sbp_needs_as_many_iterations_as_in_the_papers_table(rows):
    table = rows("running_times", "times.csv")
    ours, published = (
        column(table, "iterations", instance="paper", solver=name)
        for name in ("SBP", "SBP, as published")
    )
    assert_allclose(ours, published, rtol=0.25)
    assert column(table, "uniform_error", instance="peaked").min() > 0.2
    assert np.isfinite(column(table, "total_seconds")).all()


def test_the_plain_bp_that_is_timed_is_right():
    mrf = sv.GridMRF(np.random.default_rng(0).random((3, 4, 5)), sv.Potts(0.2).table(5))
    plain = plain_bp.py_func(np.exp(-mrf.costs.reshape(-1, 5)), mrf.edges, np.exp(-mrf.pairwise), 3)
    assert_allclose(plain, sv.solve(mrf, sv.BP(3, 0, "parallel")).messages, atol=1e-6)


def test_a_curves_times_are_those_of_the_fastest_run(monkeypatch):
    clock = iter([0, 5, 6, 10, 11, 12, 20, 23, 24])  # three runs: a start and two iterations
    monkeypatch.setattr(_trace, "time", SimpleNamespace(perf_counter=clock.__next__))
    mrf = sv.GridMRF(np.random.default_rng(0).random((3, 4, 5)), sv.Potts(0.2))
    assert sv.inference.trace(mrf, sv.BP(2, 0), lambda _: 0, repeats=3)[1].tolist() == [1, 2]


def test_the_crossover_compares_equal_accuracies(rows):
    table = rows("crossover", "crossover.csv")
    assert (column(table, "bp_db") - column(table, "sbp_db")).max() <= 0.25
    assert column(table, "samples").max() <= 64


def test_both_solvers_denoise_the_bundled_image_alike(rows):
    curve = rows("denoising_experiment", "mse_vs_time.csv")
    bp, sbp = (column(curve, "mse", solver=name) for name in ("BP", "SBP"))
    assert (len(bp), len(sbp)) == (5, 100)
    assert bp[-1] < 0.0065  # the noise has 0.01
    assert sbp[-1] == pytest.approx(bp[-1], rel=0.03)
    assert_allclose(column(curve, "mse", solver="BP, the paper's O(L²) loops"), bp)


def test_a_users_image_is_denoised_with_the_guided_model(rows, tmp_path):
    sv.io.write_image(tmp_path / "own.tif", astronaut()[30:94, 180:244].astype(np.uint16) * 257)
    curve = rows(
        "denoising_experiment", "mse_vs_time.csv", tmp_path / "own.tif", "--model", "guided"
    )
    assert column(curve, "mse", solver="BP")[-1] < 0.0025


def test_both_solvers_match_the_bundled_pair(rows):
    curve = rows("stereo_experiment", "errors_vs_time.csv")
    bp, sbp = (column(curve, "bad_1", solver=name) for name in ("BP", "SBP"))
    assert (len(bp), len(sbp)) == (10, 50)
    assert max(bp[-1], sbp[-1]) < min(30, sbp[0] / 1.5)


def test_both_solvers_match_the_papers_map_pair(rows, data):
    curve = rows(
        "stereo_experiment", "errors_vs_time.csv", data / "middlebury/2001/map", "--scale", "8"
    )
    assert max(column(curve, "bad_1", solver=name)[-1] for name in ("BP", "SBP")) < 1.5


@pytest.mark.parametrize(
    ("script", "arguments", "cause"),
    [
        ("denoising_experiment", ["missing.png"], "missing.png"),
        ("denoising_experiment", ["--sigma", "-1"], "--sigma"),
        ("stereo_experiment", ["a", "b", "c"], "scene folder"),
    ],
)
def test_bad_input_gets_a_message(run, script, arguments, cause):
    process = run(script, *arguments)
    assert process.returncode == 1
    assert cause in process.stderr
    assert "Traceback" not in process.stderr


def test_a_hole_in_a_pattern_is_filled_and_the_rest_is_kept(rows, tmp_path):
    y, x = np.indices((130, 150))
    pattern = (128 + 60 * np.sin(x * np.pi / 6) + 40 * np.cos(y * np.pi / 5)).round().astype("u1")
    holed = pattern.copy()
    holed[50:80, 60:100] = 255
    sv.io.write_image(tmp_path / "holed.png", holed)
    arguments = tmp_path / "holed.png", "--box", "60", "50", "40", "30"
    race = rows("complete", "energy_vs_time.csv", *arguments)
    filled = sv.io.read_image(tmp_path / "completed.png")
    assert {row["solver"] for row in race} == {"SBP", "exact BP"}
    assert abs(filled / 1 - pattern)[50:80, 60:100].mean() < 3
    assert (filled == pattern)[holed != 255].all()


@pytest.mark.parametrize(
    ("box", "cause"), [("", "say where the hole is"), ("--box 0 0 60 60", "too little")]
)
def test_a_hole_that_cannot_be_filled_is_refused(run, tmp_path, box, cause):
    sv.io.write_image(tmp_path / "small.png", astronaut()[:64, :64])
    process = run("complete", tmp_path / "small.png", *box.split())
    assert process.returncode == 1
    assert cause in process.stderr
    assert "Traceback" not in process.stderr


def test_both_solvers_make_fewer_large_errors_in_the_flow_race_than_dis(rows):
    table = rows("flow_race", "flow_race.csv")
    ours = [column(table, "bad_3", method=name).max() for name in ("SBP", "exact BP")]
    assert max(ours) < column(table, "bad_3", method="DIS, fast and medium").min()
