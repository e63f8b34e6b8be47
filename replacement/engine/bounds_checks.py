"""`debug=true`: kernels that check every index, and note which of the user's lines is running."""

import zlib
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import lowering

from mustache_base.pipelines import compiler_with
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


def options_for(function: Any) -> dict[str, Any]:
    """For every kernel that a hook reaches, so that a bad slot given to a container is caught."""
    file = function.__code__.co_filename
    _files[zlib.crc32(file.encode())] = file
    return {"boundscheck": True} | ({} if is_ours(file) else {"pipeline_class": _NotingCompiler})


class _NotingLower(lowering.Lower):
    def lower_inst(self, inst: Any) -> None:
        number, module = ir.IntType(64), self.builder.module
        noted = module.globals.get(_SYMBOL) or ir.GlobalVariable(module, number, _SYMBOL)
        place = zlib.crc32(inst.loc.filename.encode()) << 32 | max(inst.loc.line or 0, 0)
        self.builder.store(number(place), noted)
        super().lower_inst(inst)


_NotingCompiler = compiler_with(_NotingLower)
