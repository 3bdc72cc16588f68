"""Rectification and calibration beside OpenCV's, on public rigs."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import cv2
import numpy as np

import sbp_vision as sv

from ._report import Table, best_times, data_folder
from ._studio import boards, photograph, wall, webcams

Pair = tuple[np.ndarray, np.ndarray]

_RIGS = {
    "EuRoC": ("euroc", "cam?/sensor.yaml"),
    "OpenCV's sample": ("opencv_sample", "*.yml"),
    "Ximea": ("opencv_ximea", "*.yml"),
    "ROS": ("ros", "*.yaml"),
}
_BOARDS = {"pinhole": 30, "fisheye": 24.23}  # each set's square, in millimetres
_BOARD = 9, 6
_WALL = 1500  # millimetres


def measure() -> Iterator[Table]:
    folder = data_folder() / "rigs"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sv.stereo.StereoWarning)
        tables = [_rows(folder), _other_frames(folder), _calibration(folder), _metres()]
    yield from tables
    yield _speed(folder)


def row_error(left: np.ndarray, right: np.ndarray) -> float:
    """Return the median difference in rows of SIFT features that choose each other."""
    here, there = _matches(left, right)
    return float(np.median(abs(here - there)[:, 1]))


def _matches(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    sift, matcher = cv2.SIFT_create(4000, contrastThreshold=0.02), cv2.BFMatcher()
    (here, one), (there, other) = (
        sift.detectAndCompute(np.asarray(v), None) for v in (left, right)
    )
    back = [match.trainIdx for match in matcher.match(other, one)]
    pairs = [
        (here[best.queryIdx].pt, there[best.trainIdx].pt)
        for best, second in matcher.knnMatch(one, other, k=2)
        if best.distance < 0.65 * second.distance and back[best.trainIdx] == best.queryIdx
    ]
    return np.array(pairs).transpose(1, 0, 2).copy()


def _rows(folder: Path) -> Table:
    rows = []
    for name, (subfolder, pattern) in _RIGS.items():
        views, rig = _rig(folder / "pairs" / subfolder, pattern)
        plain = sv.stereo.Rectifier(rig, refine=False)
        ours = plain(*views), sv.stereo.rectify(*views, rig), sv.stereo.rectify(*views)
        pairs = views, _opencv(rig, views)(), *(each[:2] for each in ours), _hartley(views)
        raw, theirs, unrefined, refined, *blind = (row_error(*pair) for pair in pairs)
        rows.append([name, raw, theirs, unrefined, refined, refined / theirs, *blind])
    return Table(
        "Row error",
        "The median difference in rows of mutual SIFT matches, in pixels; about 0.1 is SIFT's own "
        "noise. OpenCV is `stereoRectify` with the same calibration and its default framing, or "
        "with none, `stereoRectifyUncalibrated` on a RANSAC fit to those matches. Whatever is "
        "fitted to a pair is measured here on that pair.",
        (
            *("rig", "raw", "OpenCV", "`refine=False`", "refined", "refined / OpenCV"),
            *("no calibration", "OpenCV, no calibration"),
        ),
        rows,
    )


def _other_frames(folder: Path) -> Table:
    views, rig = _rig(folder / "pairs" / "opencv_sample", "*.yml")
    others = list(sv.io.find_recording(folder / "chessboards" / "pinhole") or ())[1:]
    ways = {
        "`refine=False`": sv.stereo.Rectifier(rig, refine=False),
        "refined on the first pair": sv.stereo.Rectifier(rig),
        "no calibration, from the first pair": sv.stereo.Rectifier(),
    }
    rows = []
    for name, rectifier in ways.items():
        rectifier(*views)
        rows.append([name, np.median([row_error(*rectifier(*pair)[:2]) for pair in others[::3]])])
    return Table(
        "Row error on other frames",
        "OpenCV's sample rig, with the maps made for one pair: the median over five other pairs.",
        ("maps", "row error, pixels"),
        rows,
    )


def _calibration(folder: Path) -> Table:
    rows = []
    for name, square in _BOARDS.items():
        pairs = sv.io.find_recording(folder / "chessboards" / name) or ()
        rig = sv.stereo.calibrate(pairs, board=_BOARD, square=square)
        used = f"{np.isfinite(rig.pair_errors).sum()} of {len(pairs)}"
        error, baseline = _opencv_calibration(rig, square)
        rows.append(
            [name, rig.name, used, rig.error, error, f"{rig.baseline:.1f}", f"{baseline:.1f}"]
        )
    return Table(
        "Calibration",
        "Two public sets of 9 × 6 boards. The error is the RMS in pixels, of the pairs that were "
        "used. OpenCV's default pinhole calibration gets our corners of those pairs.",
        ("set", "lens chosen", "pairs used", "error", "OpenCV's", "baseline, mm", "OpenCV's"),
        rows,
    )


def _metres() -> Table:
    rows = []
    for name in "pinhole", "fisheye":
        true = webcams(fisheye=name == "fisheye")
        pairs = (photograph(true, [board]) for board in boards(true, 12))
        rig = sv.stereo.calibrate(pairs, board=_BOARD, square=25)
        left, right, calibration = sv.stereo.rectify(*photograph(true, [wall(_WALL)]), rig)
        assert calibration
        result = sv.match_stereo(left, right)
        cloud = sv.stereo.points(result.disparity, calibration)[result.confidence >= 0.8]
        cloud = cloud[np.isfinite(cloud[:, 2])]
        normal = np.linalg.svd(cloud[::20] - cloud.mean(0), full_matrices=False)[2][2]
        errors = 100 * (abs(cloud @ normal) / _WALL - 1)
        baseline = 100 * abs(rig.baseline / true.baseline - 1)
        rows.append([name, baseline, abs(np.median(errors)), 100 * np.mean(abs(errors) < 1.5)])
    return Table(
        "From chessboards to a distance",
        f"Rendered cameras of 640 × 480 pixels, 100 mm apart: 12 boards, then a wall at {_WALL} "
        "mm. Its points are those with a confidence of 0.8 or more. All in per cent.",
        ("lenses", "baseline's error", "median distance's error", "points within 1.5%"),
        rows,
    )


def _speed(folder: Path) -> Table:
    views, rig = _rig(folder / "pairs" / "euroc", "cam?/sensor.yaml")
    left, right, _ = sv.stereo.rectify(*views, rig)
    jobs = {
        "rectify the first frame, with refining": lambda: sv.stereo.Rectifier(rig)(*views),
        "rectify a further frame": lambda: sv.stereo.rectify(*views, rig),
        "OpenCV's `remap` of both views": _opencv(rig, views),
        'match 64 disparities, `quality="fast"`': lambda: sv.match_stereo(
            left, right, max_disparity=63, quality="fast"
        ),
    }
    times = best_times(*jobs.values(), rounds=3)
    rows = [[name, 1000 * time, time / times[-1]] for name, time in zip(jobs, times, strict=True)]
    return Table("Time", "EuRoC, 752 × 480 pixels.", ("step", "ms", "against matching"), rows)


def _rig(folder: Path, pattern: str) -> tuple[Pair, sv.io.Rig]:
    recording = sv.io.find_recording(folder)
    assert recording
    return recording[0], sv.io.read_rig(*folder.glob(pattern))


def _opencv(rig: sv.io.Rig, views: Pair) -> Callable[[], list[np.ndarray]]:
    """Make OpenCV's maps, and return what applies them."""
    size = views[0].shape[1::-1]
    lenses = [(camera.matrix, camera.distortion) for camera in (rig.first, rig.second)]
    found = cv2.stereoRectify(*lenses[0], *lenses[1], size, rig.rotation, rig.translation[:, None])
    maps = [
        cv2.initUndistortRectifyMap(*lens, turn, projection, size, cv2.CV_16SC2)
        for lens, turn, projection in zip(lenses, found[:2], found[2:4], strict=True)
    ]
    return lambda: [cv2.remap(v, *m, cv2.INTER_LINEAR) for v, m in zip(views, maps, strict=True)]


