"""Numba's dispatchers, made to spend less of a first run on compiling.

Numba makes machine code for every function, and again for each caller that inlines it. Only an
entry point is ever run, so a kernel here stops at LLVM's intermediate form.
"""

import fcntl
import gc
import os
import sys
from contextlib import ExitStack, suppress
from functools import cache, cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from numba import njit, types
from numba.core import codegen
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from mustache_base.lowering import KernelCompiler

NOTICE = "compiling to machine code, which takes some seconds. It is kept for later runs"

_WRAPPERS = ("no_cpython_wrapper", "no_cfunc_wrapper")


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    codegen = SimpleNamespace(set_env=lambda name, env: None)

    def _optimize_functions(self, module: Any) -> None:
        """Lightly, since the entry point optimises all that it links."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager(opt=1)
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _LinkOnlyCompiler(KernelCompiler):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _LinkOnlyLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


def _widened(kind: Any) -> Any:
    """So that a slot compiles a kernel once, whether it came from an int32, an int64 or a 0."""
    plain = types.unliteral(kind) if isinstance(kind, types.Number | types.Boolean) else kind
    return types.int64 if isinstance(plain, types.Integer) and plain.signed else plain


class Kernel(CPUDispatcher):
    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        self._options = options
        options = options | dict.fromkeys(_WRAPPERS, True) | {"nopython": True}
        pipeline = options.pop("pipeline_class", _LinkOnlyCompiler)
        super().__init__(function, targetoptions=options, pipeline_class=pipeline)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(_widened, args)), kws)

    @cached_property
    def _for_python(self) -> Any:
        return njit(**self._options)(self.py_func)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._for_python(*arguments, **named)


class _SharedCache(FunctionCache):
    """Of the processes that miss together, one compiles, and the others wait for its result."""

    def __init__(self, function: Any, is_large: bool) -> None:
        super().__init__(function)
        self._lock = Path(self.cache_path, f"{function.__qualname__}.lock")
        self._is_large = is_large
        self.while_compiling = ExitStack()

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := super().load_overload(signature, context)) is not None:
            return found
        if self._is_large or sys.stderr.isatty():
            _give_notice()
        with suppress(OSError):  # where there are no locks, each process compiles its own
            fcntl.flock(self.while_compiling.enter_context(self._lock.open("a")), fcntl.LOCK_EX)
        if gc.isenabled():  # Python would scan Numba's millions of objects over and over
            gc.disable()
            self.while_compiling.callback(_resume_collecting)
        return super().load_overload(signature, context)


def _resume_collecting() -> None:
    if not gc.get_freeze_count():  # make them all old, which spares two more scans
        gc.freeze()
        gc.unfreeze()
    gc.enable()


@cache
def _give_notice() -> None:
    if not os.environ.get("MUSTACHE_COMPILE_QUIETLY"):
        print(NOTICE, file=sys.stderr, flush=True)


class EntryPoint(CPUDispatcher):
    def __init__(self, function: Any, options: dict[str, Any], is_large: bool) -> None:
        """Only a large one takes long enough to be worth a line in a log."""
        options = options | {"no_cfunc_wrapper": True, "nopython": True}
        super().__init__(function, targetoptions=options, pipeline_class=KernelCompiler)
        self._cache = _SharedCache(function, is_large)

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._cache.while_compiling:
            return super().compile(signature)
