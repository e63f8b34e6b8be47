"""Drives a user's plain `Policy` from the engine."""

import sys
from typing import TYPE_CHECKING, Any, NoReturn, cast

import numpy as np
from numpy.typing import NDArray

from replacement.abilities import UsesPython
from replacement.compiled import BYPASS, CompiledPolicy, PolicyOptions, Results
from replacement.containers.block_index import ABSENT
from replacement.engine import c_api, python_calls
from replacement.engine.python_calls import PythonPolicyState
from replacement.engine.residents import new_order
from replacement.engine.user_code import (
    UserCodeError,
    blamed_on,
    instantiate,
    seed_globals,
    source_digest,
)
from replacement.policy import Policy, Reference
from replacement.structure import Structure
from traces import events as ev
from traces.events import Access, Events

if TYPE_CHECKING:
    from replacement.engine.residents_view import Residents

_NUMBERS = list(range(256))
_ACCESSES = [*Access, *_NUMBERS[len(Access) :]]
_NAMES = [sys.intern(name) for name in python_calls.NAMES]
_IDLE = {name: vars(Policy)[name] for name in python_calls.HOOKS}


class UserOptions(PolicyOptions):
    arguments: dict[str, str] = {}  # noqa: RUF012 - pydantic copies it
    """For the class's `__init__`, as they were written."""


class UserDriver(CompiledPolicy, UsesPython):
    """Holds the user's instance. A subclass's `new_state` calls `make_policy`."""

    runs_python = True
    deciding_method = "victim"
    decides = True
    """Until it does, the least recently used block goes."""

    def __init__(self, structure: Structure, cls: type[Policy], options: UserOptions) -> None:
        self._class, self.name, self._subject = cls, cls.__name__, f"policy {cls.__name__}"
        self._digest = source_digest(getattr(cls, self.deciding_method))
        super().__init__(structure, options)

    def make_policy(self) -> None:
        seed_globals(self.structure.seed)
        self._policy: Any = instantiate(
            "policy", self._class, self.options.arguments, structure=self.structure
        )

    def start_deciding(self) -> None:
        self.decides = True

    @property
    def observes(self) -> bool:
        return False

    def end_warmup(self) -> None:
        super().end_warmup()
        with blamed_on(self._subject):
            self._policy.end_warmup()

    def report(self) -> dict[str, Any]:
        return super().report() | {"source_sha256": self._digest}


class UserPolicy(UserDriver):
    """Its loop calls the policy at each event, and pauses if that raises an exception."""

    def __init__(self, structure: Structure, cls: type[Policy], options: UserOptions) -> None:
        if cls.victim is Policy.victim:
            raise UserCodeError(f"policy {cls.__name__} has no method victim(self, residents, ref)")
        self.loop = python_calls.loop
        super().__init__(structure, cls, options)

    def new_state(self) -> PythonPolicyState:
        from replacement.engine.residents_view import OrderReader  # importing it compiles

        structure, order = self.structure, new_order(self.structure)
        self._reader = OrderReader(order)
        self._views: list[Residents] = []
        self._ref_holder = [Reference(0, 0, False, 0, False)]
        self.make_policy()
        named = (*_NAMES, self._policy, self, self._ref_holder[0], Reference, self._ref_holder)
        status = np.zeros(1, python_calls.STATUS)
        status["decides"] = self.decides
        idle = [id(hook) * (getattr(self._class, name) is hook) for name, hook in _IDLE.items()]
        idle = [each * c_api.FINDS_METHODS for each in idle]
        return PythonPolicyState(
            order,
            objects=np.array([tuple(map(id, named))], python_calls.OBJECTS),
            idle=np.array([tuple(idle)], python_calls.IDLE),
            status=status,
            numbers=np.array(list(map(id, _NUMBERS))),
            accesses=np.array(list(map(id, _ACCESSES))),
            views=np.zeros(structure.sets, np.int64),
            sets_seen=np.zeros(structure.sets, np.int32),
            arguments=np.zeros(3, np.int64),
            error=np.zeros(3, np.int64),
        )

    def start_deciding(self) -> None:
        self.state.status["decides"] = self.decides = True

    def new_view(self, in_set: int) -> "Residents":
        self._views.append(self._reader.view(in_set))
        return self._views[-1]

    def refuse(self, answer: Any, ref: Reference, is_fallback: bool = False) -> NoReturn:
        if isinstance(answer, int | np.integer) and answer == BYPASS:
            cause = "this run does not allow it. Give --bypass, or"
            if self.structure.bypass or is_fallback:
                cause = f"block {ref.block} must be admitted:"
            raise UserCodeError(
                f"{self._subject} returned BYPASS, but {cause} test ref.may_bypass first"
            )
        raise UserCodeError(
            f"{self._subject} chose {answer!r} as the victim for block {ref.block}, "
            "which is not one of the residents that it was given"
        )

    def observe(self, events: Events, results: Results) -> None:
        if self.state.error[0]:
            with blamed_on(self._subject):
                python_calls.raise_any_error(self.state)
        super().observe(events, results)

    def choose_among(self, event: np.void, protected: NDArray[np.bool_]) -> int:
        """As a fallback, it is offered only the residents whose slots are not `protected`."""
        block, pc, tick, _, kind, flags, core, access = cast(tuple[int, ...], event.item())
        demand = kind == ev.REFERENCE or (kind == ev.DECLINED and access < Access.PREFETCH)
        write = bool(flags & ev.WRITE)
        ref = Reference(block, pc, write, tick, demand, core=core, access=_ACCESSES[access])
        in_set, ways = block % self.structure.sets, self.structure.ways
        whole, slots = self._reader.view(in_set), slice(in_set * ways, (in_set + 1) * ways)
        spared = set(
            self.state.order.index.blocks.view(np.uint64)[slots][protected[slots]].tolist()
        )
        answer = (offered := [each for each in whole if each not in spared])[0]
        if self.decides:
            with blamed_on(self._subject):
                answer = self._policy.victim(offered, ref)
        slot = whole.slot_of(answer) if isinstance(answer, int | np.integer) else ABSENT
        if slot == ABSENT or protected[slot]:
            self.refuse(answer, ref, is_fallback=True)
        return slot
