"""The pilot estimate, and the U-Nets' input features, which are invariant to offset and scale."""

from typing import NamedTuple

import numpy as np

from .._constants import GUIDED
from .._noise.colour import colour_axes, mix
from .._noise.spectrum import RINGS, overall
from .dct import shrink

#: Input features for each of three planes: the residual, and the pilot's gradient in x and in y.
PLANE_FEATURES = 3
#: The channel after those holds the log of the local noise level.
_LOG_NOISE = 3 * PLANE_FEATURES
#: From this channel on, one for each plane says how near the pilot is to being clipped.
_CLIPPING = _LOG_NOISE + 1
FEATURES = _CLIPPING + 3
#: The length of the conditioning vector; see `_conditions`.
CONDITIONS = 2 * RINGS + 5
UNCLIPPED = -np.inf, np.inf

_MOST_LOG_NOISE = 2.5  # in either direction
_SPECTRUM_FLOOR = 0.1  # of the mean noise; it keeps the log of an empty ring finite


class PilotEstimate(NamedTuple):
    """Luma and any colour differences, each in units of its mean noise level."""

    planes: np.ndarray  # [C, H, W]
    #: The noise's standard deviation at each pixel of each plane.
    deviations: np.ndarray
    #: The observation less the pilot estimate, in `deviations`.
    residuals: np.ndarray
    #: The matrix from planes to the image's levels.
    to_levels: np.ndarray
    #: The U-Nets' conditioning vector for the whole image: 1, then zeros for white noise in grey.
    conditions: np.ndarray
    #: The levels at which a sensor's values are clipped, which biases the mean of those nearby.
    limits: tuple[float, float] = UNCLIPPED

    def levels(self) -> np.ndarray:
        return mix(self.to_levels, self.planes)

    def features(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Return ``[FEATURES, rows, W]``; those of colour are zero in a grey image."""
        deviations = self.deviations[:, start:stop]
        _, height, width = deviations.shape
        features = np.zeros((FEATURES, height, width), np.float32)
        by_plane = features[:_LOG_NOISE].reshape(3, PLANE_FEATURES, height, width)[
            : len(deviations)
        ]
        by_plane[:, 0], slopes = self.residuals[:, start:stop], by_plane[:, 1:]
        planes = self.planes[:, start : start + height + 1]
        np.subtract(planes[:, :height, 1:], planes[:, :height, :-1], out=slopes[:, 0, :, :-1])
        np.subtract(planes[:, 1:], planes[:, :-1], out=slopes[:, 1, : planes.shape[1] - 1])
        slopes /= deviations[:, None]
        slopes.clip(-GUIDED.steepest, GUIDED.steepest, out=slopes)
        slopes /= np.sqrt(np.sqrt(1 + np.square(slopes / GUIDED.slope_knee)))
        features[_LOG_NOISE] = np.log(deviations[0]).clip(-_MOST_LOG_NOISE, _MOST_LOG_NOISE)
        if self.limits != UNCLIPPED:
            levels = mix(self.to_levels, planes[:, :height])
            reach = deviations[0] * np.float32(2 * np.sqrt(np.sum(self.to_levels**2) / len(levels)))
            black = reach / (reach + (levels - self.limits[0]).clip(0))
            white = reach / (reach + (self.limits[1] - levels).clip(0))
            features[_CLIPPING : _CLIPPING + len(levels)] = mix(
                colour_axes(len(levels)), black - white
            )
        return features


def pilot_estimate(
    levels: np.ndarray,
    spectra: np.ndarray,
    deviations: np.ndarray | None,
    workers: int,
    stride: int = 2,
) -> PilotEstimate:
    """Return the pilot estimate of ``[C, H, W]`` levels with these noise ``[C, RINGS]`` spectra.

    Where the noise is uneven, `deviations` is its factor at each value of the image.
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
    return PilotEstimate(
        planes, deviations, observed, (axes * units).T, _conditions(shapes, units[:, 0])
    )


def _conditions(shapes: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Return 1, luma's log spectrum, and a flag for correlated noise; then, for a colour image,
    chroma's log spectrum, the log of each chroma plane's noise over luma's, and 1."""
    tilts, colour = np.log((shapes + _SPECTRUM_FLOOR) / (1 + _SPECTRUM_FLOOR)), np.zeros(RINGS + 3)
    if len(tilts) > 1:
        colour = np.r_[tilts[1:].mean(0), np.log(units[1:] / units[0]).clip(-3, 2), 1]
    return np.r_[1, tilts[0], np.abs(tilts).max() > 1e-4, colour].astype(np.float32)
