"""Motion compensation: a plane's neighbours, warped onto it and in units of its noise."""

from typing import NamedTuple

import cv2
import numpy as np

from .._noise.colour import colour_axes
from .._noise.model import Noise
from .._noise.spectrum import overall
from .constants import FUSION
from .estimate import PlaneEstimate, deviations
from .motion import MotionEstimator, blurred, warped

_WILD = 1e6  # σ; beyond this, sums of squares would overflow
_MOST_MISMATCH = 30.0  # σ; differences are clipped to this, so that a large one stays local
_LIGHTING = 12.0  # pixels; a wider difference is a change of lighting, not a mismatch


class CompensatedPlane(NamedTuple):
    """Differences from the reference's single-frame estimate: ``[luma and colour, H, W]``."""

    noisy: np.ndarray
    clean: np.ndarray
    #: ``[H, W]``, from 0 to 1: whether this plane has a value there, and how well it matches.
    present: np.ndarray
    similarity: np.ndarray


class MotionCompensator:
    """Warps other planes onto a reference plane, and converts them to its units."""

    def __init__(self, own: PlaneEstimate, noise: Noise, fine: bool) -> None:
        local = deviations(noise, own.clean) * own.share
        self._centre, self._unit = float(np.median(own.clean[::8, ::8])), float(local.mean())
        self._local = (local / self._unit).astype(np.float32)
        self._colours = colour_axes(own.clean.shape[2]) / overall(noise.spectra)[:, None]
        noisy, self._base, gaps = self._levels(own)
        self._motion = MotionEstimator(self._luma(noisy), self._luma(self._base), gaps, fine)
        ones = np.ones(self._base.shape[:2], np.float32)
        present = ones if gaps is None else ones - gaps
        self.own = CompensatedPlane(self._planes(noisy), self._planes(self._base), present, ones)

    def align(self, other: PlaneEstimate) -> CompensatedPlane:
        noisy, clean, gaps = self._levels(other)
        places = self._motion.places(self._luma(noisy), self._luma(clean))
        present = np.ones(clean.shape[:2], np.float32) if gaps is None else np.float32(1) - gaps
        if places is not None:
            present = cv2.remap(present, places, None, cv2.INTER_NEAREST)  # type: ignore[call-overload]
        # Lanczos's kernel keeps the finest detail, and keeps the noise as it was.
        noisy = self._planes(warped(noisy, places, cv2.INTER_LANCZOS4))
        clean = self._planes(warped(clean, places, cv2.INTER_CUBIC))
        changes = clean.clip(-_MOST_MISMATCH, _MOST_MISMATCH) * self.own.present
        changes -= [blurred(plane, _LIGHTING) for plane in changes]
        squares = np.square(changes).mean(0) * self.own.present
        difference = blurred(squares, FUSION.match_window) / FUSION.half_weight
        return CompensatedPlane(noisy, clean, present, 1 / (1 + np.square(difference)))

    def difference(self, first: PlaneEstimate, second: PlaneEstimate) -> float:
        """Return the mean squared difference of two unwarped planes; for noise alone, 2."""
        steps = (first.observed[::3, ::3] - second.observed[::3, ::3]) / self._unit
        squares = np.square((steps / self._local[::3, ::3]).clip(-_WILD, _WILD))
        known = squares[~np.isnan(squares)]
        return float(known.mean()) if known.size else np.inf

    def values(self, planes: np.ndarray) -> np.ndarray:
        """Return the differences in the image's units, ``[H, W, C]``, that `planes` stand for."""
        mixed = np.einsum("cp,pyx->yxc", np.linalg.inv(self._colours).astype(np.float32), planes)
        return mixed * self._local * np.float64(self._unit)

    def errors(self, variances: np.ndarray) -> np.ndarray:
        """Return the standard deviations, ``[H, W, C]``, that the planes' variances add up to."""
        weights = np.square(np.linalg.inv(self._colours)).astype(np.float32)
        return np.sqrt(np.einsum("cp,pyx->yxc", weights, variances)) * self._local * self._unit

    def _levels(self, plane: PlaneEstimate) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        with np.errstate(over="ignore"):
            noisy, clean = (
                ((values - self._centre) / self._unit).clip(-_WILD, _WILD).astype(np.float32)
                for values in (plane.observed, plane.clean)
            )
        gaps = np.isnan(noisy)
        return (
            (np.where(gaps, clean, noisy), clean, gaps.any(2))
            if gaps.any()
            else (noisy, clean, None)
        )

    def _luma(self, levels: np.ndarray) -> np.ndarray:
        return cv2.transform(levels, self._colours[:1])

    def _planes(self, levels: np.ndarray) -> np.ndarray:
        mixed = cv2.transform((levels - self._base) / self._local, self._colours)
        return np.array(cv2.split(mixed))
