"""The memory budget: what was asked for, or else what the machine can give."""

import math
import numbers
import os
import re
import sys
from functools import cache

from . import cgroups

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE | re.ASCII)
_DEFAULT_SHARE = 0.75  # of the machine's or the container's memory
_ASSUMED_MEMORY = 8 * 10**9  # bytes, where the system will not say


class MemoryBudgetError(MemoryError, ValueError):
    """A job needs more memory than its budget allows; the message says how much.

    It is both a `MemoryError` and a `ValueError`.
    """


def parse_size(text: str) -> int:
    """Convert a memory size to bytes.

    Parameters
    ----------
    text : str
        Such as ``"2GB"``, ``"512 MiB"`` or ``"1000000"``. A kB is 1000 bytes, and a KiB 1024.

    Returns
    -------
    int
        The number of bytes.

    Raises
    ------
    ValueError
        If the text is not a size of at least one byte.

    Examples
    --------
    >>> parse_size("1.5GB")
    1500000000
    """
    match = _SIZE.fullmatch(text)
    if match:
        number, prefix, binary = match.groups()
        power = "kmgt".index(prefix.lower()) + 1 if prefix else 0
        size = float(number) * (1024 if binary else 1000) ** power
        if 1 <= size < math.inf:
            return round(size)
    raise ValueError(f"{text!r} is not a memory size; write it like 2GB or 500MB")


def format_size(size: float) -> str:
    """Return a size that `parse_size` reads, rounded up so that it suffices as a budget."""
    for unit, scale in ("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3):
        if size >= scale:
            return f"{math.ceil(size / scale * 10) / 10:g}{unit}"
    return f"{math.ceil(size)}B"


def budget(max_memory: float | str | None) -> int:
    """Return the budget in bytes; by default three quarters of the machine or container."""
    if max_memory is None:
        return int(_DEFAULT_SHARE * min([_physical_memory(), *_container_limits()]))
    if isinstance(max_memory, str):
        return parse_size(max_memory)
    if isinstance(max_memory, bool) or not isinstance(max_memory, numbers.Real):
        raise TypeError(f"max_memory must be bytes or a size like '2GB', not {max_memory!r}")
    if not 1 <= max_memory < math.inf:
        raise ValueError(f"max_memory must be a positive number of bytes, not {max_memory!r}")
    return int(max_memory)


def require(needed: float, allowed: int, job: str) -> None:
    """Refuse `job` if it needs more bytes than are allowed."""
    if needed > allowed:
        raise MemoryBudgetError(
            f"{job} needs {format_size(needed)} of memory, but the budget is "
            f"{format_size(allowed)}; raise max_memory (--max-memory) or use a smaller input"
        )


def _physical_memory() -> int:
    if sys.platform == "linux":  # which spares every run the import of psutil
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    try:
        import psutil

        return psutil.virtual_memory().total
    except (ImportError, OSError):
        return _ASSUMED_MEMORY


@cache  # every call of the library asks, and reading the files takes a millisecond
def _container_limits() -> list[int]:
    """Return where a control group ends this process, or (``memory.high``) slows it to a crawl."""
    files = ("", "memory.max"), ("", "memory.high"), ("memory", "memory.limit_in_bytes")
    words = (word for file in files for stated in cgroups.settings(*file) for word in stated)
    return [int(word) for word in words if word.isdigit()]  # or the word "max"
