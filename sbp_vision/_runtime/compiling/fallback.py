"""Our cache and pipeline where they fit this release of Numba, and Numba's own where not."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba.extending import register_jitable

from .log import log_fallback


def attach_cache(dispatcher: Any) -> None:
    """Keep what a dispatcher compiles on disk, if any folder is writable."""
    try:
        from .cache import replace_cache

        replace_cache(dispatcher)
    except Exception as error:
        log_fallback(f"falling back to the compile cache of Numba {numba.__version__}", error)
        try:
            dispatcher.enable_caching()
        except Exception as second_error:
            log_fallback("falling back to no compile cache", second_error)


def compiler(name: str) -> Callable[..., Any]:
    """Return a `pipeline_class` that makes the named compiler of `pipeline`, or else Numba's."""

    def make(*args: Any, **options: Any) -> Any:
        from numba.core.compiler import Compiler

        ours = _working_pipeline()
        return (getattr(ours, name) if ours else Compiler)(*args, **options)

    return make


@cache
def _working_pipeline() -> Any:
    """Return the module `pipeline`, if it compiles a small kernel with a callee correctly."""
    try:
        from . import pipeline

        double = register_jitable(pipeline_class=pipeline.CalleeCompiler)(lambda x: 2 * x)
        probe = numba.njit(pipeline_class=pipeline.KernelCompiler)(lambda x: double(x))
        if probe(21) != 42:
            raise ArithmeticError("a test kernel gave a wrong result")
    except Exception as error:
        log_fallback(f"falling back to the compiler pipeline of Numba {numba.__version__}", error)
        return None
    return pipeline
