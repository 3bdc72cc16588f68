"""What ``demo`` does, on scikit-image's bundled images."""

import math
from pathlib import Path

import cv2
import numpy as np
from skimage import data

import sbp_vision as sv

from .. import _console
from .._batch.jobs import Resources
from .._paths import make_folder

_SIGMA = 25.5  # grey levels: the paper's 0.1 of full scale
_TURN_DEGREES, _ZOOM = 8, 1.06
_RACE_CROP = np.s_[60:260, 150:350]  # the paper's 200 × 200, around the face and the camera
# A finished solution and a running solver hold 17 rows of 256 floats for each pixel between them.
_RACE_BYTES_PER_PIXEL, _RACE_SCRATCH_BYTES = 17 * 256 * 4, 50 * 10**6
_RACE_MIN_SIDE = 16  # pixels
_TIMED_RUNS = 3  # the first run also pays for touching fresh memory
# The figures in the documentation of skimage.data.stereo_motorcycle.
_CALIBRATION = """cam0=[994.978 0 311.193; 0 994.978 254.877; 0 0 1]
doffs=31.086
baseline=193.001
width=741
height=500
"""


def run_demo(folder: Path, seed: int, resources: Resources) -> None:
    """Write the images into `folder`, and the inputs into its subfolder ``samples``."""
    samples = folder / "samples"
    make_folder(samples / "motorcycle")
    sv.io.check_output(folder / "denoising.png")
    clean = data.camera()
    noise = np.random.default_rng(seed).normal(0, _SIGMA, clean.shape)
    noisy = np.rint(clean + noise).clip(0, 255).astype(np.uint8)
    sv.io.write_image(samples / "clean.png", clean)
    sv.io.write_image(samples / "noisy.png", noisy)

    _denoise(folder, clean, noisy, resources)
    _match(folder, samples / "motorcycle", resources)
    _flow(folder, samples, seed, resources)
    _race(folder, clean[_RACE_CROP], noisy[_RACE_CROP], seed, resources)
    _console.say(f"the inputs are in {samples}, to try the other commands on")


def _denoise(folder: Path, clean: np.ndarray, noisy: np.ndarray, resources: Resources) -> None:
    denoised = sv.denoise(noisy, workers=resources.workers, max_memory=resources.max_memory)
    before, after = (sv.metrics.psnr(image, clean) for image in (noisy, denoised))
    panels = {f"noisy: {before:.1f} dB": noisy, f"denoised: {after:.1f} dB": denoised}
    path = folder / "denoising.png"
    sv.io.write_figure(path, sv.plotting.side_by_side(panels))
    _console.say(f"{path}  PSNR {before:.2f} dB before, {after:.2f} dB after")


def _match(folder: Path, scene: Path, resources: Resources) -> None:
    left, right, truth = data.stereo_motorcycle()
    sv.io.write_image(scene / "im0.png", left)
    sv.io.write_image(scene / "im1.png", right)
    sv.io.write_disparity(scene / "disp0GT.pfm", truth)
    with sv.io.writing(scene / "calib.txt") as file:
        file.write(_CALIBRATION.encode())

    workers, allowed = resources.workers, resources.max_memory
    disparity = sv.match_stereo(left, right, workers=workers, max_memory=allowed).disparity
    rate = sv.metrics.bad_pixel_rate(disparity, truth, 2)
    title = f"Motorcycle: {rate:.1f}% off by more than 2 pixels"
    path = folder / "disparity.png"
    sv.io.write_disparity(folder / "disparity.pfm", disparity)
    sv.io.write_figure(path, sv.plotting.disparity_map(disparity, title=title))
    _console.say(f"{path}  bad pixels {rate:.2f}% (off by more than 2, occlusions included)")


