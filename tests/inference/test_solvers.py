import itertools
import pickle
from dataclasses import replace

import numpy as np
import pytest

import sbp_vision as sv
from sbp_vision.inference._idle_options import warn_of_idle_options

SETTINGS = {
    sv.BP: {"iterations": [7], "tolerance": [0], "schedule": ["parallel"], "damping": [0.5]}
    | {"max_product": [True, False], "cluster_entries": [9]},
    sv.TRWS: {"iterations": [7], "tolerance": [0]},
    sv.SBP: {"iterations": [100, 16], "samples": [1, 16], "schedule": ["parallel", "sweep"]}
    | {"step": [(2, 1), [16, 1]], "seed": [3], "max_product": [True, False]},
}


@pytest.mark.parametrize("kind", SETTINGS)
def test_replace_gives_what_the_constructor_gives(kind):
    choices = [{}, *({name: v} for name, values in SETTINGS[kind].items() for v in values)]
    for first, second, third in itertools.product(choices, repeat=3):
        solver = pickle.loads(pickle.dumps(replace(kind(**first), **second)))
        assert replace(solver, **third) == kind(**first | second | third)


def test_max_product_has_its_own_defaults():
    assert replace(sv.SBP(), max_product=True) == sv.SBP(16, 16, "sweep", (16, 1), max_product=True)


@pytest.mark.parametrize(
    ("solver", "option"),
    [
        (sv.BP(reweighted=True), "reweighted"),
        (sv.SBP(samples=9, max_product=True), "samples"),
        (sv.SBP(seed=1, max_product=True), "seed"),
    ],
)
def test_an_option_with_no_effect_gets_a_warning(solver, option):
    chain = sv.GridMRF(np.zeros((1, 3, 4)), sv.Potts(0.5))
    with pytest.warns(UserWarning, match=f"{option}=.* has no effect") as caught:
        sv.solve(chain, solver)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "solver", [sv.BP(reweighted=True), sv.SBP(max_product=True), sv.SBP(samples=9, seed=1)]
)
def test_options_that_matter_and_defaults_get_none(solver):
    warn_of_idle_options(solver, labels=4, is_forest=False)
