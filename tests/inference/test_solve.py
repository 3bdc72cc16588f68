import os
import pickle
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbp_vision as sv
from sbp_vision.inference import trace
from sbp_vision.inference._schedules import stages
from sbp_vision.inference._solve import bytes_per_pixel
from tests.inference import naive

SOLVERS = [
    sv.BP(3, tolerance=0),
    sv.BP(3, tolerance=0, schedule="parallel"),
    sv.BP(3, tolerance=0, damping=0.3),
    sv.BP(3, tolerance=0, max_product=True),
    sv.SBP(3),
    sv.SBP(3, samples=4, schedule="sweep"),
    sv.BP(3, tolerance=0, reweighted=True),
    sv.TRWS(3, tolerance=0),
    sv.SBP(3, samples=4, max_product=True),
]


def as_graph(grid):
    return sv.GraphMRF(grid.costs.reshape(-1, grid.costs.shape[2]), grid.edges, grid.pairwise)


def random_graph(nodes, labels):
    rng = np.random.default_rng(0)
    edges = [(n, rng.integers(n)) for n in range(1, nodes) for _ in range(2)]
    return sv.GraphMRF(rng.uniform(0, 4, (nodes, labels)), edges, sv.Potts(0.5))


@pytest.mark.parametrize("solver", SOLVERS)
def test_workers_and_slabs_never_change_a_bit(solver, monkeypatch):
    for mrf in naive.random_grid("potts", (61, 67, 200)), random_graph(9000, 500):
        alone = sv.solve(mrf, solver, workers=1).marginals
        with monkeypatch.context() as patch:
            patch.setattr(stages, "_SLAB", 2**21)
            assert_array_equal(sv.solve(mrf, solver, workers=3).marginals, alone)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_resumed_run_equals_an_unbroken_one(solver):
    mrf = naive.random_grid("table", (4, 5, 6))
    first = sv.solve(mrf, solver)
    before = first.messages.copy()
    resumed, whole = (
        sv.solve(mrf, solver, start=first),
        sv.solve(mrf, replace(solver, iterations=6)),
    )
    assert resumed.iterations == 6
    assert_allclose(resumed.marginals, whole.marginals, atol=1e-6)
    assert_array_equal(first._state().messages(), before)


@pytest.mark.parametrize("damping", [(0, 0.5), (0.5, 0)])
def test_a_converged_start_carries_over_to_another_solver_and_model_class(damping):
    grid = naive.random_grid("table", (4, 5, 6))
    start = sv.solve(grid, sv.BP(tolerance=1e-5, damping=damping[0]))
    resumed = sv.solve(as_graph(grid), sv.BP(damping=damping[1]), start=start)
    assert resumed.iterations == start.iterations + 1


@pytest.mark.parametrize("solver", SOLVERS)
def test_solutions_that_a_callback_keeps_stay_as_they_were(solver):
    mrf, kept = naive.random_grid("table", (4, 5, 6)), []
    sv.solve(mrf, solver, callback=kept.append)
    assert [solution.iterations for solution in kept] == [1, 2, 3]
    for solution in kept:
        expected = sv.solve(mrf, replace(solver, iterations=solution.iterations))
        assert_allclose(solution.marginals, expected.marginals, atol=1e-6)


def test_a_callback_stops_the_run():
    mrf = naive.random_grid("potts", (3, 3, 4))
    assert sv.solve(mrf, sv.SBP(), callback=lambda s: s.iterations == 4).iterations == 4


def test_a_run_that_does_not_converge_says_so_and_damping_cures_it():
    costs = np.zeros((4, 4, 2))
    costs[..., 0] = 0.3
    mrf = sv.GridMRF(costs, 1.2 * np.eye(2))
    with pytest.warns(sv.ConvergenceWarning, match="damping"):
        assert not sv.solve(mrf, sv.BP(12, schedule="parallel")).converged
    assert sv.solve(mrf, sv.BP(1000, schedule="parallel", damping=0.5)).converged


