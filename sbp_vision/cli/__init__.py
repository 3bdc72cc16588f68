"""The ``sbp-vision`` command. Its modules import nothing heavy until a command runs."""

import sys

from ._process import run_interruptibly

__all__ = ["main"]


def main() -> None:
    """Run the command in `sys.argv`, and exit: 0 on success, 1 on failure, 2 on wrong usage."""
    sys.exit(run_interruptibly(_run))


def _run() -> int:
    from ..runtime import compiling_ahead
    from ._app import run

    with compiling_ahead():
        return run(sys.argv[1:])
