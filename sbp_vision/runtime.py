"""For programs with an interface of their own: progress, compilation, memory sizes and text.

Examples
--------
>>> from contextlib import contextmanager
>>> @contextmanager
... def dots(title, steps):
...     print(title, end=" ")
...     yield lambda: print(".", end="")
>>> with reporting(dots), task("Counting", 3) as advance:
...     for _ in range(3):
...         advance()
Counting ...
"""

from ._runtime.compiling.ahead import compiling_ahead
from ._runtime.memory import MemoryBudgetError, parse_size
from ._runtime.progress import on_compile, reporting, task
from ._runtime.text import printable

__all__ = [
    "MemoryBudgetError",
    "compiling_ahead",
    "on_compile",
    "parse_size",
    "printable",
    "reporting",
    "task",
]
