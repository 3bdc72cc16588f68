"""From disparities to depths and points in space."""

import warnings
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ...mrf._checks import check_number


class RectifiedGeometry(Protocol):
    """A rectified rig, such as `sbp_vision.io.read_calibration` returns."""

    @property
    def focal(self) -> float: ...
    @property
    def baseline(self) -> float: ...
    @property
    def doffs(self) -> float: ...
    @property
    def cx(self) -> float: ...
    @property
    def cy(self) -> float: ...


def depth(disparity: ArrayLike, calibration: RectifiedGeometry) -> np.ndarray:
    """Return each pixel's distance along the optical axis: baseline · focal / (d + doffs).

    Parameters
    ----------
    disparity : array, shape (H, W)
        In pixels; ``inf``, NaN or masked where unknown.
    calibration : object
        With `focal`, `doffs`, `cx` and `cy` in pixels, and `baseline` in any unit of length.

    Returns
    -------
    float32 array, shape (H, W)
        In the baseline's unit. It is ``inf`` where the disparity is unknown, or would put the
        point at or beyond infinity.

    Warns
    -----
    UserWarning
        If the disparities are int16, as OpenCV's sixteenths of a pixel are, or if the map seems
        resized from the size that the calibration states.
    """
    _check_calibration(calibration)
    values = np.asanyarray(disparity)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"disparity must be an array of pixels, not {type(disparity).__name__}")
    if values.ndim != 2:
        raise ValueError(f"disparity must have the shape [H, W], not {values.shape}")
    _warn_of_units(values, calibration)
    shifted = np.ma.filled(values.astype(np.float32), np.inf) + np.float32(calibration.doffs)
    depths = np.full(values.shape, np.inf, np.float32)
    product = np.float32(calibration.baseline * calibration.focal)
    with np.errstate(over="ignore"):
        return np.divide(product, shifted, out=depths, where=(shifted > 0) & (shifted < np.inf))


def points(disparity: ArrayLike, calibration: RectifiedGeometry) -> np.ndarray:
    """Return each pixel's position in the left camera's frame: x right, y down and z forward.

    Parameters
    ----------
    disparity, calibration
        As for `depth`. The calibration's `focal_y` and `skew` count too, if it has them.

    Returns
    -------
    float32 array, shape (H, W, 3)
        In the baseline's unit; NaN where the depth is infinite.
    """
    z = depth(disparity, calibration)
    z[np.isinf(z)] = np.nan
    y, x = np.ogrid[: z.shape[0], : z.shape[1]]
    focal_y = getattr(calibration, "focal_y", None) or calibration.focal
    down = (y - calibration.cy) / focal_y
    rays = (x - calibration.cx - getattr(calibration, "skew", 0) * down) / calibration.focal, down
    return np.stack([*(z * ray.astype(np.float32) for ray in rays), z], -1)


def _warn_of_units(disparity: np.ndarray, calibration: RectifiedGeometry) -> None:
    if disparity.dtype == np.int16:
        warnings.warn(
            "int16 disparities are taken as whole pixels; divide those of OpenCV's matchers by "
            "16, and convert others to floats",
            stacklevel=3,
        )
    rows, columns = disparity.shape
    width, height = (getattr(calibration, name, None) for name in ("width", "height"))
    # A crop keeps its depths, and seldom its aspect ratio.
    if width and height and columns != width and abs(rows - height * columns / width) < 1:
        warnings.warn(
            f"the map is {columns} × {rows} pixels and the calibration is for {width} × {height}; "
            f"if the views were resized, multiply its focal, doffs, cx and cy by "
            f"{columns / width:.3g}, and set its width and height",
            stacklevel=3,
        )


def _check_calibration(calibration: RectifiedGeometry) -> None:
    for name in "focal", "baseline", "doffs", "cx", "cy":
        if not hasattr(calibration, name):
            raise TypeError(
                f"the calibration has no {name}: it needs focal, baseline, doffs, cx and cy, "
                "as sv.io.read_calibration gives them, or for a rig, sv.stereo.rectify"
            )
        bounds = {"above": 0} if name in ("focal", "baseline") else {"above": -np.inf}
        check_number(f"the calibration's {name}", getattr(calibration, name), whole=False, **bounds)
