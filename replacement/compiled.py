"""The compiled form of `replacement.policy`, and all that a simple built-in policy imports.

It has the same hooks, as kernels. Each takes the policy's state where a method takes `self`,
and names a resident by its slot, `set * ways + way`, so that the state can be plain arrays.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from mustache_base.compiling import kernel as kernel
from replacement.policy import BYPASS as BYPASS
from replacement.structure import Structure

ASK = -1
"""What a victim kernel returns to have the policy's Python method `decide` called."""

# What became of an event. An array of RESULT lies beside the events that it describes.
# A block that is BYPASSED is its own victim, so every outcome from REPLACED up has one.
NOTHING, HIT, FILLED, REPLACED, BYPASSED = range(5)
RESULT = np.dtype([("victim", "<u8"), ("slot", "<i4"), ("outcome", "<i2"), ("victim_dirty", "<i2")])
Results: TypeAlias = NDArray[np.void]

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with what is being done, the steps done, and the steps in all (0 if unknown)."""


def no_progress(task: str, done: int, total: int) -> None:
    """The Progress that shows nothing."""


class Reference(NamedTuple):
    """`policy.Reference` and a little more. Addresses are signed, to keep arithmetic in int64."""

    block: int
    pc: int
    write: bool
    tick: int
    demand: bool
    core: int
    access: int  # an Access
    may_bypass: bool
    kind: int  # of traces.events
    set: int
    now: int  # the REFERENCE, INSERT and TOUCH events before this one


@kernel
def ignore(state: Any, slot: int, ref: Reference) -> None:
    pass


@kernel
def _ignore_removal(state: Any, slot: int, block: int, evicted: bool) -> None:
    pass


@kernel
def _ignore_bypass(state: Any, ref: Reference) -> None:
    pass


@kernel
def _ask(state: Any, ref: Reference) -> int:
    return ASK


class Hooks(NamedTuple):
    """By default each does nothing, and every decision is left to Python."""

    on_hit: Callable[[Any, int, Reference], None] = ignore
    on_fill: Callable[[Any, int, Reference], None] = ignore  # after `on_remove` of any victim
    on_remove: Callable[[Any, int, int, bool], None] = _ignore_removal  # slot, block, evicted
    victim: Callable[[Any, Reference], int] = _ask  # a slot of the full ref.set, BYPASS or ASK
    on_bypass: Callable[[Any, Reference], None] = _ignore_bypass


class PolicyOptions(BaseModel):
    """The `key=value` pairs after a policy's name. Subclasses add described fields."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @property
    def sees_future(self) -> bool:
        """True for options that make an oracle of a policy that is otherwise none."""
        return False


class CompiledPolicy:
    """A subclass in `replacement/policies/` that sets `name` is a built-in policy.

    The first line of its docstring describes it in listings. gem5 may keep a victim that it asked
    for, so a victim hook leaves the block among its residents until `on_remove` is called.
    To see the future, learn, save a model, count bits or use Python, see `replacement.abilities`.
    """

    name = "the policy"
    hooks = Hooks()
    Options: ClassVar[type[PolicyOptions]] = PolicyOptions
    needs_pcs: ClassVar[bool] = False
    guard: ClassVar[bool] = False
    """The default of `guard=`, an option that every policy takes."""

    def __init__(self, structure: Structure, options: Any) -> None:
        self.structure = structure
        self.options = options
        self.state = self.new_state()

    def new_state(self) -> Any:
        """A named tuple of arrays and numbers, passed to each hook."""
        return 0

    def end_warmup(self) -> None:
        """Called once at most, between the warm-up and the measured events."""

    def report(self) -> dict[str, Any]:
        """Facts for run.json, such as the hash of a model."""
        return {}
