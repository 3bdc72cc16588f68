"""The paper's model: 256 grey levels, Gaussian node potentials and a Potts term, per channel."""

from collections.abc import Iterator

import numpy as np

from ...mrf import Potts
from .grids import PlaneGrids, Terms

LEVELS = 256
GAMMA = 0.05


class PottsGrids(PlaneGrids):
    """Labels lie evenly from one end of `span` to the other; `sigma` is in levels too."""

    def __init__(
        self, levels: np.ndarray, sigma: float, span: tuple[float, float], workers: int
    ) -> None:
        self.planes, self.workers = len(levels), workers
        self._middle, self._step = (span[0] + span[1]) / 2, (span[1] - span[0]) / (LEVELS - 1) or 1
        self._levels, self._precision = levels, (self._step / sigma) ** 2

    def plane_terms(self) -> Iterator[Terms]:
        return map(self._terms, self._levels)

    def _terms(self, levels: np.ndarray) -> Terms:
        observed = (levels - self._middle) / self._step
        costs = observed[..., None] - (np.arange(LEVELS, dtype=np.float32) - (LEVELS - 1) / 2)
        np.square(costs, out=costs)
        costs *= self._precision / 2
        return Terms(costs, Potts(gamma=GAMMA))

    def mean(self, moments: np.ndarray) -> np.ndarray:
        return self._middle + self._step * moments[:, 0]

    def std(self, moments: np.ndarray) -> np.ndarray:
        return self._step * np.sqrt(moments[:, 1])
