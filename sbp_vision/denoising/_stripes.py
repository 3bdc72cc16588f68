"""Row and column offsets, as thermal and line-scan cameras have.

Between two nearby columns, the image's own difference changes from row to row and is mostly
small, whereas their offsets' difference is the same in every row. A robust mean down the columns
measures it, with an uncertainty. The offsets are then the posterior mean under a white Gaussian
prior, whose strength is measured too: where there are no stripes, nothing is subtracted.
"""

from typing import Any, NamedTuple

import numpy as np

from ._checks import colour_channels
from ._noise.colour import colour_axes, mix
from ._outliers import tails, value_range, without_outliers
from ._regions import Region

_RUN = 8  # pixels along a stripe that are averaged first, which leaves it and lowers the noise
_BANDS, _BAND = 16, 64  # bands that are sampled in a large image, and the pixels across each
_LAGS = (1, 2, 3)  # distances at which lines are compared
_ROUNDS = 4  # of iteratively reweighted least squares
#: The lower quartile of a run's sample variance, as a share of the true variance.
_QUARTILE_SHARE = 0.6
#: The variance that texture adds to a difference across the stripes, for each pixel of lag.
_TEXTURE_SHARE = 0.3
#: The errors of neighbouring comparisons are alike, so each counts for less than it seems to.
_DEPENDENCE = 3.0


class Stripes(NamedTuple):
    rows: np.ndarray  # [H, C], in the image's units
    columns: np.ndarray  # [W, C]
    #: ``[C]``: the error to expect in the sum of the two.
    error: np.ndarray
    #: The least and the greatest value where pixels pile up at them, else infinite.
    limits: tuple[float, float]

    def removed(self, image: np.ndarray, corner: tuple[int, int] = (0, 0)) -> np.ndarray:
        """Return floats without the stripes. A clipped pixel shows none, and stays as it is."""
        result = image.astype(np.result_type(image.dtype, np.float32), order="C")
        pixels = colour_channels(result)
        inside = (pixels > self.limits[0]) & (pixels < self.limits[1])
        rows = self.rows[corner[0] : corner[0] + image.shape[0], None]
        for offsets in rows, self.columns[corner[1] : corner[1] + image.shape[1]]:
            np.subtract(pixels, offsets.astype(result.dtype), out=pixels, where=inside)
        np.clip(pixels, *self.limits, out=pixels, where=inside)
        return result

    def widened(self, std: np.ndarray) -> np.ndarray:
        """Return error bars that allow for what is left of the stripes."""
        result = std.copy()
        np.hypot(colour_channels(std), self.error, out=colour_channels(result), casting="unsafe")
        return result


def bands(region: Region) -> tuple[list[Any], list[Any]]:
    """Return bands that cross all rows, and bands that cross all columns, as plain tuples."""

    def spans(size: int) -> list[slice]:
        if size <= _BANDS * _BAND:
            return [slice(top, top + _BAND) for top in range(0, size, _BAND)]
        tops = np.linspace(0, size - _BAND, _BANDS).astype(int).tolist()
        return [slice(top, top + _BAND) for top in tops]

    height, width, _ = region.pixels.shape
    return (
        [tuple(region.cut(slice(None), span)) for span in spans(width)],
        [tuple(region.cut(span, slice(None))) for span in spans(height)],
    )


def find_stripes(vertical: list[Any], horizontal: list[Any]) -> Stripes:
    """Return the stripes that an image's `bands` show."""
    vertical, horizontal = _without_outliers(vertical), _without_outliers(horizontal)
    ends = np.array([_ends(Region(*band).values()) for band in horizontal])
    low, high = np.fmin.reduce(ends[:, 0]), np.fmax.reduce(ends[:, 1])
    limits = tuple(
        float(end) if ends[ends[:, side] == end, 2 + side].sum() > _RUN else beyond
        for side, end, beyond in ((0, low, -np.inf), (1, high, np.inf))
    )
    unit = float(high - low) if low < high else 1.0
    found = []
    for group, order in (vertical, (0, 2, 1)), (horizontal, (0, 1, 2)):
        parts = (_runs(Region(*b).values().transpose(order), limits, low, unit) for b in group)
        means, spreads = (np.concatenate(part, 1) for part in zip(*parts, strict=True))
        offsets, variances = zip(*map(_offsets, means, spreads), strict=True)
        back = colour_axes(len(means)).T
        found.append((unit * mix(back, np.array(offsets)).T, mix(back**2, np.array(variances))))
    (rows, row_variance), (columns, column_variance) = found
    error = unit * np.sqrt(row_variance + column_variance)
    return Stripes(rows, columns, error, (limits[0], limits[1]))


