"""The stereo matcher beside OpenCV's block matching and SGBM."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from skimage import data

import sbp_vision as sv
from benchmarks._report import Table, best_times
from benchmarks._stereo_scenes import TRAINING_SCENES, Pair, read_set
from sbp_vision.stereo._pair_analysis.alignment import fit_alignment
from sbp_vision.stereo._pair_analysis.corners import match_corners
from sbp_vision.stereo._pair_analysis.diagnostics import warn_of_bad_pair
from sbp_vision.stereo._pair_analysis.preprocessing import checked_pair, prepare_views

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
        'sbp-vision, quality="best"': lambda pair: match(pair, "best").disparity,
        'sbp-vision, solver="sbp"': lambda pair: match(pair, solver="sbp").disparity,
    }
    peers = {"SGBM HH": "HH", "SGBM 3WAY": "3WAY", "StereoBM": "BM"}
    return {name: (method, method) for name, method in ours.items()} | {
        f"OpenCV {name}": (partial(opencv_completed, mode=mode), partial(opencv, mode=mode))
        for name, mode in peers.items()
    }


def middlebury(pairs: list[Pair]) -> Table:
    scored, timed = zip(*methods().values(), strict=True)
    times = np.mean([best_times(*(partial(job, p) for job in timed), rounds=2) for p in pairs], 0)
    peer_time = times[list(methods()).index("OpenCV SGBM 3WAY")]
    unseen = np.array([is_unseen("middlebury/2014", pair) for pair in pairs])
    rows = []
    for name, method, seconds in zip(methods(), scored, times, strict=True):
        results = ((pair, method(pair)) for pair in pairs)
        rates = np.array([[p.bad(d, 0.5), p.bad(d, 2), p.bad(d, 2, "all")] for p, d in results])
        figures = *rates.mean(0), *rates[unseen].mean(0)[:2], 1e3 * seconds, seconds / peer_time
        rows.append((name, *figures))
    return Table(
        "Middlebury 2014",
        "The 15 training scenes at quarter size, with each scene's range given. Figures are per "
        "cent of pixels off by more than 0.5 or 2, non-occluded unless marked. Seven scenes were "
        "used in training, and the *unseen* columns cover the other eight. OpenCV has the settings "
        "of its own sample, padded views and filled holes; its time is the bare call's.",
        (
            *("method", "bad 0.5", "bad 2", "bad 2, all pixels", "unseen: bad 0.5"),
            *("unseen: bad 2", "ms", "time / 3WAY's"),
        ),
        rows,
        plot=("ms", "unseen: bad 2"),
    )


def is_unseen(name: str, pair: Pair) -> bool:
    return pair.name not in TRAINING_SCENES.get(name, ())


def other_sets(sets: dict[str, list[Pair]], dim: list[Pair]) -> Table:
    def rates(method: Method, name: str, pairs: list[Pair], threshold: float) -> str:
        found = np.array([pair.bad(method(pair), threshold) for pair in pairs])
        unseen = found[[is_unseen(name, pair) for pair in pairs]]
        return f"{found.mean():.2f}" + f" ({unseen.mean():.2f})" * (len(unseen) < len(found))

    cases = {
        title: (name, sets[name], threshold)
        for title, name, threshold in (
            ("Middlebury 2006, bad 1", "middlebury/2006", 1),
            ("Middlebury v2, bad 1", "middlebury/v2", 1),
            ("ETH3D, bad 1", "eth3d", 1),
            ("KITTI 2015, bad 3", "kitti/2015", 3),
        )
    }
    cases["Middlebury 2014 in poor light, bad 2"] = "middlebury/2014", dim, 2
    counts = (
        f"{sum(is_unseen(name, pair) for pair in pairs)} of {len(pairs)}"
        for name, pairs, _ in cases.values()
    )
    return Table(
        "Other stereo sets",
        "The same weights; per cent of non-occluded pixels. In brackets are the unseen scenes "
        "alone: those that no weight was trained on. They are too few to rank close results, and "
        "the method itself was chosen with all scenes in view. "
        "Poor light halves the exposure, unequally in the two "
        "views, blurs one, adds noise of σ = 3, and saves as JPEG.",
        ("method", *cases),
        [
            *(
                (n, *(rates(m, *case) for case in cases.values()))
                for n, (m, _) in methods().items()
                if "solver" not in n
            ),
            ("unseen scenes", *counts),
        ],
    )


def in_poor_light(pair: Pair, seed: int) -> Pair:
    rng, views = np.random.default_rng(seed), []
    softer = cv2.GaussianBlur(102 * (pair.right / 255) ** 1.2, (0, 0), 0.7)
    for view in pair.left / 2, softer:
        shot = rng.normal(view, 3).round().clip(0, 255).astype(np.uint8)
        stored = cv2.imencode(".jpg", shot, [cv2.IMWRITE_JPEG_QUALITY, 85])[1]
        views.append(cv2.imdecode(stored, cv2.IMREAD_COLOR))
    return replace(pair, left=views[0], right=views[1])


def thin_things() -> Table:
    (height, width), far, near = (3000, 4000), 30, 100
    wall, bark = (
        np.pad(image, ((0, height), (0, width), (0, 0)), "wrap")[:height, : width + near]
        for image in (data.coffee(), data.chelsea())
    )
    y, x = np.mgrid[:height, : width + near]
    poles, rng = (x - y // 10) % 283 < 6, np.random.default_rng(0)
    scenes = np.where(poles[..., None], bark, wall)[:, :width], wall[:, far : far + width].copy()
    scenes[1][poles[:, near:]] = bark[:, near:][poles[:, near:]]
    left, right = (rng.normal(view, 1).round().clip(0, 255).astype(np.uint8) for view in scenes)
    poles, seen = poles[:, :width], x[:, :width] >= near
    masks = {"poles": poles & seen, "wall": ~poles & seen}
    pair = Pair("poles", left, right, np.where(poles, near, far), masks, 127)
    rows = []
    for name, (method, _) in methods().items():
        if "solver" not in name and "HH" not in name:  # SGBM HH would need 6 GB
            found = method(pair)
            rows.append((name, *(100 - pair.bad(found, 1, mask) for mask in masks)))
    return Table(
        "Thin things in a large frame",
        "Leaning poles, 6 pixels wide, before a wall in 4000 × 3000 pixels; both are photographs. "
        "Per cent of pixels within 1 of the truth.",
        ("method", "of the poles", "of the wall"),
        rows,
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
        "The default matcher on all pixels with ground truth, by `sv.metrics`. A pixel is wrong "
        "when it is off by more than 1, and sure when its confidence is 0.9 or more.",
        ("set", "sparsification area", "calibration error", "% wrong", "% sure", "% of sure wrong"),
        rows,
    )


def _pair_check(pair: Pair) -> Callable[[], None]:
    views = prepare_views(checked_pair(pair.left, pair.right), True, 1)

    def check() -> None:
        matches = match_corners(views)
        alignment = fit_alignment(matches, views.shape)
        warn_of_bad_pair(matches, alignment, (0, pair.max_disparity), views.shape)

    return check


def conveniences(pairs: list[Pair]) -> Table:
    losses, times = [], []
    for pair in pairs:
        blind = partial(sv.match_stereo, pair.left, pair.right)
        losses.append(pair.bad(blind().disparity, 2) - pair.bad(match(pair).disparity, 2))
        times.append(best_times(partial(match, pair), blind, _pair_check(pair), rounds=2))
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
    names = "middlebury/2014", "middlebury/2006", "middlebury/v2", "eth3d", "kitti/2015"
    sets = {name: read_set(name) for name in names}
    modern = sets["middlebury/2014"]
    dim = [in_poor_light(pair, seed) for seed, pair in enumerate(modern)]
    evaluated = {
        "Middlebury 2014": modern,
        "its unseen scenes": [pair for pair in modern if is_unseen("middlebury/2014", pair)],
        "in poor light": dim,
        "Middlebury 2006": sets["middlebury/2006"],
        "ETH3D": sets["eth3d"],
        "KITTI": sets["kitti/2015"],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error", sv.stereo.StereoWarning)  # all these pairs are good
        tables = [middlebury(modern), other_sets(sets, dim), confidence(evaluated)]
        tables.append(conveniences(modern))
        warnings.simplefilter("ignore", sv.stereo.StereoWarning)  # the poles' wall repeats itself
        return [*tables, thin_things()]
