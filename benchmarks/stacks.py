"""Stacks and stripes, beside the usual ways of denoising them."""

import time
from collections.abc import Callable, Mapping
from functools import partial

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import restoration

import sbp_vision as sv
from benchmarks._report import Table, data_folder

Method = Callable[[np.ndarray], np.ndarray]
_WIDTHS = 0.5, 0.7, 1, 1.4, 2, 2.8


def measure() -> list[Table]:
    return [video(), volume(), real_shots(), stripes()]


def _read(pattern: str) -> np.ndarray:
    paths = sorted((data_folder() / "denoise").glob(pattern))
    return np.array([sv.io.read_image(path) for path in paths])


def _noisy(clean: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).normal(clean, sigma).astype(np.float32)


def _psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    return sv.metrics.psnr(estimate.clip(0, 255).ravel()[None], truth.ravel()[None], 255)


def _best_blur(noisy: np.ndarray, truth: np.ndarray, axes: tuple[int, ...]) -> float:
    """Return the width that does best against the ground truth."""
    return max(_WIDTHS, key=lambda width: _psnr(gaussian_filter(noisy, width, axes=axes), truth))


def _coverage(noisy: np.ndarray, truth: np.ndarray, axes: str) -> float:
    clean, std = sv.denoise(noisy, axes=axes, return_std=True)
    return 100 * float(np.mean(abs(clean - truth) <= 1.645 * std))


def _rows(
    methods: Mapping[str, Method], noisy: np.ndarray, truth: np.ndarray
) -> list[tuple[str, float, float]]:
    rows = []
    for name, method in methods.items():
        method(noisy[:3])
        began = time.perf_counter()
        estimate = method(noisy)
        seconds = time.perf_counter() - began
        rows.append((name, _psnr(estimate, truth), 1e3 * seconds / len(noisy)))
    return rows


def _ours(axes: str) -> dict[str, Method]:
    return {
        "sbp-vision": partial(sv.denoise, axes=axes),
        'sbp-vision, `quality="best"`': partial(sv.denoise, axes=axes, quality="best"),
        "sbp-vision, each plane alone": partial(sv.denoise, axes="I" + axes[1:]),
    }


def _opencv_video(noisy: np.ndarray) -> np.ndarray:
    frames = np.rint(noisy).clip(0, 255).astype(np.uint8)[..., ::-1]
    padded = list(np.pad(frames, ((2, 2), (0, 0), (0, 0), (0, 0)), "reflect"))
    denoise = partial(cv2.fastNlMeansDenoisingColoredMulti, padded)
    return np.array([denoise(t + 2, 5, None, 8, 14, 5, 13) for t in range(len(frames))])[..., ::-1]


def video() -> Table:
    truth = _read("video/tennis/*")[:10]
    noisy = _noisy(truth, 25)
    methods = {**_ours("TYXS"), "OpenCV non-local means over five frames": _opencv_video}
    return Table(
        "Frames with white noise",
        f"Ten frames of DAVIS's tennis, {truth.shape[2]} × {truth.shape[1]}, from a moving camera, "
        "at σ = 25. We estimate the noise. "
        f"The 90% intervals cover {_coverage(noisy, truth, 'TYXS'):.0f}% of the true values.",
        ("method", "dB", "ms for each frame"),
        _rows(methods, noisy, truth),
    )


def volume() -> Table:
    rng = np.random.default_rng(1)
    shape = 32, 192, 192
    beads = gaussian_filter((rng.random(shape) < 0.0005) * 3000.0, 1.5)
    membranes = 90 * np.exp(-np.square(gaussian_filter(rng.normal(size=shape), 6) / 0.002))
    truth = (20 + beads + membranes).clip(0, 255)
    noisy = _noisy(truth, 20)
    methods: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        **_ours("ZYX"),
        "scikit-image non-local means in 3-D": partial(
            restoration.denoise_nl_means, patch_size=3, patch_distance=3, h=14, sigma=20
        ),
        "scikit-image total variation in 3-D": partial(restoration.denoise_tv_chambolle, weight=12),
        "the best Gaussian blur in 3-D": partial(
            gaussian_filter, sigma=_best_blur(noisy, truth, (0, 1, 2))
        ),
    }
    return Table(
        "A volume",
        "Drawn beads and membranes, 32 planes of 192 × 192, at σ = 20. We estimate the noise; the "
        "blur's width is chosen against the ground truth. "
        f"The 90% intervals cover {_coverage(noisy, truth, 'ZYX'):.0f}% of the true values.",
        ("method", "dB", "ms for each plane"),
        _rows(methods, noisy, truth),
    )


def real_shots() -> Table:
    rows = []
    for first in sorted((data_folder() / "denoise/real/FMD").glob("*_1_real.png")):
        sample = first.name.removesuffix("_1_real.png")
        noisy, truth = (_read(f"real/FMD/{sample}_?_{kind}.png") for kind in ("real", "mean"))
        noisy = noisy.astype(np.float32)
        mean = np.broadcast_to(noisy.mean(0), noisy.shape)
        estimates = (
            sv.denoise(noisy, axes="IYX"),
            sv.denoise(noisy, axes="TYX"),
            gaussian_filter(mean, _best_blur(mean, truth, (1, 2)), axes=(1, 2)),
        )
        scores = [_psnr(estimate, truth) for estimate in estimates]
        lit = truth * noisy.mean((1, 2), keepdims=True) / truth.mean()
        rows.append((sample.replace("_", " "), *scores, _coverage(noisy, lit, "TYX")))
    return Table(
        "Four real shots of a still sample",
        "FMD's microscopes, four shots of each sample, in dB, with no option but `axes`. The peer "
        "is told that nothing moves, and its blur is chosen against the ground truth. The lamp "
        "flickers, so each shot's intervals are checked against the truth at its own brightness.",
        (
            "sample",
            "each alone",
            '`axes="TYX"`',
            "their mean, at its best blur",
            "90% interval (%)",
        ),
        rows,
    )


def stripes() -> Table:
    truths = _read("Set12/0[1-7].png")
    plain = _noisy(truths, 10)
    offsets = np.random.default_rng(1).normal(0, 8, (2, *truths.shape[:2]))
    columns, rows = offsets[0, :, None], offsets[1, :, :, None]
    cases = {"none": 0, "columns": columns, "rows": rows, "both": columns + rows}
    denoise = partial(sv.denoise, axes="IYX")
    return Table(
        "Stripes",
        "Seven images of Set12, in dB, with noise of σ = 10 and offsets of σ = 8, both estimated.",
        ("stripes", "no option", '`noise="stripes"`'),
        [
            (
                name,
                *(_psnr(denoise(plain + added, noise=n), truths) for n in ("gaussian", "stripes")),
            )
            for name, added in cases.items()
        ],
    )
