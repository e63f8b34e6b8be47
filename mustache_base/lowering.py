"""How a state is passed between kernels, in less of LLVM's code than Numba would write.

A policy's state can be hundreds of words. Numba takes it apart for each call, puts it together
again, and copies it to the stack, and LLVM then spends seconds on undoing all that.
"""

from typing import Any, TypeVar

from numba import types
from numba.extending import models, register_model, typeof_impl

from mustache_base import tricks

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

    def type_of(value: Any, context: Any) -> Any:
        return _WholeTuple([typeof_impl(each, context) for each in value], cls)

    if tricks.ARE_WANTED:
        typeof_impl.register(cls, type_of)
    return cls
