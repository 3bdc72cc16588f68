"""Cameras, rigs and calibrations: the data that `io` reads and `stereo` computes with."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

Size = tuple[int, int]  # width and height, in pixels

PINHOLE_LENGTHS = 4, 5, 8, 12, 14  # the numbers of distortion coefficients that OpenCV knows
_ROUNDING = 0.01  # what a rotation that was typed with few digits may lack of being one


@dataclass(frozen=True)
class Calibration:
    """A rectified pair's geometry: depth is ``baseline * focal / (disparity + doffs)``.

    Attributes
    ----------
    focal : float
        The focal length along the rows, in pixels.
    baseline : float
        The distance between the cameras, in millimetres. Depth comes out in the same unit.
    doffs : float
        The x of the right principal point minus that of the left, in pixels.
    cx, cy : float
        The left principal point, in pixels.
    width, height : int or None
        The size of the images that the figures are for, in pixels.
    ndisp : int or None
        An upper bound on the number of disparities. ETH3D gives the whole width.
    focal_y : float or None
        The focal length down the columns, where it differs from `focal`.
    skew : float
        The camera matrix's entry between the two focal lengths.
    rotation : array, shape (3, 3)
        OpenCV's ``R1``: from the left camera's own frame into the rectified one. So
        ``points @ rotation`` are in the camera's own frame. It takes no part in comparisons.
    """

    focal: float
    baseline: float
    doffs: float
    cx: float
    cy: float
    width: int | None = None
    height: int | None = None
    ndisp: int | None = None
    focal_y: float | None = None
    skew: float = 0.0
    rotation: np.ndarray = field(default_factory=lambda: np.eye(3), repr=False, compare=False)

    def __post_init__(self) -> None:
        _set(self, rotation=nearest_rotation(self.rotation))

    def __setstate__(self, state: dict[str, object]) -> None:
        _set(self, **{"rotation": np.eye(3), **state})

    @property
    def P1(self) -> np.ndarray:
        """OpenCV's 3 × 4 projection from the rectified left camera's frame into the left view."""
        focal_y = self.focal_y or self.focal
        rows = [self.focal, self.skew, self.cx, 0], [0, focal_y, self.cy, 0], [0, 0, 1, 0]
        return np.array(rows, float)

    @property
    def P2(self) -> np.ndarray:
        """OpenCV's 3 × 4 projection from that same frame into the right view."""
        projection = self.P1
        projection[0, 2:] += self.doffs, -self.focal * self.baseline
        return projection

    @property
    def Q(self) -> np.ndarray:
        """OpenCV's 4 × 4 disparity-to-depth matrix, for ``cv2.reprojectImageTo3D``."""
        matrix = np.zeros((4, 4))
        matrix[:3, [0, 1, 3]] = self.focal * np.linalg.inv(self.P1[:, :3])
        matrix[3, 2:] = 1 / self.baseline, self.doffs / self.baseline
        return matrix

    def max_disparity(self, width: int) -> int | None:
        """Return the largest disparity that `ndisp` allows.

        Parameters
        ----------
        width : int
            That of the views, in pixels.

        Returns
        -------
        int or None
            None if there is no `ndisp`, or it is for another width, or is the whole width.
        """
        is_bound = self.ndisp and self.width in (None, width) and self.ndisp < width
        return self.ndisp - 1 if self.ndisp and is_bound else None


@dataclass(frozen=True, eq=False)
class Camera:
    """One camera of a rig, in OpenCV's conventions.

    Attributes
    ----------
    matrix : array, shape (3, 3)
        ``[[fx, skew, cx], [0, fy, cy], [0, 0, 1]]``, in pixels.
    distortion : array
        k1, k2, p1, p2, k3 and so on, up to 14 values; for a fisheye lens, k1 to k4.
    fisheye : bool
        Whether the lens follows the equidistant model of ``cv2.fisheye``.
    size : (int, int) or None
        The width and height of the images that the figures are for, if known.
    """

    matrix: np.ndarray
    distortion: np.ndarray = field(default_factory=lambda: np.zeros(4))
    fisheye: bool = False
    size: Size | None = None

    def __post_init__(self) -> None:
        matrix = _numbers("a camera matrix", self.matrix, 9).reshape(3, 3)
        if matrix[1, 0] or list(matrix[2]) != [0, 0, 1] or min(matrix[0, 0], matrix[1, 1]) <= 0:
            hint = "; this one looks transposed, as MATLAB's are" if matrix[2, 0] else ""
            raise ValueError(
                f"a camera matrix is [fx s cx; 0 fy cy; 0 0 1] with positive fx and fy{hint}"
            )
        given = _numbers("the distortion", self.distortion)
        lengths = (4,) if self.fisheye else PINHOLE_LENGTHS
        if given[lengths[-1] :].any():
            lens = "fisheye" if self.fisheye else "pinhole"
            raise ValueError(
                f"a {lens} lens has at most {lengths[-1]} distortion coefficients, not {len(given)}"
            )
        length = next((n for n in lengths if n >= len(given)), lengths[-1])
        _set(self, matrix=matrix, distortion=np.r_[given, np.zeros(length)][:length])
        if self.size is not None:
            size = _numbers("an image's size", self.size, 2)
            if size.min() < 1 or (size % 1).any():
                raise ValueError(f"an image's size is two positive whole numbers, not {size}")
            _set(self, size=tuple(map(int, size)))

    def __setstate__(self, state: dict[str, object]) -> None:
        _set(self, **state)


