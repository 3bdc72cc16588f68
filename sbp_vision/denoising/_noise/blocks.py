"""An image's 8 × 8 blocks, and the input features that the noise estimator reads from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import cv2
import numpy as np

from .._interpolation import interpolate
from .brightness import knot_weights, local_brightness
from .colour import colour_axes, mix
from .spectrum import BLOCK, DCT, RING_OF, RINGS

_COARSE_SCALES = 2, 4  # by which the image is also shrunk, to show noise that is wider than a block
_REACHES = 5, 11  # blocks a side, over which the least and the typical level are taken

# A block's features. First come the log amplitudes of three planes' rings, in the block and around
# it. Then its texture features:
_DARK, _BRIGHT, _MISSING, _PEAKEDNESS, _UNEVENNESS = range(5)
_COLOUR_CORRELATION, _JPEG_GRID, _EQUAL = (
    5,
    7,
    8,
)  # the first has an entry for each colour difference
_TEXTURE_FEATURES = 9
_TEXTURE = slice(6 * RINGS, 6 * RINGS + _TEXTURE_FEATURES)
# Then the log amplitudes of horizontal and of vertical detail around it; those of its wider
# surroundings; and four single ones.
_ORIENTED = slice(_TEXTURE.stop, _TEXTURE.stop + 2)
_WIDER = slice(_ORIENTED.stop, _ORIENTED.stop + 2 * RINGS * len(_COARSE_SCALES) + 2 * len(_REACHES))
_BRIGHTNESS, _REFERENCE, _IS_COLOUR, _COUNT, BLOCK_FEATURES = range(_WIDER.stop, _WIDER.stop + 5)

_ROW, _COLUMN = np.indices((BLOCK, BLOCK)).reshape(2, -1)
_RING = RING_OF.ravel()
_MIDDLE = (_RING > 1) & (_RING < RINGS - 1)
_BANDS = np.vstack(
    [np.arange(RINGS)[:, None] == _RING, _MIDDLE & (_ROW < 2), _MIDDLE & (_COLUMN < 2)]
)
_AVERAGES = np.array([band / band.sum() for band in _BANDS], np.float32)
_FINE = (_RING > 1) / np.float32((_RING > 1).sum())
_RAMP = DCT @ (np.arange(BLOCK, dtype=np.float32) - (BLOCK - 1) / 2) / np.float32(BLOCK**0.5)
_AROUND = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.float32) / 8

_MOST_LOST = 0.6  # the share of a block's values that may be clipped, or missing
_PLAIN = 0.6  # the share of equal neighbours in a block that is drawn rather than photographed
_CONSTANT = 0.85  # the same share, along both axes, in a block that counts as constant
_FEW_LEVELS = (
    8  # an image that spans fewer of its smallest steps is a drawing, if it looks like one
)
_MAX_REPEATS = 0.88  # the share of repeated columns up to which an image passes for an enlarged one
_SMALL = 48  # pixels a side
_MAX_COUNT = 500  # blocks; more tell no more
_LEAST_USABLE = 0.1  # the share of the varied blocks that must be usable
_FAINTEST = 1e-5  # of the image's contrast
_MID_RINGS = slice(2, RINGS - 1)


class EstimatorInput(NamedTuple):
    """What the estimator reads, of one image or with a leading axis of several."""

    features: Any  # [blocks, BLOCK_FEATURES]
    weights: Any  # [blocks, KNOTS]: each block's share in each knot of the brightness curve
    strengths: Any  # [blocks, KNOTS]: its log amplitude in the channels of that brightness
    knots: Any  # [KNOTS, 3]: where each knot lies, in two ways, and how many values it stands for


class BlockStatistics(NamedTuple):
    inputs: EstimatorInput
    #: The amplitude to which those of the features are relative.
    reference: float
    knot_brightness: np.ndarray
    #: A sample of the image's local brightness.
    seen: np.ndarray
    #: ``[windows, rows, columns]``: which of the blocks the inputs describe.
    usable: np.ndarray


class _Blocks(NamedTuple):
    powers: np.ndarray  # [n, planes, bands]
    around: np.ndarray  # the same for the eight blocks beside each
    wider: np.ndarray  # [n, powers]: see `_wider_powers`
    channel_powers: np.ndarray  # [n, C]
    brightness: np.ndarray  # [n, C, 4]
    texture: np.ndarray  # [n, _TEXTURE_FEATURES]
    varied: np.ndarray
    plain: np.ndarray
    usable: np.ndarray


def block_statistics(
    windows: list[np.ndarray], limits: tuple[float, float]
) -> BlockStatistics | None:
    """Measure the blocks that can show noise; return None if the image is evidently free of it.

    `windows` are ``[C, h, w]`` of contrast 1, with NaN where missing, and clipped at the `limits`.
    """
    found = [_measure(window, limits) for window in windows]
    blocks = _Blocks(*(np.concatenate(part) for part in zip(*found, strict=True)))
    too_few = blocks.usable.sum() <= _LEAST_USABLE * blocks.varied.sum()
    if too_few or blocks.plain[blocks.varied].mean() > 0.5:
        return None
    usable = blocks.usable.reshape(len(windows), *map(_block_count, windows[0].shape[1:]))
    blocks = _Blocks(*(part[blocks.usable] for part in blocks))
    count, channels = blocks.channel_powers.shape
    quiet = float(np.quantile(blocks.around[:, :, _MID_RINGS].mean((1, 2)), 0.25))
    if quiet < _FAINTEST**2:
        return None

    def amplitudes(powers: np.ndarray) -> np.ndarray:
        return np.log(powers / np.float32(quiet) + np.float32(4e-4)).clip(max=10) / 2

    def log_brightness(brightness: np.ndarray) -> np.ndarray:
        return np.log1p((brightness - limits[0]).clip(0) / quiet**0.5).clip(max=8) / 2 - 1

    features = np.zeros((count, BLOCK_FEATURES), np.float32)
    around = amplitudes(blocks.around)
    features[:, : channels * RINGS] = amplitudes(blocks.powers[..., :RINGS]).reshape(count, -1)
    features[:, 3 * RINGS : (3 + channels) * RINGS] = around[..., :RINGS].reshape(count, -1)
    features[:, _TEXTURE], features[:, _ORIENTED] = blocks.texture, around[:, 0, RINGS:]
    features[:, _WIDER] = np.where(blocks.wider < 0, 0, amplitudes(np.abs(blocks.wider)))
    features[:, _COUNT] = np.log(min(count / _MAX_COUNT, 1)) / 2
    features[:, _BRIGHTNESS] = log_brightness(blocks.brightness.mean((1, 2)))
    features[:, _REFERENCE] = np.clip(np.log(quiet) / 3 + 1, -3, 2)
    features[:, _IS_COLOUR] = channels > 1

    seen = blocks.brightness.ravel()
    weights = knot_weights(seen)
    knots = np.einsum("kn,n->k", weights, seen)
    shares = np.einsum("kncs->nck", weights.reshape(-1, count, channels, 4))
    by_block = np.einsum("nck->nk", shares)
    strengths = np.einsum("nck,nc->nk", shares, amplitudes(blocks.channel_powers)) / by_block
    places = (knots - knots[0]) / (knots[-1] - knots[0] + 1e-9)
    log_counts = -np.log(weights.max(1) * len(seen)).clip(max=8) / 3
    described = np.stack([places, log_brightness(knots), log_counts], 1).astype(np.float32)
    return BlockStatistics(
        EstimatorInput(features, by_block, strengths, described), quiet**0.5, knots, seen, usable
    )


def _margin(size: int) -> int:
    """Blocks that straddle JPEG's grid see its noise as it looks, not as it was quantised.

    But a small image has no block to spare.
    """
    return min(BLOCK // 2, size % BLOCK if size < _SMALL else size)


def _block_count(size: int) -> int:
    return (size - _margin(size)) // BLOCK


def _measure(window: np.ndarray, limits: tuple[float, float]) -> _Blocks:
    top, left = map(_margin, window.shape[1:])
    rows, columns = map(_block_count, window.shape[1:])
    inner = np.s_[:, top : top + rows * BLOCK, left : left + columns * BLOCK]

    def cut(planes: np.ndarray) -> np.ndarray:
        return planes[inner].reshape(-1, rows, BLOCK, columns, BLOCK).transpose(1, 3, 0, 2, 4)

    def share(flags: np.ndarray) -> np.ndarray:
        lines = flags[inner].reshape(len(flags), rows, BLOCK, -1).sum((0, 2), dtype=np.uint8)
        return lines.reshape(rows, columns, BLOCK).sum(2, np.float32) / (len(flags) * BLOCK**2)

    gaps = np.isnan(window)
    filled = interpolate(window, gaps) if gaps.any() else window
    by_channel = _coefficients(cut(filled))
    by_plane = mix(colour_axes(len(window)), by_channel)
    squares = np.square(by_plane)
    dark, bright, lost = share(window <= limits[0]), share(window >= limits[1]), share(gaps)
    powers = np.einsum("pyxk,bk->yxpb", squares, _AVERAGES)
    powers /= np.maximum(1 - lost, 1 - _MOST_LOST)[..., None, None]
    middle = _MIDDLE / np.float32(_MIDDLE.sum())

    # The factors and offsets below only bring each feature to a range of about ±3.
    texture = np.zeros((rows, columns, _TEXTURE_FEATURES), np.float32)
    texture[..., _DARK], texture[..., _BRIGHT] = 4 * dark, 4 * bright
    texture[..., _MISSING] = 3 * lost
    # Texture gathers in few coefficients, varies from block to block, and is alike in all colours.
    energy = np.einsum("pyxk,k->pyx", squares, middle) + np.float32(_FAINTEST**2)
    magnitude = np.einsum("yxk,k->yx", np.abs(by_plane[0]), middle)
    texture[..., _PEAKEDNESS] = magnitude / np.sqrt(energy[0]) * 8 - 6
    texture[..., _UNEVENNESS] = (np.log(_around(energy[0])) - _around(np.log(energy[0]))).clip(0, 3)
    together = np.einsum("pyxk,yxk->pyx", by_plane[1:], by_plane[0] * middle)
    for plane, alike in enumerate(together / np.sqrt(energy[1:]) / np.sqrt(energy[0])):
        texture[..., _COLOUR_CORRELATION + plane] = 3 * np.abs(_around(alike))
    on_grid = filled[:, : rows * BLOCK, : columns * BLOCK].reshape(-1, rows, BLOCK, columns, BLOCK)
    luma = np.einsum("c,cyixj->yxij", colour_axes(len(window))[0], on_grid)
    aligned = (DCT @ luma @ DCT.T).reshape(rows, columns, -1)
    # Only on its own grid has JPEG rounded most coefficients to zero.
    texture[..., _JPEG_GRID] = 4 * (_sparsity(aligned) - _sparsity(by_plane[0]))

    equal, constant, plain = _flatness(filled, share)
    texture[..., _EQUAL] = 4 * equal
    around = _around(powers)
    varied = ~constant & (lost <= _MOST_LOST)
    apart = _around(constant.astype(np.float32)) == 0
    usable = varied & apart & (dark + bright <= _MOST_LOST)
    parts = (
        powers,
        around,
        _wider_powers(filled[inner], around, usable),
        np.einsum("cyxk,k->yxc", np.square(by_channel), _FINE),
        cut(local_brightness(filled))[..., 2::4, 2::4].reshape(rows, columns, -1, 4),
        texture,
        varied,
        plain,
        usable,
    )
    return _Blocks(*(part.reshape(-1, *part.shape[2:]) for part in parts))


def _flatness(
    window: np.ndarray, share: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each block's share of equal neighbours, whether it is constant, and whether it is
    plain: flat between sharp steps, as a drawing is."""
    steps = np.abs(window - np.roll(window, 1, 2))
    is_equal, few = steps == 0, steps[:, :: window.shape[1] // 32 + 1]
    equal = share(is_equal)
    if equal.max() <= _PLAIN:
        return equal, equal > 1, equal > 1
    smallest = np.min(few, where=few > 0, initial=np.inf)
    down = share(window == np.roll(window, 1, 1))
    if np.ptp(window) < _FEW_LEVELS * smallest:
        return equal, np.minimum(equal, down) > _CONSTANT, equal > _PLAIN
    # Enlarging by the nearest neighbour repeats whole columns, and those say nothing.
    repeats = float(is_equal.all((0, 1)).mean())
    differing = (1 - equal) / (1 - repeats if repeats < _MAX_REPEATS else 1)
    # Compression flattens faint noise too, but leaves steps of one level.
    is_sharp = share(steps > 1.5 * smallest) > 0.1 * (1 - equal)
    constant = (differing < 1 - _CONSTANT) & (down > _CONSTANT)
    return equal, constant, (differing < 1 - _PLAIN) & is_sharp


def _wider_powers(window: np.ndarray, around: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Return, for each block of a window, the powers of luma's and of colour's rings at the coarse
    scales, or −1 where there are none. Then the least and the typical power within each reach."""
    rows, columns = around.shape[:2]
    found = np.full((rows, columns, len(_COARSE_SCALES), 2, RINGS), -1, np.float32)
    for index, scale in enumerate(_COARSE_SCALES):
        tall, wide = rows // scale, columns // scale
        if not tall or not wide:
            break
        whole = window[:, : tall * scale * BLOCK, : wide * scale * BLOCK]
        small = [cv2.resize(x, None, None, 1 / scale, 1 / scale, cv2.INTER_AREA) for x in whole]
        planes = mix(colour_axes(len(window)) * scale, np.array(small))
        blocks = planes.reshape(-1, tall, BLOCK, wide, BLOCK).transpose(1, 3, 0, 2, 4)
        powers = np.einsum("pyxk,bk->pyxb", np.square(_coefficients(blocks)), _AVERAGES[:RINGS])
        down = np.minimum(np.arange(rows) // scale, tall - 1)
        across = np.minimum(np.arange(columns) // scale, wide - 1)
        powers = powers[:, down][:, :, across]
        found[:, :, index, 0] = powers[0]
        if len(powers) > 1:
            found[:, :, index, 1] = (powers[1] + powers[2]) / 2
    level = np.log(around[:, :, 0, _MID_RINGS].mean(2) + np.float32(_FAINTEST**2))
    if usable.any():  # a constant border or a burnt-out sky says nothing of the noise beside it
        level[~usable] = np.median(level[usable])
    least = [cv2.erode(level, np.ones((reach, reach), np.uint8)) for reach in _REACHES]
    typical = [
        cv2.blur(x, (reach, reach)) for x, reach in zip((level, least[0]), _REACHES, strict=True)
    ]
    return np.dstack([found.reshape(rows, columns, -1), *np.exp([*least, *typical])])


def _coefficients(blocks: np.ndarray) -> np.ndarray:
    """From ``[rows, columns, C, 8, 8]`` to ``[C, rows, columns, 64]``, less the plane through each
    block's neighbours, so that a ramp is not taken for noise."""
    found = DCT @ np.moveaxis(blocks, 2, 0) @ DCT.T
    means = found[..., 0, 0].copy()
    found[..., 0, 0] = 0
    for axis, line in (1, found[..., :, 0]), (2, found[..., 0, :]):
        count = means.shape[axis]
        places = np.arange(count)
        if count > 1:
            before, after = np.maximum(places - 1, 0), np.minimum(places + 1, count - 1)
            spans = (after - before).astype(np.float32).reshape(-1, *[1] * (2 - axis))
            slopes = (means.take(after, axis) - means.take(before, axis)) / spans
            line -= slopes[..., None] * (_RAMP / BLOCK)
        if count > 2:
            bends = np.diff(means, 2, axis).take(places - 1, axis, mode="clip")
            found[..., 0, 0] += bends / 20**0.5
    return found.reshape(*means.shape, -1)


def _sparsity(coefficients: np.ndarray) -> np.ndarray:
    """Return, around each block, how far the finer coefficients' sizes are from being equal."""
    sizes = np.abs(coefficients) + np.float32(_FAINTEST)
    mean, root = (np.einsum("yxk,k->yx", each, _FINE) for each in (sizes, np.sqrt(sizes)))
    return _around(np.log(mean / root**2))


def _around(values: np.ndarray) -> np.ndarray:
    """Return the mean over the eight neighbours of each entry of ``[rows, columns, ...]``."""
    merged = np.ascontiguousarray(values).reshape(*values.shape[:2], -1)
    return cv2.filter2D(merged, -1, _AROUND).reshape(values.shape)
