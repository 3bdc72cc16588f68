"""A user's strokes, matched to their image."""

from typing import Any

import numpy as np
from scipy import ndimage

from ..._runtime.arrays import as_array
from .image import MOST_COLOURS, image_readings

_MOST_LABELS = 255
_FEW_LABELS = 6  # so many are taken at their word, however they lie
_FRINGE_SHARE = 0.75  # of a number's pixels: if more touch a higher number, it is a stroke's fringe


def match_scribbles(image: Any, scribbles: Any, spacing: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the image as ``[channels, *shape]``, and the scribbles as integers of that shape."""
    marks = np.ma.filled(as_array(scribbles, "scribbles"), 0)
    if marks.ndim == 3 and marks.shape[-1] <= MOST_COLOURS and spacing is None:
        raise ValueError(
            f"scribbles of the shape {marks.shape} seem to have colours; give one number for each "
            "pixel, 0 where it is unmarked. If this is a thin volume, pass its spacing"
        )
    if spacing is None and marks.ndim in (2, 3) and marks.shape == np.shape(image)[:-1]:
        spacing = (1,) * marks.ndim  # so the last axis holds channels, however many
    readings = [each for group in image_readings(image, spacing) for each in group]
    fits = [each for each in readings if each.shape[1:] == marks.shape]
    if not fits:
        raise ValueError(
            f"scribbles of the shape {marks.shape} do not fit an image of the shape "
            f"{tuple(np.shape(image))}; they need its shape without colour, {readings[0].shape[1:]}"
        )
    if marks.dtype.kind == "f" and not (np.isfinite(marks) & (marks == np.rint(marks))).all():
        raise ValueError("scribbles must be whole numbers; for probabilities use refine_labels")
    if marks.min() < 0:
        raise ValueError(f"scribbles hold {marks.min()}; 0 is unmarked, and labels count from 1")
    return fits[0], marks if marks.dtype.kind in "iu" else marks.astype(np.intp)


def marked_classes(marks: np.ndarray) -> np.ndarray:
    """Return the numbers that the strokes have, in order."""
    classes = np.unique(marks[marks > 0])
    if len(classes) < 2:
        found = f"only the label {classes[0]}" if len(classes) else "no strokes"
        raise ValueError(
            f"scribbles need at least two labels, but have {found}; 0 is unmarked, "
            "so mark the background too, such as with 1, and the object with 2"
        )
    if len(classes) > _MOST_LABELS:
        raise ValueError(
            f"scribbles have {len(classes)} labels, and at most {_MOST_LABELS} are taken; "
            "see that the strokes were not smoothed, and that the image comes first"
        )
    if _is_blended(marks):
        raise ValueError(
            f"scribbles have {len(classes)} labels that blend into each other; draw the strokes "
            "without anti-aliasing, resize them by nearest neighbours, and pass the image first"
        )
    return classes


def _is_blended(marks: np.ndarray) -> bool:
    """Whether most numbers only border on higher ones, as in soft strokes or a photograph."""
    marked = marks > 0
    classes, indices = np.unique(marks[marked], return_inverse=True)
    if len(classes) <= _FEW_LABELS:
        return False
    is_fringe = (ndimage.maximum_filter(marks, 3) > marks)[marked]
    shares = np.bincount(indices, is_fringe) / np.bincount(indices)
    return bool(np.median(shares) > _FRINGE_SHARE)
