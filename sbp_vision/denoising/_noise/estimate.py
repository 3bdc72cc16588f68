"""Blind estimation of noise: its spectrum, and how it depends on brightness."""

from typing import NamedTuple

import numpy as np

from .._constants import ESTIMATION
from .blocks import Blocks, usable_blocks
from .model import Curve
from .spectrum import BLOCK, RING_SIZES, WHITE, overall
from .texture import noise_spectra

_KNOTS = 65
_BLOCKS_PER_BIN = 200


class Estimate(NamedTuple):
    sigma: float
    #: ``[planes, RINGS]`` on the `curve`. Both are None for white noise of one strength.
    spectra: np.ndarray | None = None
    curve: Curve | None = None


def estimate(windows: list[np.ndarray], limits: tuple[float, float]) -> Estimate:
    """Estimate the noise in float32 ``[C, h, w]`` windows of contrast 1, clipped at `limits`."""
    if min(windows[0].shape[1:]) < BLOCK:
        return Estimate(_from_differences(windows))
    blocks = usable_blocks(windows, limits)
    if blocks is None or not (flat := blocks.flattest()).any():
        return Estimate(0.0)
    brightness, binned = _by_brightness(blocks)
    strengths = _finest(binned[:, 0]) + 1e-3 * flat.max()
    if is_white(flat[0]) and is_white(flat[flat.max(1) > 0.1 * flat.max()]).all():
        levels = _finest(flat)
        varies = is_white(binned[:, 0]).all() and _spread(strengths) > ESTIMATION.white_variation
        if not varies and _spread(levels) <= ESTIMATION.white_spread:
            return Estimate(_root_mean_square(levels))
        if varies:
            levels = np.sqrt(np.mean(_finest(binned) ** 2, 0))
        spectra = np.outer(np.maximum(levels, 1e-3 * levels.max()), WHITE)
        reach = ESTIMATION.white_reach if varies else 1
    else:
        spectra, reach = noise_spectra(blocks, flat), ESTIMATION.camera_reach
    curve = _even_out(brightness, strengths, reach, limits)
    return Estimate(_root_mean_square(overall(spectra)), spectra, curve)


def is_white(spectra: np.ndarray) -> np.ndarray:
    """Say which spectra are flat in their upper rings; the lower ones hold texture too."""
    return (spectra[..., 2:4] <= spectra[..., 4:] * ESTIMATION.white_tilts).all(-1)


def _finest(spectra: np.ndarray) -> np.ndarray:
    return np.sqrt(np.average(spectra[..., -2:] ** 2, axis=-1, weights=RING_SIZES[-2:]))


def _spread(values: np.ndarray) -> float:
    return float(values.max() / max(values.min(), 1e-9 * values.max(), 1e-30))


def _root_mean_square(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _from_differences(windows: list[np.ndarray]) -> float:
    """Return σ from the median second difference, for a picture too thin for blocks."""
    axis = 1 + int(np.argmax(windows[0].shape[1:]))
    bends = np.concatenate([np.diff(window, 2, axis).ravel() for window in windows])
    bends = np.abs(bends[~np.isnan(bends)])
    return float(np.median(bends)) / (0.6745 * 6**0.5) if bends.size else 0.0


def _by_brightness(blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """Return the brightness of equally full bins, and the spectra of each one's flattest blocks."""
    order = np.argsort(blocks.brightness, kind="stable")
    count = np.clip(len(order) // _BLOCKS_PER_BIN, 1, ESTIMATION.brightness_bins)
    bins = [blocks.where(members) for members in np.array_split(order, count)]
    spectra = [part.flattest(2 * ESTIMATION.flat_share) for part in bins]
    return np.array([part.brightness.mean() for part in bins]), np.array(spectra)


def _even_out(
    brightness: np.ndarray, strengths: np.ndarray, reach: float, limits: tuple[float, float]
) -> Curve:
    """Return the map that gives noise of these strengths their mean strength everywhere."""
    typical = np.median(strengths)
    slopes = strengths.clip(typical / reach, typical * reach)
    slopes /= _root_mean_square(slopes)
    inner = np.linspace(
        max(limits[0], brightness[0] - 1), min(limits[1], brightness[-1] + 1), _KNOTS
    )
    knots = np.unique(np.append(inner, limits))
    rises = np.diff(knots) / np.interp((knots[1:] + knots[:-1]) / 2, brightness, slopes)
    levels = np.append(0, np.cumsum(rises))
    return Curve(knots, levels - np.interp(0, knots, levels))
