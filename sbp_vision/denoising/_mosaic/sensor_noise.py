"""A sensor's Poisson-Gaussian noise: its estimate from flat blocks, and its stabilisation.

The estimate follows Colom and Buades (2013): at each brightness, the blocks with the least power at
low frequencies show the noise at high ones. As in Pyatykh, Hesser and Zheng (2013),
principal components take the place of frequencies. The transform is the generalised Anscombe one.
"""

from typing import NamedTuple

import numpy as np

from .._noise.spectrum import BLOCK, DCT
from .pattern import SITES

_ORDER = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
_LOW, _HIGH = (_ORDER > 0) & (_ORDER < BLOCK), _ORDER >= BLOCK
_MOST_BLOCKS = 25_000
_BINS, _LEAST_IN_BIN = 12, 6
_FLATTEST = 0.1  # the share of a bin's blocks that always count as flat
_FLAT = 1.2  # and so does any block with no more than this times their noise at low frequencies
_LEAK = 0.1  # of texture's power at low frequencies, the share that is also at high ones
_MODEL_ERROR = 0.05  # of a variance: no bin is trusted more closely
_WEAKEST = 12  # principal components, which show the noise
_RUN = 128  # blocks in a row that go to the same half
_NO_TEXTURE = 0.02
_OWN_GAIN = 1.25  # a colour whose variance is off by this factor has been scaled by itself
_ANSCOMBE = 3 / 8  # photons: the least variance that the square root can stabilise


class SensorNoise(NamedTuple):
    """The variance is `floor` up to the value `dark`, and grows by `gain` for each unit above."""

    dark: float
    floor: float
    gain: float

    def variance(self, values: np.ndarray) -> np.ndarray:
        return self.floor + self.gain * np.maximum(values - self.dark, 0)

    def stabilised(self, values: np.ndarray) -> np.ndarray:
        """Return levels, whose noise has a σ of 1."""
        return 2 * (values - self.dark) / (np.sqrt(self.variance(values)) + self.floor**0.5)

    def restored(self, levels: np.ndarray) -> np.ndarray:
        return self.dark + self.floor**0.5 * levels + self.gain / 4 * np.maximum(levels, 0) ** 2


class _LineFit(NamedTuple):
    noise: SensorNoise
    #: The share of the flattest blocks' power that seems to be texture.
    texture: float


PHOTONS = SensorNoise(0, _ANSCOMBE, 1)


def estimate_sensor_noise(mosaic: np.ndarray, pattern: str) -> list[SensorNoise] | None:
    """Return each site's noise, or None if a mosaic without gaps shows none."""
    if min(mosaic.shape) < 2 * BLOCK:
        return None
    ends = float(mosaic.min()), float(mosaic.max())
    powers = [_plane_powers(_blocks(mosaic[site], ends)) for site in SITES]
    if (rough := _fitted(np.hstack(powers))) is None:
        return None
    shared = _fitted(_mosaic_powers(_blocks(mosaic, ends), rough.noise)) or rough
    # Some cameras apply a white balance to raw values, which gives each colour a gain of its own.
    # A site's plane shows that, but only in flat areas, since it aliases texture into noise.
    own, ratios = {}, []
    for colour in "RGB":
        blocks = np.hstack([each for each, c in zip(powers, pattern, strict=True) if c == colour])
        fit = _fitted(blocks)
        if fit is None or fit.texture > _NO_TEXTURE:
            return [shared.noise] * len(SITES)
        own[colour] = fit.noise
        ratios.append(np.median(fit.noise.variance(blocks[0]) / shared.noise.variance(blocks[0])))
    differs = max(*ratios, 1 / min(ratios)) > _OWN_GAIN
    return [own[colour] if differs else shared.noise for colour in pattern]


def _blocks(plane: np.ndarray, ends: tuple[float, float]) -> np.ndarray:
    """Return ``[n, 8, 8]`` from even rows and columns; if possible, none that is clipped."""
    windows = np.lib.stride_tricks.sliding_window_view(plane, (BLOCK, BLOCK))
    step = 2 * max(round(np.sqrt(plane.size / _MOST_BLOCKS) / 2), 1)
    blocks = windows[::step, ::step].reshape(-1, BLOCK, BLOCK).astype(float)
    is_whole = (blocks.max((1, 2)) < ends[1]) & (np.mean(blocks == ends[0], (1, 2)) < 0.5)
    return blocks[is_whole] if is_whole.sum() >= _LEAST_IN_BIN else blocks


