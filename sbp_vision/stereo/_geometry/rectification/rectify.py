"""From two cameras' own images to views whose epipolar lines are the rows."""

import warnings
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ...._cameras import Calibration, Rig, Size
from ..._warnings import StereoWarning
from ..images import checked_view
from .calibrated import rectification
from .features import Correspondences, find_correspondences
from .sizes import candidate_rigs
from .uncalibrated import alignment
from .warps import Rectification

Rectified = tuple[np.ndarray, np.ndarray, Calibration | None]
Maps = tuple[np.ndarray, np.ndarray]

_TOO_FEW = (
    "the views share too few features to be rectified without a calibration, so they are left as "
    "they are"
)


def rectify(first: ArrayLike, second: ArrayLike, rig: Rig | None = None) -> Rectified:
    """Warp two views so that each point lies in the same row of both, for `match_stereo`.

    A rig's maps are made once, and kept for later calls with the same `Rig` object. Its first pair
    also checks the calibration, and corrects what has drifted; `Rectifier` offers the choice.

    Parameters
    ----------
    first, second : array, shape (H, W) or (H, W, C)
        The views, in the rig's order.
    rig : Rig, optional
        From `sbp_vision.io.read_rig` or `calibrate`. Without it the rows are aligned from the
        pair itself, by the least warp that will do.

    Returns
    -------
    left, right : ndarray
        Of the views' types, in the order that makes disparities positive. If one camera is above
        the other, they lie on their sides. A view with pixels that its lens did not see is a
        masked array, and `match_stereo` marks those as not valid.
    calibration : Calibration or None
        The geometry of these views, for `depth` and `points`, with OpenCV's ``Q``, ``P1`` and
        ``P2``. Without a rig there is none.

    Raises
    ------
    ValueError
        If the rig is for another aspect ratio.

    Warns
    -----
    StereoWarning
        If the views were resized since calibrating, or their rows still disagree.

    See Also
    --------
    Rectifier, calibrate, sbp_vision.io.read_rig

    Examples
    --------
    >>> from skimage.data import stereo_motorcycle
    >>> left, right, _ = stereo_motorcycle()
    >>> left, right, _ = rectify(left, np.roll(right, 9, axis=0))
    >>> int(right.mask.all(axis=(1, 2)).sum())  # rows that are no longer seen
    9
    """
    return (_kept_rectifier(rig) if isinstance(rig, Rig) else Rectifier(rig))._apply(first, second)


class Rectifier:
    """Rectifies the frames of one pair of cameras, with maps that are made for the first.

    Call it with two views, for what `rectify` returns.

    Parameters
    ----------
    rig : Rig, optional
        Without it the rows are aligned from the first pair that has enough to match.
    refine : bool
        Whether the first pair checks and corrects the rig. If not, the calibration is used as it
        stands, and no result depends on an earlier frame.
    negative : {"swap", "slide", "keep"}
        Without a rig, what to do with views whose disparities are nearly all negative. They are
        either swapped, or from converging cameras, whose second view may be slid sideways until
        the disparities are positive.

    Notes
    -----
    `maps`, `swapped` and `calibration` are those of the latest pair. With ``refine=False`` and a
    rig that states its images' size, they are known before the first.
    """

    _latest: tuple[Size, Size] | None = None  # the sizes of the last pair

    def __init__(
        self, rig: Rig | None = None, *, refine: bool = True, negative: str = "swap"
    ) -> None:
        if not isinstance(rig, Rig | None):
            raise TypeError(
                "rig must be what sv.io.read_rig or sv.stereo.calibrate returns, "
                f"not {type(rig).__name__}"
            )
        if negative not in ("swap", "slide", "keep"):
            raise ValueError(f"negative must be 'swap', 'slide' or 'keep', not {negative!r}")
        self._rig, self._refine, self._negative = rig, refine, negative
        self._made: dict[tuple[Size, Size], Rectification] = {}

    def __call__(self, first: ArrayLike, second: ArrayLike) -> Rectified:
        return self._apply(first, second)

    @property
    def maps(self) -> tuple[Maps, Maps]:
        """The float32 ``(map_x, map_y)`` of the first view and of the second, for ``cv2.remap``.

        They point outside the view for pixels that its lens did not see.
        """
        sizes, made = self._current()
        first, second = (
            warp.maps() if warp else _identity(size)
            for warp, size in zip(made.warps, sizes, strict=True)
        )
        return first, second

    @property
    def swapped(self) -> bool:
        """Whether the second view becomes the left one."""
        return self._current()[1].exchanged

    @property
    def calibration(self) -> Calibration | None:
        """The geometry of the rectified views; None without a rig."""
        return self._current()[1].calibration

    def _current(self) -> tuple[tuple[Size, Size], Rectification]:
        if self._latest:
            return self._latest, self._made.get(self._latest, Rectification())
        rig = self._rig
        if not (rig and rig.first.size and rig.second.size) or self._refine:
            raise ValueError(
                "the maps are made for the first pair, so rectify one first; or give "
                "refine=False and a rig that states its images' size"
            )
        sizes = rig.first.size, rig.second.size
        if sizes not in self._made:
            candidates = candidate_rigs(rig, sizes, rig.grey)
            self._made[sizes] = rectification(candidates, Correspondences())
        return sizes, self._made[sizes]

    def _apply(self, first: ArrayLike, second: ArrayLike) -> Rectified:
        views = checked_view("the first view", first), checked_view("the second view", second)
        sizes = (views[0].shape[1], views[0].shape[0]), (views[1].shape[1], views[1].shape[0])
        if sizes not in self._made and (made := self._make(views, sizes)):
            self._made.setdefault(sizes, made)
        self._latest = sizes
        warps, exchanged, calibration, notes = self._made.get(
            sizes, Rectification(notes=[_TOO_FEW])
        )
        for note in notes:
            warnings.warn(note, StereoWarning, stacklevel=3)
        one, other = (
            warp(view) if warp else view.copy() for warp, view in zip(warps, views, strict=True)
        )
        return (other, one, calibration) if exchanged else (one, other, calibration)

    def _make(
        self, views: tuple[np.ndarray, np.ndarray], sizes: tuple[Size, Size]
    ) -> Rectification | None:
        if sizes[0] != sizes[1] and not (
            self._rig and self._rig.first.size != self._rig.second.size
        ):
            raise ValueError(
                "the views differ in size: the first is {} × {} pixels and the second is {} × {}; "
                "that needs a rig which states both sizes".format(*sizes[0], *sizes[1])
            )
        if self._rig is None:
            return alignment(find_correspondences(*views), sizes[0], self._negative)
        options = candidate_rigs(self._rig, sizes, is_grey=views[0].shape[2:] < (3,))
        looks = self._refine and not options[0].rig.calibration
        return rectification(options, find_correspondences(*views) if looks else Correspondences())


def _identity(size: Size) -> Maps:
    y, x = np.indices(size[::-1], np.float32)
    return x, y


_kept_rectifier = lru_cache(maxsize=4)(Rectifier)
