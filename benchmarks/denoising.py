"""The denoiser beside scikit-image's, OpenCV's and, if it is installed, BM3D."""

from collections.abc import Callable, Iterable
from functools import partial
from importlib.util import find_spec

import cv2
import numpy as np
from skimage import restoration

import sbp_vision as sv
from benchmarks import _baseline
from benchmarks._network_runtimes import runtimes
from benchmarks._report import Table, best_times, data_folder
from sbp_vision.denoising._noise.spectrum import WHITE
from sbp_vision.denoising._pilot.estimate import pilot_estimate

Method = Callable[[np.ndarray, float], np.ndarray]
SIGMAS = 15, 25, 50


def read_images(pattern: str) -> list[np.ndarray]:
    return [sv.io.read_image(path) for path in sorted((data_folder() / "denoise").glob(pattern))]


def psnr(estimate: np.ndarray, truth: np.ndarray) -> float:
    return min(sv.metrics.psnr(np.clip(estimate, 0, 255), truth, 255), 99)


def add_noise(clean: np.ndarray, sigma: float, seed: int = 0) -> np.ndarray:
    return (clean + np.random.default_rng(seed).normal(0, sigma, clean.shape)).astype(np.float32)


def to_bytes(image: np.ndarray) -> np.ndarray:
    return np.rint(image).clip(0, 255).astype(np.uint8)


def mean_psnr(method: Method, images: list[np.ndarray], sigma: float) -> float:
    results = (method(add_noise(clean, sigma, n), sigma) for n, clean in enumerate(images))
    return float(np.mean(list(map(psnr, results, images))))


def _channel_axis(image: np.ndarray) -> int | None:
    return -1 if image.ndim == 3 else None


def non_local_means(noisy: np.ndarray, sigma: float, strength: float = 0.6) -> np.ndarray:
    axis = _channel_axis(noisy)
    return restoration.denoise_nl_means(
        noisy, 5, 6, strength * sigma, sigma=sigma, channel_axis=axis
    )


def total_variation(noisy: np.ndarray, sigma: float, strength: float) -> np.ndarray:
    axis = _channel_axis(noisy)
    return restoration.denoise_tv_chambolle(noisy, strength * sigma, channel_axis=axis)


def wavelets(noisy: np.ndarray, sigma: float, strength: float) -> np.ndarray:
    axis = _channel_axis(noisy)
    options = {"wavelet": "sym8", "channel_axis": axis, "convert2ycbcr": axis is not None}
    return 255 * restoration.denoise_wavelet(noisy / 255, strength * sigma / 255, **options)


def opencv(noisy: np.ndarray, sigma: float, strength: float) -> np.ndarray:
    image, h = to_bytes(noisy), strength * sigma
    if image.ndim == 2:
        return cv2.fastNlMeansDenoising(image, None, h, 5, 13)
    return cv2.fastNlMeansDenoisingColored(image[..., ::-1], None, h, h, 5, 13)[..., ::-1]


def block_matching(noisy: np.ndarray, sigma: float) -> np.ndarray:
    import bm3d

    return 255 * (bm3d.bm3d_rgb if noisy.ndim == 3 else bm3d.bm3d)(noisy / 255, sigma / 255)


def best(noisy: np.ndarray, sigma: float) -> np.ndarray:
    return sv.denoise(noisy, sigma, quality="best")


def pilot_alone(noisy: np.ndarray, sigma: float) -> np.ndarray:
    channels = np.moveaxis(np.atleast_3d(noisy), 2, 0)
    pilot = pilot_estimate(channels, np.tile(sigma * WHITE, (len(channels), 1)), None, 2)
    return np.moveaxis(pilot.levels(), 0, 2).reshape(noisy.shape)


