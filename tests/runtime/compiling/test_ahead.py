import json
import os
import subprocess
import sys
from typing import NamedTuple

import numpy as np
import pytest
from numba import typeof

from sbp_vision._runtime.compiling.signatures import decode, encode

KERNELS = """
from sbp_vision._runtime.jit import kernel

@kernel
def first(x):
    return x + 1

@kernel
def second(x):
    return x + 2
"""
PROGRAM = """
import sys
from contextlib import nullcontext
from pathlib import Path
from sbp_vision._runtime.compiling import ahead
from kernels import first, second

ahead.LISTS = Path("lists.json")
ahead.expect("job", int(sys.argv[1]))
{before}
with {context}():
    results = first(1), second(1)
print(*results, len(second.stats.cache_hits))
"""


class Span(NamedTuple):
    ends: tuple
    values: np.ndarray


@pytest.fixture
def first_run(tmp_path):
    def first_run(workers, before="", extra=(), context="ahead.compiling_ahead"):
        listed = [*extra, ["kernels:second", "int64"], ["kernels:first", "int64"]]
        (tmp_path / "lists.json").write_text(json.dumps({"job": listed}))
        (tmp_path / "kernels.py").write_text(KERNELS)
        (tmp_path / "program.py").write_text(PROGRAM.format(before=before, context=context))
        environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "program.py", str(workers)]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert not done.stderr
        return done.stdout.split()

    return first_run


def test_a_later_kernel_comes_from_another_process(first_run):
    assert first_run(2) == ["2", "3", "1"]


def test_one_worker_starts_no_other_process(first_run):
    assert first_run(1) == ["2", "3", "0"]


@pytest.mark.parametrize("python", ["'/no/such/python'", "__import__('shutil').which('false')"])
def test_a_compiler_that_fails_costs_only_time(first_run, python):
    assert first_run(2, f"sys.executable = {python}") == ["2", "3", "0"]


def test_a_list_that_is_out_of_date_costs_only_time(first_run):
    assert first_run(2, extra=[["kernels:gone", "int64"]])[:2] == ["2", "3"]


@pytest.mark.parametrize(
    "value",
    [
        True,
        None,
        np.float32(1),
        (),
        np.zeros((2, 3), bool).T,
        np.broadcast_to(np.uint8(1), (2, 2)),
        Span((1, 2), np.zeros(3)),
        (1, (2.0, np.zeros((1, 1, 1), np.int16))),
    ],
)
def test_an_arguments_type_comes_back_from_json(value):
    assert decode(json.loads(json.dumps(encode(typeof(value))))) == typeof(value)


def test_a_library_call_starts_no_process(first_run):
    spy = "sys.addaudithook(lambda event, _: event == 'subprocess.Popen' and print('started'))"
    assert first_run(2, spy, context="nullcontext") == ["2", "3", "0"]
