"""Kernels and entry points, whose machine code is named after all that goes into it.

Numba takes a global for a constant, and its cache notices an edit only in a function's own file.
So what it compiles here is a copy that holds today's values, and is named by their digest.
"""

import sys
from collections.abc import Callable
from functools import cache, cached_property, partial
from importlib import import_module
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import binding
from numba import njit, types
from numba.core import compiler, cpu
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.extending import is_jitted

from mustache_base import cache_keys, tricks
from mustache_base.cache_keys import CacheKeys
from mustache_base.machine_code import load_or_compile

Options: TypeAlias = dict[str, Any]

_MANY_KERNELS = 50
_TESTED = "pip install 'numba==0.68.*'"

HAS_PRIVATE_OPTIONS = tricks.works(
    lambda: all(
        getattr(cpu.CPUTargetOptions, name)
        for name in ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")
    ),
    f"policies run more slowly with Numba {numba.__version__}",
    _TESTED,
)
# Without Numba's runtime a kernel cannot allocate, and passing arrays counts no references.
_FOR_ENTRY_POINTS: Options = (
    {"_nrt": False, "no_cfunc_wrapper": True} if HAS_PRIVATE_OPTIONS else {}
)
_FOR_KERNELS = _FOR_ENTRY_POINTS | {"no_cpython_wrapper": True} if HAS_PRIVATE_OPTIONS else {}

_SETTINGS = "BOUNDSCHECK CPU_FEATURES CPU_NAME DEBUGINFO_DEFAULT ENABLE_AVX LOOP_VECTORIZE OPT"
_OUR_COMPILER = tuple(
    Path(__file__).with_stem(name).read_bytes()
    for name in ("dispatchers", "lowering", "pipelines", "quick_compilers")
)

_copies: dict[Any, Any] = {}
_compiled: dict[Any, Any] = {}
_first_keys: dict[Any, str] = {}
_in_use: set[Any] = set()  # an entry point that is collected unregisters code that others share


@cache
def _quick_compilers() -> Any:
    """None if they are unwanted or unfit. A run that compiles nothing does not pay to find out."""
    load = partial(import_module, "mustache_base.quick_compilers")
    are_fit = HAS_PRIVATE_OPTIONS and tricks.works(
        lambda: load().compile_rightly(_FOR_ENTRY_POINTS, _FOR_KERNELS),
        f"compiling takes longer with Numba {numba.__version__}",
        _TESTED,
    )
    return load() if are_fit else None


def _pipeline(name: str, *arguments: Any) -> Any:
    return getattr(_quick_compilers(), name, compiler.Compiler)(*arguments)


def _widened(kind: Any) -> Any:
    """So that a slot compiles a kernel once, whether it came from an int32, an int64 or a 0."""
    plain = types.unliteral(kind) if isinstance(kind, types.Number | types.Boolean) else kind
    return types.int64 if isinstance(plain, types.Integer) and plain.signed else plain


class Kernel(CPUDispatcher):
    def __init__(self, function: Any, options: Options) -> None:
        self.options = options
        options = _FOR_KERNELS | options | {"nopython": True}
        pipeline = options.pop("pipeline_class", partial(_pipeline, "ForKernels"))
        super().__init__(function, targetoptions=options, pipeline_class=pipeline)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template(tuple(map(_widened, args)), kws)

    @cached_property
    def _for_python(self) -> Any:
        return njit(**_FOR_ENTRY_POINTS | self.options)(self.py_func)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._for_python(*arguments, **named)


