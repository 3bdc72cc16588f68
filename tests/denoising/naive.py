"""Plain versions of the denoiser's kernels, and what its tests share."""

import numpy as np
from scipy.fft import dctn, idctn

from sbp_vision.denoising._constants import GUIDED
from sbp_vision.denoising._noise.spectrum import RING_OF
from sbp_vision.denoising._posterior.potentials import WEIGHTS


def psnr(estimate, truth):
    return 10 * np.log10(255**2 / np.mean((np.clip(estimate, 0, 255) - truth.astype(float)) ** 2))


def add_noise(clean, sigma, seed=0):
    return (clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).astype(np.float32)


def to_bytes(image):
    return np.rint(image).clip(0, 255).astype(np.uint8)


def guide(plane, spectrum, stride):
    padded = np.pad(plane.astype(float), 8, "symmetric")
    sums, weights = np.zeros((2, *padded.shape))
    for top in range(stride, plane.shape[0] + 8, stride):
        for left in range(stride, plane.shape[1] + 8, stride):
            place = np.s_[top : top + 8, left : left + 8]
            coefficients = dctn(padded[place], norm="ortho")
            sixth = (coefficients / (GUIDED.threshold * spectrum[RING_OF])) ** 6
            gains = sixth / (1 + sixth)
            gains[0, 0] = 1
            weight = 1 / np.sum(gains**2)
            sums[place] += weight * idctn(coefficients * gains, norm="ortho")
            weights[place] += weight
    return sums[8:-8, 8:-8] / weights[8:-8, 8:-8]


def network(name, features, conditions):
    with np.load(WEIGHTS / f"{name}.npz") as stored:
        arrays = {key: stored[key].astype(float) for key in stored}

    def layer(key, planes, stride=1):
        weight = arrays[f"{key}_weight"]
        reach = (len(weight) - 1) // 2
        padded = np.pad(planes, ((reach, reach), (reach, reach), (0, 0)))
        windows = np.lib.stride_tricks.sliding_window_view(padded, weight.shape[:2], (0, 1))
        sums = np.einsum("yxirc,rcio->yxo", windows[::stride, ::stride], weight, optimize=True)
        return sums + conditions @ arrays[f"{key}_bias"]

    def descend(planes, level):
        planes = layer(f"down{level}", planes, 2).clip(0)
        planes = layer(f"mix{level}0", planes).clip(0)
        if level < 2:
            planes = planes + descend(planes, level + 1)
        for index in range(1, 9):
            if f"mix{level}{index}_weight" in arrays:
                planes = layer(f"mix{level}{index}", planes).clip(0)
        height, width, _ = planes.shape
        cells = layer(f"up{level}", planes).reshape(height, width, 2, 2, -1)
        return cells.swapaxes(1, 2).reshape(2 * height, 2 * width, -1)

    height, width = features[0].shape
    padded = np.pad(np.dstack(features), ((0, -height % 8), (0, -width % 8), (0, 0)))
    return np.moveaxis(descend(padded, 0)[:height, :width, :7], 2, 0)
