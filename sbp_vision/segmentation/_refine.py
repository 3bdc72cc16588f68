"""Move a classifier's labels onto the image's edges."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._runtime.progress import task
from .._runtime.threads import resolve_workers
from ..mrf._checks import check_number
from ._bilateral import BilateralGrid, default_reach
from ._constants import REFINING, Tuning
from ._inputs.image import ColourField, colour_field
from ._inputs.layout import match_probabilities
from ._inputs.probabilities import full_probabilities
from ._potts import contrast_weights, marginal_planes, potts_grid, read_out, require_memory, softmax
from ._resampling import enlarged, reduced
from ._result import Segmentation


def refine_labels(
    image: ArrayLike,
    probabilities: ArrayLike,
    *,
    logits: bool = False,
    smoothness: float = 1.0,
    reach: float | None = None,
    spacing: Sequence[float] | None = None,
    label_axis: int | None = None,
    max_memory: float | str | None = None,
    workers: int | None = None,
) -> Segmentation:
    """Move a classifier's labels onto the edges of the image.

    A long-range bilateral term gives each pixel the labels of similar pixels around it, which
    keeps thin parts. A contrast-sensitive Potts grid, solved by BP, then makes the outlines clean.

    Parameters
    ----------
    image : array, shape (H, W), (H, W, C), (D, H, W) or (D, H, W, C)
        Of any type and range. Up to four channels may also come first, as in PyTorch.
    probabilities : array
        With labels first or last; or one map, or a mask, for label 1. They may be smaller than the
        image by any one factor, and have a batch axis of one. uint8 and uint16 may use their range.
    logits : bool
        The values are logits or log-probabilities.
    smoothness : float
        Multiplies the price of an outline. Less keeps finer parts, and more removes specks.
    reach : float, optional
        How far to look for similar colours, in pixels of the finest axis: two or three times as
        far as the given outlines are off. By default it grows with the image.
    spacing : (height, width) or (depth, height, width), optional
        The size of a pixel or voxel, in any unit. Its length says whether the image is a volume.
    label_axis : {0, -1}, optional
        Whether labels come first or last, for a shape that fits both ways.
    max_memory : int or str, optional
        A budget such as ``"2GB"``. A job that needs more is refused.
    workers : int, optional
        Threads; by default one for each core. They never change the result.

    Returns
    -------
    Segmentation
        `labels` that count from 0, and `probabilities` with labels last, at the image's size.

    Raises
    ------
    ValueError
        If the probabilities fit the image in no way or in two, or lie outside 0 to 1.

    See Also
    --------
    segment : Start from strokes.
    sbp_vision.segmentation.build_mrf : The grid model alone.

    References
    ----------
    P. Krähenbühl and V. Koltun, "Efficient inference in fully connected CRFs with Gaussian edge
    potentials", NIPS 2011.

    Examples
    --------
    >>> columns = np.tile(np.arange(100), (60, 1))
    >>> guess = 1 / (1 + np.exp((52 - columns) / 4))  # two pixels off the image's edge
    >>> int(refine_labels(columns >= 50, guess).labels[30].argmax())
    50
    """
    check_number("smoothness", smoothness, at_least=0)
    if reach is not None:
        check_number("reach", reach, at_least=1)
    workers = resolve_workers(workers)
    channels, maps = match_probabilities(image, probabilities, spacing, label_axis)
    require_memory(channels.shape[1:], max(len(maps), 2), max_memory)
    given = full_probabilities(maps, channels.shape[1:], logits)
    with task("Refining labels", REFINING.rounds) as advance:
        field = colour_field(channels, spacing)
        beliefs = refined(field, given, REFINING, workers, smoothness, reach, advance=advance)
    return read_out(beliefs, np.arange(len(given)), REFINING)


def refined(
    field: ColourField,
    given: np.ndarray,
    tuning: Tuning,
    workers: int,
    smoothness: float = 1.0,
    reach: float | None = None,
    forbidden: np.ndarray | bool = False,
    advance: Callable[[], None] = lambda: None,
) -> np.ndarray:
    """Run mean-field rounds of the bilateral term, solve the grid, and return its marginals."""
    reach = reach or default_reach(field, tuning)
    grid = BilateralGrid(field, reach, tuning, workers)
    prior, beliefs = _log_prior(given, [reach / step for step in field.spacing], tuning), given
    np.copyto(prior, -np.inf, where=forbidden)
    for _ in range(tuning.rounds - 1):
        beliefs = softmax(grid.add_evidence(np.square(beliefs), prior.copy()))
        advance()
    scores = grid.add_evidence(np.square(beliefs), prior)
    mrf = potts_grid(scores, contrast_weights(field, tuning), smoothness * tuning.penalty)
    beliefs = marginal_planes(mrf, workers)
    advance()
    return beliefs


def _log_prior(given: np.ndarray, reaches: list[float], tuning: Tuning) -> np.ndarray:
    """Return the log-probabilities, made less sure wherever another label is within reach."""
    cells = [min(n, round(4 * n / r) + 1) for n, r in zip(given.shape[1:], reaches, strict=True)]
    nearby = ndimage.gaussian_filter(reduced(given, tuple(cells)), (0, *[2] * len(cells)))
    prior = given + enlarged(tuning.doubt * nearby + tuning.floor, given.shape[1:])
    return np.float32(tuning.prior) * np.log(prior, out=prior)
