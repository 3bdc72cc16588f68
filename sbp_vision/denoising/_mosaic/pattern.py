"""A Bayer pattern: its sites, and how it shows in an image's values."""

from typing import Any

import numpy as np

from .._checks import check_name, warn_of_data
from .._options import DenoiseOptions

PATTERNS = "RGGB", "BGGR", "GRBG", "GBRG"
#: The four planes of a mosaic, in the order of a pattern's letters.
SITES = tuple(np.s_[y::2, x::2] for y in (0, 1) for x in (0, 1))

_BLOCK = 16  # pixels a side, within which a colour is about constant
_BLOCKS_A_SIDE, _LEAST_BLOCKS = 12, 4
#: A carrier's mean over its spread, in the median block. Noise gives 0.1, and texture little more.
_PLAIN_CARRIER = 0.5
_LEAST_SHARE = 0.004  # of the range: a weaker pattern comes from rounding
_MISMATCH = 3  # times the other diagonal's difference, at which two sites cannot both be green


def check_mosaic(mosaic: Any) -> str | None:
    pattern = mosaic.upper() if isinstance(mosaic, str) else mosaic
    if pattern is not None:
        check_name("mosaic", pattern, PATTERNS)
    return pattern


def warn_if_mosaic(image: np.ndarray, options: DenoiseOptions) -> None:
    """Warn if a grey image has the colour carriers of a Bayer mosaic."""
    is_grey = image.shape[2:] in ((), (1,))
    if not is_grey or options.sigma == 0 or (cells := _cells(np.atleast_3d(image)[..., 0])) is None:
        return
    unit = float(np.ptp(cells)) or 1.0  # so that squares neither vanish nor overflow
    first, second, third, last = cells / unit
    carriers = [first - second - third + last, first - second + third - last]
    carriers.append(first + second - third - last)
    least = max(_LEAST_SHARE, 2 * (image.dtype.kind != "f") / unit)
    diagonal, across, down = (
        np.median(abs(each.mean(1)) - np.maximum(_PLAIN_CARRIER * each.std(1), least)) > 0
        for each in carriers
    )
    if diagonal or (across and down):
        main, other = _diagonal_differences(cells)
        likely, twin = PATTERNS[:2] if other <= main else PATTERNS[2:]
        warn_of_data(
            f"the image looks like a Bayer mosaic ({likely} or {twin}), whose colours would be "
            f"taken for noise; if it is one, pass mosaic={likely!r} (--mosaic {likely})"
        )


def confirmed(pattern: str, image: np.ndarray) -> str:
    """Return the pattern, or that of the next row if the greens plainly lie the other way."""
    if (cells := _cells(image)) is None:
        return pattern
    main, other = _diagonal_differences(cells)
    greens, others = (main, other) if pattern[0] == "G" else (other, main)
    if greens <= _MISMATCH * others or greens <= _LEAST_SHARE * np.ptp(cells):
        return pattern
    found = pattern[2:] + pattern[:2]
    warn_of_data(
        f"the values do not fit the pattern {pattern}, whose two greens would differ, so the "
        f"mosaic is taken for {found}; it may have been flipped or cropped"
    )
    return found


def _diagonal_differences(cells: np.ndarray) -> tuple[float, float]:
    first, second, third, last = cells.mean(2)
    return float(abs(first - last).mean()), float(abs(second - third).mean())


def _cells(image: np.ndarray) -> np.ndarray | None:
    """Return ``[4 sites, blocks, cells]`` of the fine detail, in blocks spread over the image."""
    side = _BLOCK + 2
    if min(image.shape) < side:
        return None
    tops, lefts = (
        np.linspace(0, size - side, min(size // side, _BLOCKS_A_SIDE)).astype(int) // 2 * 2
        for size in image.shape
    )
    blocks = np.array([image[y : y + side, x : x + side] for y in tops for x in lefts], float)
    blocks = blocks[(abs(blocks) < np.finfo(np.float32).max).all((1, 2))]
    if len(blocks) < _LEAST_BLOCKS:
        return None
    smooth = blocks[:, :-2] + 2 * blocks[:, 1:-1] + blocks[:, 2:]
    smooth = (smooth[..., :-2] + 2 * smooth[..., 1:-1] + smooth[..., 2:]) / 16
    detail = (blocks[:, 1:-1, 1:-1] - smooth)[:, ::-1, ::-1]  # reversed, it starts at site 0
    return np.stack([detail[:, rows, columns].reshape(len(blocks), -1) for rows, columns in SITES])
