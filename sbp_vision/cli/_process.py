"""The process around a command: a clean stop on a signal at any moment, and a quick exit."""

import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

_POLL = 0.1  # seconds; some systems deliver no signal to a thread that waits without a limit
_SIGNAL_EXIT_BASE = 128  # shells report death by a signal as this plus its number
_RESTORE_TERMINAL = b"\x1b[?25h\r\x1b[2K"  # show the cursor, and clear a progress bar


def run_interruptibly(command: Callable[[], int]) -> int:
    """Return the exit code of `command`, or stop the process as soon as a signal asks.

    Python handles signals only on the main thread, between bytecodes. So the command runs on
    another thread, where a long call into a codec or the compiler cannot delay or swallow one.
    """
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in _stopping_signals():
        signal.signal(number, _stop)
    codes = [1]
    thread = threading.Thread(target=lambda: codes.append(command()), daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(_POLL)
    gc.freeze()  # spares the interpreter a last collection of everything that Numba imported
    return codes[-1]


def _stopping_signals() -> list[signal.Signals]:
    """Return the signals of Ctrl-C, of `kill` and of a closed terminal."""
    numbers = [signal.SIGINT, signal.SIGTERM]
    # Windows has no SIGHUP, and under `nohup` it must stay ignored.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    return numbers


def _stop(number: int, _: object) -> None:
    # Importing here could wait on the command's own imports; if absent, nothing is being written.
    files = sys.modules.get("sbp_vision.io")
    getattr(files, "discard_partials", lambda: None)()
    with suppress(OSError):
        os.write(2, (_RESTORE_TERMINAL if os.isatty(2) else b"") + b"interrupted\n")
    os._exit(_SIGNAL_EXIT_BASE + number)
