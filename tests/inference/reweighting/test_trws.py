import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbp_vision as sv
from sbp_vision.inference._messages import cost_vectors, shapes, terms
from tests.inference import naive


def plain_bound(grid, iterations):
    """Run TRW-S with a message each way on every edge, and return the last pass's bound."""
    costs, edges, tables = naive.flatten(grid)
    messages = np.zeros((len(edges), 2, costs.shape[1]))
    for back in [1, 0] * iterations:
        bound = 0
        for node in range(len(costs))[:: 1 - 2 * back]:
            belief = costs[node] + messages[edges[:, ::-1] == node].sum(0)
            bound += belief.min()
            shared = (belief - belief.min()) / (edges == node).sum(0).max()
            for edge in np.flatnonzero(edges[:, back] == node):
                table = tables[edge].T if back else tables[edge]
                sent = ((shared - messages[edge, 1 - back])[:, None] + table).min(0)
                messages[edge, back] = sent - sent.min()
                bound += sent.min()
    return bound


@pytest.mark.parametrize("varied", [False, True])
@pytest.mark.parametrize("kind", naive.KINDS)
def test_the_bound_is_that_of_a_plain_trws(kind, varied):
    for shape in (4, 5, 2), (5, 4, 16), (3, 4, 70):
        mrf = naive.random_grid(kind, shape, varied, strength=0.5)
        solution = sv.solve(mrf, sv.TRWS(2, tolerance=0))
        assert_allclose(solution.lower_bound, plain_bound(mrf, 2), rtol=1e-5)
        assert solution.energy == mrf.energy(solution.labels)


@pytest.mark.parametrize(
    ("table", "radius"),
    [
        (sv.TruncatedQuadratic(1, 7).table(20) + 5, 2),
        (sv.Potts(0.1).table(20), 0),
        (np.cos(np.subtract.outer(range(20), range(20))), 19),
        (np.subtract.outer(range(20), range(20)).clip(0, 3.0), None),
    ],
)
def test_a_table_that_goes_by_distance_gets_the_fast_update(table, radius):
    mrf = sv.GridMRF(np.random.default_rng(0).uniform(0, 9, (3, 4, 20)), table)
    shape = terms.prepare_pair(mrf._factors(), 1, minima=True).shape
    assert (shape.radius if isinstance(shape, shapes.Profile) else None) == radius
    assert_allclose(sv.solve(mrf, sv.TRWS(2, 0)).lower_bound, plain_bound(mrf, 2), atol=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_bound_and_energy_close_in_on_the_least_energy(seed):
    mrf, seen = naive.random_loops(seed), []
    sv.solve(mrf, sv.TRWS(15, 0), callback=lambda s: seen.append((s.lower_bound, s.energy)))
    bounds, energies = np.transpose(seen)
    assert (np.diff(bounds) > -1e-9).all()
    assert (np.diff(energies) <= 0).all()
    assert bounds[-1] - 1e-4 <= naive.energies(mrf).min() <= energies[-1] + 1e-9


def test_one_iteration_solves_a_tree_and_proves_it():
    rng = np.random.default_rng(0)
    edges = [(1, 0), (1, 2), (3, 1), (3, 4), (5, 3)]
    tables = rng.uniform(0, 3, (5, 3, 3))
    tables[:, 0, 1] = np.inf
    mrf = sv.GraphMRF(rng.uniform(0, 2, (7, 3)), edges, tables)
    solution = sv.solve(mrf, sv.TRWS())
    assert (solution.iterations, solution.converged) == (1, True)
    assert_allclose([solution.energy, solution.lower_bound], naive.energies(mrf).min(), rtol=1e-6)


@pytest.mark.parametrize("large", [np.inf, 1e20])
def test_forbidden_labels_and_pairs_leave_the_bound_true(large):
    for seed in range(6):
        mrf = naive.random_loops(seed)
        mrf.costs[::2, 1:] = mrf.pairwise[:, 0, 2] = mrf.pairwise[:, 2, 0] = large
        solution = sv.solve(mrf, sv.TRWS())
        least = naive.energies(mrf).min()
        assert least - 3 < solution.lower_bound <= least + 1e-4
        assert np.isfinite(solution.marginals).all()


@pytest.mark.parametrize("solver", [sv.TRWS(3, 0), sv.SBP(2, 4, max_product=True)])
@pytest.mark.parametrize(("shape", "connectivity"), [((9, 11), 1), ((9, 11), 2), ((5, 6, 4), 3)])
def test_tiles_and_workers_never_change_the_labels(solver, shape, connectivity, monkeypatch):
    costs = np.random.default_rng(0).uniform(0, 4, (*shape, 7))
    grid = sv.GridMRF(costs, sv.Potts(0.5), connectivity=connectivity)
    for mrf in grid, sv.GraphMRF(costs.reshape(-1, 7), grid.edges, grid.pairwise):
        whole = sv.solve(mrf, solver, workers=1)
        with monkeypatch.context() as patch:
            patch.setattr(cost_vectors, "_LEAST_CHUNK", 64)
            tiled = sv.solve(mrf, solver, workers=3)
        assert_array_equal(tiled.labels, whole.labels)
        assert_array_equal(tiled.marginals, whole.marginals)


def test_only_trws_gives_a_bound_and_only_sum_product_a_partition_function():
    mrf = naive.random_grid("potts", (3, 3, 4))
    solvers = sv.BP(), sv.BP(1, 0), sv.BP(2, 0, max_product=True), sv.SBP(2), sv.TRWS()
    solutions = [sv.solve(mrf, solver) for solver in solvers]
    assert [s.lower_bound is not None for s in solutions] == [False, False, False, False, True]
    assert [s.log_partition is not None for s in solutions] == [True, True, False, False, False]
    assert all(s.energy == mrf.energy(s.labels) for s in solutions)
