"""Running FFmpeg. It gets a list of arguments and no shell, and may open only plain files."""

import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from ..limits import MAX_PIXELS, optional

_PROBLEM = re.compile(r"(?:\[[^\]]* @ [^\]]*\] )*\[(?:error|fatal|panic)\] (.*)")
#: Exact conversion between YUV and RGB, at the full resolution of colour.
SCALING = "flags=accurate_rnd+full_chroma_int+full_chroma_inp+bicubic"


def opening(container: str, path: str) -> list[str]:
    """Return the arguments for an input. With its container named, no playlist is followed."""
    limit = "-max_pixels:v", str(MAX_PIXELS)
    return ["-protocol_whitelist", "file", *limit, "-f", container, "-i", f"file:{path}"]


@contextmanager
def running(*arguments: str, level: str = "error", **pipes: Any) -> Iterator[tuple[Any, IO[bytes]]]:
    """Yield the process and the file of its messages, and leave no process behind."""
    library = optional("imageio_ffmpeg", "video", "video")
    try:
        program = library.get_ffmpeg_exe()
    except RuntimeError:
        raise ImportError(
            "video needs FFmpeg; install it, or name it in IMAGEIO_FFMPEG_EXE"
        ) from None
    command = [program, "-hide_banner", "-nostdin", "-nostats", "-v", f"repeat+level+{level}"]
    streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, **pipes}
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen([*command, *arguments], stderr=log, **streams)
        try:
            yield process, log
        finally:
            process.kill()
            for pipe in filter(None, (process.stdin, process.stdout)):
                with suppress(OSError):
                    pipe.close()
            process.wait()


def lines(log: IO[bytes]) -> Iterator[str]:
    log.seek(0)
    return (line.decode(errors="replace").rstrip() for line in log)


def first_problem(log: IO[bytes]) -> str | None:
    return next((match[1] for match in map(_PROBLEM.match, lines(log)) if match), None)
