"""Objects that commit 1199cd0 pickled. The file is a dictionary of each one's bytes."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import sbp_vision as sv


def released(name):
    return pickle.loads(
        pickle.loads(Path(__file__).with_name("released.pickle").read_bytes())[name]
    )


def test_options_equal_new_ones():
    assert released("BP") == sv.BP()
    assert released("SBP") == sv.SBP()
    assert released("max-product SBP") == sv.SBP(max_product=True)
    assert released("TRWS") == sv.TRWS()
    assert released("Potts") == sv.Potts(0.5)
    assert released("Calibration") == sv.io.Calibration(995, 193, 31, 311, 254)


def test_fields_that_were_added_get_their_defaults():
    assert vars(released("Metadata")) == vars(sv.io.Metadata(spacing={"X": (0.2, "µm")}))
    assert released("StereoResult").error.shape == (2, 2)
    assert released("Rig").translation.tolist() == [-193, 0, 0]
    with pytest.raises(ValueError, match="rectify one first"):
        _ = released("Rectifier").maps


@pytest.mark.parametrize("name", ["GridMRF", "GraphMRF"])
def test_models_keep_their_energy(name):
    model = released(name)
    labels = np.zeros(model.costs.shape[:-1], int)
    assert model.energy(labels) == pytest.approx(model.costs[..., 0].sum())


def test_a_factor_graph_keeps_its_factors():
    assert len(released("FactorGraph").factors) == 1


def test_a_solution_is_read():
    solution = released("Solution")
    assert np.array_equal(solution.marginals.argmax(-1), solution.labels)


def test_a_reweighted_solution_keeps_its_edge_appearances():
    solution, appearances = released("Solution"), np.full(7, 5 / 7)
    fields = vars(solution._source)
    fields["shares"] = appearances  # as that release named them
    del fields["appearances"]
    assert np.array_equal(pickle.loads(pickle.dumps(solution))._source.appearances, appearances)
