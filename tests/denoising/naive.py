"""Plain versions of the denoiser's kernels, and what its tests share."""

import numpy as np
from scipy.fft import dctn, idctn

from sbp_vision.denoising._constants import GUIDED
from sbp_vision.denoising._noise.spectrum import RING_OF


def psnr(estimate, truth):
    return 10 * np.log10(255**2 / np.mean((np.clip(estimate, 0, 255) - truth.astype(float)) ** 2))


def add_noise(clean, sigma, seed=0):
    return (clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).astype(np.float32)


def to_bytes(image):
    return np.rint(image).clip(0, 255).astype(np.uint8)


def pilot(plane, spectrum, deviations, stride):
    padded, strengths = (np.pad(part.astype(float), 8, "symmetric") for part in (plane, deviations))
    sums, weights = np.zeros((2, *padded.shape))
    for top in range(stride, plane.shape[0] + 8, stride):
        for left in range(stride, plane.shape[1] + 8, stride):
            place = np.s_[top : top + 8, left : left + 8]
            coefficients = dctn(padded[place], norm="ortho")
            noise = spectrum[RING_OF] * strengths[top + 4, left + 4]
            sixth = (coefficients / (GUIDED.threshold * noise)) ** 6
            gains = sixth / (1 + sixth)
            gains[0, 0] = 1
            weight = 1 / np.sum(gains**2)
            sums[place] += weight * idctn(coefficients * gains, norm="ortho")
            weights[place] += weight
    return sums[8:-8, 8:-8] / weights[8:-8, 8:-8]
