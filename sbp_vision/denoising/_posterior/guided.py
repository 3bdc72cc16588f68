"""The guided model: label windows around a guide, and edges fitted to its local structure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._runtime.threads import run_split
from ...mrf import TruncatedQuadratic
from .._constants import GUIDED
from .._guide.guide import UNCLIPPED, Guide, guide_of
from .._noise.colour import mix
from .grids import Edges, PlaneGrids, Terms
from .likelihoods import Likelihood
from .potentials import read_potentials

_EDGE = TruncatedQuadratic(curvature=0.5, cap=GUIDED.edge_cap)
_OFFSETS = (
    np.arange(GUIDED.labels, dtype=np.float32) - (GUIDED.labels - 1) / 2
) * GUIDED.label_step


class NoisyLevels(NamedTuple):
    """A tile, ``[C, H, W]`` without gaps, and what the guided model needs to know of its noise."""

    levels: np.ndarray
    spectra: np.ndarray
    #: For a sensor's noise: the factor on the spectra at each value, and where values are clipped.
    deviations: np.ndarray | None = None
    limits: tuple[float, float] = UNCLIPPED
    #: For white noise of 1: the laws of the pixels at which it is not Gaussian.
    likelihoods: Sequence[Likelihood] = ()

    def guide(self, workers: int) -> Guide:
        found = guide_of(self.levels, self.spectra, self.deviations, workers)
        return found._replace(limits=self.limits)


class GuidedGrids(PlaneGrids):
    """Luma and any colour differences. A pixel's labels are spaced by the noise at that pixel.

    If `deep`, luma's network runs its extra blocks.
    """

    labels = GUIDED.labels

    def __init__(self, noisy: NoisyLevels, deep: bool, workers: int) -> None:
        self.planes, self.workers = len(noisy.levels), workers
        self._noisy, self._guide = noisy, noisy.guide(workers)
        self._potentials = read_potentials(self._guide, deep, workers)
        self._log_gains = np.empty_like(self._guide.planes)

    def terms(self, plane: int) -> Terms:
        costs, shifts, widths, self._log_gains[plane] = next(self._potentials)
        if self._noisy.likelihoods:
            self._use_exact_laws(plane, costs)
        return Terms(costs, _EDGE, shifts=_edges(shifts), widths=_edges(widths))

    def _use_exact_laws(self, plane: int, costs: np.ndarray) -> None:
        observed, centres = self._noisy.levels, self._guide.levels()
        directions = np.multiply.outer(self._guide.to_levels[:, plane], _OFFSETS)

        def replace(start: int, stop: int) -> None:
            rows = slice(start, stop)
            for where, cost in self._noisy.likelihoods:
                Likelihood(where[:, rows], cost).replace_gaussian(
                    costs[rows], observed[:, rows], centres[:, rows], directions
                )

        run_split(replace, len(costs), self.workers, 16)

    def mean(self, moments: np.ndarray) -> np.ndarray:
        guide = self._guide
        offsets = GUIDED.label_step * moments[:, 0] * guide.deviations
        return mix(guide.to_levels, guide.planes + offsets)

    def std(self, moments: np.ndarray) -> np.ndarray:
        # A belief that fits inside one label is still only known to that label's width.
        variances = np.maximum(moments[:, 1], 1 / 12) * np.exp(2 * self._log_gains.clip(-9, 9))
        variances *= np.square(self._guide.deviations)
        return GUIDED.label_step * np.sqrt(mix(np.square(self._guide.to_levels), variances))


def _edges(values: np.ndarray) -> Edges:
    return values[0, :, :-1], values[1, :-1]
