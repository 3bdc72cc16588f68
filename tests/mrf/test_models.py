import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbp_vision as sv
from tests.inference import naive

COSTS, POTTS = np.zeros((2, 3, 4)), sv.Potts(0.5)
ONES = np.ones((2, 2)), np.ones((1, 3))


def with_entry(array, index, value):
    array = np.array(array, float)
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("term", "row"),
    [
        (sv.Potts(np.exp(-2)), [0, 2, 2, 2]),
        (sv.TwoStepPotts(1, 3), [0, 1, 3, 3]),
        (sv.TruncatedLinear(2, 5), [0, 2, 4, 5]),
        (sv.TruncatedQuadratic(2, 9), [0, 2, 8, 9]),
        (sv.RobustLinear(1 / np.log(2), 0.2), -np.log([1, 0.6, 0.4, 0.3])),
    ],
)
def test_a_terms_table_follows_its_formula(term, row):
    assert_allclose(term.table(4)[0], row, atol=1e-12)
    assert_allclose(term.table(4)[::-1, 3], row, atol=1e-12)


@pytest.mark.parametrize("kind", naive.KINDS)
def test_energy_is_the_sum_of_the_terms(kind):
    mrf = naive.random_grid(kind, (2, 2, 3), varied=True)
    mrf.cost_unit = 0.3
    expected = naive.energies(mrf)
    for labels in np.ndindex(expected.shape):
        assert mrf.energy(np.reshape(labels, (2, 2)).astype(np.uint8)) == pytest.approx(
            expected[labels]
        )


@pytest.mark.parametrize("shape", [(), (3, 3), (4, 3, 3)])
def test_duplicate_edges_add_their_costs_in_either_direction(shape):
    rng = np.random.default_rng(0)
    edges, weights = [(2, 1), (0, 1), (1, 2), (2, 1)], [1, 2, 3, 0.5]
    pairwise = rng.random(shape) if shape else sv.TruncatedLinear(1, 2)
    tables = np.broadcast_to(pairwise if shape else pairwise.table(3), (4, 3, 3))
    mrf = sv.GraphMRF(np.zeros((3, 3)), edges, pairwise, weights=weights)
    assert mrf.edges.tolist() == [[2, 1], [0, 1]]
    for x in np.ndindex(3, 3, 3):
        terms = zip(edges, weights, tables, strict=True)
        assert mrf.energy(x) == pytest.approx(sum(w * t[x[u], x[v]] for (u, v), w, t in terms))


@pytest.mark.parametrize(
    "layout",
    [np.asfortranarray, lambda x: x.astype(">f4"), lambda x: x.astype(np.int16), np.ndarray.tolist],
)
def test_any_layout_of_the_arrays_gives_the_same_marginals(layout):
    rng = np.random.default_rng(0)
    costs, table = rng.integers(0, 5, (3, 4, 5)), rng.integers(0, 2, (5, 5))
    expected = sv.solve(sv.GridMRF(costs, table)).marginals
    assert_array_equal(sv.solve(sv.GridMRF(layout(costs), layout(table))).marginals, expected)


