"""Graph cuts against brute force and SciPy's max-flow, and `Potts(penalty=)`."""

import dataclasses
import itertools
import pickle

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

import sbp_vision as sv
from sbp_vision.inference._graph_cut import max_flow


def least_energy(mrf):
    factors = mrf._factors()
    labels = np.array(list(itertools.product((0, 1), repeat=len(factors.costs))))
    nodes = factors.costs[np.arange(labels.shape[1]), labels].sum(1) * factors.cost_unit
    ends = labels[:, factors.edges]
    pairs = factors.pair_costs(np.arange(factors.edge_count), ends[..., 0], ends[..., 1])
    return (nodes + pairs.sum(1)).min()


def assert_exact(mrf):
    solution, least = sv.solve(mrf, sv.GraphCut()), least_energy(mrf)
    assert solution.energy == pytest.approx(least, abs=1e-5)
    assert solution._state().lower_bound == pytest.approx(least, abs=1e-5)


@pytest.mark.parametrize(
    ("shape", "connectivity"),
    [((3, 4), 1), ((1, 1), 1), ((1, 9), 1), ((9, 1), 2), ((5, 2), 2), ((2, 2, 3), 1)],
)
def test_grids_get_their_least_energy(shape, connectivity):
    rng = np.random.default_rng(0)
    for pairwise in [sv.Potts(penalty=0.7), [[0.3, 2], [0.1, -0.2]], sv.TruncatedLinear(1, 2)] * 3:
        costs = rng.normal(size=(*shape, 2))
        assert_exact(sv.GridMRF(costs, pairwise, connectivity=connectivity, cost_unit=2))


def test_weights_shifts_and_a_term_for_each_direction_count():
    rng = np.random.default_rng(1)
    costs, edges = rng.normal(size=(3, 4, 2)), (rng.random((3, 3)), rng.random((2, 4)))
    assert_exact(sv.GridMRF(costs, (sv.Potts(0.1), [[0, 3], [0, 0]]), weights=edges))
    assert_exact(sv.GridMRF(costs, sv.TruncatedQuadratic(1, np.inf), shifts=edges))


def test_graphs_with_forbidden_labels_and_pairs_get_their_least_energy_or_an_error():
    rng, outcomes = np.random.default_rng(2), set()
    pairs = np.array(list(itertools.combinations(range(7), 2)))
    for _ in range(150):
        costs, tables = rng.normal(size=(7, 2)), rng.normal(size=(10, 2, 2))
        tables[:, 0, 1] = tables[:, 0, 0] + tables[:, 1, 1] - tables[:, 1, 0] + rng.random(10)
        tables[rng.random(10) < 0.3, 0, 1] = tables[rng.random(10) < 0.3, 1, 0] = np.inf
        tables[0, rng.integers(2)] = tables[1, :, rng.integers(2)] = np.inf
        costs[rng.integers(7), rng.integers(2)] = np.inf
        tables[np.isinf(tables).all((1, 2))] = 0
        mrf = sv.GraphMRF(costs, rng.permutation(pairs)[:10], tables)
        outcomes.add(is_possible := least_energy(mrf) < np.inf)
        if is_possible:
            assert_exact(mrf)
        else:
            with pytest.raises(ValueError, match="no allowed labelling"):
                sv.solve(mrf, sv.GraphCut())
    assert outcomes == {True, False}


def test_a_graph_with_no_edges_takes_each_nodes_best_and_ties_go_to_zero():
    mrf = sv.GraphMRF([[0, 1], [1, 0], [2, 2]], [], sv.Potts(0.5))
    assert sv.solve(mrf, sv.GraphCut()).labels.tolist() == [0, 1, 0]


