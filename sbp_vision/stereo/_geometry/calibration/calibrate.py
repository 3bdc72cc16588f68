"""A rig from pairs of images of a chessboard."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...._cameras import Rig, Size
from ....mrf._checks import check_number
from ..._warnings import StereoWarning
from ..images import checked_view
from ..lenses import reach_in_pixels
from .adjustment import (
    LENSES,
    Bundle,
    adjusted,
    board_errors,
    board_pose,
    fit_camera,
    focal_uncertainty,
)
from .boards import Board, board_points, board_seen, find_corners, numberings

_LEAST_PAIRS = 3
_OUTLIER = 3.0, 0.5  # a pair is bad beyond this many times the median error, and these pixels
_CLEARLY_BETTER = 0.9  # of the pinhole's error, for a less usual lens model to be chosen
_POOR_ERROR = 1.0  # pixels, for each 1000 of the longer side
_POOR_FOCAL = 0.02  # the focal length's standard error, as a share of it
_HOPELESS = 5  # times either of those, from which a rig is degenerate
_LEAST_TILT = 5  # degrees between two boards; parallel ones leave the focal length open
_LEAST_PARALLAX = 1.0  # pixels that the baseline gives the nearest board
_GROSS = 4  # times the outliers' limit, beyond which a pair does not even join the first fit
_BOARDS_COUNTED = 3  # the first pairs, in which the size of whatever board they show is found


@dataclass(frozen=True, eq=False, kw_only=True)
class FittedRig(Rig):
    """A `Rig` that `calibrate` found, with what it was found from.

    Attributes
    ----------
    corners : array, shape (pairs, 2, N, 2)
        x and y of the board's corners in each view of each pair; NaN where it was not found.
    pair_errors : array, shape (pairs,)
        Each pair's RMS reprojection error in pixels; NaN for those that were left out.
    fault : str
        Why the rig is degenerate and gives no usable depth; empty for a sound one.
    """

    corners: np.ndarray = field(repr=False)
    pair_errors: np.ndarray = field(repr=False)
    fault: str = ""


def calibrate(
    pairs: Iterable[tuple[ArrayLike, ArrayLike]],
    *,
    board: tuple[int, int],
    square: float,
    lens: str | None = None,
    names: Sequence[str] | None = None,
) -> FittedRig:
    """Find two cameras' lenses and the pose between them, from images of a chessboard.

    Parameters
    ----------
    pairs : iterable of (array, array)
        Both cameras' images of the whole board: ten or more pairs, with the board tilted in
        various ways and in all parts of the view. Only one pair is held at a time.
    board : (int, int)
        The inner corners across and down: (9, 6) for a board of 10 × 7 squares.
    square : float
        The side of a square, in millimetres.
    lens : {"pinhole", "rational", "fisheye"}, optional
        OpenCV's model with 5 coefficients, with 8, or the equidistant one. By default the
        pinhole, unless another fits clearly better.
    names : sequence of str, optional
        What the warnings call each pair. By default its index.

    Returns
    -------
    FittedRig
        Its `error` is the RMS reprojection error in pixels, and its `name` the lens model.

    Raises
    ------
    ValueError
        If fewer than three pairs show the board in both views.

    Warns
    -----
    StereoWarning
        For each pair that is left out, and if the images do not fix the rig well. If it is
        plainly degenerate, the result's `fault` says so too.

    See Also
    --------
    rectify, sbp_vision.io.write_rig

    References
    ----------
    Z. Zhang, "A flexible new technique for camera calibration", IEEE TPAMI 22(11), 2000.
    """
    _check(board, square, lens)
    corners, sizes = _find_boards(pairs, board)
    if names is not None and len(names) != len(corners):
        raise ValueError(f"there are {len(corners)} pairs, but {len(names)} names")
    points, is_seen = board_points(board, square), ~np.isnan(corners).any((2, 3))
    found = np.flatnonzero(is_seen.all(1))

    cameras = _fit_cameras(points, corners[found], sizes, lens)
    bundle, corners[found] = _joined(cameras, points, corners[found], sizes, board)
    bundle, is_good, errors = _without_outliers(bundle, points, corners[found])
    used, pair_errors = found[is_good], np.full(len(corners), np.nan)
    pair_errors[used] = errors[is_good]
    error = float(np.sqrt(np.mean(errors[is_good] ** 2)))

    reasons = _reasons(is_seen, dict(zip(found[~is_good], errors[~is_good], strict=True)), error)
    notes = [f"{names[n] if names else f'pair {n}'} is left out: {why}" for n, why in reasons]
    doubt, is_degenerate = _diagnosis(bundle, points, corners[used], error, sizes)
    for note in filter(None, (*notes, doubt)):
        warnings.warn(note, StereoWarning, stacklevel=2)
    first, second = (bundle.camera(index, size) for index, size in enumerate(sizes))
    pose = _transform(bundle.relative)
    return FittedRig(
        first,
        second,
        pose[:3, :3],
        pose[:3, 3],
        error,
        bundle.lens,
        corners=corners,
        pair_errors=pair_errors,
        fault=doubt if is_degenerate else "",
    )


def _check(board: Board, square: float, lens: str | None) -> None:
    if np.shape(board) != (2,):
        raise TypeError(
            f"board must be the inner corners across and down, like (9, 6), not {board!r}"
        )
    for count in board:
        check_number("each side of the board", count, whole=True, at_least=3, at_most=100)
    check_number("square", square, above=0)
    if lens is not None and lens not in LENSES:
        raise ValueError(f"lens must be one of {', '.join(LENSES)}, not {lens!r}")


def _find_boards(
    pairs: Iterable[tuple[ArrayLike, ArrayLike]], board: Board
) -> tuple[np.ndarray, list[Size]]:
    board = int(board[0]), int(board[1])
    nothing = np.full((board[0] * board[1], 2), np.nan)
    corners, sizes, seen = [], [], []
    for n, pair in enumerate(pairs):
        if len(pair) != 2:
            raise ValueError(f"pair {n} has {len(pair)} items; each is (first view, second view)")
        views = [checked_view(f"a view of pair {n}", view) for view in pair]
        sizes.append([(view.shape[1], view.shape[0]) for view in views])
        for now, before in zip(sizes[-1], sizes[0], strict=True):
            if now != before:
                raise ValueError(
                    "pair {} has a view of {} × {} pixels, but the first pair's is {} × {}; all of "
                    "a camera's images must be the same size".format(n, *now, *before)
                )
        found = [find_corners(view, board) for view in views]
        corners.append([nothing if each is None else each for each in found])
        if n < _BOARDS_COUNTED:
            seen.append(board_seen(views[0]))
    # Part of a larger board is found as well, but not the same part in both views.
    other = next((s for s in seen if s and seen.count(s) > 1 and sorted(s) != sorted(board)), None)
    whole = sum(not np.isnan(pair).any() for pair in corners)
    if whole < _LEAST_PAIRS or (
        other and other[0] * other[1] > len(nothing) and len(set(seen)) == 1
    ):
        problem = (
            f"is found in both views of {whole} of the {len(corners)} pairs, "
            f"and {_LEAST_PAIRS} are needed"
        )
        advice = "count the corners where four squares meet, and keep the whole board in both views"
        if other:
            advice = "the images seem to show one of {} × {}".format(*other)
        raise ValueError(
            f"a board of {board[0]} × {board[1]} inner corners "
            f"{problem if whole < _LEAST_PAIRS else 'is only a part of the one in view'}; {advice}"
        )
    return np.array(corners), sizes[0]


def _fit_cameras(
    points: np.ndarray, corners: np.ndarray, sizes: Sequence[Size], lens: str | None
) -> list[Bundle]:
    """Fit each camera alone with each lens model, and keep the plainest that does well."""
    fits, errors, is_whole = {}, {}, {}
    for name in [lens] if lens else LENSES:
        fits[name] = [_fit_alone(name, points, corners[:, n], sizes[n]) for n in (0, 1)]
        each = [board_errors(fits[name][n], points, corners[:, n, None]) for n in (0, 1)]
        errors[name] = np.percentile(each, 70)
        # A polynomial that turns back inside the image leaves its corners without a ray.
        is_whole[name] = all(
            reach_in_pixels(fit.camera(0, size)) > 0.45 * np.hypot(*size)
            for fit, size in zip(fits[name], sizes, strict=True)
        )
    if lens:
        return fits[lens]
    handicaps = {
        "pinhole": 1.0,
        "fisheye": 1 / _CLEARLY_BETTER if is_whole["pinhole"] else 0.99,
        "rational": 1 / _CLEARLY_BETTER**2,
    }
    return fits[min(fits, key=lambda name: errors[name] * handicaps[name])]


def _fit_alone(lens: str, points: np.ndarray, corners: np.ndarray, size: Size) -> Bundle:
    """Return a camera's fit with a pose for every board, though the bad ones did not shape it."""
    bundle = fit_camera(lens, points, corners, size)
    errors = board_errors(bundle, points, corners[:, None])
    is_good = errors <= _limit(errors)
    if is_good.all() or is_good.sum() < _LEAST_PAIRS:
        return bundle
    good = fit_camera(lens, points, corners[is_good], size)
    poses = np.array([board_pose(good.camera(0, size), points, seen) for seen in corners])
    poses[is_good] = good.poses
    return good._replace(poses=poses)


