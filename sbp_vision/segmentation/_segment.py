"""Segment an image from a few strokes."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._runtime.progress import task
from .._runtime.threads import resolve_workers
from ..mrf._checks import check_number
from ._bilateral import BilateralGrid, default_reach
from ._constants import FINISHING, GEODESIC, GROWING, GeodesicTuning, Tuning
from ._geodesic import geodesic_distances
from ._inputs.image import ColourField, colour_field
from ._inputs.scribbles import marked_classes, match_scribbles
from ._potts import contrast_weights, marginal_planes, potts_grid, read_out, require_memory, softmax
from ._refine import refined
from ._resampling import enlarged, reduced
from ._result import Segmentation

_COARSE_SIDES = {2: 240, 3: 80}  # pixels, of the image and the volume on which the strokes grow
_WALL = 1e8  # pixels: the toll for crossing another label's stroke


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
    strokes through those colours, and solves a contrast-sensitive Potts grid by BP. The rounds
    run on a reduced copy, and the result is refined at full size.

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
    classes = marked_classes(marks)
    require_memory(marks.shape, len(classes), max_memory)
    with task("Segmenting", GROWING.rounds + FINISHING.rounds) as advance:
        field, seeds = colour_field(channels, spacing), np.equal.outer(classes, marks)
        rough = grown(*coarsened(field, seeds), GROWING, GEODESIC, workers, smoothness, advance)
        given, rivals = enlarged(rough, marks.shape), (marks > 0) & ~seeds
        beliefs = refined(field, given, FINISHING, workers, smoothness, None, rivals, advance)
    return read_out(beliefs, classes, FINISHING)


def coarsened(field: ColourField, seeds: np.ndarray) -> tuple[ColourField, np.ndarray]:
    """Return the colours and each label's seeds at the size on which strokes grow."""
    factor = field.extent / _COARSE_SIDES[len(field.shape)]
    if factor <= 1:
        return field, seeds
    sides = np.multiply(field.shape, field.spacing)
    shape = np.minimum(np.ceil(sides / factor), field.shape).astype(int)
    steps = np.maximum(field.spacing, factor) / max(factor, min(field.spacing))
    small = ColourField(reduced(field.planes, tuple(shape)), tuple(steps.tolist()))
    return small, reduced(seeds, small.shape) > 0


def grown(
    field: ColourField,
    seeds: np.ndarray,
    tuning: Tuning,
    geodesic: GeodesicTuning,
    workers: int,
    smoothness: float = 1.0,
    advance: Callable[[], None] = lambda: None,
) -> np.ndarray:
    """Grow each label's seeds over the image, in rounds, and return the marginals."""
    rivals, strokes = seeds.any(0) & ~seeds, seeds * np.float32(geodesic.trust)
    walls, weights = rivals * np.float32(_WALL), contrast_weights(field, tuning)
    lengths = [
        np.float32(step) + np.float32(geodesic.edge) * contrast
        for contrast, step in zip(field.contrasts, field.spacing, strict=True)
    ]

    def nearness(tolls: np.ndarray) -> np.ndarray:
        distances = geodesic_distances(seeds, lengths, tolls, workers)
        return softmax(np.float32(-geodesic.power) * np.log(distances + 1))

    grid = BilateralGrid(field, default_reach(field, tuning), tuning, workers)
    beliefs = np.float32(geodesic.head_start) * np.square(nearness(walls))
    for _ in range(tuning.rounds):
        scores = grid.add_evidence(beliefs + strokes, np.zeros_like(strokes))
        tolls = walls + np.float32(geodesic.foreign) * (1 - softmax(scores.copy()))
        scores += np.float32(tuning.prior) * np.log(nearness(tolls) + np.float32(tuning.floor))
        np.copyto(scores, -np.inf, where=rivals)
        beliefs = marginal_planes(potts_grid(scores, weights, smoothness * tuning.penalty), workers)
        advance()
    return beliefs
