"""How long work reports its progress, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[], None]
Listener = Callable[[str, int], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)

#: Called before a kernel that is not in the cache is compiled, on whichever thread needs it.
compile_hooks: list[Callable[[], None]] = []


@contextmanager
def reporting(listener: Listener | None) -> Iterator[None]:
    """Send the tasks that this thread starts to `listener`.

    Parameters
    ----------
    listener : callable or None
        ``listener(title, steps)`` is a context manager that yields a function to call after each
        step. None hides the tasks.

    Yields
    ------
    None

    See Also
    --------
    task : Report progress of your own.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def on_compile(hook: Callable[[], None]) -> Iterator[None]:
    """Call `hook` whenever work waits for code to be compiled.

    Parameters
    ----------
    hook : callable
        Takes no arguments. It is called once for each kernel, on whichever thread needs it.

    Yields
    ------
    None
    """
    compile_hooks.append(hook)
    try:
        yield
    finally:
        compile_hooks.remove(hook)


@contextmanager
def task(title: str, steps: int) -> Iterator[Advance]:
    """Report the progress of some work to the listener that `reporting` has set.

    Of nested tasks, only the outermost one with several steps is reported.

    Parameters
    ----------
    title : str
        What is being done, such as ``"Denoising"``.
    steps : int
        How many steps it takes.

    Yields
    ------
    callable
        A function to call, with no arguments, after each step.
    """
    listener = _listener.get()
    if listener is None or steps < 2:
        with nullcontext(lambda: None) as advance:
            yield advance
    else:
        with listener(title, steps) as advance, reporting(None):
            yield advance
