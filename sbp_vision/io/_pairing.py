"""Which frame of one camera goes with which of the other: by name, or by the nearest timestamp."""

import calendar
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._runtime.text import printable

#: The word or letter in a file's name that says which camera took it.
SIDE = re.compile(r"left|right|(?<![a-z])[lr](?![a-z])", re.IGNORECASE)

_DATE_AND_TIME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)\D?(0[1-9]|1[0-2])\D?(0[1-9]|[12]\d|3[01])"
    r"\D{0,4}([01]\d|2[0-3])\D?([0-5]\d)\D?([0-5]\d)(\d*)"
)
_TIME_OF_DAY = re.compile(r"(?<!\d)([01]\d|2[0-3])[-_:.h]([0-5]\d)[-_:.m]([0-5]\d)(?!\d)")
_FIELD = re.compile(r"(\D*)(\d+)")
_NANOSECOND_DIGITS = 9
_EPOCH = 10**9  # seconds; a number above this is a clock's, and no counter's
_COUNTER_STEP = 10  # whole numbers that advance by less are a counter
_LATE = 0.25  # of the frame interval; cameras that are further apart are not synchronised
_MOST_NAMED = 20

Field = tuple[str, str]  # a run of digits in a name, after the text that leads to it


class TimeMatches(NamedTuple):
    """The frames of two cameras that are each other's nearest in time."""

    pairs: list[tuple[int, int]]  # indices into each camera's frames
    interval: float  # between a camera's frames, in the unit of the timestamps
    lag: float  # the median distance within a pair, as a share of the interval


def pair_frames(first: Sequence[Path], second: Sequence[Path]) -> list[tuple[Path, Path]]:
    """Return the pairs of frames, and warn of those that are left out."""
    pairs, fewest = _by_name(first, second), min(len(first), len(second))
    if len(pairs) < fewest:
        pairs = _by_number(first, second, pairs) or (pairs if 2 * len(pairs) >= fewest else [])
    pairs = pairs or _by_order(first, second)
    alone = sorted({*first, *second}.difference(*pairs))
    warn_of_unpaired([printable(path) for path in alone])
    return pairs


