"""Bayer mosaics with a sensor's noise."""

import numpy as np

import sbp_vision as sv
from benchmarks._report import Table
from benchmarks.denoising import non_local_means, psnr, read_images
from sbp_vision.denoising._mosaic.demosaicing import remosaic
from sbp_vision.denoising._mosaic.pattern import SITES
from sbp_vision.denoising._mosaic.sensor_noise import SensorNoise

_SENSITIVITIES = 0.5, 0.9, 0.6
_SIDE = 320  # pixels
_NOISES = {"strong": SensorNoise(0, 9, 2), "weak": SensorNoise(0, 1, 0.3)}


def site_by_site(noisy: np.ndarray, noise: SensorNoise, method: str) -> np.ndarray:
    levels = noise.stabilised(noisy)
    for site in SITES:
        levels[site] = (sv.denoise if method == "ours" else non_local_means)(levels[site], 1)
    return noise.restored(levels) + noise.gain / 4


def gains(image: np.ndarray, noise: SensorNoise) -> list[float]:
    clean = remosaic(255 * (image[:_SIDE, :_SIDE] / 255) ** 2.2 * _SENSITIVITIES, "RGGB")
    noisy = np.random.default_rng(0).normal(clean, np.sqrt(noise.variance(clean)))
    results = (
        sv.denoise(noisy, mosaic="RGGB"),
        site_by_site(noisy, noise, "ours"),
        site_by_site(noisy, noise, "non-local means"),
    )
    return [psnr(result, clean) - psnr(noisy, clean) for result in results]


def measure() -> list[Table]:
    images = read_images("CBSD68/*")[::4]
    means = [np.mean([gains(image, noise) for image in images], 0) for noise in _NOISES.values()]
    names = "sbp-vision, `mosaic=`", "sbp-vision, four planes apart", "non-local means, the same"
    method = (
        f"Every fourth image of CBSD68, cropped to {_SIDE} pixels a side, made linear from 0 to "
        "255 and sampled as RGGB. The noise's variance is 2x + 9 (strong) or 0.3x + 1 (weak). The "
        "first row is told only the pattern. The others get the true stabilising transform."
    )
    columns = "method", *(f"dB gained, {name} noise" for name in _NOISES)
    return [Table("Gain in PSNR", method, columns, list(zip(names, *means, strict=True)))]