class EntryPoint(CPUDispatcher):
    def __init__(self, function: Any, options: Options) -> None:
        self.options = options
        super().__init__(function, targetoptions=_FOR_ENTRY_POINTS | options | {"nopython": True})

    @global_compiler_lock
    def compile(self, signature: Any) -> Any:
        if signature not in self.overloads:
            self.add_overload(self._dispatcher_for(signature).overloads[signature])
            _in_use.add(self)
        return self.overloads[signature].entry_point

    def _dispatcher_for(self, signature: Any) -> Any:
        keys = CacheKeys()
        reached = keys.of(self)[1]
        # An overload cannot be copied, so Numba may hold it with the values that it had at first.
        functions = (each for each in reached if isinstance(each, FunctionType))
        at_first = [_first_keys.setdefault(f, keys.of(f)[0]) for f in functions]
        key = _key(keys, (self, signature, at_first, _toolchain()))
        if key not in _compiled:
            function = _empty_copy(self.py_func, key[0])
            _Freezer(keys).fill(function, self.py_func)
            options = _FOR_ENTRY_POINTS | self.options
            options |= {"pipeline_class": partial(_pipeline, "ForEntryPoints")}
            is_large = sum(map(is_jitted, reached)) >= _MANY_KERNELS
            _compiled[key] = load_or_compile(function, options, signature, is_large)
        return _compiled[key]


def _toolchain() -> tuple[Any, ...]:
    versions = sys.version, numba.__version__, np.__version__, binding.llvm_version_info
    settings = repr([getattr(numba.config, name, None) for name in _SETTINGS.split()])
    return versions, settings, binding.get_host_cpu_name(), _OUR_COMPILER


def _key(keys: CacheKeys, root: Any) -> tuple[Any, ...]:
    """The digest, and the classes under it: to Numba, two that read alike are two types."""
    digest, reached = keys.of(root)
    return digest, *(each for each in reached if isinstance(each, type))


@global_compiler_lock
def frozen(kernel: Any, more_options: Callable[[Any], Options] | None = None) -> Any:
    """A copy of a kernel and of all that it calls, as they are now. Equal kernels share one."""
    return _Freezer(CacheKeys(), more_options).copy(kernel)


def _empty_copy(function: Any, digest: str) -> Any:
    cells = tuple(CellType() for _ in function.__closure__ or ())
    scope = dict(function.__globals__)
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, cells or None)
    copy.__kwdefaults__ = function.__kwdefaults__
    copy.__qualname__ = f"{function.__name__}_{digest[:16]}"  # LLVM merges namesakes
    return copy


class _Freezer:
    def __init__(self, keys: CacheKeys, more_options: Any = None) -> None:
        self._keys, self._more_options = keys, more_options

    def copy(self, old: Any) -> Any:
        key = (*_key(self._keys, old), self._more_options)
        if key not in _copies:
            function = _empty_copy(old.py_func, key[0])
            _copies[key] = new = self._dispatcher_like(old, function)  # first, as it may recurse
            self.fill(function, old.py_func)
            if not isinstance(new, Kernel | EntryPoint):
                declared = [new.compile(each) for each in cache_keys.declared_signatures(old)]
                new.disable_compile(bool(declared))
        return _copies[key]

    def _dispatcher_like(self, old: Any, function: Any) -> Any:
        is_ours = isinstance(old, Kernel | EntryPoint)
        options = old.options if is_ours else old.targetoptions
        if self._more_options:
            return Kernel(function, options | self._more_options(function))
        if is_ours:
            return type(old)(function, options)
        return numba.jit(locals=old.locals, **options)(function)

    def fill(self, new: Any, old: Any) -> None:
        names = cache_keys.names_in(old.__code__)
        for name in filter(old.__globals__.__contains__, names):
            new.__globals__[name] = self._value(old.__globals__[name], names)
        for cell, old_cell in zip(new.__closure__ or (), old.__closure__ or (), strict=True):
            cell.cell_contents = self._value(old_cell.cell_contents, names)

    def _value(self, value: Any, names: list[str], outer: tuple[Any, ...] = ()) -> Any:
        if is_jitted(value):
            return self.copy(value)
        if isinstance(value, tuple) and any(map(is_jitted, value)):
            return getattr(value, "_make", tuple)([self._value(each, names) for each in value])
        is_module = isinstance(value, ModuleType) and value not in outer
        if not is_module or cache_keys.is_library(vars(value)):
            return value
        module = ModuleType(value.__name__)
        for name, each in cache_keys.attributes(value, names).items():
            setattr(module, name, self._value(each, names, (*outer, value)))
        return module
