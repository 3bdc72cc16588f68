"""The guide, and what the networks see of it: local structure, blind to offset and scale."""

from typing import NamedTuple

import numpy as np

from .._constants import GUIDED
from .._noise.colour import colour_axes, mix
from .._noise.spectrum import RINGS, overall
from .dct import shrink

#: For each of three planes, the residual and the guide's slopes across and down; then the log of
#: the noise's local strength; then, for each plane, how near the guide is to being clipped.
FEATURES = 13
CONDITIONS = 2 * RINGS + 5
UNCLIPPED = -np.inf, np.inf


class Guide(NamedTuple):
    """A first estimate, as luma and any colour differences in units of each one's mean noise."""

    planes: np.ndarray  # [C, H, W]
    #: The noise's standard deviation at each pixel of each plane.
    deviations: np.ndarray
    #: The observation less the guide, in `deviations`.
    residuals: np.ndarray
    #: The matrix from planes to the picture's levels.
    to_levels: np.ndarray
    #: What holds for the whole picture: 1, then zeros for white noise in grey.
    conditions: np.ndarray
    #: The levels at which a sensor's values are clipped, which biases the mean of those nearby.
    limits: tuple[float, float] = UNCLIPPED

    def levels(self) -> np.ndarray:
        return mix(self.to_levels, self.planes)

    def features(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Return ``[FEATURES, rows, W]``; those of colour are zero in a grey picture."""
        deviations = self.deviations[:, start:stop]
        _, height, width = deviations.shape
        features = np.zeros((FEATURES, height, width), np.float32)
        by_plane = features[:9].reshape(3, 3, height, width)[: len(deviations)]
        by_plane[:, 0], slopes = self.residuals[:, start:stop], by_plane[:, 1:]
        planes = self.planes[:, start : start + height + 1]
        np.subtract(planes[:, :height, 1:], planes[:, :height, :-1], out=slopes[:, 0, :, :-1])
        np.subtract(planes[:, 1:], planes[:, :-1], out=slopes[:, 1, : planes.shape[1] - 1])
        slopes /= deviations[:, None]
        slopes.clip(-GUIDED.steepest, GUIDED.steepest, out=slopes)
        slopes /= np.sqrt(np.sqrt(1 + np.square(slopes / GUIDED.slope_knee)))
        features[9] = np.log(deviations[0]).clip(-2.5, 2.5)
        if self.limits != UNCLIPPED:
            levels = mix(self.to_levels, planes[:, :height])
            reach = deviations[0] * np.float32(2 * np.sqrt(np.sum(self.to_levels**2) / len(levels)))
            black = reach / (reach + (levels - self.limits[0]).clip(0))
            white = reach / (reach + (self.limits[1] - levels).clip(0))
            features[10 : 10 + len(levels)] = mix(colour_axes(len(levels)), black - white)
        return features


def guide_of(
    levels: np.ndarray,
    spectra: np.ndarray,
    deviations: np.ndarray | None,
    workers: int,
    stride: int = 2,
) -> Guide:
    """Return the guide of ``[C, H, W]`` levels whose noise has these ``[C, RINGS]`` spectra.

    Where the noise is uneven, `deviations` is its factor at each value of the picture.
    """
    axes, units = colour_axes(len(levels)), overall(spectra).astype(np.float32)[:, None]
    observed, shapes = mix(axes / units, levels), spectra / units
    if deviations is None:
        deviations = np.broadcast_to(np.float32(1), observed.shape)
    else:
        deviations = np.sqrt(mix(axes**2, deviations**2))
    parts = zip(observed, shapes, deviations, strict=True)
    planes = np.stack([shrink(*part, workers, stride) for part in parts])
    observed -= planes
    observed /= deviations
    return Guide(planes, deviations, observed, (axes * units).T, _conditions(shapes, units[:, 0]))


def _conditions(shapes: np.ndarray, units: np.ndarray) -> np.ndarray:
    tilts, colour = np.log((shapes + 0.1) / 1.1), np.zeros(RINGS + 3)
    if len(tilts) > 1:
        colour = np.r_[tilts[1:].mean(0), np.log(units[1:] / units[0]).clip(-3, 2), 1]
    return np.r_[1, tilts[0], np.abs(tilts).max() > 1e-4, colour].astype(np.float32)
