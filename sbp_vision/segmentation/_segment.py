"""Segment an image from a few strokes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.progress import task
from .._runtime.threads import resolve_workers
from ..mrf._checks import check_number
from ._bilateral import BilateralGrid
from ._constants import GEODESIC, SCRIBBLES, GeodesicTuning, Tuning
from ._geodesic import geodesic_distances
from ._inputs.image import ColourField, colour_field
from ._inputs.scribbles import marked_classes, match_scribbles
from ._potts import contrast_weights, marginal_planes, potts_grid, read_out, require_memory, softmax
from ._result import Segmentation

_ROUNDS = 2
_LEAST_REACH = 4.0  # pixels


def segment(
    image: ArrayLike,
    scribbles: ArrayLike,
    *,
    smoothness: float = 1.0,
    spacing: Sequence[float] | None = None,
    max_memory: float | str | None = None,
    workers: int | None = None,
) -> Segmentation:
    """Segment an image or a volume from strokes of two or more labels.

    Each round fits local colour models to the labels so far, measures geodesic distances from the
    strokes through those colours, and solves a contrast-sensitive Potts grid by BP.

    Parameters
    ----------
    image : array, shape (H, W), (H, W, C), (D, H, W) or (D, H, W, C)
        Of any type and range. Up to four channels may also come first, as in PyTorch.
    scribbles : array of int, shape (H, W) or (D, H, W)
        0 is unmarked, and any other number is a label. The background needs strokes too.
    smoothness : float
        Multiplies the price of an outline. Less keeps finer parts, and more removes specks.
    spacing : (height, width) or (depth, height, width), optional
        The size of a pixel or voxel, in any unit.
    max_memory : int or str, optional
        A budget such as ``"2GB"``. A job that needs more is refused.
    workers : int, optional
        Threads; by default one for each core. They never change the result.

    Returns
    -------
    Segmentation
        `labels` with the scribbles' numbers, which every marked pixel keeps. `probabilities` has
        those labels last, in rising order.

    Raises
    ------
    ValueError
        If the scribbles have fewer than two labels, or not the image's shape.

    See Also
    --------
    refine_labels : Start from a classifier's probabilities.

    References
    ----------
    C. Rother, V. Kolmogorov and A. Blake, "GrabCut: interactive foreground extraction using
    iterated graph cuts", SIGGRAPH 2004.

    B. Price, B. Morse and S. Cohen, "Geodesic graph cut for interactive image segmentation",
    CVPR 2010.

    Examples
    --------
    >>> disc = np.hypot(*np.indices((60, 60)) - 30) < 15
    >>> scribbles = np.zeros((60, 60), int)
    >>> scribbles[2, 5:55], scribbles[30, 25:35] = 1, 2
    >>> bool(((segment(disc, scribbles).labels == 2) == disc).all())
    True
    """
    check_number("smoothness", smoothness, at_least=0)
    workers = resolve_workers(workers)
    channels, marks = match_scribbles(image, scribbles, spacing)
    require_memory(marks.shape, len(marked_classes(marks)), max_memory)
    field = colour_field(channels, spacing)
    return grown(field, marks, smoothness, SCRIBBLES, GEODESIC, workers)


def grown(
    field: ColourField,
    marks: np.ndarray,
    smoothness: float,
    tuning: Tuning,
    geodesic: GeodesicTuning,
    workers: int,
) -> Segmentation:
    """Grow the strokes over the image, in rounds."""
    with task("Segmenting", 2 * _ROUNDS) as advance:
        classes = marked_classes(marks)
        seeds = np.equal.outer(classes, marks)
        rivals, strokes = (marks > 0) & ~seeds, seeds * np.float32(geodesic.trust)
        grid = BilateralGrid(field, max(tuning.reach * field.extent, _LEAST_REACH), tuning, workers)
        weights, members = contrast_weights(field, tuning), strokes
        lengths = [
            np.float32(step) + np.float32(geodesic.edge) * contrast
            for contrast, step in zip(field.contrasts, field.spacing, strict=True)
        ]
        for _ in range(_ROUNDS):
            scores = np.zeros(seeds.shape, np.float32)
            grid.add_evidence(members, scores)
            tolls = np.float32(geodesic.foreign) * (1 - softmax(scores.copy()))
            distances = geodesic_distances(seeds, lengths, tolls, workers)
            nearness = softmax(np.float32(-geodesic.power) * np.log(distances + 1))
            scores += np.float32(tuning.prior) * np.log(nearness + np.float32(tuning.floor))
            np.copyto(scores, -np.inf, where=rivals)
            advance()
            mrf = potts_grid(scores, weights, smoothness * tuning.penalty)
            beliefs = marginal_planes(mrf, workers)
            members = beliefs + strokes
            advance()
    return read_out(beliefs, classes, tuning)