def _joined(
    cameras: Sequence[Bundle],
    points: np.ndarray,
    corners: np.ndarray,
    sizes: Sequence[Size],
    board: Board,
) -> tuple[Bundle, np.ndarray]:
    """Return the pose that most pairs agree on, and the corners numbered alike in both views."""
    import cv2

    orders, second = numberings(board), cameras[1].camera(0, sizes[1])
    ones = np.array([_transform(pose) for pose in cameras[0].poses])
    others = np.array(
        [
            [_transform(board_pose(second, points, seen[order])) for order in orders]
            for seen in corners[:, 1]
        ]
    )
    guesses = (others @ np.linalg.inv(ones)[:, None]).reshape(-1, 4, 4)
    outline = np.c_[points[[0, board[0] - 1, -1]], np.ones(3)].T
    gaps = np.array(
        [
            np.linalg.norm((others - (guess @ ones)[:, None]) @ outline, axis=(2, 3))
            for guess in guesses
        ]
    )
    best = np.median(gaps.min(2), axis=1).argmin()
    renumbered = corners.copy()
    for pair, order in zip(renumbered, gaps[best].argmin(1), strict=True):
        pair[1] = pair[1, orders[order]]
    relative = np.r_[cv2.Rodrigues(guesses[best, :3, :3].copy())[0].ravel(), guesses[best, :3, 3]]
    intrinsics = np.concatenate([camera.intrinsics for camera in cameras])
    return Bundle(cameras[0].lens, intrinsics, relative, cameras[0].poses), renumbered


