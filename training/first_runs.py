"""List the kernels of each default run, so that a first run can compile them side by side.

Run ``python -m training.first_runs`` after changing a kernel's name or arguments.
"""

import os
import subprocess
import sys
import tempfile
from typing import Any

import numpy as np
from numba.core import event

import sbp_vision as sv
from sbp_vision._runtime.compiling.ahead import LISTS, entry

PIPELINES = "denoise", "stereo", "flow"


def run(pipeline: str) -> None:
    """Do what a newcomer's first command does, on one core."""
    from skimage import data

    if pipeline == "stereo":
        sv.match_stereo(*data.stereo_motorcycle()[:2], workers=1)
    elif pipeline == "flow":
        sv.optical_flow(data.gravel()[:128, 3:163], data.gravel()[:128, :160], workers=1)
    else:
        clean = data.camera()[:256, :256]
        noisy = clean + np.random.default_rng(0).normal(0, 5, clean.shape)
        sv.denoise(noisy.clip(0, 255).astype(np.uint8), workers=1)


def kernels_of(pipeline: str, **environment: str) -> list[str]:
    """Return the kernels that a pipeline uses in a new process, the slowest to compile first."""
    command = [sys.executable, "-m", "training.first_runs", pipeline]
    return subprocess.check_output(command, env=os.environ | environment, text=True).splitlines()


def _print_kernels(pipeline: str) -> None:
    with event.install_recorder("numba:compile") as recorder:
        run(pipeline)
    seconds: dict[tuple[Any, Any], float] = {}
    for time, happening in recorder.buffer:
        key = happening.data["dispatcher"], tuple(happening.data["args"])
        seconds[key] = time - seconds.get(key, 0)  # its start comes first, and then its end
    modules = [module for name, module in sys.modules.items() if name.startswith("sbp_vision.")]
    found = {
        entry(f"{module.__name__}:{name}", arguments): seconds.get((kernel, arguments), 0)
        for module in modules
        for name, kernel in vars(module).items()
        if hasattr(kernel, "py_func") and kernel.__module__ == module.__name__
        for arguments in kernel.signatures
    }
    print(*sorted(found, key=found.__getitem__, reverse=True), sep="\n")


def main() -> None:
    lists = []
    for pipeline in PIPELINES:
        with tempfile.TemporaryDirectory() as empty:
            lines = ",\n".join(kernels_of(pipeline, NUMBA_CACHE_DIR=empty))
        lists.append(f'"{pipeline}": [\n{lines}\n]')
    with sv.io.writing(LISTS) as file:
        file.write(("{" + ",\n".join(lists) + "}\n").encode())


if __name__ == "__main__":
    _print_kernels(sys.argv[1]) if sys.argv[1:] else main()
