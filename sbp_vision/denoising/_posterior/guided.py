"""The guided model: label windows around a guide, and edges fitted to its local structure."""

import numpy as np

from ..._runtime.lanes import aligned
from ..._runtime.threads import run_split
from ...mrf import TruncatedQuadratic
from .._constants import GUIDED
from .._guide.dct import guide
from .._guide.features import conditions, slopes
from .._noise.model import colour_axes, mix
from .._noise.spectrum import overall
from .grids import Edges, PlaneGrids, Terms, gaussian_costs
from .likelihoods import Likelihood
from .potentials import predict

_EDGE = TruncatedQuadratic(curvature=0.5, cap=GUIDED.edge_cap)
_OFFSETS = (
    np.arange(GUIDED.labels, dtype=np.float32) - (GUIDED.labels - 1) / 2
) * GUIDED.label_step


class GuidedGrids(PlaneGrids):
    """Luma and any colour differences, each in units of its own noise.

    `levels` is ``[C, H, W]`` without gaps. Its noise is taken as Gaussian, except at the pixels
    that the `likelihoods` cover.
    """

    labels = GUIDED.labels

    def __init__(
        self, levels: np.ndarray, spectra: np.ndarray, likelihoods: list[Likelihood], workers: int
    ) -> None:
        self.planes, self.workers = len(levels), workers
        self._levels, self._likelihoods = levels, likelihoods
        units = overall(spectra).astype(np.float32)[:, None]
        self._spectra = spectra / units
        self._to_levels = (colour_axes(self.planes) * units).T
        self._observed = mix(colour_axes(self.planes) / units, levels)
        self._guides = np.empty_like(self._observed)
        for plane, observed in enumerate(self._observed):
            self._guides[plane] = guide(observed, self._spectra[plane], workers)
        self._luma_slopes = slopes(self._guides[0])
        self._log_gains = np.empty_like(self._observed)

    def guide(self) -> np.ndarray:
        """Return the guide in levels, ``[C, H, W]``."""
        return mix(self._to_levels, self._guides)

    def terms(self, plane: int) -> Terms:
        residual = self._observed[plane] - self._guides[plane]
        own_slopes = slopes(self._guides[plane]) if plane else []
        features = [residual, *own_slopes, *self._luma_slopes]
        given = conditions(self._spectra[plane])
        outputs = predict("chroma" if plane else "luma", features, given, self.workers)
        costs = aligned((*residual.shape, self.labels))
        shifts, widths = np.empty((2, 2, *residual.shape), np.float32)
        centres = self.guide() if self._likelihoods else self._levels
        directions = np.multiply.outer(self._to_levels[:, plane], _OFFSETS)

        def decode(start: int, stop: int) -> None:
            rows, step = slice(start, stop), GUIDED.label_step
            part = np.ascontiguousarray(outputs[:, rows])
            shifts[:, rows] = part[0:2] / step
            widths[:, rows] = (GUIDED.least_edge_width + np.square(part[3:5])) / step
            centre, spread, self._log_gains[plane, rows] = part[2], part[5], part[6]
            prior = 1 / np.square(GUIDED.least_node_width + np.square(spread))
            pull = (residual[rows] + prior * centre) * step
            gaussian_costs((1 + prior) * step**2, pull, costs[rows])
            for where, cost in self._likelihoods:
                Likelihood(where[:, rows], cost).replace_gaussian(
                    costs[rows], self._levels[:, rows], centres[:, rows], directions
                )

        run_split(decode, len(residual), self.workers, 16)
        return Terms(costs, _EDGE, shifts=_edges(shifts), widths=_edges(widths))

    def mean(self, moments: np.ndarray) -> np.ndarray:
        return mix(self._to_levels, self._guides + GUIDED.label_step * moments[:, 0])

    def std(self, moments: np.ndarray) -> np.ndarray:
        # A belief that fits inside one label is still only known to that label's width.
        variances = np.maximum(moments[:, 1], 1 / 12) * np.exp(2 * self._log_gains.clip(-9, 9))
        return GUIDED.label_step * np.sqrt(mix(np.square(self._to_levels), variances))


def _edges(values: np.ndarray) -> Edges:
    return values[0, :, :-1], values[1, :-1]
