"""Streams of jobs that run side by side, and the progress of a stream of results."""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, nullcontext
from contextvars import copy_context
from typing import Any, TypeVar

from ..._runtime.progress import reporting, task
from ..._runtime.threads import run_split

_Result = TypeVar("_Result")


class JobPool:
    """Runs `at_once` jobs at a time, of all the stages of a pipeline together.

    Jobs are drawn on the caller's thread, where the reader and the writer run too. No job waits for
    another, so the threads stay busy meanwhile.
    """

    def __init__(self, at_once: int) -> None:
        self._at_once = at_once
        self._threads = ThreadPoolExecutor(at_once, "sbp-vision") if at_once > 1 else None

    def results(self, jobs: Iterator[Callable[[], _Result]]) -> Iterator[_Result]:
        """Yield the jobs' results in order."""
        pending: deque[Future[_Result]] = deque()
        for job in jobs:
            pending.append(self._start(job))
            del job
            if not self._threads or len(pending) > self._at_once:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()

    def close(self) -> None:
        if self._threads:
            self._threads.shutdown(wait=False, cancel_futures=True)

    def _start(self, job: Callable[[], _Result]) -> Future[_Result]:
        if self._threads:
            try:
                return self._threads.submit(copy_context().run, _run, job)
            except RuntimeError:  # no more threads, or the interpreter is shutting down
                pass
        done: Future[_Result] = Future()
        done.set_result(_run(job))
        return done


def _run(job: Callable[[], _Result]) -> _Result:
    results = []
    run_split(lambda *_: results.append(job()), 1, 1)  # which flushes denormals
    return results[0]


def with_progress(results: Generator[Any, None, None], steps: int) -> Generator[Any, None, None]:
    """Yield the results as the steps of a task. With no `steps`, no progress is reported."""

    def reported() -> Generator[Any, None, None]:
        hidden = nullcontext() if steps else reporting(None)
        with task("Denoising", steps) as advance, hidden, closing(results):
            for result in results:
                advance()
                yield result

    # The task is open between results, and must not be the caller's meanwhile.
    context, stream = copy_context(), reported()
    try:
        while (result := context.run(next, stream, None)) is not None:
            yield result
    finally:
        context.run(stream.close)
