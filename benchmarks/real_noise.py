"""The denoiser, with no options, on real cameras and microscopes and on compressed images."""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np
from skimage import restoration

import sbp_vision as sv
from benchmarks import _baseline
from benchmarks._report import Table, data_folder
from benchmarks.denoising import add_noise, non_local_means, psnr, read_images, to_bytes

Shot = tuple[np.ndarray, np.ndarray]  # noisy, and true

_SETS = {
    "SIDD": "phones",
    "CC15": "system cameras",
    "FMD": "confocal, two-photon and wide-field microscopes",
    "W2S": "a wide-field microscope",
    "OCT": "retinal scans",
    "CT": "quarter-dose slices, against full-dose ones",
}
_BLURS = 0.5, 0.7, 1, 1.4, 2, 2.8, 4, 5.6, 8  # pixels
_CROP = 256  # pixels a side


def _read_slices(pattern: str) -> list[np.ndarray]:
    return [255 * np.load(path) for path in sorted((data_folder() / "denoise").glob(pattern))]


def real_shots(name: str) -> Iterator[Shot]:
    read = _read_slices if name == "CT" else read_images
    shots, truths = (read(f"real/{name}/*_{kind}.*") for kind in ("real", "mean"))
    for noisy, clean in zip(shots, truths, strict=True):
        if name == "W2S":  # its truths have a gain and an offset of their own
            clean = np.polynomial.Polynomial.fit(clean.ravel(), noisy.ravel(), 1)(clean)
        yield noisy, clean