@pytest.mark.parametrize("penalty", [1, 4, 30])
def test_a_large_grid_and_its_graph_match_scipys_max_flow(penalty, monkeypatch):
    monkeypatch.setattr(max_flow, "_STEPS_PER_CALL", 100)  # so that the search is resumed often
    rng = np.random.default_rng(3)
    costs = rng.integers(0, 20, (50, 60, 2))
    weights = rng.integers(0, 4, (50, 59)), rng.integers(0, 4, (49, 60))
    grid = sv.GridMRF(costs, sv.Potts(penalty=penalty), weights=weights)
    flat, (first, second), node = np.concatenate(weights, None), grid.edges.T, np.arange(3000)
    tails = np.concatenate([first, second, np.full(3000, 3000), node], dtype=np.int32)
    heads = np.concatenate([second, first, node, np.full(3000, 3001)], dtype=np.int32)
    capacities = np.concatenate([penalty * flat] * 2 + [costs[..., 0], costs[..., 1]], None)
    network = csr_array((capacities.astype(np.int32), (tails, heads)), (3002, 3002))
    graph = sv.GraphMRF(costs.reshape(-1, 2), grid.edges, grid.pairwise, weights=flat)
    for mrf in grid, graph:
        assert sv.solve(mrf, sv.GraphCut()).energy == maximum_flow(network, 3000, 3001).flow_value


def test_the_solution_is_certain_and_has_no_messages():
    mrf, seen = sv.GridMRF([[[0, 3], [5, 0]]], sv.Potts(penalty=1)), []
    solution = sv.solve(mrf, sv.GraphCut(), callback=seen.append)
    assert solution.marginals.tolist() == [[[1, 0], [0, 1]]]
    assert (solution.lower_bound, solution.log_partition, solution.converged) == (1, None, True)
    assert seen == [solution]
    assert sv.inference.trace(mrf, sv.GraphCut(), lambda each: each.energy)[2].tolist() == [1]
    with pytest.raises(AttributeError, match="no messages"):
        _ = solution.messages
    for solver in sv.BP(), sv.GraphCut():
        with pytest.raises(ValueError, match="start"):
            sv.solve(mrf, solver, start=solution)


@pytest.mark.parametrize(
    ("mrf", "advice"),
    [
        (sv.GridMRF(np.zeros((2, 2, 3)), sv.Potts(0.5)), "has 3; use TRWS"),
        (sv.GridMRF(np.zeros((2, 2, 2)), np.eye(2)), "not submodular.*use TRWS"),
        (sv.GraphMRF(np.zeros((2, 2)), [[0, 1]], [[np.inf, 0], [0, 0]]), "node 0 to 1.*TRWS"),
        (sv.FactorGraph([2], [((0,), [0, 1])]), "max_product=True"),
    ],
)
def test_other_models_are_refused_with_the_solver_to_use(mrf, advice):
    with pytest.raises(ValueError, match=advice):
        sv.solve(mrf, sv.GraphCut())


@pytest.mark.parametrize(
    ("labels", "pairwise", "named"),
    [
        (2, sv.Potts(penalty=3), "GraphCut"),
        (3, sv.Potts(penalty=3), "TRWS"),
        (2, np.eye(2), "TRWS"),
    ],
)
def test_the_convergence_warning_names_a_solver_that_would_serve(labels, pairwise, named):
    mrf = sv.GridMRF(np.random.default_rng(4).random((6, 7, labels)), pairwise)
    with pytest.warns(sv.ConvergenceWarning, match=named):
        sv.solve(mrf, sv.BP(iterations=1))


def test_a_penalty_is_minus_the_log_of_gamma_and_does_not_underflow():
    assert sv.Potts(penalty=2).gamma == pytest.approx(np.exp(-2))
    assert sv.Potts(0.5) == sv.Potts(penalty=np.log(2)) != sv.Potts(penalty=1)
    assert dataclasses.replace(sv.Potts(penalty=2), gamma=0.5).penalty == np.log(2)
    strong = pickle.loads(pickle.dumps(sv.Potts(penalty=1000)))
    assert (strong.cost(1), repr(strong)) == (1000, "Potts(penalty=1000.0)")
    assert sv.theory.potts_bound(sv.GridMRF(np.zeros((2, 2, 2)), strong)) == np.inf


@pytest.mark.parametrize("given", [{}, {"gamma": 0.5, "penalty": 1}, {"penalty": -1}])
def test_potts_takes_one_valid_strength(given):
    with pytest.raises((TypeError, ValueError), match="penalty"):
        sv.Potts(**given)