def _without_outliers(group: list[Any]) -> list[Region]:
    regions = [Region(*band) for band in group]
    fence = value_range([tails(region) for region in regions]).fence
    return [without_outliers(region, fence) for region in regions]


def _ends(values: np.ndarray) -> tuple[float, ...]:
    low, high = np.fmin.reduce(values, None), np.fmax.reduce(values, None)
    return low, high, int((values == low).sum()), int((values == high).sum())


def _runs(
    values: np.ndarray, limits: tuple[float, ...], low: float, unit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance of each run down the columns, for luma and colour."""
    values = np.where((values > limits[0]) & (values < limits[1]), (values - low) / unit, np.nan)
    planes = mix(colour_axes(len(values)), values)
    planes = np.pad(planes, ((0, 0), (0, -planes.shape[1] % _RUN), (0, 0)), constant_values=np.nan)
    runs = planes.reshape(len(planes), -1, _RUN, planes.shape[2])
    known = np.isfinite(runs).sum(2)
    with np.errstate(invalid="ignore", divide="ignore"):
        means = np.where(2 * known >= _RUN, np.nansum(runs, 2) / known, np.nan)
        return means, np.nansum(np.square(runs - means[:, :, None]), 2) / (known - 1)


def _offsets(means: np.ndarray, spreads: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each column's offset, and the variance of its error. NaN marks an unknown run."""
    from scipy.linalg import solveh_banded

    width, known = means.shape[1], ~np.isnan(means)
    offsets = np.zeros(width)
    if width <= 2 * max(_LAGS) or known.sum() < 2 * width:
        return offsets, 0.0
    noise = float(np.quantile(spreads[known], 0.25)) / _QUARTILE_SHARE + 1e-12
    # Where the image varies along the stripes, it probably does across them too.
    padded = np.pad(np.where(known, spreads, noise), ((0, 0), (2, 2)), "edge")
    texture = np.maximum(sum(padded[:, n : n + width] for n in range(5)) / 5 - noise, 0)
    strength = 0.0
    for done in range(_ROUNDS):
        system, pull = np.zeros((max(_LAGS) + 1, width)), np.zeros(width)
        for lag in _LAGS:
            textures = texture[:, lag:] + texture[:, :-lag]
            expected = 2 * noise / _RUN + _TEXTURE_SHARE * lag * textures
            start = offsets[lag:] - offsets[:-lag] if done else None
            step, weight = _robust_mean(means[:, lag:] - means[:, :-lag], expected, start)
            if lag == 1:
                strength = _strength(step, weight)
            weight /= _DEPENDENCE * lag
            system[0, lag:] += weight
            system[0, :-lag] += weight
            system[lag, :-lag] = -weight
            pull[lag:] += weight * step
            pull[:-lag] -= weight * step
        if not strength:
            return np.zeros(width), 0.0
        system[0] += 1 / strength + 1e-9 * system[0].max()
        offsets = solveh_banded(system, pull, lower=True)
    angles = np.pi * (np.arange(width) + 0.5) / width
    evidence = sum(-system[lag].mean() * (2 - 2 * np.cos(lag * angles)) for lag in _LAGS)
    return offsets, float(np.mean(1 / (1 / strength + evidence)))


def _robust_mean(
    steps: np.ndarray, variances: np.ndarray, start: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean under Student's t distribution, and its precision."""
    known = ~np.isnan(steps)
    if start is None:
        middle = np.maximum(known.sum(0) - 1, 0) // 2
        start = np.nan_to_num(np.take_along_axis(np.sort(steps, 0), middle[None], 0)[0])
    steps = np.where(known, steps, 0)
    weights = known / (variances + np.square(steps - start) / 2)
    total = weights.sum(0)
    return (weights * steps).sum(0) / np.maximum(total, 1e-30), total


def _strength(steps: np.ndarray, precisions: np.ndarray) -> float:
    """Return the offsets' variance, or 0 if the image and its noise explain the steps.

    A stripe makes a step up and then a step down, which an edge or a slope does not.
    """
    both = (precisions[1:] > 0) & (precisions[:-1] > 0)
    if not both.any():
        return 0.0
    steps = steps - np.median(steps)
    transforms = -(steps[1:] * steps[:-1])[both]
    chance = 0.5 / float(np.median(precisions[precisions > 0]))
    return max(float(transforms.mean()) - chance, 0.0)
