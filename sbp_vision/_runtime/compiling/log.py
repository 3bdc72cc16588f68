"""The log of compilation. A fallback costs only time, so it is logged and never raised."""

import logging

logger = logging.getLogger("sbp_vision.compiling")

_reported: set[str] = set()


def log_fallback(what: str, error: Exception, level: int = logging.WARNING) -> None:
    """Log a fallback with its cause, once for each `what`: every kernel would repeat it.

    A mismatch with Numba's internals is a warning. Trouble with the disk is logged as information.
    """
    if what not in _reported:
        _reported.add(what)
        logger.log(level, "%s (%s: %s)", what, type(error).__name__, error)
