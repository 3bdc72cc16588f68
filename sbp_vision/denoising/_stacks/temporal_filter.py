"""A Wiener filter in a 3-D DCT, on a window of motion-compensated planes.

A temporal DCT splits the window into its mean and its changes (the AC components). Each change is
cut into overlapping 8 × 8 blocks, whose DCT is shrunk by a Wiener gain. What that removes is noise,
and the reference plane's part of it is subtracted from that plane. The plane then has the noise of
the mean, and keeps whatever clearly differs from the others, such as a flash.
"""

import cv2
import numpy as np

from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import at, filled, load_raw, maximum, store_raw
from ..._runtime.threads import run_split
from .._noise.spectrum import BLOCK, DCT, dct_matrix
from .constants import FUSION

SIDE, STEP = BLOCK, BLOCK // 2  # pixels: of a block, and between blocks
_AREA = SIDE * SIDE
_BAND = 64  # rows that are worked on together, so that their blocks stay in the cache
_NEARBY = np.array([1, 3, 4, 3, 1], np.float32) / 12  # the blocks over which power is averaged
_MARGIN = SIDE - STEP + STEP * (len(_NEARBY) // 2)
_PILOT_SHARE, _LOCAL_SHARE = FUSION.pilot_share, FUSION.local_share
_POWER_FLOOR = FUSION.power_floor


def _with_transpose(matrix: np.ndarray) -> np.ndarray:
    return np.array([matrix, matrix.T], np.float32)


_FORWARD = _with_transpose(DCT)
#: The inverse DCT, under a window whose overlapping copies sum to 1.
_BACKWARD = _with_transpose((DCT * np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE) ** 2).T)
#: The mean over neighbouring frequencies.
_SPREAD = _with_transpose(
    sum(np.eye(SIDE)[(np.arange(SIDE) + step).clip(0, SIDE - 1)] for step in (-1, 0, 0, 1))
    / np.array(4)
)


