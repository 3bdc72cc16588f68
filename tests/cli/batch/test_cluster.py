import os
import signal
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest

import sbp_vision as sv
from sbp_vision.cli._batch import cluster as _cluster
from sbp_vision.cli._batch.cluster import run_on_cluster
from sbp_vision.cli._batch.jobs import Report, Resources
from tests.io.samples import read_all

cloudpickle, dask = pytest.importorskip("cloudpickle"), pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as started:
        yield started


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def kill_the_reader(cluster, pipe, content):
    """Kill the worker that is reading from `pipe`, and leave a plain file for the next one."""
    writer = os.open(pipe, os.O_WRONLY)  # returns once a worker has the pipe open
    pipe.unlink()
    pipe.write_bytes(content)
    (task,) = (task for key, task in dict(cluster.scheduler.tasks).items() if key.endswith("-3"))
    victim = task.processing_on.pid
    os.kill(victim, signal.SIGKILL)
    return victim, writer


def test_a_killed_worker_loses_no_output(cli, put, noisy, cluster):
    sources = [put(f"in/{n}.png", np.roll(noisy, n)) for n in range(8)]
    assert cli("denoise", "in", "-o", "here").code == 0

    # The fourth input becomes a pipe, so that its job is under way for as long as we like.
    pipe, content = sources[3].absolute(), sources[3].read_bytes()
    pipe.unlink()
    os.mkfifo(pipe)
    put("there/half.png", noisy).rename("there/.3.png.0123abcd.part")
    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill_the_reader, cluster, pipe, content)
        ran = cli("denoise", "in", "-o", "there", "--scheduler", cluster.scheduler_address)
        os.close(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK))  # frees the thread if none came
    victim, writer = killing.result()
    os.close(writer)

    assert (ran.code, len(ran.out.splitlines())) == (0, 8)
    assert contents("there") == contents("here")
    assert victim not in [worker.pid for worker in cluster.scheduler.workers.values()]


@dataclass(frozen=True)
class Deadly:
    """A job that ends its worker, once the others have been handed to that worker too."""

    source: Path
    kills: bool

    def outputs(self):
        return []

    def run(self, resources):
        if self.kills:
            distributed.Event("all handed out").wait(60)
            os._exit(1)
        return Report(self.source.name)


class Herald(distributed.SchedulerPlugin):
    """Sets an event, here and on the cluster, once so many tasks have reached a state."""

    def __init__(self, scheduler, count, state="processing"):
        self.scheduler, self.count, self.state = scheduler, count, state
        self.keys, self.reached = set(), threading.Event()

    def transition(self, key, start, finish, *_, **__):
        if finish == self.state:
            self.keys.add(key)
        if len(self.keys) >= self.count and not self.reached.is_set():
            self.reached.set()
            self.scheduler.extensions["events"].event_set(name="all handed out")


def test_an_input_that_kills_its_workers_fails_alone():
    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    jobs = {n: Deadly(Path(str(n)), kills=n == 0) for n in range(3)}
    settings = {"allowed-failures": 0, "worker-saturation": float("inf")}
    with (
        dask.config.set({f"distributed.scheduler.{name}": v for name, v in settings.items()}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **LOOPBACK) as doomed,
    ):
        done = threading.Event()
        doomed.scheduler.add_plugin(Herald(doomed.scheduler, len(jobs)))

        def stand_by():
            """On a busy machine, a nanny gives up on a worker that dies as soon as it starts."""
            while not done.wait(20):
                if not doomed.scheduler.workers:
                    doomed.scale(len(doomed.worker_spec) + 1)

        threading.Thread(target=stand_by, daemon=True).start()
        try:
            outcomes = dict(run_on_cluster(doomed.scheduler_address, jobs, Resources()))
        finally:
            done.set()
    assert [outcomes[n].report.line for n in jobs] == ["", "1", "2"]
    assert "died" in outcomes[0].error


def test_a_zarr_stack_is_spread_over_the_workers(cli, noisy, cluster):
    pytest.importorskip("zarr")
    values = np.stack([np.roll(noisy, n).clip(1) for n in range(4)])
    values[:, :, :9] = 0
    sv.io.write_stack("in.zarr", sv.io.Stack(values, "CYX", sv.io.Metadata(no_data=0)))
    assert cli("denoise", "in.zarr", "-o", "here.zarr", "--std", "a.zarr").code == 0
    with (
        distributed.Client(cluster, set_as_default=False) as client,
        distributed.get_task_stream(client) as tasks,
    ):
        ran = cli(
            "denoise",
            "in.zarr",
            "-o",
            "there.zarr",
            "--std",
            "b.zarr",
            "--scheduler",
            cluster.scheduler_address,
        )
    assert (ran.code, ran.err) == (0, "")
    assert len(tasks.data) > 4
    for here, there in ("here.zarr", "there.zarr"), ("a.zarr", "b.zarr"):
        np.testing.assert_array_equal(read_all(there)[0][1], read_all(here)[0][1])
    assert ((read_all("there.zarr")[0][1] == 0) == (values == 0)).all()


def test_scores_and_failures_come_back_from_the_cluster(cli, scene, cluster):
    arguments = "stereo", scene("a"), scene("b", 8), "gone", "--no-preview", "-o"
    here = cli(*arguments, "here")
    there = cli(*arguments, "there", "--scheduler", cluster.scheduler_address)
    assert contents("there") == contents("here")
    assert there.out.splitlines()[2:] == here.out.splitlines()[2:]
    assert there.code == 1
    assert "gone: no such file" in there.err


def test_a_dask_array_is_denoised_on_the_cluster_as_it_is_here(noisy, cluster):
    image = np.tile(noisy, (14, 2))
    lazy = sv.denoise(pytest.importorskip("dask.array").from_array(image, chunks=300))
    with distributed.Client(cluster, set_as_default=False) as client:
        np.testing.assert_array_equal(client.compute(lazy).result(), sv.denoise(image))


def test_losing_the_scheduler_ends_the_batch_with_the_way_to_resume(cli, put, noisy):
    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as doomed, ThreadPoolExecutor(1) as pool:
        option = "--scheduler", doomed.scheduler_address
        doomed.scheduler.add_plugin(herald := Herald(doomed.scheduler, 1, "waiting"))
        running = pool.submit(cli, "denoise", put("a.png", noisy), *option)
        assert herald.reached.wait(60)
        doomed.close()
    code, _, errors = running.result()
    assert code == 1
    assert "no workers yet" in errors
    assert "--skip-existing" in errors


def test_a_scheduler_that_does_not_answer_is_named(cli, put, noisy, monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_TIMEOUT", 0.2)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        ran = cli("denoise", put("a.png", noisy), "--scheduler", address)
    assert ran.code == 1
    assert f"cannot reach a Dask scheduler at {address}" in ran.err


def test_without_dask_the_error_says_how_to_install_it(cli, put, noisy, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    ran = cli("denoise", put("a.png", noisy), "--scheduler", "never used")
    assert ran.code == 1
    assert "pip install 'sbp-vision[dask]'" in ran.err
