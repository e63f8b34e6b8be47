"""The compiled form of `replacement.policy`, and all that a simple built-in policy imports.

It has the same hooks, as kernels. Each takes the policy's state where a method takes `self`,
and names a resident by its slot, `set * ways + way`, so that the state can be plain arrays.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from mustache_base.compiling import kernel as kernel
from replacement.policy import BYPASS as BYPASS
from replacement.structure import Structure
from traces.events import Events
from traces.trace import Trace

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


class Table(NamedTuple):
    """Part of a policy's state, as hardware would hold it."""

    name: str
    values: NDArray[np.integer | np.bool_]  # as they stand now, one for each entry
    width: int  # in bits: the values never range over more than 2**width numbers

    @property
    def bits(self) -> int:
        return self.values.size * self.width


def width_for(count: int) -> int:
    """The bits that tell `count` values apart."""
    return (count - 1).bit_length()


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
    """

    name = "the policy"
    hooks = Hooks()
    loop: Any = None  # in place of the engine's loop over the hooks
    runs_python = False  # a user's, which Ctrl-C reaches only in the main thread
    Options: ClassVar[type[PolicyOptions]] = PolicyOptions
    needs_pcs: ClassVar[bool] = False
    needs_future: ClassVar[bool] = False
    guard: ClassVar[bool] = False
    """The default of `guard=`, an option that every policy takes."""
    shipped_model: ClassVar[Path | None] = None
    """What a learned policy starts from, if it needs no training."""
    learns_online: ClassVar[bool] = False
    """Whether its hooks spend microseconds on learning. gem5 then sends its events sooner."""

    trusted = False
    """Whether the guard follows this instance from the start, and until it is clearly behind."""
    state: Any
    """A named tuple of arrays and numbers, passed to each hook."""
    needs_warmup = False
    """Whether this instance trains when the warm-up ends."""
    knows_future = False
    """Whether this instance of an oracle has its future already, and so can run in gem5."""
    early_warnings: tuple[str, ...] = ()
    """Shown before the first event, so that a user need not wait. `report` has them too."""
    progress: Progress = staticmethod(no_progress)
    """Set by the engine. A long step must report to it, or gem5 takes it for a hang."""

    def __init__(self, structure: Structure, options: Any) -> None:
        self.structure = structure
        self.options = options
        self.state = self.new_state()

    @classmethod
    def variant(cls, pairs: dict[str, Any]) -> "type[CompiledPolicy]":
        """The class for these unchecked options, which it may rearrange."""
        return cls

    @classmethod
    def needs_training(cls) -> bool:
        """Whether it takes a model, and ships without one."""
        return "model" in cls.Options.model_fields and not cls.shipped_model

    def new_state(self) -> Any:
        return 0

    @property
    def unguarded(self) -> "CompiledPolicy":
        return self

    def foresee(self, trace: Trace) -> None:
        """Read the whole trace before replay. Called only if `needs_future`."""
        raise NotImplementedError

    def decide(self, blocks: NDArray[np.int64], event: np.void) -> int:
        """The victim's slot or BYPASS, when the victim hook returns ASK. `blocks` is by slot."""
        raise NotImplementedError

    def observe(self, events: Events, results: Results) -> None:
        """See events after the hooks have. Both arrays are reused afterwards."""

    @property
    def observes(self) -> bool:
        """Whether `observe` must be called. While it need not, the server stays in compiled code.

        Asked again after every call into Python, such as `decide` and `end_warmup`.
        """
        return type(self).observe is not CompiledPolicy.observe

    def end_warmup(self) -> None:
        """Called once at most, between the warm-up and the measured events."""

    def tables(self) -> list[Table]:
        """All that hardware would store to run this policy. Empty if it was not made for that."""
        return []

    def explain(self, error: Exception) -> Exception:
        """What the engine raises for an error in the loop. A user is spared the traceback."""
        return error

    def report(self) -> dict[str, Any]:
        """Facts for run.json, such as the hash of a model."""
        return {}
