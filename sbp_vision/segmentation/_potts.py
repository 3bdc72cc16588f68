"""The contrast-sensitive Potts grid that both tasks solve."""

import math

import numpy as np

from .._runtime import memory
from ..inference import BP, solve
from ..inference._solve import bytes_per_pixel
from ..mrf import GridMRF, Potts
from ._constants import Tuning
from ._inputs.image import ColourField
from ._result import Segmentation

SOLVER = BP(iterations=2, tolerance=0)
_FIELD_BYTES, _LABEL_BYTES = 80, 32  # per pixel, and per label of a pixel, beside the solver's


def require_memory(shape: tuple[int, ...], labels: int, max_memory: float | str | None) -> None:
    per_pixel = _FIELD_BYTES + _LABEL_BYTES * labels + bytes_per_pixel(labels, SOLVER)
    job = f"segmenting {' × '.join(map(str, shape))} pixels into {labels} labels"
    memory.require(per_pixel * math.prod(shape), memory.budget(max_memory), job)


def contrast_weights(field: ColourField, tuning: Tuning) -> tuple[np.ndarray, ...]:
    """Return the weights across, down and deep. A face's area falls as its spacing grows."""
    half = np.float32(tuning.contrast)
    pairs = zip(field.contrasts, field.spacing, strict=True)
    return tuple(half / np.float32(step) / (half + contrast) for contrast, step in pairs)[::-1]


def potts_grid(scores: np.ndarray, weights: tuple[np.ndarray, ...], penalty: float) -> GridMRF:
    """Return the model for log-probabilities that are given as ``[labels, *shape]``.

    A voxel has more neighbours than a pixel, and each counts for less.
    """
    costs = np.empty((*scores.shape[1:], len(scores)), np.float32)
    for label, plane in enumerate(scores):
        np.negative(plane, out=costs[..., label])
    return GridMRF(costs, Potts(penalty=penalty * 2 / len(weights)), weights=weights)


def marginal_planes(mrf: GridMRF, workers: int) -> np.ndarray:
    """Return the marginals as ``[labels, *shape]``."""
    marginals = solve(mrf, SOLVER, workers=workers, copy=False).marginals
    return np.ascontiguousarray(np.moveaxis(marginals, -1, 0))


def softmax(scores: np.ndarray) -> np.ndarray:
    """Turn scores, with labels first, into probabilities in place."""
    scores -= scores.max(0)
    np.exp(scores, out=scores)
    scores /= scores.sum(0)
    return scores


def read_out(marginals: np.ndarray, classes: np.ndarray, tuning: Tuning) -> Segmentation:
    """Return the likeliest labels, and the marginals after temperature scaling."""
    with np.errstate(divide="ignore"):
        planes = softmax(np.log(marginals) / np.float32(tuning.temperature))
    probabilities = np.stack(list(planes), -1)
    return Segmentation(classes[probabilities.argmax(-1)], probabilities, classes)
