"""Scores against ground truth: for images, for flows, for disparity maps and their confidence."""

import math
import warnings
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from ._runtime.units import USUAL_SCALES, full_scale

__all__ = [
    "bad_pixel_rate",
    "calibration_error",
    "disparity_scores",
    "flow_scores",
    "psnr",
    "sparsification_area",
    "ssim",
]

_THRESHOLDS = 0.5, 1, 2, 3, 4  # pixels: Middlebury's four, and KITTI's 3
_FLOW_THRESHOLDS = 1, 3, 5  # pixels, as for Spring and Sintel
_D1_PIXELS, _D1_SHARE = 3, 0.05  # KITTI 2015 calls an error above both an outlier
_SSIM_SIGMA, _SSIM_WINDOW = 1.5, 11  # pixels, from Wang et al. 2004
_BAND = 2**20  # pixels scored at a time, which bounds the memory
_CALIBRATION_BINS = 10


def psnr(
    estimate: ArrayLike, truth: ArrayLike, peak: float | None = None, mask: ArrayLike | None = None
) -> float:
    """Return the peak signal-to-noise ratio, in dB; ``inf`` for identical images.

    Parameters
    ----------
    estimate, truth : array, shape [H, W] or [H, W, C]
        In the same units. Neither is clipped. A pixel that is masked in either does not count.
    peak : float, optional
        The value of white. By default the largest value of `truth`'s type, if that has 8 or 16
        bits. For other types it is 1 if no value of `truth` is above 2, and 255 or 65535 if the
        largest is from an eighth of that to twice that. Between those ranges it is interpolated
        geometrically, with a warning.
    mask : array of bool, shape [H, W], optional
        The pixels that count.

    Returns
    -------
    float

    Raises
    ------
    ValueError
        If the shapes differ, or a value is not finite.

    See Also
    --------
    ssim
    skimage.metrics.peak_signal_noise_ratio : Takes the ground truth first.

    Examples
    --------
    >>> round(psnr(np.full((4, 4), 0.6), np.full((4, 4), 0.5)), 1)
    20.0
    """
    estimate, truth, peak, mask = _images(estimate, truth, peak, mask)
    if mask is not None:
        counted = _counted(mask, np.ones(truth.shape[:2], bool))
        estimate, truth = estimate[counted], truth[counted]
    estimate, truth, total = estimate.ravel(), truth.ravel(), 0.0
    for start in range(0, truth.size, _BAND):
        band = slice(start, start + _BAND)
        total += np.square(estimate[band].astype(float) - truth[band]).sum()
    return 10 * math.log10(peak**2 * truth.size / total) if total else math.inf


