"""Numba, set up so that kernels compose across files and their machine code is cached."""

import types
from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import typeof

from mustache_base.dispatchers import EntryPoint, Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "error_model": "numpy"}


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
    return cast(Function, EntryPoint(copy, _OPTIONS))


def c_address(function: Callable[..., Any], signature: Any) -> int:
    """Of an entry point for C. Unlike Numba's `cfunc`, it is cached as the others are."""
    entry = EntryPoint(function, _OPTIONS | {"nogil": False, "no_cfunc_wrapper": False})
    entry.compile(signature.args)
    result = entry.overloads[signature.args]
    assert result.signature == signature, result.signature
    return result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)


def with_fixed_types(function: Function, *examples: Any) -> Function:
    """Compiles an entry point now. What it returns takes the arguments' types on trust."""
    return cast(Function, cast(Any, function).compile(tuple(map(typeof, examples))))


def with_kernels(function: Function, **bound: Callable[..., Any]) -> Function:
    """A copy in which these global kernels are replaced."""
    scope = function.__globals__ | bound
    copy = types.FunctionType(function.__code__, scope, None, None, function.__closure__)
    copy.__doc__ = function.__doc__
    return cast(Function, copy)
