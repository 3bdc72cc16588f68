import json

import pytest

from sbp_vision._runtime.compiling.ahead import LISTS
from training.first_runs import PIPELINES, kernels_of


@pytest.mark.parametrize("pipeline", PIPELINES)
def test_the_shipped_list_names_the_kernels_of_a_default_run(pipeline):
    listed = json.loads(LISTS.read_text("utf-8"))[pipeline]
    assert set(map(json.dumps, listed)) == set(kernels_of(pipeline)), "run `make first-runs`"
