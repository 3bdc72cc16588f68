"""Checking the estimate against the data, for the faint sources that a posterior mean shrinks.

The residual, the image less its estimate, should be noise. A matched filter tests that on each
level of a pyramid, and where the test fails the smoothed residual goes back into the estimate. This
is a soft form of the multiresolution support of Starck, Murtagh and Bijaoui (1995). The same test
takes out the marks that the tail of a skewed noise leaves in a blank field. The error bar widens
wherever the residual is doubtful.

A *score* is a smoothed value in standard deviations of the smoothed noise.
"""

from functools import reduce

import cv2
import numpy as np

from .._constants import FAINT
from .._noise.colour import colour_axes, mix
from .._noise.spectrum import WHITE, overall
from . import filters
from .guided import NoisyLevels

_MOST_RESIDUAL = 6  # σ; a larger one would rule the skewness


def with_faint_sources(
    noisy: NoisyLevels, mean: np.ndarray, std: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the mean and the error bar, ``[C, H, W]`` in levels, with the faint sources."""
    axes = colour_axes(len(mean))
    residuals, estimates = mix(axes, noisy.levels - mean), mix(axes, mean)
    factors = _background_factors(noisy, axes)
    skewness = _skewness(residuals[0] / (factors[0] * np.float32(overall(noisy.spectra[0]))))
    changes, doubts = [], []
    for depth in range(len(FAINT.thresholds)):
        units = factors * filters.deviations(noisy.spectra, depth)[:, None, None]
        test = _MatchedTest(residuals, estimates, units, _threshold(noisy.spectra, skewness, depth))
        restored = test.restored()
        changes.append(restored)
        if std is not None:
            doubts.append(test.doubts())
        if not depth and std is not None:
            std = np.maximum(std, np.sqrt(mix(np.square(axes.T), np.square(test.least_errors()))))
        if not depth and skewness.max() > FAINT.least_skewness:
            changes[0] = restored - (marks := test.marks(skewness))
            if std is not None:
                doubts[0] += np.square(marks) + np.square(test.tail_errors(skewness))
        residuals, estimates = filters.halved(residuals - restored), test.coarser
        factors = factors if noisy.deviations is None else filters.halved(factors)
        skewness = cv2.pyrDown(skewness) / 2  # four times as many pixels are averaged
    if std is not None:
        std = np.sqrt(np.square(std) + mix(np.square(axes.T), filters.collapsed(doubts)))
    return mean + mix(axes.T, filters.collapsed(changes)), std


class _MatchedTest:
    """The test on one level of the pyramid. Arrays are ``[planes, h, w]``, or ``[h, w]`` for all.

    `units` is the smoothed noise, and `threshold` the score that a lone source needs in each cell.
    """

    def __init__(
        self, residuals: np.ndarray, estimates: np.ndarray, units: np.ndarray, threshold: np.ndarray
    ) -> None:
        self.coarser = filters.halved(estimates)
        self._units, self._threshold, self._shape = units, threshold, residuals.shape[1:]
        self._smooth = filters.matched(residuals)
        self._detail = estimates - filters.background(self.coarser, self._shape)
        scores, kept = self._smooth / units, filters.matched(self._detail) / units
        # The scores of the estimate's detail, and of the image's, in the strongest plane.
        self._drawn, self._seen = (reduce(np.maximum, np.abs(s)) for s in (kept, scores + kept))
        # Edges and textures have detail on a ring around a pixel; there the U-Net judges better.
        clutter = (filters.most_on_ring(self._drawn) - FAINT.own_ring * self._seen).clip(0)
        prominence = self._seen - FAINT.isolation * clutter
        np.minimum(clutter, FAINT.most_kept, out=clutter)
        self._sources = (prominence - FAINT.sure).clip(0, 1)
        self._calm = (1 - filters.regional(clutter, FAINT.region) / FAINT.cluttered).clip(0, 1)
        crowding = (filters.regional(self._sources, FAINT.crowd_region) / FAINT.crowded).clip(0, 1)
        lowered = threshold - FAINT.crowd_relief * crowding * self._calm
        # A source that the estimate shows already gets the rest of its light, however little.
        self._excess = np.maximum(_joint_score(scores, kept) - clutter, prominence - FAINT.shown)
        self._excess -= filters.enlarged(lowered, self._shape)

    def restored(self) -> np.ndarray:
        return self._smooth * _support(filters.most_within(self._excess))

    def doubts(self) -> np.ndarray:
        """Return the variance to add where the residual comes near the threshold, or passes it."""
        return np.square(self._smooth * (FAINT.doubt * _support(self._excess + FAINT.doubt_margin)))

    def least_errors(self) -> np.ndarray:
        """No estimate knows a point source's height better than the matched filter does."""
        return self._units * (FAINT.least_error * self._sources)

    def marks(self, skewness: np.ndarray) -> np.ndarray:
        """Return the estimate's detail in calm parts, where skewed noise can explain it."""
        unproven = filters.enlarged(self._threshold, self._shape) - filters.most_within(self._seen)
        drawn = filters.most_within(self._drawn) - FAINT.least_mark
        suspect = filters.enlarged(self._suspicion(skewness), self._shape)
        return self._detail * (_support(np.minimum(unproven, drawn)) * suspect)

    def tail_errors(self, skewness: np.ndarray) -> np.ndarray:
        """The model takes the noise to be symmetric, so it is surer than it should be."""
        suspect = filters.enlarged(self._suspicion(skewness), self._shape)
        return self._units * (FAINT.tail_error * suspect)

    def _suspicion(self, skewness: np.ndarray) -> np.ndarray:
        plainness = (skewness - FAINT.least_skewness) / FAINT.plain_skewness
        return plainness.clip(0, 1) * (2 * self._calm).clip(0, 1)


def _joint_score(scores: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return the size of the residual's score over all planes."""
    squares = np.zeros_like(scores[0])
    for score, detail in zip(scores, kept, strict=True):
        size = np.abs(score)
        # Where the residual is larger throughout, it is the noise model that is wrong.
        spread = np.maximum(filters.regional(size, FAINT.region) / FAINT.usual_score, 1)
        size /= filters.enlarged(spread, size.shape)
        # What the estimate has kept of a source counts too, but for no more than the residual.
        size += np.minimum((detail * np.sign(score)).clip(0, FAINT.most_kept), size)
        squares += size * size
    return np.sqrt(squares, out=squares)


def _support(excess: np.ndarray) -> np.ndarray:
    """Return a weight that rises from 0 to 1 over one unit of score around the threshold."""
    return cv2.blur((excess + 0.5).clip(0, 1), (3, 3))


def _background_factors(noisy: NoisyLevels, axes: np.ndarray) -> np.ndarray:
    """Return each plane's local noise as it would be without a faint source's own photons."""
    if noisy.deviations is None:
        return np.ones((len(axes), 1, 1), np.float32)
    factors = np.sqrt(mix(np.square(axes), np.square(noisy.deviations)))
    for plane in factors:
        around = filters.enlarged(filters.regional(plane, 3), plane.shape)
        np.minimum(plane, np.maximum(around, FAINT.least_background * plane), out=plane)
    return factors


def _skewness(residual: np.ndarray) -> np.ndarray:
    """Return the size of the third moment of a residual in σ, in each cell, beyond chance."""
    residual = residual.clip(-_MOST_RESIDUAL, _MOST_RESIDUAL)
    third = filters.regional(residual * residual * residual, FAINT.region)
    return np.maximum(np.abs(third) - FAINT.chance_skewness, 0)


def _threshold(spectra: np.ndarray, skewness: np.ndarray, depth: int) -> np.ndarray:
    """Return the score that a lone source needs in each cell."""
    left = np.mean(filters.deviations(spectra, depth) / overall(spectra))
    correlation = float(np.log(left / filters.deviations(WHITE[None], depth)[0]))
    raised = FAINT.correlated * max(correlation - FAINT.chance_correlation, 0)
    raised += FAINT.colour * (len(spectra) > 1)
    return FAINT.thresholds[depth] + raised + FAINT.skewed * skewness
