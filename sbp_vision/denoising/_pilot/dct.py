"""Sliding-window DCT shrinkage on overlapping 8 × 8 blocks, which gives the pilot estimate."""

import numpy as np

from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import at, filled, load_raw, store_raw, total
from ..._runtime.threads import run_split
from .._constants import GUIDED
from .._noise.spectrum import BLOCK, DCT, RING_OF

_AREA = BLOCK * BLOCK
_BAND = 32  # rows; the blocks that straddle two bands are computed for both
_BASES = np.stack([DCT, DCT.T])


def shrink(
    plane: np.ndarray, spectrum: np.ndarray, deviations: np.ndarray, workers: int, stride: int = 2
) -> np.ndarray:
    """Return a float32 plane, denoised, from blocks that lie `stride` (1, 2 or 4) apart.

    At each pixel the noise's spectrum is `spectrum` times the entry of `deviations`.
    """
    margin = BLOCK - stride
    height, width = plane.shape
    margins = [(margin, margin + -size % stride) for size in plane.shape]
    padded, strengths = (np.pad(part, margins, "symmetric") for part in (plane, deviations))
    sharpness = (1 / (GUIDED.threshold * spectrum[RING_OF]) ** 2).astype(np.float32)
    result = np.empty((height, width), np.float32)

    def shrink_band(start: int, stop: int) -> None:
        rows = slice(start, stop + -stop % stride + 2 * margin)
        band, work = padded[rows], np.empty((2, _AREA), np.float32)
        sums = np.zeros((2, *band.shape), np.float32)
        _shrink_blocks(band, strengths[rows], stride, sharpness, _BASES, work, sums)
        inner = sums[:, margin : margin + stop - start, margin : margin + width]
        np.divide(inner[0], inner[1], out=result[start:stop])

    run_split(shrink_band, height, workers, _BAND)
    return result


@inline
def _multiply(
    left: np.ndarray, left_at: int, right: np.ndarray, right_at: int, pitch: int, out: np.ndarray
) -> None:
    """Multiply two 8 × 8 matrices; the rows of the right one lie `pitch` apart."""
    for row in range(BLOCK):
        line = filled(0, np.float32, BLOCK)
        for k in range(BLOCK):
            factor = at(left, left_at + row * BLOCK + k)
            line = line + load_raw(right, right_at + k * pitch, BLOCK) * factor
        store_raw(out, row * BLOCK, line)


@kernel
def _shrink_blocks(
    band: np.ndarray,
    deviations: np.ndarray,
    stride: int,
    sharpness: np.ndarray,
    bases: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add each shrunk block to ``sums[0]`` and its weight to ``sums[1]``."""
    height, width = band.shape
    half, block = work[0], work[1]
    margin = BLOCK - stride
    zero = height - height  # not a literal, so that `_multiply` is compiled fewer times
    for top in range(0, height - margin, stride):
        for corner in range(top * width, (top + 1) * width - margin, stride):
            _multiply(bases, zero, band, corner, width, half)
            _multiply(half, zero, bases, zero + _AREA, zero + BLOCK, block)
            mean, deviation = block[0], at(deviations, corner + (width + 1) * (BLOCK // 2))
            precision = np.float32(1) / (deviation * deviation)
            block[0] = 0
            kept = filled(1 / BLOCK, np.float32, BLOCK)
            for row in range(0, _AREA, BLOCK):
                coefficients = load_raw(block, row, BLOCK)
                power = coefficients * coefficients * load_raw(sharpness, row, BLOCK) * precision
                gain = 1.0 - 1.0 / (power * power * power + 1.0)
                store_raw(block, row, coefficients * gain)
                kept = kept + gain * gain
            block[0] = mean
            _multiply(block, zero, bases, zero, zero + BLOCK, half)
            _multiply(bases, zero + _AREA, half, zero, zero + BLOCK, block)
            # A block that keeps fewer coefficients keeps less noise.
            weight = np.float32(1) / total(kept)
            for row in range(BLOCK):
                to = corner + row * width
                shrunk = load_raw(block, row * BLOCK, BLOCK)
                store_raw(sums, to, load_raw(sums, to, BLOCK) + shrunk * weight)
                store_raw(sums, to + band.size, load_raw(sums, to + band.size, BLOCK) + weight)
