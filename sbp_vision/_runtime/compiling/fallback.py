"""Our cache and pipeline where they fit this release of Numba, and Numba's own where not."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.extending import register_jitable


def attach_cache(dispatcher: Any) -> None:
    """Keep what a dispatcher compiles on disk, if any folder is writable."""
    try:
        from .cache import replace_cache

        replace_cache(dispatcher)
    except Exception:
        with suppress(Exception):
            dispatcher.enable_caching()


def compiler(name: str) -> Callable[..., Any]:
    """Return a `pipeline_class` that makes the named compiler of `pipeline`, or else Numba's."""

    def make(*args: Any, **options: Any) -> Any:
        from numba.core.compiler import Compiler

        ours = _working_pipeline()
        return (getattr(ours, name) if ours else Compiler)(*args, **options)

    return make


@cache
def _working_pipeline() -> Any:
    """Return the module `pipeline`, if a small kernel with a callee comes out of it right."""
    with suppress(Exception):
        from . import pipeline

        double = register_jitable(pipeline_class=pipeline.CalleeCompiler)(lambda x: 2 * x)
        probe = numba.njit(pipeline_class=pipeline.KernelCompiler)(lambda x: double(x))
        if probe(21) == 42:
            return pipeline
    return None
