"""The guided model: offsets from the pilot estimate, with Gaussian potentials from the U-Nets.

The default solves it as a `GaussianMRF`. For any other solver, and for Poisson noise, each pixel
gets a window of labels.
"""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from ...inference import BP, SBP, solve
from ...mrf import GaussianMRF, TruncatedQuadratic
from .._constants import GUIDED
from .._noise.colour import mix
from .._pilot.estimate import UNCLIPPED, PilotEstimate, pilot_estimate
from .grids import PlaneGrids, Terms
from .likelihoods import Likelihood
from .potentials import Potentials, predict_potentials
from .solvers import ClosedForm

_EDGE = TruncatedQuadratic(curvature=0.5, cap=GUIDED.edge_cap)
_OFFSETS = (
    np.arange(GUIDED.labels, dtype=np.float32) - (GUIDED.labels - 1) / 2
) * GUIDED.label_step
#: σ. In closed form, a likelihood is the parabola through its costs at these offsets.
_FIT_STEP = 0.5
_FIT_OFFSETS = np.array([-_FIT_STEP, 0, _FIT_STEP], np.float32)
_LEAST_PRECISION = 1e-3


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
        self._centres = self._pilot.levels() if noisy.likelihoods else noisy.levels

    def infer(self, solver: BP | SBP) -> np.ndarray:
        is_smooth = all(likelihood.is_smooth for likelihood in self._noisy.likelihoods)
        if not (is_smooth and isinstance(solver, ClosedForm)):
            return super().infer(solver)
        moments = np.empty((self.planes, 2, *self._log_gains.shape[1:]), np.float32)
        for plane, mrf in enumerate(map(self._gaussian, count(), self._potentials())):
            solution = solve(mrf, solver, workers=self.workers)
            np.divide(solution.means, GUIDED.label_step, out=moments[plane, 0])
            np.divide(solution.variances, GUIDED.label_step**2, out=moments[plane, 1])
        return moments

    def plane_terms(self) -> Iterator[Terms]:
        return map(self._terms, count(), self._potentials())

    def _potentials(self) -> Iterator[Potentials]:
        return predict_potentials(self._pilot, self._deep, self.workers)

    def _gaussian(self, plane: int, potentials: Potentials) -> GaussianMRF:
        centres, precisions, shifts, widths, self._log_gains[plane] = potentials
        for pixels, (below, middle, above) in self._exact_costs(plane, _FIT_OFFSETS):
            before = precisions.take(pixels)
            after = np.maximum(
                before + (above + below - 2 * middle) / _FIT_STEP**2, _LEAST_PRECISION
            )
            pulls = before * centres.take(pixels) - (above - below) / (2 * _FIT_STEP)
            centres.put(pixels, pulls / after)
            precisions.put(pixels, after)
        return GaussianMRF(centres, precisions, shifts=shifts, widths=widths)

    def _terms(self, plane: int, potentials: Potentials) -> Terms:
        centres, precisions, shifts, widths, self._log_gains[plane] = potentials
        costs = _OFFSETS - centres[..., None]
        np.square(costs, out=costs)
        costs *= precisions[..., None] / 2
        for pixels, changes in self._exact_costs(plane, _OFFSETS):
            costs.reshape(-1, GUIDED.labels)[pixels] += changes.T
        for edges in *shifts, *widths:
            edges /= GUIDED.label_step
        return Terms(costs, _EDGE, shifts=shifts, widths=widths)

    def _exact_costs(
        self, plane: int, offsets: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for likelihood in self._noisy.likelihoods:
            direction = self._pilot.to_levels[:, plane]
            yield from likelihood.changes(self._noisy.levels, self._centres, direction, offsets)

    def mean(self, moments: np.ndarray) -> np.ndarray:
        pilot = self._pilot
        offsets = GUIDED.label_step * moments[:, 0] * pilot.deviations
        return mix(pilot.to_levels, pilot.planes + offsets)

    def std(self, moments: np.ndarray) -> np.ndarray:
        # A belief that fits inside one label is still only known to that label's width.
        variances = np.maximum(moments[:, 1], 1 / 12) * np.exp(2 * self._log_gains.clip(-9, 9))
        variances *= np.square(self._pilot.deviations)
        return GUIDED.label_step * np.sqrt(mix(np.square(self._pilot.to_levels), variances))