def test_with_no_solver_a_large_table_is_sampled_only_on_loops():
    labels = np.linspace(0, 1, 1024)
    table = np.log1p(30 * np.subtract.outer(labels, labels) ** 2)
    costs = 20 * (np.random.default_rng(0).random((3, 3, 1)) - labels) ** 2
    loopy, chain = sv.GridMRF(costs, table), sv.GridMRF(costs[:1], table)
    sampled = sv.solve(loopy)
    assert not sampled.converged
    assert abs(sampled.marginals - sv.solve(loopy, sv.BP()).marginals).sum(2).max() < 0.02
    assert sv.solve(chain).converged


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solution_survives_pickling(solver):
    solution = sv.solve(naive.random_grid("potts", (3, 4, 5)), solver)
    copy = pickle.loads(pickle.dumps(solution))
    assert_array_equal(copy.labels, solution.labels)
    assert_array_equal(copy.messages, solution.messages)


def test_a_trace_has_a_time_and_a_score_for_each_iteration():
    mrf = naive.random_grid("potts", (3, 4, 5))
    solution, seconds, scores = trace(mrf, sv.BP(), lambda s: s.iterations)
    assert scores.tolist() == list(range(1, solution.iterations + 1))
    assert seconds.shape == scores.shape
    assert (np.diff(seconds, prepend=0) > 0).all()


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("labels", [16, 70])
def test_the_memory_estimate_is_an_upper_bound(solver, labels):
    mrf = naive.random_grid("two-step", (100, 120, labels), varied=True)
    mrf.costs = mrf.costs.astype(np.float32)
    sv.solve(mrf, solver).beliefs()
    tracemalloc.start()
    sv.solve(mrf, solver, workers=1, copy=False).beliefs()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.5 < peak / (12000 * bytes_per_pixel(labels, solver)) <= 1


def test_the_kernels_are_right_on_a_cpu_without_avx():
    chosen = "(two-step-True and (sweep or parallel)) or bfloat16 or (rebuilds and table-False)"
    folder = Path(__file__).parent
    subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-k", chosen, folder, folder.parent / "runtime"],
        env={**os.environ, "NUMBA_CPU_NAME": "generic"},
        check=True,
    )


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda m: sv.solve(m.costs), TypeError, "GridMRF"),
        (lambda m: sv.solve(m, sv.BP), TypeError, "solver"),
        (lambda m: sv.solve(m, start=m), TypeError, "start"),
        (lambda m: sv.solve(m, callback=3), TypeError, "callback"),
        (lambda m: sv.solve(m, start=sv.solve(random_graph(3, 2))), ValueError, "other edges"),
        (lambda m: sv.BP(iterations=0), ValueError, "iterations must be at least 1"),
        (lambda m: sv.BP(iterations=2.5), TypeError, "whole number"),
        (lambda m: sv.BP(damping=1), ValueError, "below 1"),
        (lambda m: sv.BP(tolerance=np.nan), ValueError, "tolerance"),
        (lambda m: sv.BP(max_product="no"), TypeError, "True or False"),
        (lambda m: sv.SBP(schedule="serial"), ValueError, "'parallel' or 'sweep'"),
        (lambda m: sv.BP(max_product=True, reweighted=True), ValueError, "TRWS"),
        (lambda m: sv.TRWS(tolerance=-1), ValueError, "tolerance"),
        (lambda m: sv.SBP(max_product=True, keep_draws=True), ValueError, "keep_draws"),
        (lambda m: sv.SBP(samples=0), ValueError, "samples"),
        (lambda m: sv.SBP(step=0.1), TypeError, "pair"),
        (lambda m: sv.SBP(step=(1, 0)), ValueError, "b must be above 0"),
        (lambda m: sv.SBP(seed=-1), ValueError, "seed"),
    ],
)
def test_wrong_arguments_name_their_cause(call, error, cause):
    with pytest.raises(error, match=cause):
        call(naive.random_grid("potts", (2, 2, 2)))
