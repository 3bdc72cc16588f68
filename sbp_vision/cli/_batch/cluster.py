"""A batch on a Dask cluster. Only paths and reports travel; workers read and write the files."""

import asyncio
import logging
import os
import uuid
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...io import discard_partials
from .. import _console
from .allocator import keep_freed_memory
from .jobs import Job, Outcome, Resources, attempt

_CONNECT_TIMEOUT = 10  # seconds
_MEMORY_SHARE = 0.6  # of a worker's limit; Dask pauses it at 0.8
_UNSHARED = "its output was written where this machine cannot see it; workers must share its files"


def run_on_cluster(
    address: str, jobs: dict[int, Job], resources: Resources
) -> Iterator[tuple[int, Outcome]]:
    """Yield each job's number and outcome as it ends. Dask runs a lost worker's jobs again."""
    try:
        from distributed import as_completed
    except ImportError:
        raise ImportError(
            "--scheduler needs Dask; install it with: pip install 'sbp-vision[dask]'"
        ) from None

    with _connect(address) as client:
        if not client.nthreads():
            _console.note(f"the scheduler at {address} has no workers yet; waiting for some")
        # Fresh keys save hashing each job, and keep out the results of an earlier batch.
        batch = uuid.uuid4().hex
        keys = {f"sbp-vision-{batch}-{number}": number for number in jobs}
        portable = [_absolute(job) for job in jobs.values()]
        futures = client.map(_work, portable, key=list(keys), asked=resources)
        for future in as_completed(futures, loop=client.loop):
            if future.cancelled():
                raise ConnectionError(
                    f"the scheduler at {address} was lost or cancelled the batch; "
                    "run it again with --skip-existing to go on"
                )
            number = keys[future.key]
            yield number, _collect(future, jobs[number])
    discard_partials(path for job in jobs.values() for path in job.outputs())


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
    worker = get_worker()
    limit = worker.memory_manager.memory_limit
    share = int(_MEMORY_SHARE * limit / worker.state.nthreads) if limit else None
    return attempt(job, Resources(asked.workers or 1, asked.max_memory or share))


def _collect(future: Any, job: Job) -> Outcome:
    from distributed import KilledWorker

    try:
        outcome = future.result()
    except KilledWorker:
        return Outcome(error="every worker that tried it died; try a lower --max-memory")
    except Exception as error:
        return Outcome(error=f"the cluster could not run it ({type(error).__name__}: {error})")
    future.release()  # or Dask would run it again if the worker that holds its report died
    if not outcome.error and not all(map(os.path.isfile, job.outputs())):
        return Outcome(error=_UNSHARED)
    return outcome
