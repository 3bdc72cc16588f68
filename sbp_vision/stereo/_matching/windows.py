"""Coarse-to-fine search windows for a large frame, centred on a downsampled copy's disparity.

A pole that is thinner than a pixel of the copy leaves no trace in it. So the finest-scale cost
volume is also scanned over the whole range, a strip at a time, and a window moves to a candidate
that matches clearly better.
"""

from typing import NamedTuple

import cv2
import numpy as np

from ..._runtime.threads import run_split
from .._disparity_range import DisparityRange
from .census import SCALES, Descriptors, LabelWindows, census_cost_volume

#: Labels in a window.
WINDOW = 32

_STRIP = 16  # rows of nodes that are scanned at once
_OUT_OF_VIEW = 0.3  # of 255; worse than unrelated pixels match
_LEAD_RATIO, _LEAD = 0.65, 4  # a candidate costs under ratio × the coarse match's cost − lead
_APART = 3  # nodes; a candidate must recur this far away, where the scan shares no pixel
_PRIOR_COST, _PRIOR_REACH = 2.0, 3  # cost per coarse pixel off the coarse match; most pixels


class CoarseResult(NamedTuple):
    """The smaller copy's result at the frame's nodes, in the frame's pixels."""

    disparity: tuple[np.ndarray, np.ndarray]  # of the left view and the right
    confidence: np.ndarray  # of the left, that it is within a coarse pixel
    factor: int


def find_windows(
    pair: list[Descriptors], side: int, coarse: CoarseResult, search: DisparityRange, workers: int
) -> LabelWindows:
    labels = min(WINDOW, search.labels)
    centres = np.rint(coarse.disparity[side]).astype(np.int32).clip(*search)
    if labels < search.labels:
        candidates, leads = _scan(pair, side, centres, search, workers)
        moved = leads & (abs(candidates - centres) > labels // 2 - 3) & _is_confirmed(candidates)
        centres = np.where(moved, candidates, centres)
    return LabelWindows((centres - labels // 2).clip(search.low, search.high + 1 - labels), labels)


def add_coarse_prior(
    costs: np.ndarray, windows: LabelWindows, disparity: np.ndarray, factor: int
) -> None:
    """Add a slight cost for leaving the coarse match, which decides where a view is blank."""
    reach, labels = _PRIOR_REACH * factor, windows.labels
    distances = abs(np.arange(-reach, labels + reach)[:, None] - np.arange(labels))
    table = np.rint(np.minimum(distances, reach) * (_PRIOR_COST / factor)).astype(np.uint8)
    centres = np.rint(disparity).astype(np.intp) - windows.origins + reach
    rows = costs.reshape(len(costs), -1)
    cv2.add(rows, table.take(centres, 0, mode="clip").reshape(rows.shape), rows)


def _scan(
    pair: list[Descriptors], side: int, centres: np.ndarray, search: DisparityRange, workers: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the best disparity for the 3 × 3 nodes around each, and whether it leads clearly."""
    (height, width), labels = centres.shape, search.labels
    candidates, leads = np.empty_like(centres), np.empty(centres.shape, bool)

    def strip(top: int, bottom: int) -> None:
        first, stop = max(top - 1, 0), min(bottom + 1, height)
        everything = LabelWindows(np.full((stop - first, width), search.low, np.int32), labels)
        cost_weights = np.full((len(SCALES) + 1, stop - first, width), 0.5, np.float32)
        cost_weights[-1] = _OUT_OF_VIEW
        views = pair[side], pair[1 - side]
        costs = census_cost_volume(
            *views, everything, cost_weights, side == 0, corner=(first, 0), scales=np.s_[:1]
        )
        rows = _mean_of_three(costs.reshape(len(costs), -1), 0, 1)[top - first : bottom - first]
        means = _mean_of_three(rows, 1, labels).reshape(-1, labels)
        starts, best = np.arange(0, means.size, labels), means.argmin(1)
        own = centres[top:bottom].ravel() - search.low
        near = [means.take(starts + (own + step).clip(0, labels - 1)) for step in range(-2, 3)]
        clear = means.take(starts + best) < _LEAD_RATIO * np.minimum.reduce(near) - _LEAD
        candidates[top:bottom], leads[top:bottom] = (
            best.reshape(-1, width),
            clear.reshape(-1, width),
        )

    def job(start: int, stop: int) -> None:
        for top in range(start, stop, _STRIP):
            strip(top, min(top + _STRIP, stop))

    run_split(job, height, workers, _STRIP)
    return candidates + search.low, leads


def scan_bytes(width: int, labels: int) -> int:
    """Return what one thread needs to scan rows of `width` nodes."""
    return (_STRIP + 2) * width * (4 * labels + 100)


def _mean_of_three(values: np.ndarray, axis: int, step: int) -> np.ndarray:
    """Average bytes with those `step` before and after them; the ends stay as they are."""
    means = values.copy()
    if values.shape[axis] > 2 * step:
        before, inner, after = (
            (slice(None),) * axis + (part,)
            for part in (slice(-2 * step), slice(step, -step), slice(2 * step, None))
        )
        sides = cv2.addWeighted(values[before], 0.5, values[after], 0.5, 0)
        cv2.addWeighted(sides, 2 / 3, values[inner], 1 / 3, 0, means[inner])
    return means


def _is_confirmed(candidates: np.ndarray) -> np.ndarray:
    """Return the nodes whose candidate was also found in two places a little way off."""
    height, width = candidates.shape
    padded, found = (
        np.pad(candidates, _APART, constant_values=2**30),
        np.zeros(candidates.shape, np.uint8),
    )
    for y, x in np.ndindex(2 * _APART + 1, 2 * _APART + 1):
        if max(abs(y - _APART), abs(x - _APART)) == _APART:
            found += abs(padded[y : y + height, x : x + width] - candidates) <= 1
    return found >= 2
