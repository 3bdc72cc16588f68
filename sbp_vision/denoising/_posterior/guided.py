"""The guided model: label windows around the pilot estimate, with potentials from the U-Nets."""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from ..._runtime.threads import run_split
from ...mrf import TruncatedQuadratic
from .._constants import GUIDED
from .._noise.colour import mix
from .._pilot.estimate import UNCLIPPED, PilotEstimate, pilot_estimate
from .grids import Edges, PlaneGrids, Terms
from .likelihoods import Likelihood
from .potentials import Potentials, predict_potentials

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
    #: For white noise of 1: the likelihoods of the pixels at which it is not Gaussian.
    likelihoods: Sequence[Likelihood] = ()

    def pilot(self, workers: int) -> PilotEstimate:
        found = pilot_estimate(self.levels, self.spectra, self.deviations, workers)
        return found._replace(limits=self.limits)


class GuidedGrids(PlaneGrids):
    """Luma and any colour differences. A pixel's labels are spaced by the noise at that pixel.

    If `deep`, the luma U-Net runs its extra blocks.
    """

    def __init__(self, noisy: NoisyLevels, deep: bool, workers: int) -> None:
        self.planes, self.workers = len(noisy.levels), workers
        self._noisy, self._pilot, self._deep = noisy, noisy.pilot(workers), deep
        self._log_gains = np.empty_like(self._pilot.planes)

    def plane_terms(self) -> Iterator[Terms]:
        return map(self._terms, count(), predict_potentials(self._pilot, self._deep, self.workers))

    def _terms(self, plane: int, potentials: Potentials) -> Terms:
        costs, shifts, widths, self._log_gains[plane] = potentials
        if self._noisy.likelihoods:
            self._use_exact_likelihoods(plane, costs)
        return Terms(costs, _EDGE, shifts=_edges(shifts), widths=_edges(widths))

    def _use_exact_likelihoods(self, plane: int, costs: np.ndarray) -> None:
        observed, centres = self._noisy.levels, self._pilot.levels()
        directions = np.multiply.outer(self._pilot.to_levels[:, plane], _OFFSETS)

        def replace(start: int, stop: int) -> None:
            rows = slice(start, stop)
            for where, cost in self._noisy.likelihoods:
                Likelihood(where[:, rows], cost).replace_gaussian(
                    costs[rows], observed[:, rows], centres[:, rows], directions
                )

        run_split(replace, len(costs), self.workers, 16)

    def mean(self, moments: np.ndarray) -> np.ndarray:
        pilot = self._pilot
        offsets = GUIDED.label_step * moments[:, 0] * pilot.deviations
        return mix(pilot.to_levels, pilot.planes + offsets)

    def std(self, moments: np.ndarray) -> np.ndarray:
        # A belief that fits inside one label is still only known to that label's width.
        variances = np.maximum(moments[:, 1], 1 / 12) * np.exp(2 * self._log_gains.clip(-9, 9))
        variances *= np.square(self._pilot.deviations)
        return GUIDED.label_step * np.sqrt(mix(np.square(self._pilot.to_levels), variances))


def _edges(values: np.ndarray) -> Edges:
    return values[0, :, :-1], values[1, :-1]
