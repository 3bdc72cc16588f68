"""Demosaicing that keeps every measured value, and what it does to white noise."""

from functools import cache

import cv2
import numpy as np

from .._noise.colour import colour_axes, mix
from .._noise.spectrum import BLOCK, ring_powers
from .pattern import SITES

_GREEN = np.array([[-1, 2, 2, 2, -1]], np.float32) / 4  # Hamilton and Adams' estimate along a row
_SLOPE = np.array([[-1, 0, 1]], np.float32)
_LINEAR = np.array([1, 2, 1], np.float32) / 2
_POOLING = 1.5  # pixels: the Gaussian over which a direction's roughness is averaged
_BAND, _HALO = 256, 12  # rows at a time, and the rows beyond them that the filters reach
_PROBE = 192  # pixels a side, of the noise whose spectra are measured


def demosaic(mosaic: np.ndarray, pattern: str) -> np.ndarray:
    """Return float32 RGB for a float32 mosaic whose noise has a σ of about 1."""
    colour = np.empty((*mosaic.shape, 3), np.float32)
    for top in range(0, len(mosaic), _BAND):
        start = max(top - _HALO, 0)
        band = _demosaic(mosaic[start : top + _BAND + _HALO], pattern)
        colour[top : top + _BAND] = band[top - start :][:_BAND]
    return colour


def remosaic(colour: np.ndarray, pattern: str) -> np.ndarray:
    mosaic = np.empty(colour.shape[:2], colour.dtype)
    for site, letter in zip(SITES, pattern, strict=True):
        mosaic[site] = colour[site][..., "RGB".index(letter)]
    return mosaic


@cache
def demosaiced_spectra() -> np.ndarray:
    """Return ``[3, RINGS]``: the luma and chroma noise of a mosaic with white noise of σ = 1."""
    noise = np.random.default_rng(0).standard_normal((_PROBE, _PROBE), np.float32)
    planes = mix(colour_axes(3), np.moveaxis(demosaic(noise, "RGGB"), 2, 0))
    blocks = planes.reshape(3, -1, BLOCK, _PROBE // BLOCK, BLOCK).swapaxes(2, 3)
    return np.sqrt(ring_powers(blocks).mean((1, 2)))


def _demosaic(mosaic: np.ndarray, pattern: str) -> np.ndarray:
    """Interpolate green along the smoother direction, and then the colours' differences from it."""
    has = {letter: np.zeros(mosaic.shape, bool) for letter in "RGB"}
    for site, letter in zip(SITES, pattern, strict=True):
        has[letter][site] = True
    estimates, roughness = [], []
    for kernel, slope in (_GREEN, _SLOPE), (_GREEN.T, _SLOPE.T):
        estimates.append(cv2.filter2D(mosaic, -1, kernel))
        chroma = np.where(has["G"], mosaic - estimates[-1], estimates[-1] - mosaic)
        changes = cv2.GaussianBlur(abs(cv2.filter2D(chroma, -1, slope)), (0, 0), _POOLING)
        roughness.append(np.square(changes) + np.float32(1e-3))
    along_rows = roughness[1] / (roughness[0] + roughness[1])
    green = np.where(has["G"], mosaic, estimates[1] + along_rows * (estimates[0] - estimates[1]))
    red, blue = (
        green + cv2.sepFilter2D((mosaic - green) * has[letter], -1, _LINEAR, _LINEAR)
        for letter in "RB"
    )
    return np.dstack([red, green, blue])
