"""Optical flow: error against time for SBP and for exact BP, beside DIS and TV-L1.

Each solver runs with several numbers of candidate motions, so that each can be judged at its own
best. Times are of the whole call. By default the frames are scikit-image's motorcycle pair, whose
second view is turned and enlarged; the error counts the occluded pixels too.

Example:  python apps/flow_race.py --quick
"""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from timeit import repeat

import cv2
import numpy as np
from _script import parser_for, report, run
from skimage import data, registration

import sbp_vision as sv

TURN_DEGREES, ZOOM = 5, 1.05
COLUMNS = "method", "candidates", "seconds", "endpoint_error", "bad_3"
DIS_PRESETS = cv2.DISOPTICAL_FLOW_PRESET_FAST, cv2.DISOPTICAL_FLOW_PRESET_MEDIUM


def turned_motorcycle(shrink: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    left, right, disparity = data.stereo_motorcycle()
    disparity = disparity[::shrink, ::shrink] / shrink
    size = width, height = disparity.shape[::-1]
    left, right = (cv2.resize(view, size, interpolation=cv2.INTER_AREA) for view in (left, right))
    turn = cv2.getRotationMatrix2D((width / 2, height / 2), TURN_DEGREES, ZOOM)
    second = cv2.warpAffine(right, turn, size, None, cv2.INTER_CUBIC, cv2.BORDER_REPLICATE)
    y, x = np.indices(disparity.shape)
    seen_at = np.where(np.isfinite(disparity), x - disparity, np.nan)
    return left, second, np.dstack([seen_at, y, np.ones_like(y)]) @ turn.T - np.dstack([x, y])


def grey_bytes(frame: np.ndarray) -> np.ndarray:
    grey = np.atleast_3d(frame)[..., :3].mean(2)
    return cv2.normalize(grey, None, 0, 255, cv2.NORM_MINMAX, cv2.CV_8U)


def experiment(options: Namespace) -> None:
    if options.pair:
        first, second = map(sv.io.read_image, options.pair[:2])
        truth = sv.io.read_flow(options.pair[2])
    else:
        first, second, truth = turned_motorcycle(4 if options.quick else 1)
    grey = grey_bytes(first), grey_bytes(second)

    def ours(solver: str, count: int) -> np.ndarray:
        return sv.optical_flow(
            first, second, solver=solver, candidates=count, seed=options.seed
        ).flow

    def tv_l1() -> np.ndarray:
        return np.dstack(registration.optical_flow_tvl1(*grey)[::-1])

    counts = (16, 48) if options.quick else (8, 16, 32, 48, 64, 96)
    entrants: list[tuple[str, object, Callable[[], np.ndarray]]] = [
        (name, count, partial(ours, solver, count))
        for name, solver in (("SBP", "sbp"), ("exact BP", "bp"))
        for count in counts
    ]
    for preset in DIS_PRESETS:
        calc = cv2.DISOpticalFlow.create(preset).calc
        entrants.append(("DIS, fast and medium", "", partial(calc, *grey, None)))
    entrants.append(("TV-L1", "", tv_l1))

    rows = []
    for name, count, job in entrants:
        scores = sv.metrics.flow_scores(job(), truth)
        seconds = min(repeat(job, number=1, repeat=1 if options.quick or job is tv_l1 else 3))
        rows.append((name, count, seconds, scores["endpoint_error"], scores["bad_3"]))
    curves = {
        name: (
            [row[2] for row in rows if row[0] == name],
            [row[4] for row in rows if row[0] == name],
        )
        for name, _, _ in entrants
    }
    figure = sv.plotting.curves(
        curves,
        xlabel="time (s)",
        ylabel="% of pixels off by more than 3",
        title=f"Optical flow, with {counts[0]} to {counts[-1]} candidates for each node",
        logx=True,
    )
    sv.io.write_figure(options.output / "flow_race.png", figure)
    report(options.output / "flow_race.csv", COLUMNS, rows)


if __name__ == "__main__":
    parser = parser_for(__doc__)
    parser.add_argument(
        "--pair", nargs=3, type=Path, metavar=("FIRST", "SECOND", "TRUTH"), help="your own frames"
    )
    run(parser, experiment)
