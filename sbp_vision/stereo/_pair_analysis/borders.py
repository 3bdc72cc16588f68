"""Find the black borders that rectification leaves around a view.

A border is exactly zero, starts at a side of the frame, and ends in a sharp step along a smooth
curve. Clipped shadows have a ragged or soft outline, and a black object's outline jumps.
"""

import numpy as np

_STRIDE = 3  # lines between the depths that are compared
_MOST_BEND = 2  # pixels; the second difference of a smooth outline
_STEEPEST = 1.5  # pixels per line; a steeper outline belongs to the adjoining side
_INSIDE = 2  # pixels past the outline, where interpolation no longer mixes black in
_LEAST_STEP = 0.05  # of the view's bright level
_BLENDED = 0.85  # a first pixel darker than this share of the one inside has black mixed in
_RISEN = 0.9  # the share of its height that a step reaches by its second pixel, in the median
_LEAST_LINES = 16
_LEAST_REGULAR = 1 / 3  # of the lines that start black; shadows may adjoin the others
_LEAST_SPAN = 0.9  # sides of the frame that a border runs along, in all
_DEEPEST = 0.3  # of the frame, for the median line


def black_border(image: np.ndarray) -> np.ndarray | None:
    """Return the mask of the border of an ``[H, W, C]`` image, or None if it has none."""
    if min(image.shape[:2]) < _LEAST_LINES:
        return None
    if all(side.any(1).all() for side in (image[0], image[-1], image[:, 0], image[:, -1])):
        return None
    black = image[..., 0] == 0
    for channel in range(1, image.shape[2]):
        black &= image[..., channel] == 0
    step = max(1, min(black.shape) // 64)
    sample = abs(image[::step, ::step][~black[::step, ::step]].astype(float))
    sample = np.sort(sample[np.isfinite(sample)])
    if not sample.size:
        return None
    bright, border = sample[len(sample) * 9 // 10], np.zeros_like(black)
    spans = []
    for turns in range(4):
        turned = np.rot90(border, turns)
        depths = _depths(np.rot90(image, turns), np.rot90(black, turns), bright)
        if depths is not None:
            turned |= np.arange(turned.shape[1]) < depths[:, None]
            spans.append(np.mean(depths > 0))
    return border if sum(spans) >= _LEAST_SPAN else None


def _depths(image: np.ndarray, black: np.ndarray, bright: float) -> np.ndarray | None:
    """Return how many pixels at the start of each row are border."""
    (height, width), rows = black.shape, np.arange(len(black))
    depths = np.where(black.all(1), width, black.argmin(1))
    starts_black = (depths > 0) & (depths < width)
    first, second, inside, deep = (
        abs(image[rows, np.minimum(depths + offset, width - 1)].astype(float)).max(1)
        for offset in (0, 1, _INSIDE, 2 * _INSIDE)
    )
    regular = starts_black & (inside > _LEAST_STEP * bright)
    for stride in 1, _STRIDE:
        before, after = (depths.take(rows + shift, mode="clip") for shift in (-stride, stride))
        regular &= abs(before + after - 2 * depths) <= _MOST_BEND
        regular &= abs(after - before) <= 2 * stride * _STEEPEST
    # The outline of an adjoining shadow lies deeper than the border's can reach from nearby lines.
    climb = _STEEPEST * rows
    reach = np.minimum(
        np.minimum.accumulate(np.where(starts_black, depths, width) - climb) + climb,
        np.minimum.accumulate((np.where(starts_black, depths, width) + climb)[::-1])[::-1] - climb,
    )
    regular &= depths <= reach + _MOST_BEND
    if regular.sum() < max(_LEAST_LINES, height / 10, _LEAST_REGULAR * starts_black.sum()):
        return None
    if np.mean(second[regular] >= _RISEN * deep[regular]) < 0.5:
        return None
    known = np.flatnonzero(regular | (depths == 0))
    jumps = abs(np.diff(depths[known])) > _STEEPEST * np.diff(known) + _MOST_BEND
    if jumps.any() or np.median(depths[regular]) > _DEEPEST * width:
        return None
    outline = np.minimum(depths, np.interp(rows, known, depths[known]) + _MOST_BEND)
    is_blended = np.median(first[regular] / inside[regular]) < _BLENDED
    return outline + (is_blended & (depths > 0))