def _plane_powers(blocks: np.ndarray) -> np.ndarray:
    """Return ``[3, n]``: each block's mean, and its power at low and at high frequencies."""
    means = blocks.mean((1, 2))
    powers = np.square(DCT @ (blocks - means[:, None, None]) @ DCT.T).reshape(len(blocks), -1)
    return np.stack([means, powers[:, _LOW].mean(1), powers[:, _HIGH].mean(1)])


def _mosaic_powers(blocks: np.ndarray, rough: SensorNoise) -> np.ndarray:
    """Return the same along the principal components, which avoid the colours' carriers.

    Each half of the blocks gives the components for the other, or the weakest would fit the noise.
    """
    half = BLOCK // 2
    site_means = np.tile(blocks.reshape(-1, half, 2, half, 2).mean((1, 3)), (1, half, half))
    means, details = (each.reshape(len(blocks), -1) for each in (site_means, blocks - site_means))
    weights = 1 / rough.variance(means)  # or the weakest components would all be the darkest site's
    details *= np.sqrt(weights)
    norms = np.linalg.norm(details, axis=1, keepdims=True)
    tamed = details / np.maximum(norms, np.median(norms) or 1)  # so that no few edges decide
    # The means have been taken out, and must not pass for components without noise.
    of_sites = np.tile(np.eye(4).reshape(4, 2, 2), (1, half, half)).reshape(4, -1)
    found, is_first = np.empty((3, len(blocks))), np.arange(len(blocks)) // _RUN % 2 == 0
    for chosen in is_first, ~is_first:
        spread = tamed[~chosen].T @ tamed[~chosen] + len(blocks) * of_sites.T @ of_sites
        components = np.linalg.eigh(spread)[1][:, : -len(SITES)]
        powers = np.square(details[chosen] @ components)
        shares = weights[chosen] * np.square(components[:, :_WEAKEST]).mean(1)
        brightness = (shares * means[chosen]).sum(1)
        found[:, chosen] = brightness, powers[:, _WEAKEST:].mean(1), powers[:, :_WEAKEST].mean(1)
        found[:, chosen] /= shares.sum(1)
    return found


def _fitted(blocks: np.ndarray) -> _LineFit | None:
    """Fit a line to each brightness's variance, trusting the bins that show no texture."""
    blocks = blocks[:, blocks[2] > 0]
    if not blocks.size:
        return None
    blocks = blocks[:, np.argsort(blocks[0])]
    dark, bright = np.quantile(blocks[0], (0.01, 0.999))
    even = np.searchsorted(blocks[0], np.linspace(dark, bright, _BINS + 1)[1:-1])
    cuts = (even + np.linspace(0, blocks.shape[1], _BINS + 1)[1:-1]) / 2
    bins = np.split(blocks, cuts.astype(int), 1) if len(blocks.T) > 2 * _BINS**2 else [blocks]
    means, variances, errors, textures = np.transpose([_bin_noise(*each) for each in bins])
    terms = np.stack([np.ones(len(means)), np.maximum(means - dark, 0)], 1)
    line = variances
    for _ in range(4):  # texture only adds, so a bin far above the line counts less
        above = np.maximum(variances / line - 1, 0)
        weights = 1 / (line * np.hypot(errors, above))
        floor, gain = np.linalg.lstsq(terms * weights[:, None], variances * weights, rcond=None)[0]
        if gain < 0 or len(bins) == 1:
            floor, gain = np.average(variances, weights=weights**2), 0
        floor = max(floor, variances.min() / 4)
        line = terms @ (floor, gain)
    noise = SensorNoise(float(dark), float(max(floor, _ANSCOMBE * gain**2)), float(gain))
    return _LineFit(noise, float(np.median(textures)))


def _bin_noise(means: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[float, ...]:
    """Return the brightness and the variance of a bin's flat blocks, its error, and the texture."""
    flat = low <= np.quantile(low, min(max(_FLATTEST, _LEAST_IN_BIN / len(low)), 1))
    flat |= low <= _FLAT * np.median(high[flat])
    power = float(high[flat].mean())
    texture = min(_LEAK * max(low[flat].mean() / power - 1, 0), 0.5)
    error = np.sqrt(_MODEL_ERROR**2 + 1 / flat.sum() + texture**2)
    return float(means[flat].mean()), power * (1 - texture), float(error), texture
