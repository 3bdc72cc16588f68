"""PyAV, which may open only plain files, and whose errors become Python's own."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..limits import MAX_PIXELS, optional

#: Tags that are not UTF-8 pass through as they are.
TAG_ERRORS = "surrogateescape"


def pyav() -> Any:
    return optional("av", "video", "video")


def open_input(path: str, container: str) -> Any:
    """With its container named, a file cannot pass for a playlist that leads elsewhere."""
    return pyav().open(
        f"file:{path}",
        format=container,
        options={"max_pixels": str(MAX_PIXELS)},
        container_options={"protocol_whitelist": "file"},
        metadata_errors=TAG_ERRORS,
    )


@contextmanager
def plain_errors() -> Iterator[None]:
    """Turn FFmpeg's errors into `OSError`, as for a full disk, or else into `ValueError`."""
    try:
        yield
    except pyav().FFmpegError as error:
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, os.strerror(error.errno)) from None
        raise ValueError(f"FFmpeg failed ({error.strerror})") from None
