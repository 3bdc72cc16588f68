"""The stereo matcher beside OpenCV's block matching and SGBM."""

import warnings
from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

import sbp_vision as sv
from benchmarks._report import Table, best_times
from benchmarks._stereo_scenes import FITTED_2014, Pair, read_set
from sbp_vision.stereo._survey.alignment import fit_alignment
from sbp_vision.stereo._survey.corners import match_corners
from sbp_vision.stereo._survey.mistakes import warn_of_mistakes
from sbp_vision.stereo._survey.views import checked_pair, prepare_views

Method = Callable[[Pair], np.ndarray]

_SGBM_MODES = {"3WAY": cv2.STEREO_SGBM_MODE_SGBM_3WAY, "HH": cv2.STEREO_SGBM_MODE_HH}


def match(
    pair: Pair, quality: str = "accurate", solver: str | None = None
) -> sv.stereo.StereoResult:
    largest = pair.max_disparity
    return sv.match_stereo(
        pair.left, pair.right, max_disparity=largest, quality=quality, solver=solver
    )


def _levels(pair: Pair) -> int:
    return (pair.max_disparity // 16 + 1) * 16


def opencv(pair: Pair, mode: str, border: int = 0) -> np.ndarray:
    """Return OpenCV's own output, in 16ths of a pixel, with `border` columns added at the left."""
    views = [pair.left, pair.right]
    if border:
        views = [cv2.copyMakeBorder(v, 0, 0, border, 0, cv2.BORDER_REPLICATE) for v in views]
    if mode == "BM":
        views = [cv2.cvtColor(v, cv2.COLOR_RGB2GRAY) if v.ndim == 3 else v for v in views]
        matcher = cv2.StereoBM.create(_levels(pair), 9)
        matcher.setSpeckleWindowSize(100)
        matcher.setSpeckleRange(32)
    else:
        window = 9 * (3 if pair.left.ndim == 3 else 1)  # values in a 3 × 3 block
        matcher = cv2.StereoSGBM.create(
            numDisparities=_levels(pair),
            blockSize=3,
            P1=8 * window,
            P2=32 * window,
            disp12MaxDiff=1,
            preFilterCap=63,
            uniquenessRatio=10,
            speckleWindowSize=100,
            speckleRange=32,
            mode=_SGBM_MODES[mode],
        )
    return matcher.compute(*views)[:, border:]


def opencv_completed(pair: Pair, mode: str) -> np.ndarray:
    """Also match the strip at the left, and give each hole the farther of its two sides."""
    disparity = opencv(pair, mode, _levels(pair)) / 16
    columns = np.arange(disparity.shape[1])
    for row in disparity:
        if (known := np.flatnonzero(row >= 0)).size:
            after = np.searchsorted(known, columns).clip(max=len(known) - 1)
            before = (np.searchsorted(known, columns, "right") - 1).clip(0)
            row[:] = np.minimum(row[known[before]], row[known[after]])
    return disparity


def methods() -> dict[str, tuple[Method, Callable[[Pair], object]]]:
    """Return what is scored and what is timed; OpenCV is not charged for padding and filling."""
    ours: dict[str, Method] = {
        "sbp-vision": lambda pair: match(pair).disparity,
        'sbp-vision, quality="fast"': lambda pair: match(pair, "fast").disparity,
        'sbp-vision, solver="sbp"': lambda pair: match(pair, solver="sbp").disparity,
    }
    peers = {"SGBM HH": "HH", "SGBM 3WAY": "3WAY", "StereoBM": "BM"}
    return {name: (method, method) for name, method in ours.items()} | {
        f"OpenCV {name}": (partial(opencv_completed, mode=mode), partial(opencv, mode=mode))
        for name, mode in peers.items()
    }


def middlebury(pairs: list[Pair]) -> Table:
    scored, timed = zip(*methods().values(), strict=True)
    times = np.mean([best_times(*(partial(job, p) for job in timed), rounds=3) for p in pairs], 0)
    peer_time = times[list(methods()).index("OpenCV SGBM 3WAY")]
    is_unseen = np.array([pair.name not in FITTED_2014 for pair in pairs])
    rows = []
    for name, method, seconds in zip(methods(), scored, times, strict=True):
        results = ((pair, method(pair)) for pair in pairs)
        rates = np.array([[p.bad(d, 0.5), p.bad(d, 2), p.bad(d, 2, "all")] for p, d in results])
        figures = *rates.mean(0), *rates[is_unseen].mean(0)[:2], 1e3 * seconds, seconds / peer_time
        rows.append((name, *figures))
    return Table(
        "Middlebury 2014",
        "The 15 training scenes at quarter size, with each scene's range given. Figures are per "
        "cent of pixels off by more than 0.5 or 2, non-occluded unless marked. Seven scenes were "
        "used in fitting, and the *unseen* columns cover the other eight. OpenCV has the settings "
        "of its own sample, padded views and filled holes; its time is the bare call's.",
        (
            *("method", "bad 0.5", "bad 2", "bad 2, all pixels", "unseen: bad 0.5"),
            *("unseen: bad 2", "ms", "time / 3WAY's"),
        ),
        rows,
        plot=("ms", "unseen: bad 2"),
    )


def other_sets(classic: list[Pair], kitti: list[Pair], eth: list[Pair]) -> Table:
    def rate(method: Method, pairs: list[Pair], threshold: float, masks: list[str]) -> str:
        results = ((pair, method(pair)) for pair in pairs)
        return f"{np.mean([p.bad(d, threshold, m) for p, d in results for m in masks]):.2f}"

    cases = (classic, 1, list(classic[0].masks)), (kitti, 3, ["nonocc"]), (eth, 1, ["nonocc"])
    return Table(
        "Other stereo sets",
        f"The same constants. Middlebury v2 was used in fitting; the {len(kitti)} scenes of KITTI "
        f"2015 and the {len(eth)} of ETH3D were not, and are too few to rank close results.",
        ("method", "v2: mean of the 12 rates", "KITTI: % bad 3", "ETH3D: % bad 1"),
        [(name, *(rate(m, *case) for case in cases)) for name, (m, _) in methods().items()],
    )


def confidence(sets: dict[str, list[Pair]]) -> Table:
    rows = []
    for name, pairs in sets.items():
        outcomes = []
        for pair in pairs:
            result, known = match(pair), pair.masks["all"]
            outcomes.append(
                [m[known][None] for m in (result.disparity, pair.truth, result.confidence)]
            )
        estimate, truth, stated = map(np.hstack, zip(*outcomes, strict=True))
        wrong, sure = abs(estimate - truth) > 1, stated >= 0.9
        area = np.mean([sv.metrics.sparsification_area(*outcome) for outcome in outcomes])
        gap = sv.metrics.calibration_error(estimate, truth, stated)
        shares = (f"{100 * part.mean():.1f}" for part in (wrong, sure, wrong[sure]))
        rows.append((name, f"{area:.3f}", f"{gap:.3f}", *shares))
    return Table(
        "Stereo confidence",
        "The default matcher on all pixels with a known truth, by `sv.metrics`. A pixel is wrong "
        "when it is off by more than 1, and sure when its confidence is 0.9 or more.",
        ("set", "sparsification area", "calibration error", "% wrong", "% sure", "% of sure wrong"),
        rows,
    )


def _check_for_mistakes(pair: Pair) -> Callable[[], None]:
    views = prepare_views(checked_pair(pair.left, pair.right), True, 1)

    def check() -> None:
        matches = match_corners(views)
        alignment = fit_alignment(matches, views.shape)
        warn_of_mistakes(matches, alignment, (0, pair.max_disparity), views.shape[1])

    return check


def conveniences(pairs: list[Pair]) -> Table:
    losses, times = [], []
    for pair in pairs:
        blind = partial(sv.match_stereo, pair.left, pair.right)
        losses.append(pair.bad(blind().disparity, 2) - pair.bad(match(pair).disparity, 2))
        times.append(best_times(partial(match, pair), blind, _check_for_mistakes(pair), rounds=3))
    given, found, checks = np.mean(times, 0)
    return Table(
        "Finding the range, and checking the pair",
        "The default matcher on Middlebury 2014, against the same with the range given.",
        ("figure", "value"),
        [
            ("points of bad 2 lost with no range, mean", f"{np.mean(losses):.2f}"),
            ("the same, in the worst scene", f"{max(losses):.2f}"),
            ("time with no range / with one", f"{found / given:.2f}"),
            ("share of the time that the warnings take", f"{checks / given:.3f}"),
        ],
    )


def measure() -> list[Table]:
    modern, classic, kitti, eth = map(
        read_set, ("middlebury/2014", "middlebury/v2", "kitti/2015", "eth3d")
    )
    unseen = [pair for pair in modern if pair.name not in FITTED_2014]
    sets = {"Middlebury 2014": modern, "its unseen scenes": unseen, "KITTI": kitti, "ETH3D": eth}
    with warnings.catch_warnings():
        warnings.simplefilter("error", sv.stereo.StereoWarning)  # all these pairs are good
        return [
            middlebury(modern),
            other_sets(classic, kitti, eth),
            confidence(sets),
            conveniences(modern),
        ]
