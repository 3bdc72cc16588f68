"""What a header may claim before any memory is given to it, and how decoders may fail."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import numpy as np

from .._files import NO_ROOM

MAX_PIXELS = 10**9
MAX_SIDE = 10**6

# These libraries log remarks on harmless quirks, which Python would print if nobody listened.
for _library in "imagecodecs", "tifffile":
    logging.getLogger(_library).addHandler(logging.NullHandler())


class Refusal(ValueError):
    """A complete reason not to read a file, which `decoding` lets through."""


def check_size(width: int, height: int, room: float = math.inf) -> None:
    """Refuse a size beyond the limits, or beyond the `room` for pixels that the file has."""
    claim = f"its header claims {width} × {height} pixels"
    if width < 1 or height < 1:
        raise Refusal(claim)
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise Refusal(
            f"{claim}; the limits are {MAX_PIXELS // 10**6} megapixels and {MAX_SIDE} on a side"
        )
    if width * height > room:
        raise Refusal(f"{claim}, more than the file holds; it is truncated or damaged")


def check_real(dtype: np.dtype | None) -> None:
    if dtype is None or dtype.kind not in "buif":
        raise Refusal(f"it holds {dtype or 'unknown'} values, not real numbers")


def optional(module: str, what: str, extra: str) -> Any:
    """Import a library that comes with one of the extras, or say how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise ImportError(
            f"{what} needs {module.partition('.')[0]}; "
            f"install it with: pip install 'sbp-vision[{extra}]'"
        ) from None


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turn a library's failure on damaged data, whatever its type, into a `ValueError`."""
    try:
        yield
    except (MemoryError, ImportError, Warning, Refusal):
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno in NO_ROOM:  # for a temporary copy
            raise
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise ValueError(f"the {kind} file is truncated or damaged ({detail})") from error
