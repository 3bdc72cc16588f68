"""Serial kernels on our own thread pool, which survives `fork`, user threads and Dask."""

import numbers
import os
import platform
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import pairwise
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .cores import usable_cores
from .jit import kernel

_CHUNKS_PER_WORKER = 4  # for load balance: a slow core then delays only a small chunk
_MOST_THREADS = 256
_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_DENORMALS = 0x8040  # the FTZ and DAZ bits of MXCSR

_pool = ThreadPoolExecutor(_MOST_THREADS, "sbp-vision")


def _replace_pool() -> None:
    global _pool
    _pool = ThreadPoolExecutor(_MOST_THREADS, "sbp-vision")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_replace_pool)


def resolve_workers(workers: int | None) -> int:
    """Return the number of threads to use; by default one for each core that we may run on."""
    if workers is None:
        return min(usable_cores(), _MOST_THREADS)
    if isinstance(workers, bool) or not isinstance(workers, numbers.Integral):
        raise TypeError(f"workers must be a whole number or None, not {workers!r}")
    if workers < 1:
        raise ValueError(f"workers must be at least 1, or None for every core, not {workers}")
    return min(int(workers), _MOST_THREADS)


def run_split(job: Callable[[int, int], object], count: int, workers: int, grain: int = 1) -> None:
    """Call ``job(start, stop)`` on chunks that cover ``range(count)``, on `workers` threads.

    Chunks start at multiples of `grain`. Jobs run with denormals flushed to zero, and may
    themselves call `run_split`.
    """
    grains = -(-count // grain)
    chunks = min(grains, _CHUNKS_PER_WORKER * workers)
    cuts = [min(count, grains * index // max(chunks, 1) * grain) for index in range(chunks + 1)]
    pending, lock = list(pairwise(cuts))[::-1], threading.Lock()

    def work() -> None:
        previous = _set_float_mode(_FLUSH_DENORMALS, -1) if _X86 else 0
        try:
            while True:
                with lock:
                    if not pending:
                        return
                    chunk = pending.pop()
                job(*chunk)
        finally:
            with lock:
                pending.clear()  # after an error or Ctrl-C the other threads stop too
            if _X86:
                _set_float_mode(previous, 0)

    futures = []
    with suppress(RuntimeError):  # no more threads, or the interpreter is shutting down
        for _ in range(min(workers, chunks) - 1):
            futures.append(_pool.submit(work))
    try:
        work()
    finally:
        for future in futures:
            if not future.cancel():
                future.result()


@intrinsic
def _exchange_mxcsr(_: Any, bits: Any, kept: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        slot = cgutils.alloca_once(builder, ir.IntType(32))
        address = builder.bitcast(slot, cgutils.voidptr_t)
        shape = ir.FunctionType(ir.VoidType(), [address.type])
        read, write = (
            cgutils.get_or_insert_function(builder.module, shape, f"llvm.x86.sse.{name}")
            for name in ("stmxcsr", "ldmxcsr")
        )
        builder.call(read, [address])
        previous = builder.load(slot)
        builder.store(builder.or_(args[0], builder.and_(previous, args[1])), slot)
        builder.call(write, [address])
        return previous

    return types.int32(types.int32, types.int32), emit


@kernel
def _set_float_mode(bits: int, kept: int) -> int:
    """Set this thread's mode to ``bits | (mode & kept)``, and return the one before.

    Arithmetic on denormals is a hundred times slower on x86, and products of potentials make them.
    """
    return _exchange_mxcsr(bits, kept)
