"""Table 1 of the paper: the time of an iteration, and to an error of 0.01, for BP and SBP.

The paper's instance is nearly solved by uniform messages, so a peaked one is timed too. As in the
paper, the total is the time of an iteration times the iterations needed, without set-up. A
solver that settles on another fixed point than parallel BP's gets no total (nan).

Example:  python apps/running_times.py --quick
"""

import math
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np
from _plain_bp import plain_iteration_time
from _script import label_sizes, parser_for, report, run
from _synthetic import SHAPES, fixed_point, paper_model, peaked_model, squared_error

import sbp_vision as sv

ACCURACY = 0.01
MOST_ITERATIONS = 2000
SIZES = 128, 256, 512, 1024

#: Seconds in the paper's table, for each size: per iteration, and in total.
PUBLISHED = {
    ("chain", "BP"): ((0.0700, 0.2844, 2.83, 18.0774), (0.14, 0.57, 5.66, 36.15)),
    ("chain", "SBP"): ((0.0036, 0.0068, 0.0145, 0.0280), (0.26, 0.27, 0.29, 0.28)),
    ("grid", "BP"): ((0.1300, 0.5231, 5.3125, 32.5050), (0.65, 3.66, 10.63, 65.01)),
    ("grid", "SBP"): ((0.0095, 0.0172, 0.0325, 0.0620), (0.21, 1.31, 0.65, 0.62)),
}
COLUMNS = (
    *("instance", "graph", "labels", "uniform_error"),
    *("solver", "iteration_seconds", "iterations", "total_seconds"),
)

Row = tuple[str, float, float, float]


def iteration_time(mrf: sv.GridMRF, solver: sv.BP | sv.SBP) -> float:
    seconds = sv.inference.trace(mrf, replace(solver, iterations=20), lambda _: 0)[1]
    return float(np.median(np.diff(seconds)))


def iterations_needed(mrf: sv.GridMRF, solver: sv.BP | sv.SBP, fixed: np.ndarray) -> float:
    """Return the first iteration whose error is small enough, or NaN if there is none."""

    def is_close(solution: sv.Solution) -> bool:
        return squared_error(solution.messages, fixed) <= ACCURACY

    solution = sv.solve(mrf, replace(solver, iterations=MOST_ITERATIONS), callback=is_close)
    return solution.iterations if is_close(solution) else math.nan


def measure(potts: sv.GridMRF, fixed: np.ndarray, seed: int) -> list[Row]:
    """Time every solver. Only the best BP knows that the table is a Potts term."""
    table = potts.pairwise.table(potts.costs.shape[2])
    dense = sv.GridMRF(potts.costs, table)
    parallel = sv.BP(tolerance=0, schedule="parallel")
    contestants: dict[str, tuple[sv.GridMRF, sv.BP | sv.SBP]] = {
        "BP, BLAS": (dense, parallel),
        "BP, O(L) Potts sweeps": (potts, sv.BP(tolerance=0)),
        "SBP": (dense, sv.SBP(step=(2, 1), seed=seed)),
        "SBP, sweeps of 16 draws": (dense, sv.SBP(1, 16, "sweep", step=(2, 2), seed=seed)),
    }
    timed = [("BP, plain", plain_iteration_time(potts), iterations_needed(potts, parallel, fixed))]
    for name, (mrf, solver) in contestants.items():
        timed.append((name, iteration_time(mrf, solver), iterations_needed(mrf, solver, fixed)))
    return [(name, seconds, count, seconds * count) for name, seconds, count in timed]


def published(graph: str, labels: int) -> list[Row]:
    rows: list[Row] = []
    for solver in "BP", "SBP":
        each, total = (times[SIZES.index(labels)] for times in PUBLISHED[graph, solver])
        rows.append((f"{solver}, as published", each, round(total / each), total))
    return rows


def experiment(options: Namespace) -> None:
    sizes = SIZES[:2] if options.quick else SIZES
    instances: dict[str, Callable[[str, int], sv.GridMRF]] = {
        "paper": lambda graph, labels: paper_model(graph, labels, 0.1, options.seed),
        "peaked": lambda graph, labels: peaked_model(graph, labels, options.seed),
    }
    table: list[tuple[object, ...]] = []
    for (instance, build), graph in product(instances.items(), SHAPES):
        by_size = []
        for labels in sizes:
            fixed = fixed_point(mrf := build(graph, labels))
            uniform_error = squared_error(np.full_like(fixed, 1 / labels), fixed)
            rows = published(graph, labels) if instance == "paper" else []
            by_size.append(rows + measure(mrf, fixed, options.seed))
            table += [(instance, graph, labels, uniform_error, *row) for row in by_size[-1]]
        column, what = (
            (1, "an iteration") if instance == "paper" else (3, f"an error of {ACCURACY}")
        )
        figure = sv.plotting.curves(
            {
                rows[0][0]: (sizes, [row[column] for row in rows])
                for rows in zip(*by_size, strict=True)
            },
            xlabel="labels",
            ylabel=f"seconds for {what}",
            title=f"The {graph} of 100 nodes, {instance} instance",
            logx=True,
            logy=True,
        )
        label_sizes(figure, sizes)
        sv.io.write_figure(options.output / f"{instance}_{graph}.png", figure)
    report(options.output / "times.csv", COLUMNS, table)


if __name__ == "__main__":
    run(parser_for(__doc__), experiment)
