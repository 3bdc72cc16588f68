import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp, softmax

import sbp_vision as sv
from tests.inference import naive

SIZES = [2, 3, 4, 2, 1, 3]
TREE = [(2, 0, 1), (2, 3), (5, 3, 4), (1,), ()]
LOOPS = [*TREE, (0, 5), (1, 3), (5, 1, 2)]


def random_graph(scopes, seed=0, spread=1.0, forbidden=0.0):
    rng, factors = np.random.default_rng(seed), []
    for scope in scopes:
        costs = np.array(rng.normal(1, spread, [SIZES[variable] for variable in scope]))
        costs.flat[1:] = np.where(rng.random(costs.size - 1) < forbidden, np.inf, costs.flat[1:])
        factors.append((scope, costs))
    return sv.FactorGraph(SIZES, factors)


def energies(graph):
    return np.reshape([graph.energy(x) for x in np.ndindex(*graph.sizes)], graph.sizes)


def marginals(graph):
    joint, found = softmax(-energies(graph)), np.zeros((len(graph.sizes), graph.sizes.max()))
    for variable, size in enumerate(graph.sizes):
        found[variable, :size] = np.einsum(joint, range(joint.ndim), [variable])
    return found


def test_the_energy_is_the_sum_of_the_factors():
    graph = sv.FactorGraph([2, 3], [((1, 0), [[1, 2], [3, 4], [5, 6]]), ((0,), [0, 10]), ((), 0.5)])
    assert graph.energy([1, 2]) == 16.5


@pytest.mark.parametrize("forbidden", [0, 0.3])
@pytest.mark.parametrize(
    ("scopes", "solver"),
    [
        (TREE, sv.BP(1, 0)),
        (TREE, sv.BP(10, 0, "parallel")),
        (TREE, sv.BP(damping=0.5, tolerance=1e-7)),
        (LOOPS, sv.BP(cluster_entries=200)),
        (LOOPS, None),
    ],
)
def test_trees_and_large_clusters_are_exact(scopes, solver, forbidden):
    for seed in range(4):
        graph = random_graph(scopes, seed, forbidden=forbidden)
        solution = sv.solve(graph, solver)
        assert_allclose(solution.marginals, marginals(graph), atol=1e-5)
        assert solution.log_partition == pytest.approx(logsumexp(-energies(graph)), abs=1e-4)


@pytest.mark.parametrize(("scopes", "entries"), [(TREE, 0), (LOOPS, 200)])
def test_max_product_finds_the_least_energy(scopes, entries):
    for seed in range(4):
        graph = random_graph(scopes, seed, forbidden=0.2)
        solution = sv.solve(graph, sv.BP(max_product=True, cluster_entries=entries))
        assert solution.energy == pytest.approx(energies(graph).min())


def test_the_default_is_exact_on_a_clique_that_outgrows_its_usual_clusters():
    bonds, spins = np.triu(np.random.default_rng(0).normal(size=(16, 16)), 1), np.array([-1, 1])
    factors = [((i, j), bonds[i, j] * np.outer(spins, spins)) for i, j in np.argwhere(bonds)]
    states = spins[np.indices([2] * 16).reshape(16, -1)]
    expected = logsumexp(-np.einsum("is,ij,js->s", states, bonds, states))
    assert sv.solve(sv.FactorGraph([2] * 16, factors)).log_partition == pytest.approx(expected)


def test_pairwise_factors_have_the_fixed_point_of_the_graph_solver():
    mrf = naive.random_loops(0, spread=0.5)
    factors = [((node,), costs) for node, costs in enumerate(mrf.costs)]
    graph = sv.FactorGraph([3] * 6, [*factors, *zip(mrf.edges, mrf.pairwise, strict=True)])
    found, expected = (sv.solve(model, sv.BP(tolerance=1e-6)) for model in (graph, mrf))
    assert_allclose(found.marginals, expected.marginals, atol=1e-4)
    assert found.log_partition == pytest.approx(expected.log_partition, abs=1e-3)


@pytest.mark.parametrize("schedule", ["parallel", "sweep"])
def test_sbp_approaches_bps_fixed_point(schedule):
    graph = random_graph(LOOPS, spread=0.5)
    fixed = sv.solve(graph, sv.BP()).marginals
    short, again, long = (
        sv.solve(graph, sv.SBP(count, 4, schedule)).marginals for count in (10, 10, 3000)
    )
    assert_array_equal(short, again)
    assert abs(long - fixed).max() < min(0.015, abs(short - fixed).max() / 3)


def test_a_run_goes_on_from_an_earlier_one():
    graph, solver = random_graph(LOOPS), sv.BP(2, 0)
    resumed = sv.solve(graph, solver, start=sv.solve(graph, solver))
    assert_allclose(resumed.marginals, sv.solve(graph, sv.BP(4, 0)).marginals, atol=1e-6)
    with pytest.raises(ValueError, match="other variables, factors or clusters"):
        sv.solve(random_graph(TREE), solver, start=resumed)


@pytest.mark.parametrize(
    "solver",
    [sv.TRWS(), sv.SBP(max_product=True), sv.BP(reweighted=True), sv.SBP(keep_draws=True)],
)
def test_a_solver_that_cannot_take_factors_names_one_that_can(solver):
    with pytest.raises(ValueError, match=r"for a FactorGraph use S?BP\("):
        sv.solve(random_graph(TREE), solver)


@pytest.mark.parametrize(
    ("sizes", "factor", "cause"),
    [
        ([2, 0], ((0,), [0, 0]), "size of variable 1 is 0"),
        ([2, 2], ((0, 2), np.zeros((2, 2))), "missing variable, 2"),
        ([2, 2], ((0, 0), np.zeros((2, 2))), "twice"),
        ([2, 3], ((1, 0), np.zeros((2, 3))), r"need \(3, 2\)"),
        ([2], ((0,), [np.inf, np.inf]), "forbids every labelling"),
        ([2], ((0,), [0, np.nan]), "(?i)nan"),
        ([2], ((0.5,), [0, 0]), "whole numbers"),
        ([2], np.zeros(2), "must be a pair"),
    ],
)
def test_a_wrong_factor_is_refused_with_its_cause(sizes, factor, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        sv.FactorGraph(sizes, [factor])


def test_the_default_is_plain_bp_on_an_easy_graph_and_can_resume():
    rng = np.random.default_rng(0)
    factors = [(rng.choice(300, 3, replace=False), rng.random((2, 2, 2))) for _ in range(300)]
    graph = sv.FactorGraph([2] * 300, factors)
    default = sv.solve(graph)
    assert_array_equal(default.messages, sv.solve(graph, sv.BP()).messages)
    assert_allclose(sv.solve(graph, start=default).marginals, default.marginals, atol=1e-3)


def test_a_solution_does_not_change_with_the_factors():
    graph = random_graph(LOOPS)
    solution, expected = sv.solve(graph), sv.solve(graph).energy
    for _, costs in graph.factors:
        costs += 1
    assert solution.energy == expected


def test_clusters_on_a_tree_get_a_warning():
    with pytest.warns(UserWarning, match="cluster_entries=99 has no effect"):
        sv.solve(random_graph(TREE), sv.BP(cluster_entries=99))
