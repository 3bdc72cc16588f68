"""Training samples for the denoiser, all made from grey pictures and synthetic noise."""

from typing import Any, NamedTuple

import cv2
import numpy as np

from benchmarks._report import data_folder
from sbp_vision.denoising._guide.dct import guide
from sbp_vision.denoising._guide.features import conditions, slopes
from sbp_vision.denoising._noise.spectrum import BLOCK, WHITE, overall, ring_powers

SIDE = 80
_HELD_OUT = 16
_SQUARED_FREQUENCY = np.add.outer(np.fft.fftfreq(SIDE) ** 2, np.fft.rfftfreq(SIDE) ** 2)


class Sample(NamedTuple):
    """One patch as arrays, or a batch as tensors, in units of the σ that the model is told."""

    features: Any  # [channels, SIDE, SIDE]; the first is the observation less the guide
    conditions: Any
    target: Any  # the truth less the guide
    importance: Any  # makes a decibel worth about the same at every noise level


def training_pictures() -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return Train400 as a few pictures that only measure progress, and the rest."""
    paths = sorted((data_folder() / "denoise/Train400").glob("*.png"))
    pictures = [cv2.imread(str(path), cv2.IMREAD_GRAYSCALE).astype(np.float32) for path in paths]
    return pictures[:_HELD_OUT], pictures[_HELD_OUT:]


def luma_sample(pictures: list[np.ndarray], rng: np.random.Generator) -> Sample:
    """Return a grey patch with white noise or, one time in four, a camera's."""
    from_camera = rng.random() < 0.22
    clean = _patch(pictures, rng, softened=0.6 if from_camera else 0.1)
    if from_camera:
        noise, spectrum = _camera_noise(clean, rng, blur=(0.3, 1.0), blotches=0.25)
        return _sample(clean, _log_uniform(rng, 2, 20), noise, spectrum, [])
    sigma = _log_uniform(rng, 2, 10) if rng.random() < 0.12 else _log_uniform(rng, 9, 65)
    return _sample(clean, sigma, rng.normal(size=clean.shape), WHITE, [])


def chroma_sample(pictures: list[np.ndarray], rng: np.random.Generator) -> Sample:
    """Return an invented colour difference of a grey patch, beside that patch's own guide."""
    from_camera = rng.random() < 0.4
    grey = _patch(pictures, rng, softened=0.6 if from_camera else 0.1)
    if from_camera:
        sigma = _log_uniform(rng, 1.5, 15)
        noise, spectrum = _camera_noise(grey, rng, blur=(0.4, 1.8), blotches=0.6)
        luma_noise, luma_spectrum = _camera_noise(grey, rng, blur=(0.3, 1.0), blotches=0.25)
        luma_sigma = sigma * rng.uniform(1, 3)
    else:
        sigma = luma_sigma = _log_uniform(rng, 4, 65)
        noise, luma_noise = rng.normal(size=(2, SIDE, SIDE))
        spectrum = luma_spectrum = WHITE
    luma = (grey * np.sqrt(3) / luma_sigma + luma_noise).astype(np.float32)
    chroma = invent_chroma(grey, _patch(pictures, rng, softened=0.1), rng)
    return _sample(chroma, sigma, noise, spectrum, slopes(guide(luma, luma_spectrum, 1)))


def _sample(
    clean: np.ndarray, sigma: float, noise: np.ndarray, spectrum: np.ndarray, more: list[np.ndarray]
) -> Sample:
    noisy = (clean / sigma + noise).astype(np.float32)
    first = guide(noisy, spectrum, 1)
    features = np.stack([noisy - first, *slopes(first), *more])
    target = (clean / sigma - first).astype(np.float32)
    importance = sigma / 25 if spectrum is WHITE else (sigma / 25) ** 0.5 / spectrum[0]
    return Sample(features, conditions(spectrum), target, np.float32(importance))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _patch(pictures: list[np.ndarray], rng: np.random.Generator, softened: float) -> np.ndarray:
    picture = pictures[rng.integers(len(pictures))]
    if rng.random() < softened:  # large photographs are softer, pixel for pixel
        zoom = rng.uniform(1.2, 2.5)
        picture = cv2.resize(picture, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    top, left = rng.integers(np.subtract(picture.shape, SIDE - 1))
    patch = np.rot90(picture[top : top + SIDE, left : left + SIDE], int(rng.integers(4)))
    return np.ascontiguousarray(patch[:: rng.choice([-1, 1])])


def _blur(plane: np.ndarray, radius: float) -> np.ndarray:
    return cv2.GaussianBlur(plane, (0, 0), radius)


def _standard(plane: np.ndarray) -> np.ndarray:
    return (plane - plane.mean()) / (plane.std() + 1e-6)


def _smooth_field(rng: np.random.Generator, shape: tuple[int, ...] = (SIDE, SIDE)) -> np.ndarray:
    knots = rng.normal(size=rng.integers(2, 5, 2)).astype(np.float32)
    return cv2.resize(knots, shape[::-1], interpolation=cv2.INTER_CUBIC)


def invent_chroma(grey: np.ndarray, other: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a colour difference that changes at some of the patch's edges, and elsewhere too."""
    soft = _blur(grey, _log_uniform(rng, 0.4, 4))
    busy = _blur(np.abs(grey - _blur(grey, 1.5)), 3)
    cues = np.stack(
        [
            (soft - soft.mean()) / 35,
            (busy - busy.mean()) / 12,
            *(_smooth_field(rng, grey.shape) for _ in range(2)),
        ],
        -1,
    )
    mixing = rng.normal(size=(4, 5)) * np.array([[1.5], [0.6], [0.6], [0.6]])
    hue = np.tanh(cues @ mixing + rng.normal(size=5)) @ rng.normal(size=5) / 2
    shading = rng.uniform(0, 1)
    chroma = (hue + rng.normal()) * (1 - shading + shading * grey / 110)
    chroma += _standard(_blur(other, _log_uniform(rng, 0.6, 3))) * _log_uniform(rng, 0.04, 0.6)
    if rng.random() < 0.75:  # most files store colour at half the resolution
        chroma = _blur(chroma, rng.uniform(0.6, 1.3))
    return chroma * _log_uniform(rng, 3, 30)


def _camera_noise(
    grey: np.ndarray, rng: np.random.Generator, blur: tuple[float, float], blotches: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return correlated noise of uneven strength, and its spectrum as an estimator might err."""
    power = np.full(_SQUARED_FREQUENCY.shape, _log_uniform(rng, 0.003, 0.5))
    for radius, share in (rng.uniform(*blur), 1), (rng.uniform(1, 4), rng.uniform(0, blotches)):
        part = np.exp(-4 * np.pi**2 * radius**2 * _SQUARED_FREQUENCY)
        power += share * part / part.mean()
    noise = np.fft.irfft2(np.fft.rfft2(rng.normal(size=grey.shape)) * np.sqrt(power))
    blocks = noise.reshape(SIDE // BLOCK, BLOCK, -1, BLOCK).swapaxes(1, 2)
    spectrum = np.sqrt(ring_powers(blocks).mean((0, 1)))
    spectrum *= np.exp(rng.normal(0, 0.2) + rng.normal(0, (0.25, 0.12, 0.08, 0.1, 0.2)))
    brightness = (_blur(grey, 1) - grey.mean()) / 60
    noise *= np.exp(rng.normal(0, 0.15) * brightness + rng.normal(0, 0.12) * _smooth_field(rng))
    return noise / overall(spectrum), (spectrum / overall(spectrum)).astype(np.float32)