def compressed_shots(images: list[np.ndarray], sigma: float, quality: int) -> Iterator[Shot]:
    for seed, clean in enumerate(images):
        noisy = to_bytes(add_noise(clean, sigma, seed))[..., ::-1]
        stored = cv2.imencode(".jpg", noisy, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
        yield cv2.imdecode(stored, cv2.IMREAD_COLOR)[..., ::-1], clean


def blind_non_local_means(noisy: np.ndarray) -> np.ndarray:
    axis = -1 if noisy.ndim == 3 else None
    sigma = restoration.estimate_sigma(noisy, average_sigmas=True, channel_axis=axis)
    return non_local_means(noisy.astype(np.float32), float(sigma))


def best_blur(noisy: np.ndarray, clean: np.ndarray) -> float:
    blurred = (cv2.GaussianBlur(noisy, (0, 0), w, borderType=cv2.BORDER_REFLECT) for w in _BLURS)
    return max(psnr(image, clean) for image in blurred)


def _scores(noisy: np.ndarray, clean: np.ndarray) -> list[float]:
    values = noisy.astype(np.float32)
    estimate, std = sv.denoise(values, return_std=True)
    methods = np.asarray, blind_non_local_means, _baseline.pilot_alone
    return [
        *(psnr(method(noisy), clean) for method in methods),
        best_blur(values, clean),
        psnr(estimate, clean),
        psnr(sv.denoise(values, quality="best"), clean),
        100 * float(np.mean(abs(estimate - clean) <= 1.645 * std)),
    ]


def kinds_of_noise(colour: list[np.ndarray]) -> Table:
    kinds = {f"{name}: {what}": real_shots(name) for name, what in _SETS.items()}
    for sigma, quality in (10, 75), (20, 60):
        kinds[f"σ = {sigma}, then JPEG {quality}"] = compressed_shots(colour, sigma, quality)
    rows = []
    for name, shots in kinds.items():
        scores = np.array([_scores(*shot) for shot in shots])
        noisy, peer, pilot, blur, ours, best, covered = scores.mean(0)
        worst = (scores[:, 4] - scores[:, 3]).min()
        gains = (f"{gain:+.2f}" for gain in (ours - pilot, worst))
        rows.append((name, len(scores), noisy, peer, blur, ours, best, *gains, f"{covered:.0f}"))
    return Table(
        "Cameras, microscopes, scanners and JPEG",
        "PSNR in dB. No method is told the noise, except the Gaussian blur, whose width is chosen "
        "for each image against the ground truth. The ground truth of a real shot is the mean of "
        "many. No network was trained on these sets, but the simulated sensors were shaped with "
        "them in view. The JPEG rows use every fourth of 23 images of CBSD68.",
        (
            *("noise", "images", "as shot", "scikit-image non-local means", "best blur"),
            *("sbp-vision", "`best`", "U-Net and MRF over the pilot estimate"),
            "least lead over the blur",
            "% within the 90% interval",
        ),
        rows,
    )


def _hard_shots(colour: np.ndarray, seed: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    rng, grey = np.random.default_rng(seed), colour.mean(2)
    for photons in 0.1, 1:
        gain = grey.mean() / photons
        yield f"{photons} photons a pixel", gain * rng.poisson(grey / gain), grey
    kernels = {"cubic": cv2.INTER_CUBIC, "nearest": cv2.INTER_NEAREST}
    for factor, kernel in (2, "cubic"), (3, "nearest"), (4, "cubic"), (8, "cubic"):
        small = grey[: 2 * _CROP // factor, : 2 * _CROP // factor]
        noisy, clean = (
            cv2.resize(part, None, None, factor, factor, kernels[kernel])
            for part in (rng.normal(small, 20), small)
        )
        yield f"σ = 20, then enlarged {factor} times, {kernel}", noisy, clean
    grain = rng.normal(0, 15, grey.shape)[..., None]
    yield "one grain of σ = 15 in all channels", to_bytes(colour + grain), colour
    night = cv2.circle(colour / 4, (180, 60), 25, (255, 255, 255), -1)
    yield "a dark scene with a lamp, σ = 8, JPEG 85", *next(compressed_shots([night], 8, 85))
    radius = np.hypot(*(np.indices(grey.shape) / (_CROP / 2) - 1)).clip(max=1)
    yield "σ from 5 in the middle to 20 at the rim", rng.normal(grey, 5 + 15 * radius**2), grey
    yield "σ = 15 on 24 × 24 pixels", rng.normal(grey[:24, :24], 15), grey[:24, :24]


def hard_to_estimate(colour: list[np.ndarray]) -> Table:
    scores: dict[str, list[tuple[float, ...]]] = {}
    for seed, image in enumerate(colour):
        for name, shot, clean in _hard_shots(image[:_CROP, :_CROP], seed):
            noisy = shot.astype(np.float32)
            share = sv.estimate_sigma(noisy) / np.std(noisy - clean)
            before = sv.metrics.psnr(noisy, clean, 255)
            found = before, best_blur(noisy, clean), psnr(sv.denoise(noisy), clean), float(share)
            scores.setdefault(name, []).append(found)
    rows = []
    for name, table in scores.items():
        before, blur, ours, shares = np.array(table).T
        ranges = f"{(ours - blur).min():+.2f}", f"{shares.min():.2f} to {shares.max():.2f}"
        rows.append((name, before.mean(), blur.mean(), ours.mean(), *ranges))
    return Table(
        "Noise that is hard to estimate",
        f"Mean PSNR in dB with no options, on crops of the same {len(colour)} images of CBSD68. "
        "The noise is synthetic, and of kinds that the networks were trained on.",
        (
            *("noise", "noisy", "best blur", "sbp-vision", "least lead over the blur"),
            "estimated σ / true σ",
        ),
        rows,
    )


def with_and_without_mrf() -> Table:
    rows = []
    for name in "SIDD", "FMD":
        methods = _baseline.unet_alone, _baseline.unet_and_mrf
        scores = [[psnr(m(noisy), clean) for m in methods] for noisy, clean in real_shots(name)]
        alone, both = np.mean(scores, 0)
        rows.append((name, alone, both, f"{both - alone:+.2f}"))
    method = (
        "Mean PSNR in dB, with the noise estimated, of the [two briefly trained "
        "models](denoising.md#what-the-mrf-adds-to-a-u-net)."
    )
    return Table("What the MRF adds to a U-Net", method, ("set", *_baseline.COLUMNS), rows)


def clean_images(images: list[np.ndarray]) -> Table:
    methods = {"sbp-vision": partial(sv.denoise), "scikit-image": partial(blind_non_local_means)}
    kept = {name: [psnr(m(image), image) for image in images] for name, m in methods.items()}
    return Table(
        "Clean images",
        f"PSNR in dB of the output against the input, capped at 99, on {len(images)} images: every "
        "fourth of BSD68 and of 23 from CBSD68. No method is told the noise.",
        ("method", "median", "least"),
        [(name, np.median(scores), min(scores)) for name, scores in kept.items()],
    )


def measure() -> list[Table]:
    grey, colour = read_images("BSD68/*")[::4], read_images("CBSD68/*")[::4]
    return [
        kinds_of_noise(colour),
        hard_to_estimate(colour),
        with_and_without_mrf(),
        clean_images(grey + colour),
    ]
