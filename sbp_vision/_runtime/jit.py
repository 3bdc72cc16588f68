"""The decorators of all compiled code, with the one set of compiler options."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import njit
from numba.extending import overload, register_jitable

from .compiling.fallback import attach_cache, compiler

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: A real scalar in compiled code, which keeps to float32 where it can.
Float = float | np.float32

#: Fast-math without `nnan` and `ninf`: infinite costs are part of the interface.
FAST_MATH = ("nsz", "arcp", "contract", "reassoc")

# Without Numba's runtime, arrays carry no reference count, and allocating is a compile error.
_OPTIONS = {
    "fastmath": set(FAST_MATH),
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
_KERNEL = {**_OPTIONS, "nogil": True, "pipeline_class": compiler("KernelCompiler")}
_CALLEE = {**_OPTIONS, "no_cpython_wrapper": True, "pipeline_class": compiler("CalleeCompiler")}
_INLINED = {**_CALLEE, "forceinline": True}


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls: serial, free of the GIL, and cached on disk."""
    dispatcher = njit(**_KERNEL)(function)
    attach_cache(dispatcher)
    return dispatcher


def inline(function: _Function) -> _Function:
    """Compile a function into each kernel that calls it."""
    return register_jitable(**_INLINED)(function)


def subroutine(function: _Function) -> _Function:
    """Compile a function that kernels call, too long or too rare to be worth inlining."""
    return register_jitable(**_CALLEE)(function)


def generic(chooser: _Function) -> _Function:
    """Make a function whose body depends on its arguments' types.

    `chooser` takes the Numba types of the arguments and returns the plain function to inline.
    """
    overload(chooser, jit_options=_INLINED, strict=False)(chooser)
    return chooser
