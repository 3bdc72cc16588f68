"""Folders that hold a stereo pair, as the public datasets lay them out."""

import os
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._cameras import Calibration
from .._runtime.text import printable
from ._disparity import check_scale, folder_info, in_pixels, read_mask, read_stored
from ._files import PathLike, naming
from ._images.formats import VIEW_SUFFIXES
from ._pairs import read_view
from ._rigs.rigs import find_rig, read_calibration

# The left and right views, then their truths. A folder of all nine or seven views of a
# Middlebury scene has an im0 and an im1 too, but its truth is for the pairs that come first.
_LAYOUTS = (
    ("im2", "im6", "disp2", "disp6"),
    ("view1", "view5", "disp1", "disp5"),
    ("im0", "im1", "disp0", "disp1"),
    ("imL", "imR", "dispL", "dispR"),
    ("left", "right", "disp_left", "disp_right"),
)
_TRUTHS = "disp0gt", "groundtruth", "disp_occ", "disp_noc", "truth"
_MASKS = "mask0nocc", "nonocc", "disp_noc"
_APART = "disp0gt", "mask0nocc"  # what an archive of ground truth holds
_ETH3D_NAME = re.compile(r"[a-z_]+_\d_?\d?[ls]")  # as in delivery_area_1l


@dataclass(frozen=True, eq=False)
class Scene:
    """A stereo pair, with whatever else its folder holds.

    Attributes
    ----------
    name : str
        The folder's name, or for KITTI that of the left view.
    left, right : ndarray
        The views, as `read_view` gives them.
    truth : ndarray of float32 or None
        The left view's true disparities, in pixels, with ``inf`` where unknown.
    visible : ndarray of bool or None
        True where the truth is known and both views see the point: "non-occluded".
    calibration : Calibration or None
    max_disparity : int or None
        The largest disparity worth searching, in pixels, if the folder states it.
    """

    name: str
    left: np.ndarray = field(repr=False)
    right: np.ndarray = field(repr=False)
    truth: np.ndarray | None = field(default=None, repr=False)
    visible: np.ndarray | None = field(default=None, repr=False)
    calibration: Calibration | None = None
    max_disparity: int | None = None


@dataclass(frozen=True)
class SceneFiles:
    """The files of a scene, found by their names.

    Attributes
    ----------
    left, right : Path
        The views.
    truth, right_truth : Path or None
        Each view's ground truth.
    mask : Path or None
        The mask of the non-occluded pixels, or KITTI's ground truth for only those.
    calibration : Path or None
        The file for `read_calibration`.
    rig : tuple of Path
        The files for `read_rig`, if there is neither ground truth nor such a calibration.
    name : str
        The scene's folder's name, or for KITTI that of its left view.
    folder : Path
        The scene's folder, or KITTI's folder of all training or all test scenes.
    benchmark : {"Middlebury", "ETH3D", "KITTI 2012", "KITTI 2015"} or None
        Whose layout the files have.
    cameras : (int, int) or None
        Which of KITTI's cameras took the views.
    """

    left: Path
    right: Path
    truth: Path | None = None
    right_truth: Path | None = None
    mask: Path | None = None
    calibration: Path | None = None
    rig: tuple[Path, ...] = ()
    name: str = ""
    folder: Path = Path()
    benchmark: str | None = None
    cameras: tuple[int, int] | None = None

    def paths(self) -> list[Path]:
        """Return every file of the scene.

        Returns
        -------
        list of Path
        """
        optional = self.truth, self.right_truth, self.mask, self.calibration
        return [self.left, self.right, *filter(None, optional), *self.rig]


def read_scene(folder: PathLike | SceneFiles, scale: float | None = None) -> Scene:
    """Read a scene folder of Middlebury, ETH3D or KITTI, or one laid out like them.

    Parameters
    ----------
    folder : str, path or SceneFiles
        One of the scenes that `find_scenes` returns, or a folder with views named ``im0`` and
        ``im1``, ``im2`` and ``im6``, ``view1`` and ``view5``, ``imL`` and ``imR``, or ``left`` and
        ``right``, in any format and letter case.
    scale : float, optional
        Stored units for each pixel of disparity, for ground truth whose format and folder state
        none. Without it, such ground truth is left out with a warning.

    Returns
    -------
    Scene

    Raises
    ------
    OSError
        If the folder or one of its files cannot be opened.
    ValueError
        If it holds no pair, or files that are damaged or differ in size.
    """
    check_scale(scale)
    files = folder if isinstance(folder, SceneFiles) else find_scene(folder)
    left, right = read_view(files.left), read_view(files.right)
    check_same_size(files.left, left, files.right, right)
    truth = _truth(files.truth, scale) if files.truth else None
    visible = None
    if files.truth and truth is not None:
        check_same_size(files.left, left, files.truth, truth)
        visible = _visible(files, truth, scale)
    calibration = (
        read_calibration(files.calibration, cameras=files.cameras) if files.calibration else None
    )
    stated = calibration.max_disparity(left.shape[1]) if calibration else None
    largest = stated or folder_info(files.folder)[1]
    return Scene(files.name, left, right, truth, visible, calibration, largest)


