"""Figure 8 of the paper: stereo with Sun's model, by BP and by SBP.

BP runs 10 iterations, and SBP 50 with the step 3/(t + 2). The score is the share of pixels off
by more than 1: from the ground truth if there is one, and else from BP's last map. Our BP uses
the term's O(L) update, so the O(L²) BP that the paper timed is drawn too.

Examples:  python apps/stereo_experiment.py
           python apps/stereo_experiment.py left.png right.png --truth truth.pfm
           python apps/stereo_experiment.py middlebury/2001/map --scale 8
"""

from argparse import Namespace
from pathlib import Path

import numpy as np
from _race import race
from _script import parser_for, run, write_race
from skimage import data, transform

import sbp_vision as sv

Pair = tuple[np.ndarray, np.ndarray, np.ndarray | None]


def bundled_pair(shrink: int) -> Pair:
    """Return the motorcycle; at half size, its disparities fit the paper's 32 levels."""
    left, right, truth = (x[:500, :740] for x in data.stereo_motorcycle())
    left, right = (
        transform.downscale_local_mean(view, (shrink, shrink, 1)).round().astype(np.uint8)
        for view in (left, right)
    )
    return left, right, truth[shrink // 2 :: shrink, shrink // 2 :: shrink] / shrink


def read_pair(options: Namespace) -> Pair:
    if not options.inputs:
        return bundled_pair(4 if options.quick else 2)
    if len(options.inputs) > 2:
        raise ValueError("give one scene folder, or a left and a right view")
    if len(options.inputs) == 1:
        scene = sv.io.read_scene(options.inputs[0], options.scale)
        left, right, truth = scene.left, scene.right, scene.truth
        if truth is not None and scene.visible is not None:
            truth = np.where(scene.visible, truth, np.inf)
    else:
        (left, right), truth = map(sv.io.read_image, options.inputs), None
    if options.truth:
        truth = sv.io.read_disparity(options.truth, options.scale)
    if truth is not None and truth.shape != left.shape[:2]:
        raise ValueError(
            f"the ground truth has the size {truth.shape}, but the left view {left.shape[:2]}"
        )
    return left, right, truth


def experiment(options: Namespace) -> None:
    left, right, truth = read_pair(options)
    mrf = sv.stereo.build_mrf(left, right, max_disparity=options.levels - 1, model="sun")
    bp = sv.BP(iterations=10, tolerance=0, schedule="parallel")
    sbp = sv.SBP(iterations=50, step=(3, 2), seed=options.seed)
    reference = sv.solve(mrf, bp).labels if truth is None else truth
    solutions, curves = race(
        mrf, bp, sbp, lambda so_far: sv.metrics.bad_pixel_rate(so_far.labels, reference, 1)
    )
    maps = {} if truth is None else {"truth": truth}
    maps |= {name: solution.labels for name, solution in solutions.items()}
    for name, disparity in maps.items():
        figure = sv.plotting.disparity_map(disparity, title=name, limits=(0, options.levels - 1))
        sv.io.write_figure(options.output / f"{name.lower()}.png", figure)
    ylabel = "% off by more than 1" + (" from BP" if truth is None else "")
    write_race(options.output / "errors_vs_time.png", curves, "bad_1", ylabel, logx=True)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument("inputs", nargs="*", type=Path, help="a scene folder, or two views")
    parser.add_argument("--truth", type=Path, help="the left view's true disparities")
    parser.add_argument("--scale", type=float, help="grey levels per pixel in 8-bit ground truth")
    parser.add_argument("--levels", type=int, default=32, help="disparities from 0; default: 32")
    run(parser, experiment)
