"""The denoiser, with no options, on real cameras and microscopes and on compressed images."""

from collections.abc import Iterator
from functools import partial

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter
from skimage import restoration

import sbp_vision as sv
from benchmarks._report import Table
from benchmarks.denoising import add_noise, non_local_means, psnr, read_images, to_bytes
from sbp_vision.denoising._noise.measure import measure_noise
from sbp_vision.denoising._posterior.observation import Observation
from sbp_vision.denoising._regions import Region

Shot = tuple[np.ndarray, np.ndarray]  # noisy, and true

_SETS = {
    "SIDD": "phones",
    "CC15": "system cameras",
    "FMD": "confocal, two-photon and wide-field microscopes",
    "W2S": "a wide-field microscope",
}


def real_shots(name: str) -> Iterator[Shot]:
    shots, truths = (read_images(f"real/{name}/*_{kind}.*") for kind in ("real", "mean"))
    for noisy, clean in zip(shots, truths, strict=True):
        if name == "W2S":  # its truths have a gain and an offset of their own
            clean = np.polynomial.Polynomial.fit(clean.ravel(), noisy.ravel(), 1)(clean)
        yield noisy, clean


def compressed_shots(images: list[np.ndarray], sigma: float, quality: int) -> Iterator[Shot]:
    for seed, clean in enumerate(images):
        noisy = to_bytes(add_noise(clean, sigma, seed))[..., ::-1]
        stored = cv2.imencode(".jpg", noisy, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
        yield cv2.imdecode(stored, cv2.IMREAD_COLOR)[..., ::-1], clean


def pilot_alone(noisy: np.ndarray) -> np.ndarray:
    """Return the pilot estimate, under the noise model that the denoiser itself has found."""
    region = Region(np.atleast_3d(noisy), None)
    observation = Observation(region, (0, 0), measure_noise(region, "gaussian", None), 2)
    return observation.values(observation.noisy_levels().pilot(2).levels()).reshape(noisy.shape)


def blind_non_local_means(noisy: np.ndarray) -> np.ndarray:
    axis = -1 if noisy.ndim == 3 else None
    sigma = restoration.estimate_sigma(noisy, average_sigmas=True, channel_axis=axis)
    return non_local_means(noisy.astype(np.float32), float(sigma))


def _scores(noisy: np.ndarray, clean: np.ndarray) -> list[float]:
    values = noisy.astype(np.float32)
    estimate, std = sv.denoise(values, return_std=True)
    blurs = (gaussian_filter(values, w, axes=(0, 1)) for w in (0.5, 0.7, 1, 1.4, 2, 2.8, 4))
    methods = np.asarray, blind_non_local_means, pilot_alone
    return [
        *(psnr(method(noisy), clean) for method in methods),
        max(psnr(blurred, clean) for blurred in blurs),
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
        "Cameras, microscopes and JPEG",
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
    return [kinds_of_noise(colour), clean_images(grey + colour)]
