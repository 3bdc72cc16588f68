"""A batch on a Dask cluster. Only paths and reports travel; workers read and write the files."""

import asyncio
import logging
import uuid
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...io import discard_partials
from .. import _console
from .allocator import keep_freed_memory
from .jobs import Job, Outcome, Resources, attempt, is_written

_CONNECT_TIMEOUT = 10  # seconds
_MEMORY_SHARE = 0.6  # of a worker's limit; Dask pauses it at 0.8
_DEADLY = "every worker that tried it died; try a lower --max-memory"
_UNSHARED = "its output was written where this machine cannot see it; workers must share its files"


def run_on_cluster(
    address: str, jobs: dict[int, Job], resources: Resources
) -> Iterator[tuple[int, Outcome]]:
    """Yield each job's number and outcome as it ends. Dask runs a lost worker's jobs again."""
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask; install it with: pip install 'sbp-vision[dask]'"
        ) from None

    with _connect(address) as client:
        if not client.nthreads():
            _console.note(f"the scheduler at {address} has no workers yet; waiting for some")
        whole = {n: job for n, job in jobs.items() if not getattr(job, "spreads", False)}
        suspects = []
        for number, outcome in _run_together(client, whole, resources):
            if outcome.error == _DEADLY and len(whole) > 1:
                suspects.append(number)
            else:
                yield number, outcome
        # The scheduler blames a death on every job that the worker held, so each gets a turn alone.
        for number in suspects:
            yield from _run_together(client, {number: jobs[number]}, resources)
        for number in sorted(jobs.keys() - whole.keys()):
            yield number, _spread(client, jobs[number], resources)
    discard_partials(path for job in jobs.values() for path in job.outputs())


def _run_together(
    client: Any, jobs: dict[int, Job], resources: Resources
) -> Iterator[tuple[int, Outcome]]:
    from distributed import as_completed

    # Fresh keys save hashing each job, and keep out the results of an earlier batch.
    batch = uuid.uuid4().hex
    keys = {f"sbp-vision-{batch}-{number}": number for number in jobs}
    portable = [_absolute(job) for job in jobs.values()]
    futures = client.map(_work, portable, key=list(keys), asked=resources)
    for future in as_completed(futures, loop=client.loop):
        if future.cancelled():
            raise ConnectionError(
                "the scheduler was lost or cancelled the batch; "
                "run it again with --skip-existing to go on"
            )
        number = keys[future.key]
        yield number, _collect(future, jobs[number])


def _spread(client: Any, job: Job, asked: Resources) -> Outcome:
    """Run a job here, with the tasks of its arrays on the workers."""
    import dask
    from distributed import KilledWorker

    def compute(*graph: Any, **options: Any) -> Any:
        try:
            return client.get(*graph, **options)
        except KilledWorker:
            raise OSError(_DEADLY) from None

    client.wait_for_workers(1)
    client.run(keep_freed_memory)
    shares = filter(None, client.run(_memory_share).values())
    resources = Resources(asked.workers, asked.max_memory or min(shares, default=None), True)
    with dask.config.set(scheduler=compute):
        return attempt(job, resources)


def _connect(address: str) -> Any:
    from distributed import Client

    for name in "distributed", "distributed.client":  # they log each error with its traceback
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        asyncio.run(asyncio.wait_for(_greet(address), _CONNECT_TIMEOUT))
        return Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except Exception as error:  # whatever else listens there can cause any error
        raise ConnectionError(
            f"cannot reach a Dask scheduler at {address} ({str(error) or 'no answer'}); "
            "start one with `dask scheduler`, and give its address, like tcp://HOST:8786"
        ) from None


async def _greet(address: str) -> None:
    """Try the handshake, for which a `Client` would wait for ever if the port stays silent."""
    from distributed import Security
    from distributed.comm import connect

    link = await connect(address, _CONNECT_TIMEOUT, **Security().get_connection_args("client"))
    await link.close()


def _absolute(job: Any) -> Job:
    """Workers have working folders of their own."""
    paths = {name: value.absolute() for name, value in vars(job).items() if isinstance(value, Path)}
    return replace(job, **paths)


def _work(job: Job, asked: Resources) -> Outcome:
    """Run a job in one of a worker's threads, with that thread's share of the worker."""
    from distributed import get_worker

    keep_freed_memory()
    share = _memory_share(get_worker())
    return attempt(job, Resources(asked.workers or 1, asked.max_memory or share))


def _memory_share(dask_worker: Any) -> int | None:
    limit = dask_worker.memory_manager.memory_limit
    return int(_MEMORY_SHARE * limit / dask_worker.state.nthreads) if limit else None


def _collect(future: Any, job: Job) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome = future.result()
    except KilledWorker:
        return Outcome(error=_DEADLY)
    except Exception as error:
        return Outcome(error=f"the cluster could not run it ({type(error).__name__}: {error})")
    future.release()  # or Dask would run it again if the worker that holds its report died
    if not outcome.error and not all(map(is_written, job.outputs())):
        return Outcome(error=_UNSHARED)
    return outcome