def peers(clean: np.ndarray, sigma: float) -> dict[str, Method]:
    """Return each peer at the strength that does best on the middle of one image."""
    tunable = {
        "scikit-image non-local means": (non_local_means, (0.4, 0.5, 0.6, 0.7)),
        "scikit-image total variation": (total_variation, (0.5, 0.65, 0.8, 1)),
        "OpenCV non-local means": (opencv, (0.4, 0.55, 0.7, 0.85, 1, 1.15)),
    }
    if find_spec("pywt"):
        tunable["scikit-image wavelets"] = wavelets, (0.9, 1, 1.1)
    methods: dict[str, Method] = {}
    for name, (method, strengths) in tunable.items():
        options = [partial(method, strength=strength) for strength in strengths]
        methods[name] = max(options, key=lambda option: mean_psnr(option, [clean], sigma))
    return methods | ({"BM3D": block_matching} if find_spec("bm3d") else {})


def _middles(images: list[np.ndarray]) -> np.ndarray:
    return np.hstack([image[120:200, 120:200] for image in images])


def against_peers(title: str, source: str, images: list[np.ndarray]) -> Table:
    methods: dict[str, Method] = {
        "sbp-vision": sv.denoise,
        'sbp-vision, quality="best"': best,
        'sbp-vision, solver="sbp"': partial(sv.denoise, solver="sbp"),
        "its pilot estimate alone": pilot_alone,
        **peers(_middles(images), 25),
    }
    noisy = add_noise(images[0], 25)
    times = best_times(*(partial(method, noisy, 25) for method in methods.values()), rounds=3)
    peer_time = times[list(methods).index("scikit-image non-local means")]
    rows = [
        (name, mean_psnr(method, images, 25), 1000 * seconds, seconds / peer_time)
        for (name, method), seconds in zip(methods.items(), times, strict=True)
    ]
    method = (
        f"{source} ({len(images)} images), with unclipped noise of σ = 25, which every method is "
        "told. Each peer runs at the best of several strengths on crops of the same images. Times "
        "are for one 481 × 321 image."
    )
    columns = "method", "PSNR, dB", "ms", "time / scikit-image non-local means'"
    return Table(title, method, columns, rows, plot=("ms", "PSNR, dB"))


def whole_sets(grey: list[np.ndarray], colour: list[np.ndarray]) -> Table:
    rows = []
    for name, images, sigmas in ("BSD68", grey, SIGMAS), ("CBSD68", colour, (25,)):
        for sigma in sigmas:
            pilot, whole = (mean_psnr(m, images, sigma) for m in (pilot_alone, sv.denoise))
            slow = mean_psnr(best, images, sigma) if sigma == 25 else ""
            rows.append((name, sigma, slow, whole, pilot, f"{whole - pilot:.2f}"))
    method = (
        "Mean PSNR in dB on all 68 grey images and on 23 in colour, with σ given; the noise is not "
        "clipped, and the result is. BM3D's published figures for BSD68 are 31.07, 28.57 and "
        "25.62."
    )
    columns = (
        *("set", "σ", "best", "default", "pilot estimate alone"),
        "U-Net and MRF over the pilot estimate",
    )
    return Table("White noise", method, columns, rows)


def with_and_without_mrf(grey: list[np.ndarray], colour: list[np.ndarray]) -> Table:
    rows = []
    for name, images in ("BSD68", grey), ("CBSD68", colour):
        alone, both = (
            mean_psnr(method, images, 25)
            for method in (_baseline.unet_alone, _baseline.unet_and_mrf)
        )
        rows.append((name, alone, both, f"{both - alone:+.2f}"))
    method = f"{_baseline.METHOD} Mean PSNR in dB, on the images above with σ = 25 given."
    return Table("What the MRF adds to a U-Net", method, ("set", *_baseline.COLUMNS), rows)