def temporal_noise(
    noisy: np.ndarray, clean: np.ndarray, own: int, variances: np.ndarray, workers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the noise that the others reveal in plane `own`, and the variance of its error.

    `noisy` and its single-frame estimates `clean` are float32 ``[K, H, W]``. `variances` is the
    noise's, for each of a block's 8 × 8 coefficients.
    """
    count, height, width = noisy.shape
    basis, precisions = dct_matrix(count)[1:], (1 / variances).astype(np.float32).ravel()
    noise, error_variance = np.empty((2, height, width), np.float32)
    rows, columns = (
        np.pad(np.arange(size), (_MARGIN, _MARGIN + -size % STEP), "symmetric")
        for size in (height, width)
    )

    def filter_band(top: int) -> None:
        tall = min(_BAND, height - top)
        taken = rows[top : top + tall + -tall % STEP + 2 * _MARGIN]
        runs = [planes.take(taken, 1).take(columns, 2) for planes in (noisy, clean)]
        blocks = len(taken) // STEP - 1, len(columns) // STEP - 1
        found, pilot, power, nearby, removed, kept = np.zeros((6, *blocks, _AREA), np.float32)
        scratch = np.empty(_AREA, np.float32)
        for weights in basis:
            for run, spectra in zip(runs, (found, pilot), strict=True):
                _analyse(np.einsum("k,kyx->yx", weights, run), _FORWARD, scratch, spectra)
            _spread_power(found, precisions, _SPREAD, scratch, power)
            cv2.sepFilter2D(power, -1, _NEARBY, _NEARBY, nearby)
            _shrink(found, pilot, nearby, precisions, weights[own], removed, kept)
        pixels = np.zeros(runs[0].shape[1:], np.float32)
        _synthesise(removed, _BACKWARD, scratch, pixels)
        inner = np.s_[_MARGIN : _MARGIN + tall, _MARGIN : _MARGIN + width]
        noise[top : top + tall] = pixels[inner]
        errors = np.einsum("yxk,k->yx", kept, 1 / (_AREA * precisions))
        errors = cv2.resize(errors, None, fx=STEP, fy=STEP)
        error_variance[top : top + tall] = errors[_MARGIN - STEP // 2 :, _MARGIN - STEP // 2 :][
            :tall, :width
        ]

    def filter_bands(start: int, stop: int) -> None:
        for top in range(start, stop, _BAND):
            filter_band(top)

    run_split(filter_bands, height, workers, _BAND)
    return noise, error_variance


@inline
def _transform_block(
    matrices: np.ndarray,
    source: np.ndarray,
    start: int,
    pitch: int,
    scratch: np.ndarray,
    out: np.ndarray,
    to: int,
) -> None:
    """Write ``M · block · Mᵀ``, for a block whose rows lie `pitch` apart. It may overwrite it."""
    for row in range(SIDE):
        line = filled(0, np.float32, SIDE)
        for k in range(SIDE):
            line = line + load_raw(source, start + k * pitch, SIDE) * at(matrices, row * SIDE + k)
        store_raw(scratch, row * SIDE, line)
    for row in range(SIDE):
        line = filled(0, np.float32, SIDE)
        for k in range(SIDE):
            line = line + load_raw(matrices, _AREA + k * SIDE, SIDE) * at(scratch, row * SIDE + k)
        store_raw(out, to + row * SIDE, line)


@kernel
def _analyse(plane: np.ndarray, dct: np.ndarray, scratch: np.ndarray, spectra: np.ndarray) -> None:
    rows, columns, _ = spectra.shape
    pitch = plane.shape[1]
    for y in range(rows):
        for x in range(columns):
            corner, to = (y * pitch + x) * STEP, (y * columns + x) * _AREA
            _transform_block(dct, plane, corner, pitch, scratch, spectra, to)


@kernel
def _spread_power(
    spectra: np.ndarray,
    precisions: np.ndarray,
    spread: np.ndarray,
    scratch: np.ndarray,
    power: np.ndarray,
) -> None:
    for block in range(0, spectra.size, _AREA):
        for row in range(0, _AREA, SIDE):
            line = load_raw(spectra, block + row, SIDE)
            store_raw(power, block + row, line * line * load_raw(precisions, row, SIDE))
        _transform_block(spread, power, block, SIDE, scratch, power, block)


@kernel
def _shrink(
    found: np.ndarray,
    pilot: np.ndarray,
    nearby: np.ndarray,
    precisions: np.ndarray,
    weight: np.float32,
    removed: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Add one change's noise to `removed`, and the gain that it gets to `kept`."""
    for place in range(0, found.size, SIDE):
        first = load_raw(pilot, place, SIDE)
        power = first * first * load_raw(precisions, place % _AREA, SIDE) * _PILOT_SHARE
        power = maximum(power + load_raw(nearby, place, SIDE) * _LOCAL_SHARE - _POWER_FLOOR, 0.0)
        loss = 1.0 / (power + 1.0)
        part = load_raw(found, place, SIDE) * loss * weight
        store_raw(removed, place, load_raw(removed, place, SIDE) + part)
        store_raw(kept, place, load_raw(kept, place, SIDE) + (1.0 - loss) * (weight * weight))


@kernel
def _synthesise(
    spectra: np.ndarray, inverse: np.ndarray, scratch: np.ndarray, plane: np.ndarray
) -> None:
    """Add the blocks to `plane`; `spectra` is overwritten."""
    rows, columns, _ = spectra.shape
    pitch = plane.shape[1]
    for y in range(rows):
        for x in range(columns):
            block = (y * columns + x) * _AREA
            _transform_block(inverse, spectra, block, SIDE, scratch, spectra, block)
            for row in range(SIDE):
                to = (y * STEP + row) * pitch + x * STEP
                line = load_raw(spectra, block + row * SIDE, SIDE)
                store_raw(plane, to, load_raw(plane, to, SIDE) + line)
