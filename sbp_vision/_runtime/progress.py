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

    ``listener(title, steps)`` is a context manager that yields a function to call after each step.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def on_compile(hook: Callable[[], None]) -> Iterator[None]:
    """Call `hook`, from any thread, whenever work waits for code to be compiled."""
    compile_hooks.append(hook)
    try:
        yield
    finally:
        compile_hooks.remove(hook)


@contextmanager
def task(title: str, steps: int) -> Iterator[Advance]:
    """Yield a function to call after each step. Only the outermost task of several steps shows."""
    listener = _listener.get()
    if listener is None or steps < 2:
        with nullcontext(lambda: None) as advance:
            yield advance
    else:
        with listener(title, steps) as advance, reporting(None):
            yield advance
