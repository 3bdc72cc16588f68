"""Work on a thread of its own, which an interface watches and may cancel."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import sbp_vision as sv

#: Each job uses every core, and catches the warnings of the whole process.
_one_at_a_time = threading.Lock()


class _Cancelled(BaseException):
    """Unwinds the work, past any handler of its errors."""


class BackgroundJob:
    """Starts `work` at once. It ends with a `result` or an `error`, or is cancelled."""

    def __init__(self, work: Callable[[], Any]) -> None:
        self.result: Any = None
        self.error: str | None = None
        self.warnings: list[str] = []
        self.status, self.done, self.steps = "Working…", 0, 0
        self.is_cancelled = False
        self.thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self.thread.start()

    def cancel(self) -> None:
        """Stop at the end of the current tile or plane."""
        self.is_cancelled = True

    def _run(self, work: Callable[[], Any]) -> None:
        with (
            _one_at_a_time,
            warnings.catch_warnings(record=True) as caught,
            sv.runtime.reporting(self._listen),
            sv.runtime.on_compile(self._compiling),
        ):
            warnings.simplefilter("always", UserWarning)
            try:
                self.result = None if self.is_cancelled else work()
            except _Cancelled:
                pass
            except Exception as error:
                self.error = describe(error)
        ours = (each for each in caught if issubclass(each.category, UserWarning))
        self.warnings = list(dict.fromkeys(str(each.message) for each in ours))

    def _compiling(self) -> None:
        self.status = "Compiling, for the first run only…"

    @contextmanager
    def _listen(self, title: str, steps: int) -> Iterator[Callable[[], None]]:
        def advance() -> None:
            self.status, self.done = f"{title}…", self.done + 1
            if self.is_cancelled:
                raise _Cancelled

        self.status, self.done, self.steps = f"{title}…", 0, steps
        yield advance


def describe(error: Exception) -> str:
    """The package's own errors are whole sentences; any other needs its name."""
    is_ours = isinstance(error, ValueError | TypeError | MemoryError | OSError) and str(error)
    return str(error) if is_ours else f"{type(error).__name__}: {error}"