def _hartley(views: Pair) -> list[np.ndarray]:
    size, points = views[0].shape[1::-1], _matches(*views)
    fundamental, agrees = cv2.findFundamentalMat(*points, cv2.FM_RANSAC, 1.0, 0.999)
    inliers = (side[agrees.ravel() > 0] for side in points)
    _, *warps = cv2.stereoRectifyUncalibrated(*inliers, fundamental, size)
    return [cv2.warpPerspective(view, warp, size) for view, warp in zip(views, warps, strict=True)]


def _opencv_calibration(rig: sv.stereo.FittedRig, square: float) -> tuple[float, float]:
    """Return the error and the baseline."""
    sides = [
        list(side) for side in rig.corners[np.isfinite(rig.pair_errors)].astype("f4").swapaxes(0, 1)
    ]
    y, x = np.indices(_BOARD[::-1]).reshape(2, -1)
    points = [(square * np.c_[x, y, 0 * x]).astype("f4")] * len(sides[0])
    one, two = (
        cv2.calibrateCamera(points, side, rig.first.size, None, None)[1:3] for side in sides
    )
    found = cv2.stereoCalibrate(
        points, *sides, *one, *two, rig.first.size, flags=cv2.CALIB_USE_INTRINSIC_GUESS
    )
    return found[0], float(np.linalg.norm(found[6]))
