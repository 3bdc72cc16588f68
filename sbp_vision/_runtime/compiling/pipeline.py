"""A compiler pipeline that optimises each kernel once.

Numba optimises every callee and makes machine code of it, and then does both again in each of its
callers. Nothing calls our callees but kernels, so here they stay as they were lowered.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

# Array expressions allocate, and `with` blocks need the interpreter: kernels have neither.
_IDLE_PASSES = {"nopython_rewrites", "with_lifting"}


class _KernelLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # Numba's first round only prunes reference counts, which kernels do not keep.
        passes = self._codegen._module_pass_manager()
        if isinstance(passes, tuple):  # LLVM's new pass manager comes with its builder
            passes[0].run(self._final_module, passes[1])
        else:
            passes.run(self._final_module)


class _CalleeLibrary(_KernelLibrary):
    """Code that is only ever linked into a kernel."""

    @property
    def codegen(self) -> Any:
        """With no machine code, there is no address at which to store an environment."""
        return SimpleNamespace(set_env=lambda *_: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class CalleeCompiler(Compiler):
    """Numba's pipeline, without the passes that would find nothing to do."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        has_closures = any(isinstance(c, CodeType) for c in self.state.func_id.code.co_consts)
        idle = _IDLE_PASSES if has_closures else {*_IDLE_PASSES, "inline_closure_likes"}
        pipeline.passes = [each for each in pipeline.passes if each[0].name() not in idle]
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(CalleeCompiler):
    def compile_extra(self, function: Any) -> Any:
        codegen = self.state.targetctx.codegen()
        self.state.library = _KernelLibrary(codegen, function.__qualname__)
        self.state.library.enable_object_caching()
        with _only_lowering_callees(codegen), _collector_paused():
            return super().compile_extra(function)


@contextmanager
def _only_lowering_callees(codegen: Any) -> Iterator[None]:
    """Numba's global lock is held meanwhile, so nobody else's functions are affected."""
    usual, codegen._library_class = codegen._library_class, _CalleeLibrary
    try:
        yield
    finally:
        codegen._library_class = usual


@contextmanager
def _collector_paused() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