def _without_outliers(
    bundle: Bundle, points: np.ndarray, corners: np.ndarray
) -> tuple[Bundle, np.ndarray, np.ndarray]:
    """Leave out the grossly wrong pairs at once, and then the worst one at a time."""
    errors = board_errors(bundle, points, corners)
    is_good = errors <= max(_GROSS * _limit(errors), np.sort(errors)[_LEAST_PAIRS - 1])
    poses = bundle.poses.copy()
    while True:
        bundle = adjusted(bundle._replace(poses=poses[is_good]), points, corners[is_good])
        poses[is_good], errors[is_good] = (
            bundle.poses,
            board_errors(bundle, points, corners[is_good]),
        )
        worst = np.where(is_good, errors, 0).argmax()
        if errors[worst] <= _limit(errors[is_good]) or is_good.sum() == _LEAST_PAIRS:
            return bundle, is_good, errors
        is_good[worst] = False


def _limit(errors: np.ndarray) -> float:
    return max(_OUTLIER[0] * float(np.median(errors)), _OUTLIER[1])


def _reasons(
    is_seen: np.ndarray, outliers: dict[int, float], error: float
) -> Iterable[tuple[int, str]]:
    for n, (first, second) in enumerate(is_seen):
        if not (first and second):
            where = "its second view" if first else "its first view" if second else "either view"
            yield n, f"the board is not found in {where}"
        elif n in outliers:
            yield (
                n,
                (
                    f"its corners are {outliers[n]:.1f} pixels off, against {error:.2f} overall; "
                    "the board may have moved between the two shots, or be blurred"
                ),
            )


def _diagnosis(
    bundle: Bundle, points: np.ndarray, corners: np.ndarray, error: float, sizes: Sequence[Size]
) -> tuple[str, bool]:
    """Return what is wrong with a fit, if anything, and whether that makes it useless."""
    if np.allclose(corners[:, 0], corners[:, 1], atol=0.05):
        raise ValueError("both views of each pair are the same image; give one from each camera")
    poor_error = _POOR_ERROR * max(1, max(sizes[0]) / 1000)
    inexact = (
        f"the reprojection error is {error:.1f} pixels, so the rig is not to be trusted; the "
        "board must be flat and still, and each pair's images taken at the same moment"
    )
    loose = (
        "the images do not fix the focal length, so depth may be wrong; add pairs with the "
        "board nearer, and tilted in different ways"
    )
    coincident = "the cameras come out in one place; give each pair one image from each camera"
    uncertainty, centres = focal_uncertainty(bundle, points, corners), bundle.intrinsics[:, 2:4]
    is_centred = ((centres > 0) & (centres < sizes)).all()
    nearest = np.linalg.norm(bundle.poses[:, 3:], axis=1).min()
    parallax = bundle.intrinsics[0, 0] * np.linalg.norm(bundle.relative[3:]) / nearest
    if not error < _HOPELESS * poor_error:
        return inexact, True
    if not uncertainty < _HOPELESS * _POOR_FOCAL or _tilts(bundle) < _LEAST_TILT or not is_centred:
        return loose, True
    if parallax < _LEAST_PARALLAX:
        return coincident, True
    return inexact if error >= poor_error else loose if uncertainty >= _POOR_FOCAL else "", False


def _tilts(bundle: Bundle) -> float:
    """Return the largest angle between two boards, in degrees."""
    normals = np.array([_transform(pose)[:3, 2] for pose in bundle.poses])
    return float(np.degrees(np.arccos(min(1, abs(normals @ normals.T).min()))))


def _transform(pose: np.ndarray) -> np.ndarray:
    import cv2

    return np.vstack([np.c_[cv2.Rodrigues(pose[:3])[0], pose[3:]], [0, 0, 0, 1]])
