"""Numba's compiler, with one step replaced."""

from typing import Any

from numba.core import compiler, typed_passes
from numba.core.compiler_machinery import register_pass


def compiler_with(lower: type) -> Any:
    """A `pipeline_class` in which `lower` writes LLVM's intermediate form."""

    @register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):
        _name = f"mustache_{lower.__name__}"
        lowering_class = lower

    class Compiler(compiler.CompilerBase):
        def define_pipelines(self) -> list[Any]:
            pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            pipeline.passes = [
                (Lowering if step is typed_passes.NativeLowering else step, title)
                for step, title in pipeline.passes
            ]
            pipeline.finalize()
            return [pipeline]

    return Compiler
