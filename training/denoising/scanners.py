"""Simulated scanners: X-ray CT, and the speckle of OCT, ultrasound and radar. All are grey."""

import cv2
import numpy as np
from scipy import fft
from scipy.special import exp1

from training.denoising.scenes import Scenes, blur, log_uniform, smooth_field
from training.denoising.sensors import Shot, normal, scene_in

_VIEWS = 6  # directions of rays whose noise is simulated apart
_WATER = 1000  # Hounsfield units above air
_COARSE = 32  # pixels a side of the image whose line integrals are taken


def tomograph(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """Filtered back-projection: fine-grained streaks, strongest along the densest rays."""
    air = rng.uniform(0, 30)
    clean = clean_slice(scenes, rng, side) + air
    down, across = fft.fftfreq(side)[:, None], fft.rfftfreq(side)
    frequency, angle = np.hypot(down, across), np.arctan2(down, across)
    # The ramp filter leaves a power that grows with frequency, up to the kernel's cut-off.
    cut_off, steepness = log_uniform(rng, 0.16, 0.5), rng.uniform(1.5, 3.5)
    kernel = np.sqrt(frequency + log_uniform(rng, 0.002, 0.08))
    kernel *= np.exp(-((frequency / cut_off) ** steepness))
    coarse = cv2.resize(clean, (_COARSE, _COARSE), interpolation=cv2.INTER_AREA) / _WATER
    places = np.indices(coarse.shape) - _COARSE / 2
    noise, attenuation, first = np.zeros_like(clean), rng.uniform(1.5, 7), rng.uniform(0, np.pi)
    for view in first + np.arange(_VIEWS) * np.pi / _VIEWS:
        rays = np.rint(places[0] * np.sin(view) + places[1] * np.cos(view) + _COARSE).astype(int)
        depth = blur(np.bincount(rays.ravel(), coarse.ravel())[rays] / _COARSE, 1.2)
        strength = cv2.resize(np.exp(attenuation * depth.clip(0, 1.3) / 2), (side, side))
        apart = np.abs((angle - view + np.pi / 2) % np.pi - np.pi / 2) * _VIEWS / np.pi
        wedge = (kernel * np.sqrt((1 - apart).clip(0))).astype(np.float32)
        noise += strength * fft.irfft2(fft.rfft2(normal(rng, clean)) * wedge, clean.shape)
    noisy = clean + noise * (log_uniform(rng, 7, 90) / noise.std())
    if rng.random() < 0.2:  # exported through a window for soft tissue
        width = log_uniform(rng, 350, 1500)
        noisy, clean = (((x - _WATER) * 255 / width + 110).clip(0, 255) for x in (noisy, clean))
    shot = np.rint(noisy).clip(0 if rng.random() < 0.7 else None), clean
    return shot[0][..., None], shot[1][..., None]


def clean_slice(scenes: Scenes, rng: np.random.Generator, side: int) -> np.ndarray:
    return blur(_body(scenes, rng, side), rng.uniform(0.6, 1.2))


def _body(scenes: Scenes, rng: np.random.Generator, side: int) -> np.ndarray:
    """Return a slice, or part of one: fat, organs, bone and gas inside an outline."""

    def patches(knots: float, level: float, sharpness: float) -> np.ndarray:
        field = smooth_field(rng, side, max(round(knots * side / 192), 3))
        return (0.5 + sharpness * (field - level)).clip(0, 1)

    tissue = 900 + rng.uniform(80, 200) * patches(rng.uniform(6, 20), rng.uniform(-0.8, 0.3), 8)
    tissue += rng.uniform(20, 150) * patches(rng.uniform(4, 12), 0.7, 12)
    tissue += rng.uniform(0, 200) * patches(rng.uniform(25, 60), 1.7, 2)  # vessels
    tissue += rng.uniform(0, 0.7) * (scene_in(scenes, rng, side, 1)[..., 0] - 110)
    bone = smooth_field(rng, side, int(rng.integers(5, 16))) - rng.uniform(1.1, 2.2)
    tissue += rng.uniform(300, 1400) * (20 * bone).clip(0, 1) * (0.3 + np.exp(-5 * bone.clip(0)))
    tissue *= 1 - rng.uniform(0.8, 1) * patches(rng.uniform(3, 14), rng.uniform(0.8, 2.5), 20)
    centre, radii = rng.normal(0.5, 0.12, 2), log_uniform(rng, 0.3, 0.8) * rng.uniform(0.7, 1.2, 2)
    down, across = ((np.arange(side) / side - centre[:, None]) / radii[:, None]).astype(np.float32)
    distance = np.hypot(down[:, None], across) + 0.04 * smooth_field(rng, side, 5)
    table = np.abs(distance - rng.uniform(1.15, 1.6)) * side < rng.uniform(0, 5)
    return np.where(distance < 1, tissue, np.float32(900) * (table & (down[:, None] > 0.3)))


def speckle(scenes: Scenes, rng: np.random.Generator, side: int, channels: int) -> Shot:
    """Coherent imaging: an exponential intensity, shown as its log or its root.

    The clean image is the mean of many such shots.
    """
    shade = _layers(rng, side) if rng.random() < 0.6 else scenes.specimen(rng, side)[..., 0]
    if rng.random() < 0.2:
        shade = scene_in(scenes, rng, side, 1, log_uniform(rng, 1, 3))[..., 0].clip(0) / 255
    intensity = 1 + np.exp(rng.uniform(3, 8) * shade - rng.uniform(0, 3))  # of the detector's noise
    waves, widths = normal(rng, np.empty((side, side, 2))), rng.uniform(0.2, 0.6, 2)
    if rng.random() < 0.3:
        widths *= log_uniform(rng, 1, 4)
    waves = cv2.GaussianBlur(waves, (0, 0), sigmaX=widths[0], sigmaY=widths[1])
    fading = np.square(waves).sum(2)
    shot = intensity * fading / fading.mean()
    if rng.random() < 0.25:
        noisy, clean = np.sqrt(shot), np.sqrt(intensity * np.pi / 4)
    else:
        black = log_uniform(rng, 0.01, 0.4)
        noisy, clean = np.log(np.maximum(shot / black, 1)), exp1(black / intensity)
    gain = rng.uniform(140, 255) / max(clean.max(), 3)
    return np.rint(gain * noisy).clip(0, 255)[..., None], (gain * clean)[..., None]


def _layers(rng: np.random.Generator, side: int) -> np.ndarray:
    """Return curved layers of tissue from 0 to 1, with emptiness above and fading below."""
    sag = log_uniform(rng, 2, 25) * smooth_field(rng, side, int(rng.integers(2, 6)))[0]
    depth = np.arange(side, dtype=np.float32)[:, None] - sag - rng.uniform(-0.1, 0.6) * side
    depth += rng.uniform(0, 3) * smooth_field(rng, side, 5)
    borders = np.cumsum(1 + rng.exponential(log_uniform(rng, 3, 14), rng.integers(4, 14)))
    shades = np.r_[0, rng.uniform(0.1, 1, len(borders))].astype(np.float32)
    shade = shades[np.searchsorted(borders, depth)]
    shade *= np.exp(-(depth - borders[-1]).clip(0) / log_uniform(rng, 8, 80))
    grain = smooth_field(rng, side, max(round(side / log_uniform(rng, 3, 14)), 2))
    return blur(shade * (1 + rng.uniform(0, 0.2) * grain), rng.uniform(0.7, 2)).clip(0, 1)
