import hashlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sbp_vision as sv
from training import __main__ as command
from training._provenance import (
    data_hashes,
    describe_commit,
    is_clean,
    provenance,
    run_commit,
    save_weights,
)

SHIPPED = sorted(Path(sv.__file__).parent.rglob("*.npz"))


def test_weights_come_back_with_their_origin_and_in_the_same_bytes(tmp_path):
    arrays = {"b": np.arange(3.0), "a/c": np.eye(2, dtype=np.float16)}
    first, second = tmp_path / "first.npz", tmp_path / "second.npz"
    for path, order in (first, arrays), (second, dict(reversed(arrays.items()))):
        save_weights(path, order, command="make train", data="two sets: one, other")
    assert first.read_bytes() == second.read_bytes()
    origin = provenance(first)
    assert f"numpy {np.__version__}" in origin.pop("libraries")
    assert origin == {
        "command": "make train",
        "data": "two sets: one, other",
        "commit": run_commit(),
    }
    with np.load(first) as stored:
        np.testing.assert_equal(dict(stored), arrays)


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_each_shipped_weight_file_names_its_command_and_data(path):
    origin = provenance(path)
    assert origin["command"].startswith("python -m training")
    assert origin["data"]
    assert is_clean(origin["commit"])
    assert any(name.startswith("sha256 ") for name in origin)
    assert any(name.startswith("held-out ") for name in origin)


def test_the_record_holds_the_datas_hashes_and_the_scores(tmp_path):
    (tmp_path / "set").mkdir()
    (tmp_path / "set" / "a.png").write_bytes(b"pixels")
    of_file = hashlib.sha256(b"pixels").hexdigest()
    hashes = data_hashes(tmp_path, ["set", tmp_path / "set" / "a.png"])
    path = tmp_path / "weights.npz"
    save_weights(
        path, {}, command="c", data="two\nlines", hashes=hashes, scores={"PSNR: dB": 30.25}
    )
    origin = provenance(path)
    assert origin["sha256 set/a.png"] == of_file
    assert origin["sha256 set"] == hashlib.sha256(f"{of_file}  a.png\n".encode()).hexdigest()
    assert (origin["held-out PSNR, dB"], origin["data"]) == ("30.25", "two lines")
    with pytest.raises(FileNotFoundError):
        data_hashes(tmp_path, ["absent"])


def test_changed_code_makes_a_commit_dirty_and_new_weights_do_not(tmp_path):
    def git(*arguments):
        author = "-c", "user.name=test", "-c", "user.email=test@example.com"
        return subprocess.check_output(["git", "-C", tmp_path, *author, *arguments], text=True)

    assert describe_commit(tmp_path) == "unknown"
    git("init", "--quiet")
    git("commit", "--quiet", "--allow-empty", "--no-gpg-sign", "--message", "Start")
    commit = git("rev-parse", "HEAD").strip()
    (tmp_path / "sbp_vision").mkdir()
    (tmp_path / "sbp_vision" / "weights.npz").touch()
    assert describe_commit(tmp_path) == commit
    (tmp_path / "sbp_vision" / "model.py").touch()
    assert describe_commit(tmp_path) == f"{commit}-dirty"


@pytest.mark.parametrize("commit", ["abc1234-dirty", "unknown"])
def test_training_refuses_uncommitted_code(commit, monkeypatch, tmp_path):
    monkeypatch.setattr(command, "run_commit", lambda: commit)
    monkeypatch.setattr(sys, "argv", ["training", "--checkpoints", str(tmp_path)])
    with pytest.raises(SystemExit, match="--allow-dirty"):
        command.main()
