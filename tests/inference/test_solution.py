import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbp_vision as sv

RESULTS = "energy", "lower_bound", "log_partition", "marginals", "messages", "labels"


def model(kind):
    rng = np.random.default_rng(0)
    costs, table = rng.random((3, 4, 5), np.float32), rng.random((5, 5), np.float32)
    weights = rng.random((3, 3), np.float32), rng.random((2, 4), np.float32)
    if kind == "grid":
        return sv.GridMRF(costs, table, weights=weights), [costs, table, *weights]
    edges = sv.GridMRF(costs, table).edges
    return sv.GraphMRF(costs.reshape(-1, 5), edges, table), [costs, table, edges]


@pytest.mark.parametrize("kind", ["grid", "graph"])
@pytest.mark.parametrize("solver", [sv.BP(2, 0), sv.TRWS(2, 0)])
def test_a_solution_does_not_change_when_the_caller_edits_arrays(kind, solver):
    mrf, arrays = model(kind)
    solution, expected = sv.solve(mrf, solver), sv.solve(model(kind)[0], solver)
    for array in arrays:
        array[...] = array[::-1] * (1 + (array.dtype.kind == "f"))
    for name in RESULTS:
        assert_array_equal(getattr(solution, name), getattr(expected, name), name)


def test_editing_labels_or_features_does_not_change_the_energy():
    mrf, _ = model("grid")
    features = np.random.default_rng(0).random((2, 5, 3))
    term = sv.FeatureDistance(*features)
    table = term.table()
    features += np.arange(2)[:, None, None]
    assert_array_equal(term.table(), table)
    solution = sv.solve(mrf, sv.BP(2, 0))
    energy = mrf.energy(solution.labels)
    solution.labels[...] = 0
    assert solution.energy == energy


@pytest.mark.parametrize("dtype", [np.uint8, np.float32])
def test_beliefs_are_padded_marginals_in_either_type_and_not_copied(dtype):
    costs = np.random.default_rng(0).integers(0, 40, (3, 4, 20)).astype(dtype)
    solution = sv.solve(sv.GridMRF(costs, sv.Potts(0.5), cost_unit=0.1), sv.BP(1, 0), copy=False)
    full, half = solution.beliefs(), solution.beliefs(bfloat16=True)
    assert (full.shape, full.dtype, half.dtype) == ((3, 4, 32), np.float32, np.uint16)
    assert_allclose(full[..., :20] / full.sum(2, keepdims=True), solution.marginals, rtol=1e-5)
    assert_array_equal(half, full.view(np.uint32) >> 16)
    stored = half if dtype is np.uint8 else full
    assert np.shares_memory(stored, solution.beliefs(bfloat16=dtype is np.uint8))
    assert not stored.flags.writeable


def test_too_many_edges_are_refused_before_they_are_built(monkeypatch):
    monkeypatch.setattr("sbp_vision.inference._messages.graph._MOST_SLOTS", 32)
    monkeypatch.delattr("sbp_vision.mrf._factors.grid_edges")
    with pytest.raises(ValueError, match="17 edges"):
        sv.solve(model("grid")[0])