def ssim(
    estimate: ArrayLike, truth: ArrayLike, peak: float | None = None, mask: ArrayLike | None = None
) -> float:
    """Return the mean structural similarity of Wang et al. (2004); 1 for identical images.

    It uses their Gaussian window of 11 × 11 pixels, and averages over the channels.

    Parameters
    ----------
    estimate, truth, peak, mask
        As in `psnr`. Pixels within 5 of the border do not count.

    Returns
    -------
    float

    References
    ----------
    Z. Wang, A. Bovik, H. Sheikh and E. Simoncelli, "Image quality assessment: from error
    visibility to structural similarity", IEEE Transactions on Image Processing 13(4), 2004.
    """
    from skimage.metrics import structural_similarity

    estimate, truth, peak, mask = _images(estimate, truth, peak, mask)
    height, width = truth.shape[:2]
    if min(height, width) < _SSIM_WINDOW:
        raise ValueError(f"SSIM needs {_SSIM_WINDOW} pixels on each side, not {width} × {height}")
    rim = _SSIM_WINDOW // 2
    inner = np.pad(np.ones((height - 2 * rim, width - 2 * rim), bool), rim)
    counted = _counted(mask, inner)
    rows, total = max(_BAND // width, _SSIM_WINDOW), 0.0
    for top in range(0, height - 2 * rim, rows):
        band = slice(top, top + rows + 2 * rim)
        _, local = structural_similarity(
            *(np.atleast_3d(image[band]).astype(float) for image in (estimate, truth)),
            data_range=peak,
            channel_axis=2,
            gaussian_weights=True,
            sigma=_SSIM_SIGMA,
            use_sample_covariance=False,
            full=True,
        )
        total += local[rim:-rim][counted[band][rim:-rim]].mean(axis=1).sum()
    return float(total / counted.sum())


def bad_pixel_rate(
    estimate: ArrayLike, truth: ArrayLike, threshold: float = 1, mask: ArrayLike | None = None
) -> float:
    """Return the per cent of disparities that are wrong, by Middlebury's rules.

    Parameters
    ----------
    estimate, truth : array, shape [H, W]
        The estimated disparities and the ground truth, in pixels. An unknown (not finite) estimate
        is wrong; a pixel of unknown ground truth does not count.
    threshold : float
        An error is bad if it is strictly above this many pixels.
    mask : array of bool, shape [H, W], optional
        The pixels that count, such as the non-occluded ones.

    Returns
    -------
    float
        From 0 to 100.

    See Also
    --------
    disparity_scores

    Examples
    --------
    >>> bad_pixel_rate([[10.5, 13, np.inf, 10]], [[10, 10, 10, 10]], threshold=2)
    50.0
    """
    return 100 * float(np.mean(_errors(estimate, truth, mask)[0] > threshold))


def disparity_scores(
    estimate: ArrayLike,
    truth: ArrayLike,
    mask: ArrayLike | None = None,
    *,
    clip: tuple[float, float] | None = None,
) -> dict[str, float]:
    """Return Middlebury's and KITTI's scores for a disparity map.

    Parameters
    ----------
    estimate, truth, mask
        As in `bad_pixel_rate`.
    clip : (float, float), optional
        Move known estimates into this range first. Middlebury's evaluation does so, from 0 to the
        scene's ``ndisp``.

    Returns
    -------
    dict
        ``bad_0.5``, ``bad_1``, ``bad_2``, ``bad_3``, ``bad_4``, ``d1`` and ``unknown``, in per
        cent of the ``pixels`` that count; ``mean_error`` and ``rms_error``, in pixels, over those
        of them that have an estimate. ``d1`` counts errors above both 3 pixels and 5% of the truth.
    """
    if clip is not None:
        if not clip[0] <= clip[1]:
            raise ValueError(f"clip must be the least and the largest disparity, not {clip!r}")
        estimate = np.where(np.isfinite(estimate), np.clip(estimate, *clip), np.inf)
    errors, counted = _errors(estimate, truth, mask)
    outliers = (errors > _D1_PIXELS) & (errors > _D1_SHARE * abs(np.asarray(truth, float)[counted]))
    known = errors[np.isfinite(errors)]
    return {
        **{f"bad_{limit:g}": 100 * float(np.mean(errors > limit)) for limit in _THRESHOLDS},
        "d1": 100 * float(np.mean(outliers)),
        "mean_error": float(known.mean()) if known.size else math.nan,
        "rms_error": math.sqrt(np.square(known).mean()) if known.size else math.nan,
        "unknown": 100 * (1 - known.size / errors.size),
        "pixels": errors.size,
    }


def flow_scores(
    estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None = None
) -> dict[str, float]:
    """Return Middlebury's, Sintel's and KITTI's scores for an optical flow.

    Parameters
    ----------
    estimate, truth : array, shape [H, W, 2]
        In pixels. Pixels of unknown ground truth (``inf`` or NaN) do not count, and an unknown
        estimate counts as bad.
    mask : array of bool, shape [H, W], optional
        The pixels that count.

    Returns
    -------
    dict
        ``endpoint_error``, the mean distance in pixels between the two motions, over the pixels
        that have an estimate. ``bad_1``, ``bad_3``, ``bad_5``, ``fl`` and ``unknown``, in per cent
        of the ``pixels`` that count. KITTI's ``fl`` counts errors above both 3 pixels and 5%.

    Examples
    --------
    >>> flow_scores([[[3, 4], [0, 0]]], [[[0, 0], [0, 0]]])["endpoint_error"]
    2.5
    """
    truth = np.asarray(truth)
    if truth.ndim != 3 or truth.shape[2] != 2:
        raise ValueError(f"a flow has the shape [H, W, 2], but the ground truth has {truth.shape}")
    estimate = _alike("estimate", estimate, truth)
    counted = _counted(mask, np.asarray(np.isfinite(truth).all(2)))
    true = truth[counted].astype(float)
    errors = np.nan_to_num(np.hypot(*(estimate[counted] - true).T), nan=np.inf, posinf=np.inf)
    outliers = (errors > _D1_PIXELS) & (errors > _D1_SHARE * np.hypot(*true.T))
    known = errors[np.isfinite(errors)]
    return {
        "endpoint_error": float(known.mean()) if known.size else math.nan,
        **{f"bad_{limit}": 100 * float(np.mean(errors > limit)) for limit in _FLOW_THRESHOLDS},
        "fl": 100 * float(np.mean(outliers)),
        "unknown": 100 * (1 - known.size / errors.size),
        "pixels": errors.size,
    }


def sparsification_area(
    estimate: ArrayLike, truth: ArrayLike, confidence: ArrayLike, mask: ArrayLike | None = None
) -> float:
    """Return how well a confidence ranks disparities; lower is better.

    This is the share of errors above one pixel among the k surest pixels, averaged over all k.
    A confidence that knows nothing scores the overall share of errors.

    Parameters
    ----------
    estimate, truth, mask
        As in `bad_pixel_rate`.
    confidence : array, shape [H, W]
        Higher is surer. Pixels that tie share their errors equally.

    Returns
    -------
    float
        The area under the sparsification curve (AUC), from 0 to 1.
    """
    stated, wrong = _outcomes(estimate, truth, confidence, mask)
    _, rank, counts = np.unique(-stated, return_inverse=True, return_counts=True)
    expected = np.repeat(np.bincount(rank, wrong) / counts, counts)
    return float(np.mean(np.cumsum(expected) / np.arange(1, len(expected) + 1)))


def calibration_error(
    estimate: ArrayLike, truth: ArrayLike, confidence: ArrayLike, mask: ArrayLike | None = None
) -> float:
    """Return the mean gap between the confidence stated and the share that is right.

    Pixels are put into ten equal bins of confidence, and each bin weighs as many as it holds.

    Parameters
    ----------
    estimate, truth, mask
        As in `bad_pixel_rate`.
    confidence : array, shape [H, W]
        The probability, from 0 to 1, that the estimate is within one pixel of the truth.

    Returns
    -------
    float
        The expected calibration error (ECE), from 0 to 1.
    """
    stated, wrong = _outcomes(estimate, truth, confidence, mask)
    if stated.min() < 0 or stated.max() > 1:
        raise ValueError("confidence must be a probability, from 0 to 1")
    bins = (stated * _CALIBRATION_BINS).astype(int).clip(max=_CALIBRATION_BINS - 1)
    return float(abs(np.bincount(bins, stated - ~wrong)).sum() / len(bins))


def _alike(name: str, values: ArrayLike, truth: np.ndarray) -> np.ndarray:
    array = np.asarray(values)
    if array.shape != truth.shape:
        raise ValueError(
            f"the {name} has shape {array.shape}, but the ground truth has {truth.shape}"
        )
    return array


def _images(
    estimate: ArrayLike, truth: ArrayLike, peak: float | None, mask: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, float, ArrayLike | None]:
    masked = [each.mask for each in (estimate, truth) if _is_masked(each)]
    truth = np.asarray(truth)
    estimate = _alike("estimate", estimate, truth)
    if truth.ndim not in (2, 3) or not truth.size:
        raise ValueError(f"an image has shape [H, W] or [H, W, C], not {truth.shape}")
    if masked:
        hidden = np.logical_or.reduce(masked)
        mask = _counted(mask, np.asarray(~np.atleast_3d(hidden).any(axis=2)))
        estimate, truth = (np.ma.array(each, mask=hidden).filled(0) for each in (estimate, truth))
    if not (np.isfinite(estimate).all() and np.isfinite(truth).all()):
        raise ValueError("images with NaN or infinite values cannot be scored")
    if peak is not None and not 0 < peak < math.inf:
        raise ValueError(f"peak must be a positive number, not {peak!r}")
    if peak is None:
        peak = full_scale(truth)
        if peak not in USUAL_SCALES and truth.dtype.kind + str(truth.itemsize) not in ("i1", "i2"):
            warnings.warn(
                f"the ground truth runs to none of 1, 255 and 65535, so the peak is taken as "
                f"{peak:.4g}; give peak, the value of white",
                stacklevel=3,
            )
    return estimate, truth, float(peak), mask


def _counted(mask: ArrayLike | None, usable: np.ndarray) -> np.ndarray:
    if mask is not None:
        mask = _alike("mask", mask, usable)
        if mask.dtype != bool:
            raise TypeError("the mask must be boolean; for Middlebury's, pass mask == 255")
        usable = usable & mask
    if not usable.any():
        raise ValueError("no pixel is left to score: the mask or the known ground truth is empty")
    return usable


def _disparities(values: ArrayLike) -> np.ndarray:
    """Return a map with ``inf``, for unknown, wherever it is masked."""
    array = np.asarray(values)
    return np.where(values.mask, np.inf, array) if _is_masked(values) else array


def _is_masked(values: object) -> TypeGuard["np.ma.MaskedArray[Any, Any]"]:
    return isinstance(values, np.ma.MaskedArray) and bool(values.mask.any())


def _errors(
    estimate: ArrayLike, truth: ArrayLike, mask: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the error of each pixel that counts, ``inf`` if it has no estimate, and which do."""
    truth = _disparities(truth)
    estimate = _alike("estimate", _disparities(estimate), truth)
    counted = _counted(mask, np.isfinite(truth))
    errors = abs(estimate[counted].astype(float) - truth[counted])
    return np.where(np.isnan(errors), np.inf, errors), counted


def _outcomes(
    estimate: ArrayLike, truth: ArrayLike, confidence: ArrayLike, mask: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray]:
    errors, counted = _errors(estimate, truth, mask)
    stated = _alike("confidence", confidence, counted)[counted].astype(float)
    if np.isnan(stated).any():
        raise ValueError("confidence must not be NaN")
    return stated, errors > 1
