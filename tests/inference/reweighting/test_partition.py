import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

import sbp_vision as sv
from sbp_vision.inference._messages.appearance import edge_appearances
from sbp_vision.inference._messages.graph import build_graph
from tests.inference import naive


def shares_of(mrf):
    factors = mrf._factors()
    return np.broadcast_to(edge_appearances(factors, build_graph(factors)), len(mrf.edges))


def plain_reweighted(mrf, shares, iterations):
    """Return the marginals and minus the free energy, by the equations of Wainwright et al."""
    costs, edges, tables = naive.flatten(mrf)
    messages, scaled = np.zeros((len(edges), 2, costs.shape[1])), tables / shares[:, None, None]
    for _ in range(iterations + 1):
        beliefs = costs.copy()
        np.add.at(beliefs, edges[:, ::-1], messages * shares[:, None, None])
        first, second = (beliefs[edges] - messages[:, ::-1]).swapaxes(0, 1)
        onward = -logsumexp(-first[:, :, None] - scaled, 1)
        messages = np.stack([onward, -logsumexp(-second[:, None] - scaled, 2)], 1)
        messages -= messages.min(2, keepdims=True)
    nodes = softmax(-beliefs, 1)
    pairs = softmax(-first[:, :, None] - second[:, None] - scaled, (1, 2))
    information = pairs * np.log(pairs / pairs.sum(1, keepdims=True) / pairs.sum(2, keepdims=True))
    free = (nodes * (costs + np.log(nodes))).sum() + (pairs * tables).sum()
    return nodes.reshape(mrf.costs.shape), -free - shares @ information.sum((1, 2))


@pytest.mark.parametrize(
    "mrf",
    [
        naive.random_loops(0, spread=0.5),
        naive.random_grid("table", (3, 4, 5)),
        naive.random_grid("table", (3, 4, 5), varied=True),
        naive.random_grid("two-step", (3, 4, 18), varied=True),
        naive.random_grid("table", (4, 4, 520)),
    ],
    ids=["graph", "table", "weighted table", "term", "matrix products"],
)
def test_marginals_and_log_z_match_a_plain_version(mrf):
    rounds = 60 if mrf.costs.shape[-1] < 100 else 4
    for reweighted in False, True:
        shares = shares_of(mrf) if reweighted else np.ones(len(mrf.edges))
        marginals, log_z = plain_reweighted(mrf, shares, rounds)
        solution = sv.solve(mrf, sv.BP(rounds, 0, "parallel", reweighted=reweighted))
        assert_allclose(solution.marginals, marginals, atol=1e-5)
        assert_allclose(solution.log_partition, log_z, atol=0.01)


@pytest.mark.parametrize("iterations", [1, 2, 200])
def test_the_reweighted_log_z_is_an_upper_bound_converged_or_not(iterations):
    for seed in range(8):
        mrf = naive.random_loops(seed)
        mrf.pairwise[::2, 0, 1] = mrf.costs[0, 1] = np.inf
        solution = sv.solve(mrf, sv.BP(iterations, 0, damping=0.5, reweighted=True))
        assert 0 < solution.log_partition - naive.log_partition(mrf) < 3 + 60 / iterations


@pytest.mark.parametrize("solver", [sv.BP(), sv.BP(1, 0), sv.BP(reweighted=True)])
def test_log_z_is_exact_on_a_chain(solver):
    mrf = naive.random_grid("table", (1, 5, 3), varied=True)
    mrf.costs, mrf.pairwise = mrf.costs + 1e6, mrf.pairwise - 300
    assert_allclose(sv.solve(mrf, solver).log_partition, naive.log_partition(mrf), 0, 1e-4)


@pytest.mark.parametrize(
    "mrf",
    [
        naive.random_loops(1, nodes=9),
        sv.GridMRF(np.zeros((2, 5, 2)), sv.Potts(0.5)),
        sv.GridMRF(np.zeros((3, 4, 2)), sv.Potts(0.5), connectivity=2),
        sv.GridMRF(np.zeros((2, 2, 3, 2)), sv.Potts(0.5), connectivity=2),
    ],
)
def test_the_shares_are_a_mixture_of_spanning_trees(mrf):
    shares, nodes = shares_of(mrf), mrf.edges.max() + 1
    subsets = np.array(list(itertools.product([False, True], repeat=nodes)))[1:]
    assert (subsets[:, mrf.edges].all(2) @ shares <= subsets.sum(1) - 1 + 1e-5).all()
    assert_allclose(shares.sum(), nodes - 1, rtol=1e-5)
