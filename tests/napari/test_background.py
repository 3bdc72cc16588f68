import threading
import warnings
from importlib.resources import files
from importlib.util import find_spec

import numpy as np
import yaml

import sbp_vision as sv
from sbp_vision.napari._background import BackgroundJob


def finished(work):
    job = BackgroundJob(work)
    job.thread.join()
    return job


def test_work_runs_on_another_thread_and_its_warnings_are_kept():
    def work():
        warnings.warn("doubtful", stacklevel=1)
        return threading.current_thread()

    job = finished(work)
    assert job.result is not threading.current_thread()
    assert (job.warnings, job.error) == (["doubtful"], None)


def test_an_error_becomes_a_message():
    assert "sigma must be finite" in finished(lambda: sv.denoise(np.ones((4, 4)), -1)).error
    assert finished(lambda: {}["key"]).error == "KeyError: 'key'"


def test_cancelling_stops_a_stack_at_the_next_plane():
    started, cancelled = threading.Event(), threading.Event()

    def work():
        started.set()
        cancelled.wait()
        noisy = np.random.default_rng(0).normal(0, 1, (40, 16, 16))
        return sv.denoise(noisy, 1, axes="CYX", quality="draft")

    job = BackgroundJob(work)
    started.wait()
    job.cancel()
    cancelled.set()
    job.thread.join()
    assert (job.result, job.error, job.done, job.steps) == (None, None, 1, 40)


def test_the_manifest_names_modules_that_exist():
    manifest = yaml.safe_load((files("sbp_vision.napari") / "napari.yaml").read_text("utf-8"))
    commands = {each["id"]: each["python_name"] for each in manifest["contributions"]["commands"]}
    for widget in manifest["contributions"]["widgets"]:
        assert find_spec(commands[widget["command"]].partition(":")[0])
