"""The parts of the segmentation model, for models of one's own."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..mrf import GridMRF
from ..mrf._checks import check_number
from ._constants import REFINING
from ._inputs.image import colour_field, image_readings
from ._inputs.layout import match_probabilities
from ._inputs.probabilities import full_probabilities
from ._potts import contrast_weights, potts_grid


def edge_weights(
    image: ArrayLike, *, spacing: Sequence[float] | None = None
) -> tuple[np.ndarray, ...]:
    """Return contrast-sensitive weights for a `GridMRF`: 1 in flat areas, and near 0 on edges.

    A weight is ``1 / (1 + d² / c)`` for the colour difference d along its edge, where c is in
    proportion to the mean of d² in that direction. So the image's type and range do not matter.

    Parameters
    ----------
    image : array, shape (H, W), (H, W, C), (D, H, W) or (D, H, W, C)
        A last axis of up to four holds colours; or else, as in PyTorch, such a first axis does.
    spacing : (height, width) or (depth, height, width), optional
        The size of a pixel or voxel. Weights fall in proportion along the coarser axes. Its
        length also says whether the image is a volume.

    Returns
    -------
    tuple of arrays of float32
        ``(across, down)``, or ``(across, down, deep)`` for a volume.

    Examples
    --------
    >>> across, down = edge_weights(np.repeat([[0, 255]], 8, 0).repeat(8, 1))
    >>> across.shape, float(across[0, 0]), bool(across[0, 7] < 0.2)
    ((8, 15), 1.0, True)
    """
    return contrast_weights(colour_field(image_readings(image, spacing)[0][0], spacing), REFINING)


def build_mrf(
    image: ArrayLike,
    probabilities: ArrayLike,
    *,
    logits: bool = False,
    smoothness: float = 1.0,
    spacing: Sequence[float] | None = None,
    label_axis: int | None = None,
) -> GridMRF:
    """Return the contrast-sensitive Potts grid for a classifier's probabilities.

    Its costs are −ln p, so a probability of 0 forbids its label. It lacks the long-range term that
    `refine_labels` adds to the costs, and so cuts off more thin parts.

    Parameters
    ----------
    image, probabilities, logits, smoothness, spacing, label_axis
        As for `refine_labels`.

    Returns
    -------
    GridMRF
        With a `Potts` term and the `edge_weights` of the image.

    Examples
    --------
    >>> build_mrf(np.zeros((20, 30)), np.full((4, 10, 15), 0.25)).costs.shape
    (20, 30, 4)
    """
    check_number("smoothness", smoothness, at_least=0)
    channels, maps = match_probabilities(image, probabilities, spacing, label_axis)
    with np.errstate(divide="ignore"):
        scores = np.log(full_probabilities(maps, channels.shape[1:], logits))
    weights = contrast_weights(colour_field(channels, spacing), REFINING)
    return potts_grid(scores, weights, smoothness * REFINING.penalty)