def find_scene(folder: PathLike) -> SceneFiles:
    """Return the files that `read_scene` would read, without opening them.

    Parameters
    ----------
    folder : str or path
        As for `read_scene`.

    Returns
    -------
    SceneFiles
        The ground truth may also lie in a twin of the folder's parent whose name ends in ``_gt``,
        as ETH3D's does.

    Raises
    ------
    OSError
        If the folder cannot be opened.
    ValueError
        If it holds no pair.
    """
    folder = Path(folder)
    with naming("read", folder):
        # Where a name comes in several formats, PFM wins: a PNG beside it is often a preview.
        paths = sorted(folder.iterdir(), key=lambda path: (path.suffix.lower() == ".pfm", path))
        whole = Path(os.path.abspath(folder))
        twins = (Path(f"{whole.parent}{ending}", whole.name) for ending in ("_gt", "_GT"))
        apart = [path for twin in twins for path in twin.glob("*") if path.stem.lower() in _APART]
        images = {p.stem.lower(): p for p in (*apart, *paths) if p.suffix.lower() in VIEW_SUFFIXES}

        def first(*stems: str) -> Path | None:
            return next((images[stem] for stem in map(str.lower, stems) if stem in images), None)

        for left_name, right_name, left_truth, right_truth in _LAYOUTS:
            if (left := first(left_name)) and (right := first(right_name)):
                truths = first(*_TRUTHS, left_truth), first("disp1gt", right_truth)
                calibration = next((p for p in paths if p.name.lower() == "calib.txt"), None)
                rig = () if calibration or truths[0] else find_rig(folder)
                files = left, right, *truths, first(*_MASKS), calibration, rig
                benchmark = _benchmark(whole) if left_name == "im0" else None
                return SceneFiles(*files, whole.name, folder, benchmark)
        pairs = ", ".join(sorted(f"{left}/{right}" for left, right, *_ in _LAYOUTS))
        raise ValueError(f"it holds no stereo pair with known names ({pairs})")


def _benchmark(folder: Path) -> str:
    """Tell ETH3D's scenes from Middlebury's, whose layout they have."""
    is_eth3d = folder.parent.name.startswith("two_view") or _ETH3D_NAME.fullmatch(folder.name)
    return "ETH3D" if is_eth3d else "Middlebury"


def check_same_size(path: Path, image: np.ndarray, other_path: Path, other: np.ndarray) -> None:
    """Refuse two files that should be the same size and are not."""
    if image.shape[:2] != other.shape[:2]:
        raise ValueError(
            f"{printable(path)} is {image.shape[1]} × {image.shape[0]} pixels, but "
            f"{printable(other_path)} is {other.shape[1]} × {other.shape[0]}; "
            "they must be the same size"
        )


def _truth(path: Path, scale: float | None) -> np.ndarray | None:
    stored, stated = read_stored(path)
    if scale := stated or scale:
        return in_pixels(stored, scale)
    warnings.warn(
        f"{printable(path)} is not used as ground truth, because its scale is not known; "
        "give the scale (--scale)",
        stacklevel=3,
    )
    return None


def _visible(files: SceneFiles, truth: np.ndarray, scale: float | None) -> np.ndarray | None:
    known = np.isfinite(truth)
    if files.mask:
        # KITTI has no mask, but a second ground truth that leaves the occlusions out.
        if files.cameras or files.mask.stem.lower() == "disp_noc":
            mask = np.isfinite(in_pixels(read_stored(files.mask)[0], 1))
        else:
            mask = read_mask(files.mask)
        check_same_size(files.left, truth, files.mask, mask)
        return known & mask
    other = _truth(files.right_truth, scale) if files.right_truth else None
    if not files.right_truth or other is None:
        return None
    # The left-right check: the right view's ground truth, at a point's match, leads back to it.
    check_same_size(files.left, truth, files.right_truth, other)
    disparity = np.where(known, truth, 0)
    match = np.rint(np.arange(truth.shape[1]) - disparity).astype(int)
    inside = match.clip(0, truth.shape[1] - 1)
    return known & (match == inside) & (abs(np.take_along_axis(other, inside, 1) - disparity) <= 1)
