"""A classifier's output, as probabilities at its image's size."""

import warnings

import numpy as np
from scipy import special

from .._resampling import enlarged
from .layout import sums_to_one

_ROUNDING = 1e-3  # by which a probability may exceed 1
_SUM_TOLERANCE = 0.1
_FOR_NUMBERS = "for label numbers pass their masks: labels[..., None] == range(L)"


def full_probabilities(maps: np.ndarray, shape: tuple[int, ...], logits: bool) -> np.ndarray:
    """Return float32 ``[labels, *shape]`` that sum to 1 at each pixel."""
    if np.ma.is_masked(maps) or np.isnan(maps).any():
        raise ValueError(
            "probabilities hold NaN or masked values; where nothing is known, make all labels equal"
        )
    planes = _from_logits(maps) if logits else _in_unit_range(maps)
    if len(planes) == 1:
        planes = np.concatenate([1 - planes, planes])
    sums = planes.sum(0)
    if np.mean(abs(sums - 1) > _SUM_TOLERANCE) > 0.5:
        warnings.warn(
            f"the {len(planes)} labels' probabilities sum to {np.median(sums):.2g} at a typical "
            "pixel, and were scaled to 1; if the background has no map, add one, "
            "and if they are logits, pass logits=True",
            stacklevel=3,
        )
    if not sums.all():
        planes[:, sums == 0], sums[sums == 0] = 1, len(planes)
    planes /= sums
    return enlarged(planes, shape)


def _from_logits(maps: np.ndarray) -> np.ndarray:
    if sums_to_one(maps) if len(maps) > 1 else maps.min() >= 0 and maps.max() <= 1:
        warnings.warn(
            "these logits look like probabilities, and lose their confidence when read as logits; "
            "if they are, leave out logits=True",
            stacklevel=4,
        )
    limit = np.finfo(np.float32).max / 2
    planes = np.clip(maps.astype(np.float32, order="C"), -limit, limit)
    return special.expit(planes) if len(planes) == 1 else special.softmax(planes, 0)


def _in_unit_range(maps: np.ndarray) -> np.ndarray:
    low, high = float(maps.min()), float(maps.max())
    if low < -_ROUNDING:
        raise ValueError(
            f"probabilities hold negative values, down to {low:.3g}; "
            "if they are logits or log-probabilities, pass logits=True"
        )
    white = 1
    if maps.dtype.kind == "u" and maps.itemsize <= 2 and high > np.iinfo(maps.dtype).max / 2:
        white = np.iinfo(maps.dtype).max
        if len(maps) == 1 and 0 < (second := maps[maps < high].max(initial=0)) < white // 2:
            raise ValueError(
                f"probabilities hold {high:.0f} and otherwise at most {second}, as label numbers "
                f"do; {_FOR_NUMBERS}, and if they are probabilities, divide them by {white}"
            )
    if high > white + _ROUNDING:
        raise ValueError(
            f"probabilities lie between 0 and 1, but these reach {high:.3g}; for logits pass "
            f"logits=True, and {_FOR_NUMBERS}"
        )
    planes = np.divide(maps, white, dtype=np.float32, order="C")
    return planes.clip(0, 1, out=planes)
