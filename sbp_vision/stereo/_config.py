"""A quality with its trained weights, and how it is to be run."""

import ctypes
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._runtime.networks.perceptron import Perceptron
from .._runtime.networks.unet import UNet
from .._runtime.threads import run_split
from ..inference._solvers import Solver
from ._constants import QUALITIES, Quality

#: One file for each quality, written by `training.stereo`; the keys are "<network>.<part>".
WEIGHTS = Path(__file__).with_name("weights")

_Result = TypeVar("_Result")


class Networks:
    """Trained arrays, and the MLPs that are packed from them."""

    def __init__(self, tables: dict[str, np.ndarray]) -> None:
        self.tables = tables
        self._packed: dict[str, Perceptron] = {}

    def __getitem__(self, name: str) -> Perceptron:
        if name not in self._packed:
            keys = sorted(key for key in self.tables if key.rpartition(".")[0] == name)
            self._packed[name] = Perceptron.of([self.tables[key] for key in keys])
        return self._packed[name]

    @cached_property
    def embeddings(self) -> UNet:
        parts = ((*key.partition("."), table) for key, table in self.tables.items())
        return UNet({key: table for network, _, key, table in parts if network == "embeddings"})


@dataclass(frozen=True)
class MatcherConfig:
    """Everything that decides a result, but for the views and the range."""

    quality: Quality
    networks: Networks
    solver: Solver
    workers: int
    #: Pixels of vertical offset that the views had; it shows how far the rig is miscalibrated.
    epipolar_error: float = 0.0
    #: Under a tight budget the views take turns, and freed memory goes back to the system.
    saves_memory: bool = False

    @property
    def workers_per_view(self) -> int:
        return self.workers if self.saves_memory else -(-self.workers // 2)

    def release_memory(self) -> None:
        """Return freed blocks, which glibc otherwise keeps resident for each thread."""
        if self.saves_memory and sys.platform == "linux":
            getattr(ctypes.CDLL(None), "malloc_trim", int)(0)  # musl has none, and needs none

    def for_each_view(self, job: Callable[[int], _Result]) -> list[_Result]:
        """Run a job for the left view (0) and the right (1), side by side."""
        results = {}

        def some(start: int, stop: int) -> None:
            results.update({side: job(side) for side in range(start, stop)})

        run_split(some, 2, 1 if self.saves_memory else self.workers)
        return [results[0], results[1]]


def shipped_config(
    quality: str, solver: Solver, workers: int, epipolar_error: float = 0.0
) -> MatcherConfig:
    return MatcherConfig(
        QUALITIES[quality], shipped_networks(quality), solver, workers, epipolar_error
    )


@cache
def shipped_networks(quality: str) -> Networks:
    with np.load(WEIGHTS / f"{quality}.npz") as stored:
        return Networks({key: stored[key] for key in stored})