def test_a_model_may_be_changed_and_is_checked_again():
    mrf = sv.GridMRF(COSTS.copy(), POTTS)
    mrf.costs[..., 2] -= 1
    assert (sv.solve(mrf).labels == 2).all()
    mrf.pairwise = np.zeros((9, 9))
    with pytest.raises(ValueError, match=r"\(9, 9\)"):
        sv.solve(mrf)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: sv.GridMRF(COSTS[0], POTTS), r"height, width, labels.*\(3, 4\)"),
        (lambda: sv.GridMRF(COSTS[:0], POTTS), "no empty axis"),
        (lambda: sv.GridMRF(COSTS + 0j, POTTS), "real numbers"),
        (lambda: sv.GridMRF(np.zeros((1, 1, 70000)), POTTS), "limit is 65536"),
        (lambda: sv.GridMRF(with_entry(COSTS, (1, 2, 0), np.nan), POTTS), r"NaN.*\(1, 2, 0\)"),
        (lambda: sv.GridMRF(with_entry(COSTS, (1, 2, 0), -np.inf), POTTS), "-inf"),
        (lambda: sv.GridMRF(with_entry(COSTS, (1, 2), np.inf), POTTS), r"pixel \(1, 2\)"),
        (lambda: sv.GridMRF(COSTS, np.zeros((4, 3))), r"\(4, 3\).*\(4, 4\)"),
        (lambda: sv.GridMRF(COSTS, np.full((4, 4), np.nan)), "table holds NaN"),
        (lambda: sv.GridMRF(COSTS, np.full((4, 4), np.inf)), "every pair"),
        (lambda: sv.GridMRF(COSTS, "potts"), "Potts"),
        (lambda: sv.GridMRF(COSTS, POTTS, weights=ONES[::-1]), r"weights across.*\(2, 2\)"),
        (lambda: sv.GridMRF(COSTS, POTTS, weights=ONES[0]), "pair"),
        (lambda: sv.GridMRF(COSTS, POTTS, weights=(ONES[0], -ONES[1])), "down.*at least 0"),
        (lambda: sv.GridMRF(COSTS, POTTS, shifts=(ONES[0] * np.inf, ONES[1])), "finite"),
        (lambda: sv.GridMRF(COSTS, POTTS, shifts=(ONES[0] / 2, ONES[1])), "whole shifts"),
        (lambda: sv.GridMRF(COSTS, np.eye(4), widths=ONES), "not a table"),
        (lambda: sv.GridMRF(COSTS, POTTS, cost_unit=0), "cost_unit"),
        (lambda: sv.GridMRF(COSTS, POTTS).energy(np.full((2, 3), 4)), "0 to 3"),
        (lambda: sv.GridMRF(COSTS, POTTS).energy([0, 1]), r"shape \(2, 3\)"),
        (lambda: sv.GraphMRF(COSTS[0], [(0, 1), (1, 3)], POTTS), "edge 1, from 1 to 3.*missing"),
        (lambda: sv.GraphMRF(COSTS[0], [(-1, 1)], POTTS), "missing node"),
        (lambda: sv.GraphMRF(COSTS[0], [(0, 1), (2, 2)], POTTS), "edge 1.*self-loop"),
        (lambda: sv.GraphMRF(COSTS[0], [(0, 1.5)], POTTS), "whole number"),
        (lambda: sv.GraphMRF(COSTS[0], [0, 1], POTTS), r"\[edges, 2\]"),
        (lambda: sv.GraphMRF(COSTS[0], [(0, 1)], np.zeros((2, 4, 4))), r"\(1, 4, 4\)"),
        (lambda: sv.GraphMRF(with_entry(COSTS[0], 2, np.inf), [], POTTS), "label of node 2"),
        (lambda: sv.Potts(0), "gamma must be above 0 and at most 1"),
        (lambda: sv.TwoStepPotts(2, 1), "far must be at least 2"),
        (lambda: sv.RobustLinear(1, 1), "floor"),
        (lambda: sv.TruncatedLinear(np.inf, 1), "slope must be finite"),
        (lambda: sv.TruncatedQuadratic(1, np.nan), "cap"),
    ],
)
def test_a_wrong_model_is_refused_with_its_cause(build, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        build()


@pytest.mark.parametrize(
    ("build", "hint"),
    [
        (lambda: sv.GridMRF(np.zeros((5, 6, 1)), POTTS), "one label"),
        (lambda: sv.GraphMRF(np.zeros((2, 1)), [(0, 1)], POTTS), "one label"),
        (lambda: sv.FactorGraph([1, 1], []), "one label"),
        (lambda: sv.GridMRF(np.zeros((3, 48, 64)), POTTS), "3 labels first"),
        (lambda: sv.GridMRF(np.zeros((2, 8, 32, 32)), POTTS), "2 labels first"),
    ],
)
def test_a_likely_mistake_gets_a_warning_at_the_callers_line(build, hint):
    with pytest.warns(UserWarning, match=hint) as caught:
        build()
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(48, 64, 3), (10, 10, 256), (1, 32, 32), (4, 64, 64, 16)])
def test_usual_shapes_get_no_warning(shape):
    assert sv.GridMRF(np.zeros(shape), POTTS).costs.shape == shape
