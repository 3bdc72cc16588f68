"""Fill a large hole in a photograph with patches from around it (Komodakis and Tziritas 2007).

Each node of a grid over the hole chooses among thousands of patches, so that neighbours agree
where they overlap. SBP's max-product solves that from a few columns for each message. Exact
max-product then solves the same model, for a plot of energy against time.

Example:  python apps/complete.py photo.jpg --box 410 220 150 120 --exact-sweeps 0
"""

import time
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from _exemplars import model, paste
from _script import parser_for, run, write_race
from scipy import ndimage
from skimage import data

import sbp_vision as sv

SAMPLE_BOX = 296, 120, 52, 286
_STORED_LABELS = 4096  # up to here exact BP gets whole tables, on which it is much faster


def read_hole(options: Namespace, shape: tuple[int, ...]) -> np.ndarray:
    if options.mask:
        hole = sv.io.read_mask(options.mask)
        if hole.shape != shape:
            sizes = (f"{width} × {height}" for height, width in (hole.shape, shape))
            raise ValueError("the mask has {} pixels, but the image has {}".format(*sizes))
        if not hole.any():
            raise ValueError(f"{options.mask} marks no pixel; paint the hole white")
        return hole
    if options.image and not options.box:
        raise ValueError("say where the hole is, with --mask FILE or --box X Y WIDTH HEIGHT")
    hole = np.zeros(shape, bool)
    for x, y, width, height in options.box or [SAMPLE_BOX]:
        if not (0 <= x < shape[1] and 0 <= y < shape[0] and width > 0 and height > 0):
            raise ValueError(
                f"--box {x} {y} {width} {height} must have a size, and begin inside the "
                f"image's {shape[1]} × {shape[0]} pixels"
            )
        hole[y : y + height, x : x + width] = True
    return hole


def race(
    mrf: sv.GridMRF, solver: sv.BP | sv.SBP
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Return the labels, and the time and least energy so far after each iteration."""
    small: tuple[Any, ...] = tuple(
        sv.FeatureDistance(term.first[:2], term.second[:2]) for term in mrf.pairwise
    )
    if isinstance(solver, sv.BP) and mrf.costs.shape[2] <= _STORED_LABELS:
        small, mrf = _tables(small), sv.GridMRF(mrf.costs, _tables(mrf.pairwise))
    _ = sv.solve(sv.GridMRF(mrf.costs[..., :2], small), solver).labels  # compiles, unclocked
    began, seconds, energies, labellings = time.perf_counter(), [], [], []

    def note(solution: sv.Solution) -> None:
        labellings.append(solution.labels)
        energies.append(solution.energy)
        seconds.append(time.perf_counter() - began)

    sv.solve(mrf, solver, callback=note)
    return labellings[np.argmin(energies)], (np.array(seconds), np.minimum.accumulate(energies))


def _tables(terms: tuple[sv.FeatureDistance, ...]) -> tuple[np.ndarray, ...]:
    return tuple(term.table().astype("f4") for term in terms)


def experiment(options: Namespace) -> None:
    if not 1 <= options.labels <= 65536 or options.exact_sweeps < 0:
        raise ValueError("--labels must be from 1 to 65536, and --exact-sweeps 0 or more")
    image, metadata = data.rocket(), None
    if options.image:
        image, metadata = sv.io.read_image(options.image, return_metadata=True)
    pixels, marked = np.atleast_3d(image).astype(float), read_hole(options, image.shape[:2])
    missing = marked | ~np.isfinite(pixels).all(2)
    labels, nodes = (min(options.labels, 512), 50) if options.quick else (options.labels, 150)

    holes, count = ndimage.label(marked, np.ones((3, 3)))
    largest, curves = np.bincount(holes[marked]).argmax(), {}
    for number in range(1, count + 1):
        completion = model(pixels, missing, holes == number, labels, nodes)
        chosen, curve = race(completion.mrf, sv.SBP(max_product=True, seed=options.seed))
        paste(pixels, missing, holes == number, completion, chosen)
        if number == largest:
            curves["SBP"], contested = curve, completion.mrf

    if image.dtype.kind in "iu":
        pixels = pixels.round().clip(np.iinfo(image.dtype).min, np.iinfo(image.dtype).max)
    filled, holed = image.copy(), image.copy()
    filled[marked], holed[marked] = pixels.reshape(image.shape)[marked], 0
    fits_png = image.dtype in (np.uint8, np.uint16) and pixels.shape[2] <= 4
    sv.io.write_image(
        options.output / f"completed.{'png' if fits_png else 'tif'}", filled, metadata
    )
    panels = {"original": image, "the hole": holed, "completed by SBP": filled}
    sv.io.write_figure(options.output / "comparison.png", sv.plotting.side_by_side(panels))

    print("{} × {} nodes with {} labels".format(*contested.costs.shape), flush=True)
    if options.exact_sweeps:
        exact = sv.BP(options.exact_sweeps, tolerance=0, max_product=True)
        curves["exact BP"] = race(contested, exact)[1]
    write_race(options.output / "energy_vs_time.png", curves, "energy", "least energy", logx=True)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("image", nargs="?", type=Path, help="a photograph; default: a sample")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--mask", type=Path, help="an image that is white where the holes are")
    where.add_argument(
        "--box",
        type=int,
        nargs=4,
        action="append",
        metavar=("X", "Y", "WIDTH", "HEIGHT"),
        help="a hole, from its upper left pixel; may be repeated",
    )
    parser.add_argument(
        "--labels", type=int, default=4096, help="patches to choose from; default: 4096"
    )
    parser.add_argument(
        "--exact-sweeps",
        type=int,
        default=4,
        help="of exact BP on the largest hole, which is slow; default: 4",
    )
    run(parser, experiment)
