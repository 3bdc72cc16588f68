"""Compile a pipeline's kernels side by side, in other processes, before they are needed.

Numba compiles one function at a time in a process. So on a first run, child processes take kernels
from the pipeline's list and leave them in the disk cache, while the pipeline compiles the ones that
it reaches first. If they fail, or the list is out of date, only time is lost.

This happens only inside `compiling_ahead`. A library call must not start processes by itself: in an
embedded interpreter, `sys.executable` is the host program.
"""

import atexit
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

#: For each pipeline, the kernels of its default run, slowest to compile first.
LISTS = Path(__file__).with_name("first_runs.json")

_MOST_COMPILERS = 3  # beyond that, the slowest kernel sets the time
_TIMEOUT = 60  # seconds to wait for one kernel
# Without the first statement, a stray numpy.py in the working folder would be imported.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"

_allowed = False
_expected: dict[str, int] = {}
_started: set[str] = set()
_pending: list[str] = []
_busy: dict[str, threading.Event] = {}
_processes: list[subprocess.Popen[str]] = []
_lock = threading.Lock()


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """Let a first run compile its kernels in parallel, in up to three more Python processes.

    The command does this. Use it only where `sys.executable` is a Python interpreter, which it
    need not be when Python is embedded in another program. It holds for every thread.

    Yields
    ------
    None
    """
    global _allowed
    before, _allowed = _allowed, True
    try:
        yield
    finally:
        _allowed = before


def expect(pipeline: str, workers: int) -> None:
    """Say that a pipeline is about to run, and on how many cores it may be compiled."""
    _expected[pipeline] = workers


def entry(name: str, arguments: Any) -> str:
    """Return the line that stands for one specialisation of a kernel."""
    from .signatures import encode  # which loads Numba, as `sbp_vision.runtime` must not

    return json.dumps([name, *map(encode, arguments)])


def await_or_claim(name: str, arguments: Any) -> None:
    """Wait for a kernel if another process is compiling it; if not, leave it to the caller."""
    if not _allowed:
        return
    _start_compilers(name)
    wanted = entry(name, arguments)
    with _lock:
        if wanted in _pending:
            _pending.remove(wanted)
        done = _busy.get(wanted)
    while done and not done.is_set():
        with _lock:
            other = _pending.pop() if _pending else None
        if other is None:
            done.wait(_TIMEOUT)
            return
        _compile(other)


def serve() -> None:
    """Compile each kernel that standard input names, and answer with an empty line."""
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            lines.put(line)
        os._exit(0)  # the list is done, or the process that asked is gone

    threading.Thread(target=listen, daemon=True).start()
    while True:
        _compile(lines.get())
        print(flush=True)


def _compile(line: str) -> None:
    from .signatures import decode

    with suppress(Exception):  # whoever needs the kernel will meet the error
        name, *arguments = json.loads(line)
        resolve_name(name).compile(tuple(map(decode, arguments)))


def _start_compilers(missing: str) -> None:
    """Start on the lists of the expected pipelines that need the kernel that is `missing`."""
    if not sys.executable or getattr(sys, "frozen", False):  # there is no Python to start
        return
    for pipeline, workers in _expected.copy().items():
        if pipeline in _started or workers < 2:
            continue
        kernels = json.loads(LISTS.read_text("utf-8"))[pipeline]
        if any(name == missing for name, *_ in kernels):
            _started.add(pipeline)
            with _lock:
                _pending.extend(map(json.dumps, kernels))
            for _ in range(min(workers - 1, _MOST_COMPILERS)):
                _start_compiler()


def _start_compiler() -> None:
    process = subprocess.Popen(
        [sys.executable, "-c", _PROGRAM, *sys.path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},  # idle threads of BLAS spin at first
        text=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    _processes.append(process)
    threading.Thread(target=_feed, args=(process,), daemon=True).start()


def _feed(process: subprocess.Popen[str]) -> None:
    assert process.stdin
    assert process.stdout
    with suppress(OSError, ValueError), process:
        while line := _take():
            try:
                print(line, file=process.stdin, flush=True)
                if not process.stdout.readline():
                    return
            finally:
                _busy.pop(line).set()


def _take() -> str | None:
    with _lock:
        while _pending:
            if (line := _pending.pop(0)) not in _busy:
                _busy[line] = threading.Event()
                return line
    return None


@atexit.register
def _stop_compilers() -> None:
    for process in _processes:
        process.kill()
        process.wait()


def _forget_compilers() -> None:
    """A forked child has none of the threads that would tell it when a kernel is done."""
    global _lock
    _lock = threading.Lock()
    for state in _pending, _busy, _processes:
        state.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_compilers)
