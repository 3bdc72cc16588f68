"""A Wiener filter in a 3-D DCT, on a window of motion-compensated planes.

A temporal DCT splits the window into its mean and its changes (the AC components). Each change is
cut into overlapping 8 × 8 blocks, whose DCT is shrunk by a Wiener gain. What that removes is noise,
and the reference plane's part of it is subtracted from that plane. The plane then has the noise of
the mean, and keeps whatever clearly differs from the others, such as a flash.
"""

import cv2
import numpy as np

from ..._runtime.jit import inline, kernel
from ..._runtime.lanes import (
    WIDTH,
    aligned,
    at,
    filled,
    load,
    load_raw,
    maximum,
    splat,
    store,
    store_raw,
)
from ..._runtime.threads import run_split
from .._noise.spectrum import BLOCK, DCT, dct_matrix
from .blocks import MARGIN, STEP
from .constants import FUSION

SIDE = BLOCK  # pixels
#: Where the weights sum to less, the filling of a gap fades out.
LEAST_WEIGHT = 0.1
_AREA = SIDE * SIDE
_BAND = 64  # rows that are worked on together, so that their blocks stay in the cache
_NEARBY = np.array([1, 3, 4, 3, 1], np.float32) / 12  # the blocks over which power is averaged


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


def merge(
    noisy: np.ndarray,
    clean: np.ndarray | None,
    weights: np.ndarray,
    own: int,
    variances: np.ndarray,
    workers: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Return plane `own` with the noise of the window's mean, and the variance of the changes kept.

    `noisy`, its first estimates `clean` and the `weights` are float32 ``[K, H, W]`` with margins.
    `variances` is the noise's, for each of a block's 8 × 8 coefficients. The second result has a
    value for each block of the grid. Neither result holds anything in the margins.
    """
    count, height, width = noisy.shape
    basis, precisions = dct_matrix(count), (1 / variances).astype(np.float32).ravel()
    merged = np.zeros((height, width), np.float32)
    kept_variance = np.zeros((height // STEP, width // STEP), np.float32)
    inner, runs = height - 2 * MARGIN, (noisy,) if clean is None else (noisy, clean)
    shares = np.array(
        [
            FUSION.own_share if clean is None else FUSION.pilot_share,
            FUSION.local_share,
            FUSION.power_floor,
        ],
        np.float32,
    )

    def filter_bands(start: int, stop: int) -> None:
        scratch, lanes = np.empty(_AREA, np.float32), np.empty((count, WIDTH), np.float32)
        for top in range(start, stop, _BAND):
            tall = min(_BAND, inner - top) + 2 * MARGIN
            changes = aligned((len(runs), count, tall, width))
            for run, out in zip(runs, changes, strict=True):
                _temporal_dct(run, weights, top * width, basis, own, lanes, out)
            blocks = tall // STEP - 1, width // STEP - 1
            found, pilot, power, nearby, removed, kept = aligned((6, *blocks, _AREA))
            removed[:] = kept[:] = 0
            pilot = found if clean is None else pilot
            for index in range(1, count):
                _analyse(changes[0, index], _FORWARD, scratch, found)
                if clean is not None:
                    _analyse(changes[1, index], _FORWARD, scratch, pilot)
                _spread_power(found, precisions, _SPREAD, scratch, power)
                cv2.sepFilter2D(power, -1, _NEARBY, _NEARBY, nearby)
                _shrink(found, pilot, nearby, precisions, shares, basis[index, own], removed, kept)
            removed *= -1
            _synthesise(removed, _BACKWARD, scratch, changes[0, 0])
            merged[top + MARGIN : top + tall - MARGIN] = changes[0, 0, MARGIN:-MARGIN]
            # Each block of the grid lies in four of the filter's.
            errors = np.einsum("yxk,k->yx", kept, 1 / (_AREA * precisions))
            errors = cv2.blur(errors, (2, 2))[MARGIN // STEP : (tall - MARGIN) // STEP]
            kept_variance[(top + MARGIN) // STEP :][: len(errors), :-1] = errors

    run_split(filter_bands, inner, workers, _BAND)
    return merged, kept_variance


@kernel
def _temporal_dct(
    run: np.ndarray,
    weights: np.ndarray,
    start: int,
    basis: np.ndarray,
    own: int,
    lanes: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write a band's changes to ``out[1:]``, and plane `own` to ``out[0]``.

    As far as its weight falls short of 1, each plane is first replaced by the weighted mean.
    """
    count, pitch, size = len(run), run.shape[1] * run.shape[2], out.shape[1] * out.shape[2]
    for place in range(0, size, WIDTH):
        mean = mass = splat(0)
        for k in range(count):
            weight = load(weights, k * pitch + start + place)
            mean, mass = mean + weight * load(run, k * pitch + start + place), mass + weight
        mean = mean / maximum(mass, LEAST_WEIGHT)
        for k in range(count):
            source = k * pitch + start + place
            store(lanes, k * WIDTH, load(weights, source) * (load(run, source) - mean))
        store(out, place, mean + load(lanes, own * WIDTH))
        for index in range(1, count):
            change = splat(0)
            for k in range(count):
                change = change + load(lanes, k * WIDTH) * at(basis, index * count + k)
            store(out, index * size + place, change)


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
    shares: np.ndarray,
    weight: np.float32,
    removed: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Add one change's noise to `removed`, and the gain that it gets to `kept`."""
    of_pilot, of_nearby, floor = shares[0], shares[1], shares[2]
    for place in range(0, found.size, SIDE):
        first = load_raw(pilot, place, SIDE)
        power = first * first * load_raw(precisions, place % _AREA, SIDE) * of_pilot
        power = maximum(power + load_raw(nearby, place, SIDE) * of_nearby - floor, 0.0)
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
