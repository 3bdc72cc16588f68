"""All that the commands print: results on standard output, the rest on standard error."""

import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from ..runtime import on_compile, printable, reporting

_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_on_warning: ContextVar[Callable[[str], None] | None] = ContextVar("on_warning", default=None)
_show_elsewhere = warnings.showwarning


def say(line: str) -> None:
    """Print a result."""
    if not _quiet.get():
        print(printable(line), flush=True)


def note(line: str) -> None:
    """Print a remark that is neither a result nor a problem."""
    if not _quiet.get():
        print(printable(line), file=sys.stderr)


def warn(message: str) -> None:
    print(f"warning: {printable(message)}", file=sys.stderr)


def fail(message: str) -> None:
    print(f"error: {printable(message)}", file=sys.stderr)


def table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Print rows under a header, with text to the left and numbers to the right."""
    cells = [[f"{v:.2f}" if isinstance(v, float) else printable(v) for v in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(columns, *cells, strict=True)]
    sides = [">" if isinstance(value, int | float) else "<" for value in rows[0]]
    for row in columns, *cells:
        padded = (f"{c:{side}{width}}" for c, side, width in zip(row, sides, widths, strict=True))
        say("  ".join(padded).rstrip())


def describe(error: BaseException) -> str:
    """Return what to tell the user of an error. Python's development mode shows the traceback."""
    if sys.flags.dev_mode:
        raise error
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"cannot use {error.filename}: {error.strerror.lower()}"
    if isinstance(error, OSError | ValueError | ImportError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; set --max-memory below what this machine has free"
    return f"unexpected {type(error).__name__}: {error} (PYTHONDEVMODE=1 shows where)"


@contextmanager
def warnings_to(handle: Callable[[str], None]) -> Iterator[None]:
    """Give this thread's warnings to `handle`, each time that they are raised.

    `warnings.catch_warnings` would mix up the jobs that a Dask worker runs side by side.
    """
    warnings.showwarning = _route_warning
    warnings.filterwarnings("always", category=UserWarning, module="sbp_vision")
    warnings.filterwarnings("ignore", "Glyph .* missing")  # a title in a script that the font lacks
    warnings.filterwarnings("ignore", category=DeprecationWarning)  # between our dependencies
    token = _on_warning.set(handle)
    try:
        yield
    finally:
        _on_warning.reset(token)


def _route_warning(message: Warning | str, *where: Any, **more: Any) -> None:
    if handle := _on_warning.get():
        handle(str(message))
    else:
        _show_elsewhere(message, *where, **more)


@contextmanager
def session(quiet: bool) -> Iterator[None]:
    """Show the library's progress on a terminal, and say when it has to compile."""

    @cache
    def announce() -> None:
        if not quiet:
            print("compiling for this machine; later runs skip this wait", file=sys.stderr)

    token = _quiet.set(quiet)
    try:
        with on_compile(announce), reporting(_bar if sys.stderr.isatty() and not quiet else None):
            yield
    finally:
        _quiet.reset(token)


@contextmanager
def _bar(title: str, steps: int) -> Iterator[Callable[[], None]]:
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        console=Console(stderr=True, soft_wrap=True, markup=False, highlight=False),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    ) as display:
        bar = display.add_task(printable(title), total=steps)
        yield lambda: display.advance(bar)
