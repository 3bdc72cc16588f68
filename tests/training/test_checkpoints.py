import importlib.util
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

from training import _checkpoints
from training._checkpoints import checkpoint_path, source_files
from training._provenance import ROOT

PROJECT = {
    "stages/stage.py": "def train():\n    from . import model\n",
    "stages/model.py": "import numpy\nfrom stages.layers import WIDTH\n",
    "stages/layers.py": "WIDTH = 8\n",
    "stages/unrelated.py": "RATE = 1\n",
}


@dataclass
class Settings:
    steps: int


@pytest.fixture
def key(tmp_path_factory, monkeypatch):
    """Return a function that names a stage's checkpoint, in a project with some files changed."""

    def name(files=(), **inputs):
        root = tmp_path_factory.mktemp("project").resolve()
        (root / "stages").mkdir()
        for path, text in (PROJECT | dict(files)).items():
            (root / path).write_text(text)
        monkeypatch.setattr(_checkpoints, "ROOT", root)
        spec = importlib.util.spec_from_file_location("stage", root / "stages/stage.py")
        stage = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(stage)
        usual = {"data": {"set": "00"}, "settings": Settings(5), "upstream": {"w": np.zeros(2000)}}
        return checkpoint_path(Path("runs/stage.pt"), code=[stage.train], **usual | inputs)

    return name


@pytest.mark.parametrize(
    "change",
    [
        {"files": {"stages/layers.py": "WIDTH = 9\n"}},
        {"data": {"set": "01"}},
        {"settings": Settings(6)},
        {"upstream": {"w": np.eye(1, 2000, 1000)[0]}},
        {"upstream": {"w": np.zeros((2, 1000))}},
    ],
    ids=["code", "data", "settings", "weights", "shape"],
)
def test_a_changed_input_gives_another_checkpoint(key, change):
    assert key(**change) != key()


def test_comments_and_unrelated_code_keep_the_checkpoint(key):
    files = {
        "stages/layers.py": '"""Layers."""\nWIDTH = 8  # channels\n',
        "stages/unrelated.py": "",
    }
    assert key(files) == key()
    assert key().match("runs/stage-*.pt")


def test_an_input_that_cannot_be_compared_is_refused(key):
    with pytest.raises(TypeError, match="cannot key a checkpoint"):
        key(settings=object())


def test_only_the_used_parts_of_the_package_count():
    files = source_files([ROOT / "apps" / "sample_paths.py"], ROOT)
    assert ROOT / "sbp_vision/inference/_solvers.py" in files
    assert ROOT / "sbp_vision/stereo/__init__.py" not in files
