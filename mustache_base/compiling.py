"""Numba, set up so that kernels compose across files and their machine code is cached."""

import hashlib
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import __version__, cfunc, typeof
from numba.core import cpu
from numba.core.dispatcher import Dispatcher

from mustache_base.dispatchers import EntryPoint, Kernel
from mustache_base.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_MANY_KERNELS = 50

# Without Numba's runtime a kernel cannot allocate, and passing arrays counts no references.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}
if not hasattr(getattr(cpu, "CPUTargetOptions", None), "_nrt"):  # the option is private to Numba
    raise InputError(f"Numba {__version__} lacks the option _nrt: pip install 'numba<0.69'")


def kernel(function: Function) -> Function:
    """Compile a function that other kernels call. It works in arrays that it is given."""
    return kernel_with(forceinline=True)(function)


def kernel_with(**options: Any) -> Callable[[Function], Function]:
    """`kernel`, with more of Numba's options. Left out, `forceinline` is its first caller's.

    Set it to False for a large kernel with several callers: each copy takes time to compile.
    """
    return cast(
        Callable[[Function], Function], lambda function: Kernel(function, _OPTIONS | options)
    )


def vector_kernel(function: Function) -> Function:
    """A `kernel` whose floating-point sums may be reordered, so that they vectorise."""
    return kernel_with(fastmath={"reassoc", "contract"})(function)


def entry_point(function: Function, **bound: Callable[..., Any]) -> Function:
    """Compile a kernel that Python calls, and cache it on disk.

    `bound` replaces global kernels by name, which makes one loop serve many policies without an
    indirect call. Define every kernel that it reaches above the entry point. A `kernel` can be
    made an entry point as well.
    """
    copy = with_kernels(getattr(function, "py_func", function), **bound)
    is_large = len(list(_reached(copy, set()))) >= _MANY_KERNELS
    return cast(Function, EntryPoint(copy, _OPTIONS, is_large))


def c_callback(function: Callable[..., Any], signature: Any, layout: Any) -> Any:
    """An entry point for C, at its `address`. `layout` is a type that it reads from raw memory."""
    copy = with_kernels(function)
    copy.__qualname__ += hashlib.sha256(str(layout).encode()).hexdigest()[:8]
    return cfunc(signature, cache=True, **_OPTIONS | {"nogil": False})(copy)


def with_fixed_types(function: Function, *examples: Any) -> Function:
    """An entry point that is quicker to call, because it takes the arguments' types on trust."""
    return cast(Function, cast(Any, function).compile(tuple(map(typeof, examples))))


def with_kernels(function: Function, **bound: Callable[..., Any]) -> Function:
    """A copy in which these global kernels are replaced.

    Numba notices an edit only in a function's own file, so the copy, and with it its cache, is
    named after the source of every kernel that it reaches.
    """
    copy = types.FunctionType(function.__code__, function.__globals__ | bound, function.__name__)
    reached = sorted({(f.__code__.co_filename, f.__qualname__) for f in _reached(copy, set())})
    digest = hashlib.sha256(repr([(k, v.__qualname__) for k, v in bound.items()]).encode())
    for file in dict.fromkeys(file for file, _ in reached):
        if Path(file).is_file():  # a notebook's cell is none
            digest.update(Path(file).read_bytes())
    copy.__qualname__ = f"{function.__name__}_{digest.hexdigest()[:16]}"
    copy.__doc__ = function.__doc__
    return cast(Function, copy)


def _reached(function: Any, seen: set[Any]) -> Iterator[Any]:
    if function in seen:
        return
    seen.add(function)
    yield function
    names = function.__code__.co_names
    for value in (function.__globals__.get(name) for name in names):
        is_module = isinstance(value, types.ModuleType)
        for callee in [vars(value).get(name) for name in names] if is_module else [value]:
            if isinstance(callee, Dispatcher):
                yield from _reached(callee.py_func, seen)
