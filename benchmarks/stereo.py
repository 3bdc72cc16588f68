"""The stereo matcher beside OpenCV's block matching and SGBM."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import cv2
import numpy as np
from skimage import data

import sbp_vision as sv
from benchmarks._report import Table, best_times
from benchmarks._stereo_scenes import TRAINING_SCENES, Pair, read_set

Method = Callable[[Pair], np.ndarray]

_SGBM_MODES = {"3WAY": cv2.STEREO_SGBM_MODE_SGBM_3WAY, "HH": cv2.STEREO_SGBM_MODE_HH}
_PEERS = {"OpenCV SGBM HH": "HH", "OpenCV SGBM 3WAY": "3WAY", "OpenCV StereoBM": "BM"}
_OURS: dict[str, dict[str, Any]] = {
    "sbp-vision": {},
    'sbp-vision, quality="fast"': {"quality": "fast"},
    'sbp-vision, quality="best"': {"quality": "best"},
    'sbp-vision, solver="sbp"': {"solver": "sbp"},
}
_TIMED = slice(None, None, 4)  # of the scenes


def match(pair: Pair, **options: Any) -> sv.stereo.StereoResult:
    """Match as a user does: with no range, unless the options give one."""
    return sv.match_stereo(pair.left, pair.right, **options)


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


def methods() -> dict[str, Method]:
    def ours(pair: Pair, options: dict[str, Any]) -> np.ndarray:
        return match(pair, **options).disparity

    return {name: partial(ours, options=options) for name, options in _OURS.items()} | {
        name: partial(opencv_completed, mode=mode) for name, mode in _PEERS.items()
    }


def seconds_for(pair: Pair) -> list[float]:
    """Time each method, and then ours with the range; OpenCV is not charged for filling holes."""
    found = [partial(match, pair, **options) for options in _OURS.values()]
    peers = [partial(opencv, pair, mode) for mode in _PEERS.values()]
    given = [partial(job, max_disparity=pair.max_disparity) for job in found]
    return best_times(*found, *peers, *given, rounds=2)


def middlebury(pairs: list[Pair]) -> Table:
    times, count = np.mean([seconds_for(pair) for pair in pairs[_TIMED]], 0), len(methods())
    given = [*times[count:], *times[len(_OURS) : count]]
    peer_time = times[list(methods()).index("OpenCV SGBM 3WAY")]
    unseen = np.array([is_unseen("middlebury/2014", pair) for pair in pairs])
    rows = []
    for index, (name, method) in enumerate(methods().items()):
        results = ((pair, method(pair)) for pair in pairs)
        rates = np.array([[p.bad(d, 0.5), p.bad(d, 2), p.bad(d, 2, "all")] for p, d in results])
        speeds = 1e3 * times[index], times[index] / peer_time, given[index] / peer_time
        rows.append((name, *rates.mean(0), *rates[unseen].mean(0)[:2], *speeds))
    return Table(
        "Middlebury 2014",
        "The 15 training scenes at quarter size. OpenCV is told each scene's range, and we find "
        "it, but for the last column. Figures are per cent of pixels off by more than 0.5 or 2, "
        "non-occluded unless marked. Seven scenes were used in training, and the *unseen* columns "
        "cover the other eight. OpenCV has the settings of its own sample, padded views and filled "
        f"holes; its time is the bare call's. Times are the mean of {len(pairs[_TIMED])} scenes.",
        (
            *("method", "bad 0.5", "bad 2", "bad 2, all pixels", "unseen: bad 0.5"),
            *("unseen: bad 2", "ms", "time / 3WAY's", "the same, told the range"),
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
            ("DrivingStereo, bad 3", "driving", 3),
        )
    }
    cases["Middlebury 2014 in poor light, bad 2"] = "middlebury/2014", dim, 2
    counts = (
        f"{sum(is_unseen(name, pair) for pair in pairs)} of {len(pairs)}"
        for name, pairs, _ in cases.values()
    )
    return Table(
        "Other stereo sets",
        "The same weights, and again only OpenCV is told the range. Per cent of non-occluded "
        "pixels; DrivingStereo's frames are of one drive, at half size. In brackets are the "
        "unseen scenes alone: "
        "those that no weight was trained on. They are too few to rank close results, and "
        "the method itself was chosen with all scenes in view. "
        "Poor light halves the exposure, unequally in the two "
        "views, blurs one, adds noise of σ = 3, and saves as JPEG.",
        ("method", *cases),
        [
            *(
                (n, *(rates(m, *case) for case in cases.values()))
                for n, m in methods().items()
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
    for name, method in methods().items():
        if "solver" not in name and "HH" not in name:  # SGBM HH would need 6 GB
            options = _OURS.get(name)
            found = (
                method(pair)
                if options is None
                else match(pair, max_disparity=127, **options).disparity
            )
            rows.append((name, *(100 - pair.bad(found, 1, mask) for mask in masks)))
    return Table(
        "Thin things in a large frame",
        "Leaning poles, 6 pixels wide, before a wall in 4000 × 3000 pixels; both are photographs. "
        "Per cent of pixels within 1 of the truth. Every method is told the range, because such "
        "poles escape its estimation.",
        ("method", "of the poles", "of the wall"),
        rows,
    )


def confidence(sets: dict[str, list[Pair]]) -> Table:
    rows = []
    for name, pairs in sets.items():
        outcomes, covered = [], []
        for pair in pairs:
            result, known = match(pair), pair.masks["all"]
            outcomes.append(
                [m[known][None] for m in (result.disparity, pair.truth, result.confidence)]
            )
            covered.append((abs(result.disparity - pair.truth) <= result.error)[known])
        estimate, truth, stated = map(np.hstack, zip(*outcomes, strict=True))
        wrong, sure = abs(estimate - truth) > 1, stated >= 0.9
        area = np.mean([sv.metrics.sparsification_area(*outcome) for outcome in outcomes])
        gap = sv.metrics.calibration_error(estimate, truth, stated)
        shares = (
            f"{100 * part.mean():.1f}" for part in (wrong, sure, wrong[sure], np.hstack(covered))
        )
        rows.append((name, f"{area:.3f}", f"{gap:.3f}", *shares))
    return Table(
        "Stereo confidence",
        "The default matcher on all pixels with ground truth, by `sv.metrics`. A pixel is wrong "
        "when it is off by more than 1, and sure when its confidence is 0.9 or more. The error "
        "bound should hold for 90%.",
        (
            "set",
            "sparsification area",
            "calibration error",
            "% wrong",
            "% sure",
            "% of sure wrong",
            "% within `error`",
        ),
        rows,
    )


def ranges(sets: dict[str, tuple[list[Pair], float]]) -> Table:
    rows = []
    for name, (pairs, threshold) in sets.items():
        rates = np.array(
            [
                [
                    pair.bad(match(pair, **options).disparity, threshold)
                    for options in (
                        {},
                        *({"max_disparity": pair.max_disparity + n} for n in (0, 64)),
                    )
                ]
                for pair in pairs
            ]
        )
        rows.append((f"{name}, bad {threshold}", *rates.mean(0), np.ptp(rates, axis=1).max()))
    return Table(
        "The disparity range",
        "The default matcher, with the range found and with two given ones. The last column is the "
        "largest difference among the three in any one scene.",
        ("set", "found", "the scene's own", "64 more", "points in the worst scene"),
        rows,
    )


def measure() -> list[Table]:
    names = "middlebury/2014", "middlebury/2006", "middlebury/v2", "eth3d", "kitti/2015", "driving"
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
        "DrivingStereo": sets["driving"],
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error", sv.stereo.StereoWarning)  # all these pairs are good
        tables = [middlebury(modern), other_sets(sets, dim), confidence(evaluated)]
        thresholds = {"Middlebury 2006": 1, "ETH3D": 1, "KITTI": 3}
        tables.append(ranges({name: (evaluated[name], t) for name, t in thresholds.items()}))
        warnings.simplefilter("ignore", sv.stereo.StereoWarning)  # the poles' wall repeats itself
        return [*tables, thin_things()]
