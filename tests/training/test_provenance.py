from pathlib import Path

import numpy as np
import pytest

import sbp_vision as sv
from training._provenance import provenance, save_weights

SHIPPED = sorted(Path(sv.__file__).parent.rglob("*.npz"))


def test_weights_come_back_with_their_origin_and_in_the_same_bytes(tmp_path):
    arrays = {"b": np.arange(3.0), "a/c": np.eye(2, dtype=np.float16)}
    first, second = tmp_path / "first.npz", tmp_path / "second.npz"
    for path, order in (first, arrays), (second, dict(reversed(arrays.items()))):
        save_weights(path, order, command="make train", data="two sets: one, other")
    assert first.read_bytes() == second.read_bytes()
    assert provenance(first) == {"command": "make train", "data": "two sets: one, other"}
    with np.load(first) as stored:
        np.testing.assert_equal(dict(stored), arrays)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_each_shipped_weight_file_names_its_command_and_data(path):
    origin = provenance(path)
    assert origin["command"].startswith("python -m training")
    assert origin["data"]