def _flow(folder: Path, samples: Path, seed: int, resources: Resources) -> None:
    """Turn and enlarge the stereo pair's second view, so that the motion has two dimensions."""
    first, right, disparity = data.stereo_motorcycle()
    height, width = disparity.shape
    turn = cv2.getRotationMatrix2D((width / 2, height / 2), _TURN_DEGREES, _ZOOM)
    second = cv2.warpAffine(
        right, turn, (width, height), None, cv2.INTER_CUBIC, cv2.BORDER_REPLICATE
    )
    y, x = np.indices(disparity.shape)
    seen_at = np.where(np.isfinite(disparity), x - disparity, np.nan)
    truth = np.dstack([seen_at, y, np.ones_like(y)]) @ turn.T - np.dstack([x, y])
    sv.io.write_image(samples / "first.png", first)
    sv.io.write_image(samples / "second.png", second)
    sv.io.write_flow(samples / "truth.flo", truth)

    workers, allowed = resources.workers, resources.max_memory
    flow = sv.optical_flow(first, second, seed=seed, workers=workers, max_memory=allowed).flow
    rate = sv.metrics.flow_scores(flow, truth)["bad_3"]
    title = f"Motorcycle, with a turn of the camera: {rate:.1f}% off by more than 3 pixels"
    path = folder / "flow.png"
    sv.io.write_figure(path, sv.plotting.flow_map(flow, title=title))
    _console.say(f"{path}  bad pixels {rate:.2f}% (off by more than 3, occlusions included)")


def _race_side(wanted: int, max_memory: int | None) -> int:
    """Return the side of the largest square, up to `wanted`, whose race fits in memory."""
    if max_memory is None:
        return wanted
    least = _RACE_SCRATCH_BYTES + _RACE_MIN_SIDE**2 * _RACE_BYTES_PER_PIXEL
    if max_memory < least:
        raise ValueError(f"the race of BP and SBP needs --max-memory {math.ceil(least / 10**6)}MB")
    return min(wanted, math.isqrt((max_memory - _RACE_SCRATCH_BYTES) // _RACE_BYTES_PER_PIXEL))


def _race(
    folder: Path, clean: np.ndarray, noisy: np.ndarray, seed: int, resources: Resources
) -> None:
    """Draw error against time for both solvers, on the paper's Potts model.

    Our BP uses the Potts term's O(L) update. Given the term as a table, it does the O(L²) update
    of the paper's BP, as matrix products.
    """
    side = _race_side(len(clean), resources.max_memory)
    clean, noisy = clean[:side, :side], noisy[:side, :side]
    mrf = sv.denoising.build_mrf(noisy, _SIGMA, model="potts")

    def error(solution: sv.Solution) -> float:
        return float(np.mean(np.square((mrf.image(solution) - clean.astype(float)) / 255)))

    dense = sv.GridMRF(mrf.costs, mrf.pairwise.table(mrf.costs.shape[-1]))
    bp = sv.BP(iterations=5, tolerance=0, schedule="parallel")
    entrants: dict[str, tuple[sv.GridMRF, sv.BP | sv.SBP]] = {
        "BP": (mrf, bp),
        "SBP": (mrf, sv.SBP(iterations=20, step=(1, 1), seed=seed)),
        "BP with the paper's O(L²) update": (dense, bp),
    }
    curves = {
        name: sv.inference.trace(model, solver, error, repeats=_TIMED_RUNS)[1:]
        for name, (model, solver) in entrants.items()
    }
    rows = [
        (name, iteration, *point)
        for name, curve in curves.items()
        for iteration, point in enumerate(zip(*curve, strict=True), 1)
    ]
    figure = sv.plotting.curves(
        curves,
        xlabel=f"time (s), best of {_TIMED_RUNS} runs",
        ylabel="mean squared error (full scale 1)",
        title=f"The paper's Potts model: {side} × {side} pixels, 256 levels",
    )
    path = folder / "mse_vs_time.png"
    sv.io.write_csv(path.with_suffix(".csv"), ("solver", "iteration", "seconds", "mse"), rows)
    sv.io.write_figure(path, figure)
    ends = (f"{name} {mse[-1]:.5f} in {times[-1]:.2f} s" for name, (times, mse) in curves.items())
    _console.say(f"{path}  MSE of the paper's Potts model: {'; '.join(ends)}")
