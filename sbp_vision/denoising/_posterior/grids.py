"""An image as one grid for each plane, and the way back from their marginals to an image."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.jit import kernel
from ..._runtime.lanes import WIDTH, load, ramp, splat, total
from ..._runtime.threads import run_split
from ...inference import BP, SBP, Solution, solve
from ...mrf import GridMRF

Edges = tuple[np.ndarray, np.ndarray]


class Terms(NamedTuple):
    """The arguments of a `GridMRF`."""

    costs: np.ndarray
    pairwise: Any
    weights: Edges | None = None
    shifts: Edges | None = None
    widths: Edges | None = None


class PlaneGrids(ABC):
    """The independent grids that model one tile."""

    planes: int
    workers: int

    def infer(self, solver: BP | SBP) -> np.ndarray:
        """Solve the grids one at a time, which takes the least memory, and return the moments."""
        return np.stack(list(map(partial(self._infer_plane, solver), self.plane_terms())))

    def _infer_plane(self, solver: BP | SBP, terms: Terms) -> np.ndarray:
        solution = solve(GridMRF(**terms._asdict()), solver, workers=self.workers, copy=False)
        return label_moments(solution, self.workers)

    @abstractmethod
    def plane_terms(self) -> Iterator[Terms]:
        """Return each plane's terms in order. They are built as they are drawn, and not kept."""

    @abstractmethod
    def mean(self, moments: np.ndarray) -> np.ndarray:
        """Return levels ``[C, H, W]``, given each plane's `label_moments`, ``[C, 2, H, W]``."""

    @abstractmethod
    def std(self, moments: np.ndarray) -> np.ndarray:
        """Return the error to expect in `mean`. All of `plane_terms` must have been drawn."""


def label_moments(solution: Solution, workers: int) -> np.ndarray:
    """Return the marginals' means, counted from the middle label, and variances: ``[2, H, W]``."""
    masses = solution.beliefs()  # without padding, since both models have a multiple of 16 labels
    mean, variance = moments = np.empty((2, *masses.shape[:2]), np.float32)
    run_split(lambda a, b: _moments(masses[a:b], mean[a:b], variance[a:b]), len(mean), workers)
    return moments


@kernel
def _moments(masses: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> None:
    height, width, labels = masses.shape
    for y in range(height):
        for x in range(width):
            zeroth = first = second = splat(0)
            for start in range(0, labels, WIDTH):
                label = ramp() + (start - (labels - 1) / 2)
                mass = load(masses, (y * width + x) * labels + start)
                zeroth = zeroth + mass
                first = first + mass * label
                second = second + mass * label * label
            share = np.float32(1) / total(zeroth)
            centre = total(first) * share
            mean[y, x] = centre
            variance[y, x] = max(total(second) * share - centre * centre, np.float32(0))
