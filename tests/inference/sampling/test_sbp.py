import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

import sbp_vision as sv
from sbp_vision._runtime.jit import kernel
from sbp_vision.inference._sampling.draws import draw
from tests.inference import naive


def columns_of(mrf):
    """Return the paper's Γ as [E, 2, sender's label, receiver's], and the columns' sums."""
    tables = naive.flatten(mrf)[2]
    potentials = np.exp(-np.stack([tables, tables.swapaxes(1, 2)], 1))
    return potentials / potentials.sum(3, keepdims=True), potentials.sum(3)


def rebuild(mrf, draws, step):
    """Return the messages after each iteration, as a receiver that gets only the draws."""
    columns, (a, b) = columns_of(mrf)[0], step
    history = [np.full(columns.shape[:3], 1 / columns.shape[3])]
    for t, drawn in enumerate(draws):
        chosen = np.take_along_axis(columns, drawn[..., None].astype(int), 2).mean(2)
        history.append(history[-1] + min(1, a / (t + b)) * (chosen - history[-1]))
    return history


@pytest.mark.parametrize("varied", [False, True])
@pytest.mark.parametrize("kind", naive.KINDS)
@pytest.mark.parametrize(("samples", "schedule"), [(1, "parallel"), (6, "sweep")])
def test_a_receiver_rebuilds_the_messages_from_the_draws_alone(kind, varied, samples, schedule):
    for labels in 1, 16, 37:
        mrf = naive.random_grid(kind, (3, 4, labels), varied)
        solution = sv.solve(mrf, sv.SBP(7, samples, schedule, step=(3, 2), keep_draws=True))
        assert solution.draws.shape == (7, 17, 2, samples)
        assert solution.draws.dtype == np.uint8
        assert_allclose(solution.messages, rebuild(mrf, solution.draws, (3, 2))[-1], rtol=3e-5)


def hub_graph(labels):
    rng = np.random.default_rng(0)
    edges = [(0, n) for n in range(1, 8)] + [(2, 1), (3, 4)]
    return sv.GraphMRF(
        rng.uniform(0, 3, (8, labels)), edges, rng.uniform(0, 3, (9, labels, labels))
    )


@pytest.mark.parametrize(
    "mrf",
    [hub_graph(19), *(naive.random_grid(k, (3, 3, 19), v) for k in naive.KINDS for v in (0, 1))],
)
def test_stratified_draws_follow_the_papers_law_to_one_stratum(mrf):
    samples = 2000
    draws = sv.solve(mrf, sv.SBP(3, samples, step=(1, 1), keep_draws=True)).draws
    costs, edges, _ = naive.flatten(mrf)
    messages, sums = -np.log(rebuild(mrf, draws, (1, 1))[2]), columns_of(mrf)[1]
    for edge, back in np.ndindex(len(edges), 2):
        law = softmax(np.log(sums[edge, back]) - naive.cavity(costs, edges, messages, edge, back))
        shares = np.bincount(draws[2, edge, back], minlength=19) / samples
        assert_allclose(shares.cumsum(), law.cumsum(), atol=1.05 / samples)


def long_rows(kind, labels):
    if kind != "forbidding":
        return naive.random_grid(kind, (3, 4, labels))
    edges = [(0, 1), (2, 1), (1, 3), (3, 0)]  # and a node with none
    return sv.GraphMRF(np.zeros((5, labels)), edges, np.where(np.eye(labels), 0, np.inf))


@pytest.mark.parametrize("kind", ["table", "potts", "forbidding"])
@pytest.mark.parametrize("labels", [512, 555])
def test_the_fused_pass_over_long_rows_draws_as_the_plain_one_does(kind, labels, monkeypatch):
    mrf, solver = long_rows(kind, labels), sv.SBP(6, keep_draws=True)
    fused = sv.solve(mrf, solver)
    monkeypatch.setattr("sbp_vision.inference._schedules.stochastic.LEAST_FUSED_LABELS", np.inf)
    plain = sv.solve(mrf, solver)
    assert_array_equal(fused.draws, plain.draws)
    assert_allclose(fused.messages, plain.messages, rtol=1e-5)


def shuffled_chain(labels, asymmetric):
    """Return one model twice: with its labels in their natural order, and shuffled."""
    rng = np.random.default_rng(0)
    levels, order = np.linspace(0, 1, labels), rng.permutation(labels)
    costs = 8 * (rng.random((40, 1)) - levels) ** 2
    table = np.log1p((10 * (np.subtract.outer(levels, levels) + 0.1 * asymmetric)) ** 2)
    edges = [(node, node + 1) for node in range(39)]
    shuffled = sv.GraphMRF(costs[:, order], edges, table[np.ix_(order, order)])
    return sv.GraphMRF(costs, edges, table), shuffled