@dataclass(frozen=True, eq=False)
class Rig:
    """Two cameras and the pose between them, for `sbp_vision.stereo.rectify`.

    Attributes
    ----------
    first, second : Camera
        Either may be the left one, or the upper one.
    rotation : array, shape (3, 3)
    translation : array, shape (3,)
        OpenCV's R and T: a point X in the first camera's frame is R X + T in the second's. T is
        in millimetres wherever its source has a unit.
    error : float or None
        The RMS reprojection error of the calibration, in pixels, if known.
    name : str
        What tells it from its alternatives, such as ``"ZED HD"``.
    grey : bool
        Whether its cameras are known to record no colour.
    alternatives : tuple of Rig
        What else the same file describes: other resolutions, or the views once rectified.
        `rectify` takes the one that fits the views.
    """

    first: Camera
    second: Camera
    rotation: np.ndarray
    translation: np.ndarray
    error: float | None = None
    name: str = ""
    grey: bool = False
    alternatives: tuple["Rig", ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.first, Camera) and isinstance(self.second, Camera)):
            raise TypeError("a rig's first and second are each a sv.io.Camera")
        translation = _numbers("the translation", self.translation, 3)
        if not translation.any():
            raise ValueError("the translation is zero: both cameras would be in one place")
        _set(self, rotation=nearest_rotation(self.rotation), translation=translation)

    def __setstate__(self, state: dict[str, object]) -> None:
        _set(self, **state)

    @property
    def baseline(self) -> float:
        """The distance between the cameras, in the translation's unit."""
        return math.hypot(*self.translation)

    @property
    def calibration(self) -> Calibration | None:
        """The geometry of the views if they are rectified as they come, and else None."""
        first, second = self.first, self.second
        (fx, skew, cx), (_, fy, cy), _ = first.matrix.tolist()
        differences = np.delete(second.matrix - first.matrix, 2)  # all but cx
        strays = *differences, *(self.rotation - np.eye(3)).flat, *self.translation[1:]
        is_bent = any(camera.fisheye or camera.distortion.any() for camera in (first, second))
        if is_bent or max(map(abs, strays)) > 1e-9 or self.translation[0] > 0:
            return None
        doffs, (width, height) = float(second.matrix[0, 2]) - cx, first.size or (None, None)
        focal_y = None if fy == fx else fy
        return Calibration(fx, self.baseline, doffs, cx, cy, width, height, None, focal_y, skew)


def rectified_rig(calibration: Calibration, name: str = "") -> Rig:
    """Return the rig whose views are rectified as they come, with this geometry."""
    c = calibration
    size = (c.width, c.height) if c.width and c.height else None
    first, second = (
        Camera(np.array([c.focal, c.skew, cx, 0, c.focal_y or c.focal, c.cy, 0, 0, 1]), size=size)
        for cx in (c.cx, c.cx + c.doffs)
    )
    return Rig(first, second, np.eye(3), np.array([-c.baseline, 0, 0]), name=name)


def nearest_rotation(values: ArrayLike) -> np.ndarray:
    """Return the rotation that a matrix stands for, without the effects of rounding."""
    matrix = _numbers("a rotation", values, 9).reshape(3, 3)
    left, stretches, right = np.linalg.svd(matrix)
    if abs(stretches - 1).max() > _ROUNDING or np.linalg.det(matrix) < 0:
        raise ValueError("the rotation's matrix stretches or mirrors, so it is no rotation")
    return matrix if abs(stretches - 1).max() < 1e-12 else left @ right


def _numbers(name: str, values: ArrayLike, count: int | None = None) -> np.ndarray:
    array = np.array(values, float).ravel()
    if count not in (None, len(array)):
        raise ValueError(f"{name} has {count} numbers, not {len(array)}")
    if not (abs(array) < 1e30).all():
        raise ValueError(f"{name} must be finite")
    return array


def _set(instance: object, **values: object) -> None:
    """Arrays are made read-only, because a rig's maps are kept."""
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            value.flags.writeable = False
        object.__setattr__(instance, name, value)
