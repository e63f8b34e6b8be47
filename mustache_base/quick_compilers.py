"""Compilers that shorten a first run, by way of Numba's private names.

Numba makes machine code for every function, and again for each caller that inlines it. Only an
entry point is ever run, so a kernel here stops at LLVM's intermediate form.
"""

from collections import Counter
from types import SimpleNamespace
from typing import Any

import numpy as np
from numba import njit
from numba.core import codegen, ir, lowering

from mustache_base.pipelines import compiler_with


class _LeanLower(lowering.Lower):
    def init(self) -> None:
        """An argument that is never assigned again needs no place on the stack."""
        super().init()
        assignments = [a for block in self.blocks.values() for a in block.find_insts(ir.Assign)]
        counts = Counter(each.target.name for each in assignments)
        arguments = (each.target.name for each in assignments if isinstance(each.value, ir.Arg))
        self._singly_assigned_vars |= {name for name in arguments if counts[name] == 1}

    def delvar(self, name: str) -> None:
        """A kernel counts no references, so there is nothing to release."""


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    codegen = SimpleNamespace(set_env=lambda name, env: None)

    def _optimize_final_module(self) -> None:
        """The entry point optimises all that it links."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


ForEntryPoints: Any = compiler_with(_LeanLower)


class ForKernels(ForEntryPoints):
    def define_pipelines(self) -> Any:
        state = self.state
        state.library = _LinkOnlyLibrary(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


def compile_rightly(entry_options: dict[str, Any], kernel_options: dict[str, Any]) -> bool:
    """Tries both on a small sum. A Numba that they do not fit gets it wrong, or raises."""

    @njit(pipeline_class=ForKernels, **kernel_options)
    def less(values: Any, total: int) -> int:
        total -= values[1]
        return total

    @njit(pipeline_class=ForEntryPoints, **entry_options)
    def entry(values: Any) -> int:
        return less(values, values[0])

    return entry(np.array([7, 2])) == 5
