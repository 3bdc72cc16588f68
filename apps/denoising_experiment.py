"""Figures 6 and 7 of the paper: denoising by BP and by SBP, and their error against time.

The clean image is made grey with 256 levels, and gets Gaussian noise. BP runs 5 iterations, and
SBP 100 with the step 1/(t + 1). Our BP uses the Potts term's O(L) update, so the O(L²) BP that
the paper timed is drawn too.

Example:  python apps/denoising_experiment.py photo.png --model guided
"""

from argparse import Namespace
from pathlib import Path

import numpy as np
from _race import race
from _script import parser_for, run, write_race
from skimage import color, data, transform

import sbp_vision as sv


def clean_image(path: Path | None, size: int) -> np.ndarray:
    """Return grey levels from 0 to 255, shrunk so that neither side is longer than `size`."""
    image = np.atleast_3d(data.camera() if path is None else sv.io.read_image(path))
    white = np.iinfo(image.dtype).max if image.dtype.kind == "u" else max(image.max(), 1)
    image = image / white
    grey = color.rgb2gray(image[..., :3]) if image.shape[2] > 2 else image[..., 0]
    if not np.isfinite(grey).all():
        raise ValueError(f"{path} has missing pixels, so it cannot serve as the clean image")
    if max(grey.shape) > size:
        grey = transform.rescale(grey, size / max(grey.shape), anti_aliasing=True)
    return to_bytes(255 * grey)


def to_bytes(image: np.ndarray) -> np.ndarray:
    return np.rint(image).clip(0, 255).astype(np.uint8)


def experiment(options: Namespace) -> None:
    if not 0 < options.sigma <= 1:
        raise ValueError(
            f"--sigma is a share of full scale, above 0 and at most 1: not {options.sigma}"
        )
    if options.size < 1:
        raise ValueError(f"--size must be at least 1, not {options.size}")
    clean = clean_image(options.image, 64 if options.quick else options.size)
    sigma = 255 * options.sigma
    noisy = to_bytes(np.random.default_rng(options.seed).normal(clean, sigma))
    mrf = sv.denoising.build_mrf(noisy, sigma, model=options.model)
    bp = sv.BP(iterations=5, tolerance=0, schedule="parallel")
    sbp = sv.SBP(iterations=100, step=(1, 1), seed=options.seed)

    def error(solution: sv.Solution) -> float:
        return float(np.mean(np.square((mrf.image(solution) - clean.astype(float)) / 255)))

    solutions, curves = race(mrf, bp, sbp, error, with_plain_bp=options.model == "potts")
    images = {"noisy": noisy} | {name: to_bytes(mrf.image(x)) for name, x in solutions.items()}
    panels = {f"{name}: {sv.metrics.psnr(x, clean):.1f} dB": x for name, x in images.items()}
    figure = sv.plotting.side_by_side({"clean": clean, **panels})
    sv.io.write_figure(options.output / "comparison.png", figure)
    for name, image in images.items():
        sv.io.write_image(options.output / f"{name.lower()}.png", image)
    print(*panels, sep=", ")
    write_race(options.output / "mse_vs_time.png", curves, "mse", "mean squared error", logx=True)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("image", nargs="?", type=Path, help="a clean image; default: the cameraman")
    parser.add_argument(
        "--model", choices=("potts", "guided"), default="potts", help="default: potts"
    )
    parser.add_argument(
        "--sigma", type=float, default=0.1, help="share of full scale; default: 0.1"
    )
    parser.add_argument(
        "--size", type=int, default=200, help="longest side in pixels; default: 200"
    )
    run(parser, experiment)