def nearest_in_time(first: np.ndarray, second: np.ndarray) -> TimeMatches:
    """Pair rising timestamps that are mutually nearest, and under half a frame interval apart."""
    # A low quantile, because dropped frames only ever lengthen the steps.
    steps = [np.sort(np.diff(times)) for times in (first, second) if len(times) > 1]
    interval = float(min((each[len(each) // 4] for each in steps), default=np.inf))
    forth, back = (
        np.searchsorted((among[1:] + among[:-1]) / 2, times)
        for times, among in ((first, second), (second, first))
    )
    gaps = abs(second[forth] - first)
    kept = np.flatnonzero((back[forth] == np.arange(len(first))) & (gaps < interval / 2))
    lag = float(np.median(gaps[kept]) / interval) if len(kept) else 0.0
    return TimeMatches(list(zip(kept.tolist(), forth[kept].tolist(), strict=True)), interval, lag)


def warn_of_unpaired(names: Sequence[str]) -> None:
    if names:
        warnings.warn(
            f"{len(names)} of the frames have no partner from the other camera and are left out: "
            f"{_listed(names)}",
            stacklevel=2,
        )


def _listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _by_name(first: Sequence[Path], second: Sequence[Path]) -> list[tuple[Path, Path]]:
    one, other = ({SIDE.sub("", p.stem).lower(): p for p in paths} for paths in (first, second))
    if len(one) < len(first) or len(other) < len(second):
        return []
    return [(path, other[name]) for name, path in one.items() if name in other]


def _by_order(first: Sequence[Path], second: Sequence[Path]) -> list[tuple[Path, Path]]:
    if len(first) != len(second):
        raise ValueError(
            f"the {len(first)} frames like {printable(first[0])} cannot be paired with the "
            f"{len(second)} like {printable(second[0])}; give each pair the same name or number, "
            "or timestamps from one clock"
        )
    if len(first) > 1:
        warnings.warn(
            f"the frames like {printable(first[0])} and {printable(second[0])} share no names, "
            "numbers or times, so they are paired in order; that is wrong if either camera "
            "dropped a frame",
            stacklevel=2,
        )
    return list(zip(first, second, strict=True))


def _by_number(
    first: Sequence[Path], second: Sequence[Path], namesakes: Sequence[tuple[Path, Path]]
) -> list[tuple[Path, Path]]:
    """Return the pairs by the first number in the names that works as a timestamp or a counter."""
    cameras = [_fields(paths) for paths in (first, second)]
    for stamps in _timestamps(cameras):
        paths = [sorted(own, key=own.__getitem__) for own in stamps]
        origin = stamps[0][paths[0][0]]  # nanoseconds since 1970 have more digits than a float
        times = [np.sort([float(stamp - origin) for stamp in own.values()]) for own in stamps]
        matches = nearest_in_time(*times)
        pairs = [(paths[0][n], paths[1][m]) for n, m in matches.pairs]
        # One camera may start late. But two counters that hardly overlap have nothing in common.
        start, end = max(own[0] for own in times), min(own[-1] for own in times)
        shared = [own[(start <= own) & (own <= end)] for own in times]
        is_whole = not any((own % 1).any() for own in times)
        is_counter = is_whole and matches.interval < _COUNTER_STEP and origin < _EPOCH
        expected = min(map(len, times if is_counter else shared))
        if pairs and 2 * len(pairs) >= expected and set(namesakes) <= set(pairs):
            if matches.lag > _LATE:
                warnings.warn(
                    f"the cameras' timestamps are {matches.lag:.0%} of a frame interval apart, so "
                    "whatever moves gets a wrong disparity; synchronise the cameras",
                    stacklevel=2,
                )
            elif late := [
                printable(paths[0][n])
                for n, m in matches.pairs
                if abs(times[0][n] - times[1][m]) > _LATE * matches.interval
            ]:
                warnings.warn(
                    f"{len(late)} of the pairs are over {_LATE:.0%} of a frame interval apart, so "
                    f"whatever moves in them gets a wrong disparity: {_listed(late)}",
                    stacklevel=2,
                )
            return pairs
    return []


def _fields(paths: Sequence[Path]) -> dict[Path, list[Field]]:
    """Split the names that follow a folder's usual pattern, with dates and times as seconds."""
    fields = {path: _FIELD.findall(_in_seconds(path.stem)) for path in paths}
    usual = Counter(map(len, fields.values())).most_common(1)[0][0]
    kept = [path for path in paths if len(fields[path]) == usual]
    kept.sort(key=lambda path: [int(digits) for _, digits in fields[path]])
    return {path: fields[path] for path in kept}


def _in_seconds(name: str) -> str:
    def since_1970(match: re.Match[str]) -> str:
        *moment, fraction = match.groups()
        return f"{calendar.timegm(tuple(map(int, moment)))}{'.' if fraction else ''}{fraction}"

    def since_midnight(match: re.Match[str]) -> str:
        hours, minutes, seconds = map(int, match.groups())
        return str((hours * 60 + minutes) * 60 + seconds)

    return _TIME_OF_DAY.sub(since_midnight, _DATE_AND_TIME.sub(since_1970, name))


def _timestamps(cameras: Sequence[dict[Path, list[Field]]]) -> Iterator[list[dict[Path, Fraction]]]:
    """Yield each way to read the names as rising numbers, the largest first.

    A timestamp is larger than a frame counter beside it, and unlike that it survives a drop.
    """
    count = min(len(next(iter(camera.values()))) for camera in cameras)
    # For each field, counted from the end of the names: its text in each camera's frames.
    columns = [[[f[n] for f in camera.values()] for camera in cameras] for n in range(-count, 0)]
    numbers = [[[int(digits) for _, digits in own] for own in column] for column in columns]
    for n in sorted(range(count), key=lambda n: (max(numbers[n][0]), n), reverse=True):
        wholes = numbers[n]
        if (n and _is_decimal(columns[n])) or any(own != sorted(own) for own in wholes):
            continue  # a fraction of a second, which starts again
        parts = [[Fraction(0)] * len(own) for own in wholes]
        if n + 1 < count and any(len(set(own)) > 1 for own in numbers[n + 1]):
            repeats = any(len(set(own)) < len(own) for own in wholes)
            if repeats or _is_decimal(columns[n + 1]) or wholes[0][0] > _EPOCH:
                parts = _fractions(columns[n + 1])
        stamps = [
            {path: whole + part for path, whole, part in zip(*own, strict=True)}
            for own in zip(cameras, wholes, parts, strict=True)
        ]
        if all(len(set(own.values())) == len(own) for own in stamps):
            yield stamps


def _is_decimal(column: Sequence[Sequence[Field]]) -> bool:
    fields = (field for own in column for field in own)
    return all(lead in ".," and len(digits) <= _NANOSECOND_DIGITS for lead, digits in fields)


def _fractions(column: Sequence[Sequence[Field]]) -> list[list[Fraction]]:
    """Read the parts of a second: decimals, or counts of milli-, micro- or nanoseconds.

    The two differ only where leading zeros are left out, as when ROS's two integers are joined.
    """
    texts = [digits for own in column for _, digits in own if digits != "0"] or ["0"]
    longest, is_even = max(map(len, texts)), len(set(map(len, texts))) == 1
    is_count = not is_even and not any(text.startswith("0") for text in texts)
    if _is_decimal(column) and longest < _NANOSECOND_DIGITS:
        is_count &= any(text.endswith("0") for text in texts)  # which a printed float never does
    places = -(-longest // 3) * 3
    return [
        [Fraction(int(digits), 10 ** (places if is_count else len(digits))) for _, digits in own]
        for own in column
    ]
