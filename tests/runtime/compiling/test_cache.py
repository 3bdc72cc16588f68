import os
import subprocess
import sys

import pytest

CALLEE = """
from sbp_vision._runtime.jit import inline

@inline
def answer():
    return {}
"""
PROGRAM = """
import logging
logging.basicConfig(filename=__file__ + ".log", level=logging.INFO)
from callee import answer
from sbp_vision._runtime.jit import kernel
from sbp_vision._runtime.progress import compile_hooks

@kernel
def ask():
    return answer()

compile_hooks.append(lambda: print("compiled", end=" "))
print(ask())
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "program.py").write_text(PROGRAM)

    def start(**settings):
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache"), **settings}
        command = [sys.executable, "-B", tmp_path / "program.py"]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    return start


def log(folder):
    return (folder / "program.py.log").read_text()


def output(process):
    text = process.communicate()[0]
    assert process.returncode == 0
    return text.strip()


def test_two_first_runs_at_once_leave_a_cache_that_works(start):
    assert [output(process)[-1] for process in [start(), start()]] == ["1", "1"]
    assert output(start()) == "1"


def test_a_damaged_cache_is_rebuilt(start, tmp_path):
    output(start())
    (path,) = (tmp_path / "cache").rglob("*.nbc")
    content = path.read_bytes()
    for damaged in content[:7], content[:-99] + bytes(99):
        path.write_bytes(damaged)
        assert output(start()) == "compiled 1"
    assert output(start()) == "1"


def test_editing_a_callee_in_another_file_refreshes_its_caller(start, tmp_path):
    output(start())
    (tmp_path / "callee.py").write_text(CALLEE.format(2))
    assert output(start()) == "compiled 2"


def test_kernels_run_where_no_folder_is_writable(start, tmp_path):
    blocked = tmp_path / "__pycache__"
    blocked.touch()  # a file in a folder's place stops even the superuser
    places = dict.fromkeys(["NUMBA_CACHE_DIR", "HOME", "XDG_CACHE_HOME"], str(blocked / "below"))
    assert output(start(**places)) == "compiled 1"
    assert not list(tmp_path.rglob("*.nbc"))
    assert "INFO:sbp_vision.compiling:no cache folder is writable" in log(tmp_path)


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.ccallback; del caching.NullCache",
        "caching.Cache._index_key = lambda self, sig, codegen: (sig, codegen.magic_tuple())",
        "del codegen.JITCodeLibrary",
        "codegen.CodeLibrary.codegen = property(lambda self: self._codegen.now_elsewhere"
        " if 'Kernel' in type(self).__name__ else self._codegen)",
    ],
    ids=["a class is gone", "keys differ", "a library is gone", "compiling fails"],
)
def test_kernels_run_and_are_cached_when_numbas_internals_change(start, tmp_path, change):
    program = f"from numba.core import caching, codegen\n{change}\n{PROGRAM}"
    (tmp_path / "program.py").write_text(program + "print(len(ask.stats.cache_hits))")
    assert output(start()).endswith("1\n0")
    assert "WARNING:sbp_vision.compiling:falling back" in log(tmp_path)
    assert output(start()) == "1\n1"


def test_nothing_falls_back_on_the_installed_numba(start, tmp_path):
    assert [output(start()), output(start())] == ["compiled 1", "1"]
    assert "sbp_vision" not in log(tmp_path)
