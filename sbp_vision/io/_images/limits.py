"""What a header may claim before any memory is given to it, and how decoders may fail."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager

MAX_PIXELS = 10**9
MAX_SIDE = 10**6

# These libraries log remarks on harmless quirks, which Python would print if nobody listened.
for _library in "imagecodecs", "tifffile":
    logging.getLogger(_library).addHandler(logging.NullHandler())


def check_size(width: int, height: int, room: float = math.inf) -> None:
    """Refuse a size beyond the limits, or beyond the `room` for pixels that the file has."""
    claim = f"its header claims {width} × {height} pixels"
    if width < 1 or height < 1:
        raise ValueError(claim)
    if width * height > MAX_PIXELS or max(width, height) > MAX_SIDE:
        raise ValueError(
            f"{claim}; the limits are {MAX_PIXELS // 10**6} megapixels and {MAX_SIDE} on a side"
        )
    if width * height > room:
        raise ValueError(f"{claim}, more than the file holds; it is truncated or damaged")


def check_single(count: int, parts: str) -> None:
    """Refuse a file of several pictures, rather than use only its first."""
    if count > 1:
        raise ValueError(f"it has {count} {parts}; save each as a file of its own")


@contextmanager
def decoding(kind: str) -> Iterator[None]:
    """Turn a library's failure on damaged data, whatever its type, into a `ValueError`."""
    try:
        yield
    except (MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        detail = str(error) or type(error).__name__
        raise ValueError(f"the {kind} file is truncated or damaged ({detail})") from error