def blind_and_error_bars(images: list[np.ndarray]) -> Table:
    rows = []
    for sigma in 10, *SIGMAS:
        scores, errors, bars = [], [], []
        for seed, clean in enumerate(images):
            noisy = add_noise(clean, sigma, seed)
            result, std = sv.denoise(noisy, sigma, return_std=True)
            stored = (sv.denoise(to_bytes(noisy), told) for told in (sigma, None))
            scores.append([psnr(estimate, clean) for estimate in (result, *stored)])
            errors.append(np.abs(result - clean).ravel())
            bars.append(std.ravel())
        clipping, estimating = -np.diff(np.mean(scores, 0))
        error, bar = np.concatenate(errors), np.concatenate(bars)
        fifths = np.array_split(error[np.argsort(bar)], 5)
        covered, ratio = 100 * np.mean(error <= 1.645 * bar), fifths[-1].mean() / fifths[0].mean()
        rows.append(
            (sigma, f"{clipping:.3f}", f"{estimating:.3f}", f"{covered:.1f}", f"{ratio:.1f}")
        )
    columns = (
        *("σ", "dB lost to clipping and rounding to 8 bits", "dB lost by then estimating σ"),
        *("% within the 90% interval", "error in the least sure fifth / the surest"),
    )
    title = "Clipping, blind use and error bars"
    method = (
        f"Every fourth image of BSD68 ({len(images)} images), with white Gaussian noise. The last "
        "two columns are for unclipped noise, with σ given."
    )
    return Table(title, method, columns, rows)


def _other_laws(clean: np.ndarray, seed: int) -> Iterable[tuple[str, str, np.ndarray]]:
    rng = np.random.default_rng(seed)
    counts = rng.poisson(clean / 255 * 30).astype(np.float32)
    law, stable = "Poisson, peak 30", 2 * np.sqrt(counts + 3 / 8)
    yield law, "sbp-vision", 8.5 * sv.denoise(counts, noise="poisson")
    yield law, "Anscombe, non-local means", 8.5 * (non_local_means(stable, 1) ** 2 / 4 - 1 / 8)

    hit = rng.random(clean.shape) < 0.2
    law, salted = (
        "20% salt and pepper",
        to_bytes(np.where(hit, 255 * rng.integers(0, 2, hit.shape), clean)),
    )
    yield law, "sbp-vision", sv.denoise(salted, noise="impulse")
    yield law, "3 × 3 median", cv2.medianBlur(salted, 3)
    yield law, "biharmonic", 255 * restoration.inpaint_biharmonic(salted, salted % 255 == 0)

    missing = rng.random(clean.shape) < 0.5
    law, holed = "half the pixels missing", to_bytes(np.where(missing, 0, clean))
    yield law, "sbp-vision", sv.denoise(holed, 0, mask=missing)
    yield law, "OpenCV inpainting", cv2.inpaint(holed, missing.view(np.uint8), 2, cv2.INPAINT_NS)
    yield law, "biharmonic", 255 * restoration.inpaint_biharmonic(holed, missing)

    law, wild = (
        "20% impulses of any value",
        to_bytes(np.where(hit, rng.integers(0, 256, hit.shape), clean)),
    )
    yield law, "sbp-vision", sv.denoise(wild, noise="impulse")
    yield law, "3 × 3 median", cv2.medianBlur(wild, 3)


def other_laws(images: list[np.ndarray]) -> Table:
    scores: dict[tuple[str, str], float] = {}
    for seed, clean in enumerate(images):
        for law, name, result in _other_laws(clean, seed):
            scores[law, name] = scores.get((law, name), 0) + psnr(result, clean) / len(images)
    rows = [
        (
            law,
            name,
            score,
            "" if name == "sbp-vision" else f"{scores[law, 'sbp-vision'] - score:.2f}",
        )
        for (law, name), score in scores.items()
    ]
    columns = "noise", "method", "PSNR, dB", "our lead"
    method = (
        "Means over the seven 256 × 256 images of Set12. Ours is told the kind of noise, and every "
        "method is told which pixels are missing."
    )
    return Table("Counts, impulses and missing pixels", method, columns, rows)


def measure() -> list[Table]:
    grey, colour = read_images("BSD68/*"), read_images("CBSD68/*")
    return [
        whole_sets(grey, colour),
        with_and_without_mrf(grey, colour),
        against_peers("Grey, beside its peers", "Every eighth of BSD68", grey[::8]),
        against_peers("Colour, beside its peers", "Every sixth of CBSD68", colour[::6]),
        blind_and_error_bars(grey[::4]),
        other_laws(read_images("Set12/*")[:7]),
        *runtimes(),
    ]
