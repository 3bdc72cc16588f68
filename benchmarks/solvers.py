"""TRW-S beside expansion moves, SBP's max-product beside exact BP's, and factor graphs."""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from skimage import data

import sbp_vision as sv
from benchmarks._energies import ENERGIES, expansion_moves, stereo_model
from benchmarks._report import Table, best_times, data_folder
from benchmarks.system import LAUNCHER, output_of

Course = list[tuple[float, float]]  # seconds, and the least energy so far


def course_of(mrf: sv.GridMRF, solver: sv.TRWS) -> tuple[Course, sv.Solution]:
    """Time a run, without the time that it takes to read each iteration's energy."""
    course, began = [], time.perf_counter()

    def note(solution: sv.Solution) -> None:
        nonlocal began
        paused = time.perf_counter()
        course.append((paused - began, solution.energy))
        began += time.perf_counter() - paused

    return course, sv.solve(mrf, solver, callback=note)


def least_energies() -> Table:
    rows = []
    for name in ENERGIES:
        mrf = stereo_model(name)
        sv.solve(mrf, sv.TRWS(2, 0))
        ours, solution = course_of(mrf, sv.TRWS(200))
        assert solution.lower_bound is not None
        courses, bound = [ours], solution.lower_bound
        if find_spec("maxflow"):
            import maxflow

            courses.append(list(expansion_moves(mrf, maxflow, 3)))
        above = [100 * (course[-1][1] / bound - 1) for course in courses]
        within = [next((t for t, e in each if e <= 1.01 * bound), np.inf) for each in courses]
        plain = sv.solve(mrf, sv.BP(30, 0, max_product=True)).energy
        times = ["never" if seconds == np.inf else seconds for seconds in within]
        ratio = within[0] / within[-1] if within[-1] < np.inf else ""
        peer = (above[1], times[1], ratio) if courses[1:] else ("not installed", "", "")
        rows.append((name, 100 * (plain / bound - 1), above[0], times[0], *peer))
    return Table(
        "Least energies",
        "The stereo energies of Szeliski et al. (2008), in per cent above the bound of up to 200 "
        "iterations of TRW-S. BP runs 30 sweeps of max-product. PyMaxflow runs three cycles of "
        "expansion moves, on one thread, and is charged only for the time inside its own calls.",
        (
            *("scene", "BP", "TRW-S", "its seconds to 1%", "PyMaxflow", "its seconds to 1%"),
            "TRW-S's time / PyMaxflow's",
        ),
        rows,
    )


def hole_in(picture: np.ndarray, labels: int) -> sv.GridMRF:
    """Return 9 × 9 nodes over a hole of 64 × 64 pixels, whose labels are the nearest patches."""
    image, known = picture - np.float32(128), np.ones(picture.shape, bool)
    known[200:264, 200:264] = False
    patches, whole = (sliding_window_view(each, (16, 16)) for each in (image, known))
    corners = 3 * np.argwhere(whole[::3, ::3].all((2, 3)))
    nearest = np.argsort(np.hypot(*(corners - 224).T), kind="stable")[:labels]
    sources, nodes = patches[tuple(corners[nearest].T)], np.s_[192:264:8, 192:264:8]
    rows = zip(patches[nodes].reshape(-1, 16, 16), whole[nodes].reshape(-1, 16, 16), strict=True)
    costs = [np.square((sources - wanted)[:, counted]).sum(1) for wanted, counted in rows]
    terms = tuple(
        sv.FeatureDistance(*(half.reshape(labels, -1) for half in np.split(sources, 2, axis)[::-1]))
        for axis in (2, 1)
    )
    return sv.GridMRF(np.reshape(costs, (9, 9, labels)), terms)


def stored(mrf: sv.GridMRF) -> sv.GridMRF:
    """Return the model with whole tables, on which exact BP is much faster than on features."""
    tables = (term.table().astype("f4") for term in mrf.pairwise)
    return sv.GridMRF(mrf.costs, tuple(tables))


def many_labels() -> Table:
    solvers: list[sv.SBP | sv.BP] = [sv.SBP(max_product=True), sv.BP(4, 0, max_product=True)]
    rows = []
    for name in "brick", "grass", "camera":
        mrf, energies, seconds = hole_in(getattr(data, name)(), 4096), [], []
        for solver in solvers:
            small, model = hole_in(data.brick(), 64), mrf
            if isinstance(solver, sv.BP):
                small, model = stored(small), stored(mrf)
            _ = sv.solve(small, solver).labels
            began = time.perf_counter()
            energies.append(sv.solve(model, solver).energy)
            seconds.append(time.perf_counter() - began)
        rows.append((name, f"{energies[0] / energies[1]:.3f}", *seconds, seconds[1] / seconds[0]))
    peak = int(output_of(sys.executable, "-c", LAUNCHER, sys.executable, "-m", __name__))
    return Table(
        "4096 labels",
        "Completion of a 64 × 64 hole in scikit-image's images: 9 × 9 nodes, whose labels are "
        "patches. SBP's max-product has its defaults, and stores no table. Exact "
        "max-product runs four sweeps on tables that are built off the clock. With 16,384 "
        "labels, a whole process that builds the model and "
        f"solves it by SBP peaks at {peak / 1e9:.2f} GB; the two tables alone would take 2.15 GB.",
        ("image", "SBP's energy / BP's", "SBP, seconds", "BP, seconds", "times as fast"),
        rows,
    )


def _distance(marginals: np.ndarray, answer: Path) -> float:
    """Return the mean total variation from the marginals in a competition's MAR file."""
    numbers, gaps = np.array(answer.read_text("ascii").split()[2:], float), []
    for found in marginals:
        exact, numbers = np.split(numbers[1:], [int(numbers[0])])
        gaps.append(abs(found[: len(exact)] - exact).sum() / 2)
    return float(np.mean(gaps))


def factor_graphs() -> Table:
    solvers: dict[str, sv.BP | sv.SBP | None] = {
        "the default": None,
        "BP, damped": sv.BP(60, 0, damping=0.5),
        "SBP, 8 draws": sv.SBP(300, 8, "sweep"),
    }
    rows = []
    for path in sorted((data_folder() / "uai" / "2014").glob("*.uai")):
        graph = sv.io.read_uai(path, path.with_suffix(".uai.evid"))
        jobs: list[Callable[[], sv.Solution]] = [
            partial(sv.solve, graph, solver) for solver in solvers.values()
        ]
        gaps = (_distance(job().marginals, path.with_suffix(".uai.MAR")) for job in jobs)
        figures = (f"{gap:.3f}" for gap in gaps)
        rows.append((path.stem, len(graph.sizes), *figures, *best_times(jobs[0], rounds=1)))
    return Table(
        "Factor graphs",
        "Models of the UAI 2014 competition, with their evidence: the mean total variation from "
        "the exact marginals. The default joins factors into clusters.",
        ("model", "variables", *solvers, "the default's seconds"),
        rows,
    )


def measure() -> list[Table]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.ConvergenceWarning)
        return [least_energies(), many_labels(), factor_graphs()]


if __name__ == "__main__":
    _ = sv.solve(hole_in(data.brick(), 16_384), sv.SBP(max_product=True)).labels
