"""Which arrays of a FITS, Zarr or OpenEXR file are images, and which are data beside them.

One rule serves all three. The first of these that applies decides: the user's choice; what the
format declares; a name that is conventional for data; the values themselves.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import product
from typing import NamedTuple

import numpy as np

from .limits import Refusal
from .metadata import IMAGE
from .planes import Stack
from .source import InputFile

NAMED_AS_DATA, NOT_CHOSEN = "named as data", "not chosen"
UNDECLARED = "not declared to be an image"
_CONSTANT, _TABLE, _SMOOTH = "constant or blank", "shaped like a table", "smooth and free of noise"
_CODES, _REGIONS = "flags or classes", "constant in regions, as labels are"
#: Roles that are only inferred. Readers still return such arrays, and the denoiser copies them.
_INFERRED = UNDECLARED, _CONSTANT, _TABLE, _SMOOTH, _CODES, _REGIONS

_DATA_WORDS = (
    r"\w*(mask|flag|weight|uncert|variance|segmentation|coverage)(?!ed)\w*"
    r"|(msk|flg|\w*dq|bpm|badpix|qual|quality|err|error|sigma|std|stddev|stdev|ivar|invvar|rms"
    r"|wht|wgt|seg|label|id|index|class|bnd|bound)(s|map|img)?"
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")  # also splits camelCase

_WINDOW, _WINDOWS_A_SIDE = 128, 4  # pixels, and their count along each side of a large plane
_TABLE_COLUMNS, _TABLE_ASPECT = 16, 4  # so narrow an array, so many times as long, is a table
_TABLE_CONTRAST = 20  # so is one whose steps are so much larger along one axis than the other
_MOST_CODES, _PIXELS_A_CODE = 32, 8
_RARE = 0.02  # the greatest share of the highest value in an image of few counts
_EVEN_GAPS = 0.7  # the least share of the gaps between its values that are one count
_EQUAL_NEIGHBOURS = 0.6  # the share from which an array consists of regions
_CURVATURE = 0.05  # second differences over first ones; white noise gives 1


class NamedArray(NamedTuple):
    name: str
    #: The role that the format declares, if any.
    declared: str | None
    #: Yields ``[H, W]`` samples, with NaN for no data. None if this can never be an image.
    sample: Callable[[], Iterable[np.ndarray]] | None


def assign_roles(
    arrays: Sequence[NamedArray], source: InputFile, data_words: str = ""
) -> dict[str, str]:
    """Return each array's role: `IMAGE`, or words for what it is instead.

    `data_words` is a pattern for the words that mean data in this format alone.
    """
    possible = [array.name for array in arrays if array.sample]
    for pattern in source.arrays or ():
        if not source.is_output and not any(_matches(name, pattern) for name in possible):
            raise Refusal(f"it has no array {pattern!r} to denoise; it has {', '.join(possible)}")

    def role(array: NamedArray) -> str:
        if array.sample is None:
            return array.declared or _TABLE
        if source.arrays is not None:
            return IMAGE if any(_matches(array.name, p) for p in source.arrays) else NOT_CHOSEN
        if array.declared:
            return array.declared
        if is_data_name(array.name, data_words):
            return NAMED_AS_DATA
        return role_by_values(list(array.sample()))

    return {array.name: role(array) for array in arrays}


def series_names(arrays: Sequence[NamedArray], roles: dict[str, str]) -> list[str]:
    """Return the arrays that a reader gives as series. A file of masks alone still opens."""
    names = [array.name for array in arrays if array.sample]
    return [name for name in names if roles[name] in (IMAGE, *_INFERRED)] or names


def with_roles(series: dict[str, Stack], roles: dict[str, str]) -> dict[str, Stack]:
    """Give each series its own role, and the first also those of the arrays that are no series."""
    others = {name: role for name, role in roles.items() if name not in series}
    result: dict[str, Stack] = {}
    for name, stack in series.items():
        own = {name: roles[name], **({} if result else others)}
        result[name] = replace(stack, metadata=replace(stack.metadata, roles=own))
    return result


def has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word.lower()) for word in _WORD.findall(name))


def is_data_name(name: str, data_words: str = "") -> bool:
    return has_word(name, f"{_DATA_WORDS}|{data_words}")


def _matches(name: str, pattern: str) -> bool:
    """A pattern also takes the members of a group or a layer, and each version of an extension."""
    name, pattern = name.lower(), pattern.lower()
    return name == pattern or fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}[/.:]*")


def sample_windows(height: int, width: int) -> Iterator[tuple[slice, ...]]:
    """Yield all of a small plane, or windows that are spread over a large one."""

    def spans(length: int) -> list[slice]:
        if length <= _WINDOW * _WINDOWS_A_SIDE:
            return [slice(0, length)]
        centres = (np.arange(_WINDOWS_A_SIDE) + 0.5) * length / _WINDOWS_A_SIDE
        return [slice(start, start + _WINDOW) for start in map(int, centres - _WINDOW / 2)]

    return product(spans(height), spans(width))


def sample_planes(count: int) -> list[int]:
    """Return the planes to look at; a cube's ends are often blank."""
    return sorted({count // 4, count // 2, 3 * count // 4})


def as_sample(values: np.ndarray, no_data: float | None = None) -> np.ndarray:
    with np.errstate(invalid="ignore"):  # signalling NaNs
        sample = values.astype(np.float64)
    sample[~np.isfinite(sample) | (values == (np.nan if no_data is None else no_data))] = np.nan
    return sample


def role_by_values(samples: list[np.ndarray]) -> str:
    """Tell an image, whose pixels differ by noise, from tables, flags, labels and coordinates."""
    short, long = sorted(samples[0].shape)
    if short <= _TABLE_COLUMNS and long >= _TABLE_ASPECT * short:
        return _TABLE
    levels, counts = np.unique(_known(samples), return_counts=True)
    if len(levels) < 2:
        return _CONSTANT
    if _are_codes(levels, counts):
        return _CODES
    directions = samples, [sample.T for sample in samples]
    if all(_has_regions(each, levels[counts.argmax()]) for each in directions):
        return _REGIONS
    steps = [_median(abs(_known(np.diff(s) for s in each))) for each in directions]
    if _is_smooth(directions[int(np.argmax(steps))]):
        return _SMOOTH
    return _TABLE if max(steps) > _TABLE_CONTRAST * min(steps) > 0 else IMAGE


def _known(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([array[~np.isnan(array)] for array in arrays])


def _median(values: np.ndarray) -> float:
    return float(np.median(values)) if values.size else np.nan


def _are_codes(levels: np.ndarray, counts: np.ndarray) -> bool:
    """Photon counts can have few values too, but those are evenly spaced, and the last is rare."""
    if len(levels) > min(_MOST_CODES, counts.sum() / _PIXELS_A_CODE):
        return False
    gaps = np.diff(levels)
    is_even = np.isclose(gaps, gaps.min(), rtol=0.01, atol=0).mean() >= _EVEN_GAPS
    return len(levels) == 2 or not is_even or counts[-1] > _RARE * counts.sum()


def _has_regions(samples: list[np.ndarray], background: float) -> bool:
    """Say whether most pixels equal the next in their row, leaving aside a flat background."""
    steps = _known(np.diff(sample)[sample[:, 1:] != background] for sample in samples)
    return bool(np.count_nonzero(steps == 0) >= _EQUAL_NEIGHBOURS * steps.size)


def _is_smooth(samples: list[np.ndarray]) -> bool:
    steps = [np.diff(sample) for sample in samples]
    with np.errstate(invalid="ignore"):  # 0 / 0 where it is flat
        ratios = _known(abs(np.diff(s)) / (abs(s[:, 1:]) + abs(s[:, :-1])) for s in steps)
    return _median(ratios) < _CURVATURE