@pytest.mark.parametrize("asymmetric", [False, True])
def test_shuffled_labels_add_little_noise_to_stratified_draws(asymmetric):
    solver = sv.SBP(1, 16, "sweep", step=(1, 1))
    natural, shuffled = (
        np.mean((sv.solve(mrf, solver).messages - sv.solve(mrf).messages) ** 2)
        for mrf in shuffled_chain(300, asymmetric)
    )
    assert shuffled < 6 * natural


@pytest.mark.parametrize("asymmetric", [False, True])
def test_draws_in_another_order_follow_the_same_law(asymmetric):
    mrf, samples = shuffled_chain(131, asymmetric)[1], 20_000
    draws = sv.solve(mrf, sv.SBP(1, samples, keep_draws=True)).draws[0]
    laws = np.exp(-mrf.costs[np.array(mrf.edges)]) * columns_of(mrf)[1]
    shares = np.apply_along_axis(np.bincount, 2, draws, minlength=131) / samples
    assert_allclose(shares, laws / laws.sum(2, keepdims=True), atol=1.05 / samples)


@pytest.mark.parametrize("samples", [1, 3, 50])
def test_a_draw_inverts_the_running_sum(samples):
    rng = np.random.default_rng(0)
    weights = (rng.integers(0, 9, 1008) * (rng.random(1008) < 0.1)).astype(np.float32)
    drawn = np.empty(samples, np.uint16)
    for offset in rng.random(200, np.float32):
        draw_once(weights, weights.sum(), offset, drawn)
        thresholds = (offset + np.arange(samples)) / samples * weights.sum()
        assert_array_equal(drawn, np.searchsorted(weights.cumsum(), thresholds, "right"))


@kernel
def draw_once(weights, mass, offset, drawn):
    draw(weights, len(weights), mass, offset, len(drawn), drawn)


def test_single_draws_are_unbiased_and_independent_between_edges_and_iterations():
    law = np.array([0.5, 0, 0.2, 0.3])
    with np.errstate(divide="ignore"):
        mrf = sv.GridMRF(np.tile(-np.log(law), (1, 200, 1)), sv.Potts(1))
    draws = sv.solve(mrf, sv.SBP(200, keep_draws=True)).draws.reshape(200, -1)
    assert_allclose(np.bincount(draws.ravel()) / draws.size, law, atol=0.006)
    assert not (draws == 1).any()
    for first, second in (draws[1:], draws[:-1]), (draws[:, 1:], draws[:, :-1]):
        assert np.mean(first == second) == pytest.approx(law @ law, abs=0.006)


@pytest.mark.parametrize("schedule", ["parallel", "sweep"])
def test_squared_error_falls_as_one_over_t(schedule):
    mrf = naive.random_grid("table", (4, 5, 9))
    fixed = sv.solve(mrf).messages
    early, late = (
        np.mean((sv.solve(mrf, sv.SBP(t, schedule=schedule)).messages - fixed) ** 2)
        for t in (30, 3000)
    )
    assert 50 < early / late < 200


def test_sbp_on_a_tree_with_forbidden_pairs_approaches_brute_force():
    rng = np.random.default_rng(1)
    tables = rng.uniform(0, 2, (5, 3, 3))
    tables[0, 1] = tables[2, 0, 1] = np.inf
    mrf = sv.GraphMRF(rng.uniform(0, 2, (6, 3)), [(0, n) for n in range(1, 6)], tables)
    marginals = sv.solve(mrf, sv.SBP(200, 64, "sweep")).marginals
    assert_allclose(marginals, naive.exact_marginals(mrf), atol=3e-3)


def test_beliefs_stay_defined_when_sampled_messages_contradict():
    costs = np.zeros((5, 5, 4))
    costs[..., 3] = np.inf
    marginals = sv.solve(sv.GridMRF(costs, np.where(np.eye(4), 0, np.inf)), sv.SBP(2)).marginals
    assert_allclose(marginals.sum(2), 1, rtol=1e-6)
    assert not marginals[..., 3].any()


def test_the_seed_decides_the_result():
    mrf = naive.random_grid("potts", (4, 4, 8))
    one, again, other = (sv.solve(mrf, sv.SBP(5, seed=seed)).marginals for seed in (1, 1, 2**70))
    assert_array_equal(one, again)
    assert (one != other).any()


def test_draws_are_not_kept_unasked():
    with pytest.raises(AttributeError, match="keep_draws"):
        _ = sv.solve(hub_graph(2), sv.SBP(1)).draws
