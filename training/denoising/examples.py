"""The noise estimator's training examples: an image's block features, with its true noise."""

from typing import Any, NamedTuple

import cv2
import numpy as np

from sbp_vision.denoising._noise.blocks import block_statistics
from sbp_vision.denoising._noise.brightness import FLAT
from sbp_vision.denoising._noise.photons import photon_noise
from sbp_vision.denoising._noise.spectrum import BLOCK, RINGS, ring_powers
from training.denoising.mixture import UNEVEN, any_sensor, enlarged_scene
from training.denoising.scanners import clean_slice
from training.denoising.scenes import Scenes, log_uniform, smooth_field, through_jpeg
from training.denoising.sensors import channels_first, normal, scene_in
from training.denoising.true_noise import TrueNoise, true_noise
from training.denoising.video import clean_video_frame

KEPT = 192  # blocks of an image
SENSOR, UNEVEN_SENSOR, WHITE, CLEAN = range(4)
_KIND_SHARES = {SENSOR: 0.62, WHITE: 0.17, CLEAN: 0.21}
_SIDE_SHARES = {64: 0.16, 128: 0.44, 192: 0.3, 256: 0.1}
_SMALL_SHARE = 0.5  # of the smallest images, those that are cropped further
_BORDER_SHARE = 0.07
#: Noise that drowns the scene's detail costs 3 dB if it is taken a third too low, and next to
#: nothing if too high; among strong detail both errors cost alike. So an underestimate is weighted
#: by 1 + an asymmetry between these two values, and an overestimate by 1 − that.
_ASYMMETRIES = 0.75, 0.15


class NoiseTargets(NamedTuple):
    """Amplitudes relative to `BlockStatistics.reference`."""

    levels: Any  # [blocks]: logs of the level map
    spectra: Any  # [3, RINGS]; NaN for the colour of a grey image
    curve: Any  # logs
    floor: Any  # noise below this is the scene's own, and does not count
    kind: Any
    asymmetry: Any  # zero but for sensors


class _Image(NamedTuple):
    values: np.ndarray  # [C, H, W]
    noise: TrueNoise
    kind: int
    floor: float
    asymmetry: float = 0


def example(scenes: Scenes, rng: np.random.Generator) -> tuple[Any, ...]:
    """Return the parts of an `EstimatorInput`, then those of its `NoiseTargets`."""
    while True:
        image = _image(scenes, rng)
        values, (spectra, curve, level_map) = image.values, image.noise
        if len(level_map) == min(_SIDE_SHARES) and rng.random() < _SMALL_SHARE:
            rows, columns = (round(log_uniform(rng, 12, 64)) for _ in range(2))
            values, level_map = values[:, :rows, :columns], level_map[:rows, :columns]
        if rng.random() < _BORDER_SHARE:
            _add_border(values, rng)
        present = values[~np.isnan(values)]
        contrast = np.float32(present[::7].clip(*np.percentile(present[::7], (1, 99))).std() + 1e-6)
        windows, limits = [values / contrast], (present.min() / contrast, present.max() / contrast)
        if not photon_noise(windows, limits) and (statistics := block_statistics(windows, limits)):
            break
    *blocks, knots = statistics.inputs
    usable = statistics.usable[0]
    levels = np.log(cv2.resize(level_map, usable.shape[::-1]))[usable]
    chosen = np.resize(rng.permutation(len(levels)), KEPT)
    unit, padded = statistics.reference * contrast, np.full((3, RINGS), np.nan)
    padded[: len(spectra)] = spectra / unit
    variances = np.interp(statistics.knot_brightness * contrast, *curve).clip(0.01)
    rest = np.log(variances) / 2, image.floor / unit, image.kind, image.asymmetry
    return *(part[chosen] for part in blocks), knots, levels[chosen], padded, *rest


