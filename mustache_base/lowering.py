"""How a kernel becomes LLVM's intermediate form, with less of it than Numba would write.

A policy's state can be hundreds of words. Numba takes it apart for each call, puts it together
again, and copies it to the stack, and LLVM then spends seconds on undoing all that.
"""

from collections import Counter
from typing import Any, ClassVar, TypeVar

from numba import types
from numba.core import compiler, ir, lowering, typed_passes
from numba.core.compiler_machinery import register_pass
from numba.extending import models, register_model, typeof_impl

State = TypeVar("State", bound=type)


class _WholeTuple(types.NamedTuple):
    pass


@register_model(_WholeTuple)
class _WholeTupleModel(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def passed_whole(cls: State) -> State:
    """For a large named tuple that many kernels take. Only Python can make one."""

    @typeof_impl.register(cls)
    def _(value: Any, context: Any) -> Any:
        return _WholeTuple([typeof_impl(each, context) for each in value], cls)

    return cls


class KernelLower(lowering.Lower):
    def init(self) -> None:
        """An argument that is never assigned again needs no place on the stack."""
        super().init()
        assignments = [a for block in self.blocks.values() for a in block.find_insts(ir.Assign)]
        counts = Counter(each.target.name for each in assignments)
        arguments = (each.target.name for each in assignments if isinstance(each.value, ir.Arg))
        self._singly_assigned_vars |= {name for name in arguments if counts[name] == 1}

    def delvar(self, name: str) -> None:
        """A kernel counts no references, so there is nothing to release."""


@register_pass(mutates_CFG=True, analysis_only=False)
class KernelLowering(typed_passes.NativeLowering):
    _name = "mustache_kernel_lowering"
    lowering_class = KernelLower


class KernelCompiler(compiler.CompilerBase):
    lowering_pass: ClassVar[type] = KernelLowering

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (self.lowering_pass if step is typed_passes.NativeLowering else step, title)
            for step, title in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]
