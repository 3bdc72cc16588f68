"""Training patches, in units of the noise level that the model is given."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from sbp_vision.denoising._noise.colour import mix
from sbp_vision.denoising._noise.photons import photon_noise
from sbp_vision.denoising._noise.spectrum import RINGS
from sbp_vision.denoising._pilot.estimate import PilotEstimate, pilot_estimate
from training.denoising.mixture import UNEVEN, any_sensor
from training.denoising.scenes import Scenes, log_uniform, smooth_field
from training.denoising.sensors import channels_first, in_channels, merged_share, normal
from training.denoising.true_noise import true_noise

_SIDE, _PATCH = 192, (64, 96)
_TILES = list(product(*(range(0, _SIDE, size) for size in _PATCH)))
#: For grey and for colour, the share of the images whose noise is white and known.
_WHITE_SHARES = {1: 0.79, 3: 0.57}
#: The gradient of a sensor's patch scatters three times as widely as that of white noise.
_SENSOR_WEIGHT = 0.35


class Sample(NamedTuple):
    """One patch as arrays, or a batch as tensors."""

    features: Any  # [FEATURES, h, w]
    conditions: Any
    target: Any  # [planes, h, w]: the ground truth less the pilot estimate
    importance: Any  # [planes, h, w]: makes a decibel worth about the same in every image
    is_white: Any = False  # whether its noise is white, and its level known


def patches(scenes: Scenes, rng: np.random.Generator, channels: int, count: int) -> list[Sample]:
    """Return patches in random order. A sensor's shot is slow to make, and so gives more."""
    found: list[Sample] = []
    while len(found) < count:
        is_white = rng.random() < _WHITE_SHARES[channels]
        whole = (white_sample if is_white else sensor_sample)(scenes, rng, channels)
        more = rng.integers(np.subtract(_SIDE + 1, _PATCH), size=(0 if is_white else 6, 2))
        for top, left in *_TILES, *more:
            part = np.s_[:, top : top + _PATCH[0], left : left + _PATCH[1]]
            cut = whole.features[part], whole.conditions, whole.target[part], whole.importance[part]
            found.append(Sample(*cut, is_white))
    return [found[index] for index in rng.permutation(len(found))[:count]]


def white_sample(scenes: Scenes, rng: np.random.Generator, channels: int) -> Sample:
    zoom = log_uniform(rng, 1, 4) if rng.random() < 0.08 else 1
    clean = channels_first(in_channels(scenes.photograph(rng, _SIDE, zoom, night=0), channels))
    sigma = log_uniform(rng, 1, 100) if rng.random() < 0.2 else log_uniform(rng, 13, 55)
    deviations = None
    noise = normal(rng, clean)
    if rng.random() < 0.05:
        deviations = np.stack([merged_share(rng, _SIDE)] * channels)
        deviations /= np.sqrt(np.mean(deviations**2))
        noise *= deviations
    pilot = pilot_estimate(
        clean / sigma + noise, np.ones((channels, RINGS), np.float32), deviations, 1
    )
    return _sample(pilot, clean / sigma, 0.16 * (25 / sigma) ** 0.7)


def sensor_sample(scenes: Scenes, rng: np.random.Generator, channels: int) -> Sample:
    """Return a shot whose noise is known only as well as an estimate would know it."""
    sensor = any_sensor(rng, channels)
    noisy, clean = map(channels_first, sensor(scenes, rng, _SIDE, channels))
    low, high = (float(end) for end in (noisy.min(), noisy.max()))
    errors = rng.normal(0, (0.25, 0.15, 0.1, 0.06, 0.05, 0.05), (channels, RINGS))
    if photons := photon_noise([noisy], (low, high)):
        spectra = np.full((channels, RINGS), photons.sigma, np.float32)
        pilot = pilot_estimate(noisy, spectra, photons.curve.deviations(noisy), 1)
        return _sample(pilot, clean, None)
    spectra, curve, level_map = true_noise(noisy, clean, sensor in UNEVEN)
    curve = curve._replace(
        variances=curve.variances * np.exp(rng.normal(0, 0.12, len(curve.variances)))
    )
    deviations = curve.deviations(noisy) * level_map ** rng.uniform(0.6, 1.05)
    if rng.random() < 0.15:  # as lens shading and local tone mapping make it
        deviations *= np.exp(0.15 * smooth_field(rng, _SIDE))
    spectra = (spectra * np.exp(errors + rng.normal(0, 0.1))).astype(np.float32)
    pilot = pilot_estimate(noisy, spectra, deviations, 1)
    black, white = ((noisy == end).mean() > 1e-4 for end in (low, high))
    pilot = pilot._replace(limits=(low if black else -np.inf, high if white else np.inf))
    return _sample(pilot, clean, None)


def _sample(pilot: PilotEstimate, clean: np.ndarray, usual_error: float | None) -> Sample:
    """`usual_error` is the squared error to expect; by default a little under the pilot's."""
    error = mix(np.linalg.inv(pilot.to_levels), clean) - pilot.planes
    shares = np.square(pilot.to_levels).sum(0)[:, None, None]
    shares /= shares.mean()
    if usual_error is None:
        usual_error = (0.8 * float(np.mean(shares * error**2)) + 0.015) / _SENSOR_WEIGHT
    importance = shares * pilot.deviations**2 / np.float32(usual_error)
    return Sample(pilot.features(), pilot.conditions, error / pilot.deviations, importance)