def _add_border(values: np.ndarray, rng: np.random.Generator) -> None:
    """Make an image constant outside a rectangle or an ellipse."""
    down, across = (
        np.linspace(-rng.uniform(0.6, 1.7), rng.uniform(0.6, 1.7), size)
        for size in values.shape[1:]
    )
    power = rng.choice([2, 40])
    low, high = np.nanmin(values), np.nanmax(values)
    shade = rng.choice([low, high, rng.uniform(low - 0.5 * (high - low), high)])
    values[:, down[:, None] ** power + across**power > 1] = shade


def _image(scenes: Scenes, rng: np.random.Generator) -> _Image:
    kind, side = (
        int(rng.choice(list(shares), p=list(shares.values())))
        for shares in (_KIND_SHARES, _SIDE_SHARES)
    )
    channels = 1 if rng.random() < 0.58 else 3
    if kind == SENSOR:
        return _shot(scenes, rng, side, channels)
    is_drawn = rng.random() < 0.15
    if is_drawn:
        clean = _drawn(scenes, rng, side, channels)
    elif kind == CLEAN and rng.random() < 0.3:
        clean = _processed(scenes, rng, side, channels)
    else:
        clean = scene_in(scenes, rng, side, channels, max(rng.uniform(-6, 2.5), 1))
    sigma = 0 if kind == CLEAN else log_uniform(rng, 0.1 if is_drawn else 2, 70)
    noisy = channels_first(clean + sigma * normal(rng, clean) if sigma else clean)
    is_rounded = rng.random() < 0.5 and not (is_drawn and 0 < sigma < 1.5)
    if is_rounded and np.ptp(clean) < 256:
        noisy = np.rint(noisy).clip(0, 255)
    if kind == WHITE and rng.random() < 0.12:
        noisy[:, rng.random((side, side)) < rng.uniform(0, 0.55)] = np.nan
    noise = TrueNoise(np.full((channels, RINGS), sigma), FLAT, np.ones((side, side), np.float32))
    return _Image(noisy, noise, kind, 0.03 if is_drawn and not is_rounded else 0.7)


def _shot(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> _Image:
    sensor = any_sensor(rng, channels)
    noisy, clean = map(channels_first, sensor(scenes, rng, side, channels))
    noise = true_noise(noisy, clean, sensor in UNEVEN)
    blocks = clean[0].reshape(side // BLOCK, BLOCK, -1, BLOCK).swapaxes(1, 2)[::2, ::2]
    detail = np.median(ring_powers(blocks)[..., 2:4].mean(2)) / np.mean(noise.spectra[0, 2:4] ** 2)
    asymmetry = _ASYMMETRIES[1] + (_ASYMMETRIES[0] - _ASYMMETRIES[1]) / (1 + 3 * detail)
    return _Image(noisy, noise, UNEVEN_SENSOR if sensor in UNEVEN else SENSOR, 0.5, asymmetry)


def _processed(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> np.ndarray:
    """Return a clean image that has been compressed or enlarged, as the noisy ones are."""
    way = rng.integers(3)
    if way == 0:
        return clean_video_frame(scenes, rng, side, channels)
    if way == 1:
        return enlarged_scene(scenes, rng, side, channels)
    return through_jpeg(scene_in(scenes, rng, side, channels), rng.uniform(70, 95))


def _drawn(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> np.ndarray:
    """Return a scene with no noise of its own: a specimen, a phantom, waves or a ramp."""
    if rng.random() < 0.4:
        return 255 * np.dstack([scenes.specimen(rng, side) for _ in range(channels)])
    if channels == 1 and rng.random() < 0.2:
        return clean_slice(scenes, rng, side)[..., None] / 10
    places = np.indices((side, side)).T - side / 2
    ramp = places @ rng.normal(size=(2, channels)) * log_uniform(rng, 0.003, 20)
    waves = np.sin(places @ rng.normal(size=(2, 1)) * log_uniform(rng, 0.03, 1.5))
    clouds = smooth_field(rng, side, int(rng.integers(3, 12)))[..., None]
    heights = rng.uniform(-80, 50, 2).clip(0)
    return (128 + ramp + heights[0] * waves + heights[1] * clouds).astype(np.float32)
