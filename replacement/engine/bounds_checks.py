"""`debug=true`: kernels that check every index, and note which of the user's lines is running."""

import types
import zlib
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core.compiler_machinery import register_pass
from numba.core.dispatcher import Dispatcher

from mustache_base.compiling import kernel_with
from mustache_base.lowering import KernelCompiler, KernelLower, KernelLowering
from replacement.engine.user_code import is_ours

# Cached machine code finds it by name, and knows a file by a checksum of its path.
_SYMBOL = "mustache_last_line"
_last_line = np.zeros(1, np.uint64)
binding.add_symbol(_SYMBOL, _last_line.ctypes.data)
_files: dict[int, str] = {}


def last_line() -> tuple[str, int] | None:
    """The file and line that a checked kernel of the user's began last."""
    file, line = divmod(int(_last_line[0]), 1 << 32)
    return (_files[file], line) if file in _files else None


def checked_kernel(function: Any, copies: dict[Any, Any] | None = None) -> Any:
    """Every kernel that it reaches is checked too, so a bad slot given to a container is caught."""
    copies = {} if copies is None else copies
    if function not in copies:
        code, scope = function.__code__, dict(function.__globals__)
        cells = tuple(types.CellType() for _ in code.co_freevars)
        copy = types.FunctionType(code, scope, None, function.__defaults__, cells)
        copy.__qualname__ = function.__qualname__
        _files[zlib.crc32(code.co_filename.encode())] = code.co_filename
        noting = {} if is_ours(code.co_filename) else {"pipeline_class": _NotingCompiler}
        copies[function] = kernel_with(boundscheck=True, **noting)(copy)
        scope |= _checked_names(scope, code.co_names, copies)
        for new, old in zip(cells, function.__closure__ or (), strict=True):
            new.cell_contents = _checked(old.cell_contents, code.co_names, copies)
    return copies[function]


def _checked_names(scope: dict[str, Any], names: tuple[str, ...], copies: Any) -> dict[str, Any]:
    return {name: _checked(scope[name], names, copies) for name in names if name in scope}


def _checked(value: Any, names: tuple[str, ...], copies: dict[Any, Any]) -> Any:
    if isinstance(value, Dispatcher):
        return checked_kernel(value.py_func, copies)
    if isinstance(value, types.ModuleType) and value.__name__.partition(".")[0] != "numpy":
        inner = tuple(name for name in names if vars(value).get(name) is not value)
        changed = _checked_names(vars(value), inner, copies)
        if any(each is not vars(value)[name] for name, each in changed.items()):
            vars(module := types.ModuleType(value.__name__)).update(vars(value) | changed)
            return module
    return value


class _NotingLower(KernelLower):
    def lower_inst(self, inst: Any) -> None:
        number, module = ir.IntType(64), self.builder.module
        noted = module.globals.get(_SYMBOL) or ir.GlobalVariable(module, number, _SYMBOL)
        place = zlib.crc32(inst.loc.filename.encode()) << 32 | max(inst.loc.line or 0, 0)
        self.builder.store(number(place), noted)
        super().lower_inst(inst)


@register_pass(mutates_CFG=True, analysis_only=False)
class _NotingLowering(KernelLowering):
    _name = "mustache_noting_lowering"
    lowering_class = _NotingLower


class _NotingCompiler(KernelCompiler):
    lowering_pass = _NotingLowering
