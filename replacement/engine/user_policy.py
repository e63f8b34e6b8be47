"""Drives a user's plain `Policy` from the engine."""

import operator
import platform
from contextlib import suppress
from functools import cache, partial
from importlib import import_module
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from mustache_base import tricks
from mustache_base.dispatchers import HAS_PRIVATE_OPTIONS
from replacement.abilities import UsesPython
from replacement.compiled import BYPASS, CompiledPolicy, PolicyOptions, Results
from replacement.engine.plain_calls import PlainCaller, reference_of
from replacement.engine.user_code import (
    UserCodeError,
    blamed_on,
    instantiate,
    seed_globals,
    source_digest,
)
from replacement.policy import Policy, Reference
from replacement.structure import Structure
from traces.events import MUST_ADMIT, Events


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


@cache
def _compiled_caller() -> Any:
    """None if it is unwanted, or does not fit this Python. Importing it compiles."""
    name = "replacement.engine.compiled_caller"
    is_fit = HAS_PRIVATE_OPTIONS and tricks.works(
        lambda: import_module(name).fits_this_python(),
        f"Python policies run more slowly with Python {platform.python_version()}",
        "use CPython 3.11",
    )
    return import_module(name).CompiledCaller if is_fit else None


def _refuse(subject: str, bypass: bool, answer: Any, ref: Reference) -> NoReturn:
    """`bypass` is whether the run could allow one for another block."""
    if isinstance(answer, int | np.integer) and answer == BYPASS:
        cause = "this run does not allow it. Give --bypass, or"
        if bypass:
            cause = f"block {ref.block} must be admitted:"
        raise UserCodeError(f"{subject} returned BYPASS, but {cause} test ref.may_bypass first")
    raise UserCodeError(
        f"{subject} chose {answer!r} as the victim for block {ref.block}, "
        "which is not one of the residents that it was given"
    )


class UserPolicy(UserDriver):
    """Has a caller tell the policy of each event. The compiled one also asks it for victims."""

    def __init__(self, structure: Structure, cls: type[Policy], options: UserOptions) -> None:
        if cls.victim is Policy.victim:
            raise UserCodeError(f"policy {cls.__name__} has no method victim(self, residents, ref)")
        super().__init__(structure, cls, options)

    def new_state(self) -> Any:
        self.make_policy()
        if compiled := _compiled_caller():
            refuse = partial(_refuse, self._subject, self.structure.bypass)
            self._caller = compiled(self.structure, self._policy, refuse, self.decides)
        else:
            self._caller = PlainCaller(self.structure, self._policy)
        self.loop = self._caller.loop
        return self._caller.state

    def start_deciding(self) -> None:
        super().start_deciding()
        if self.loop:
            self.state.status["decides"] = True

    @property
    def observes(self) -> bool:
        return not self.loop or super().observes

    def observe(self, events: Events, results: Results) -> None:
        with blamed_on(self._subject):
            self._caller.observe(events, results)
        super().observe(events, results)

    def decide(self, blocks: NDArray[np.int64], event: np.void, protected: Any = None) -> int:
        """As a fallback, it is offered only the residents whose slots are not `protected`."""
        ref = reference_of(event.item(), self.structure.bypass and not event["flags"] & MUST_ADMIT)
        in_set, ways = ref.block % self.structure.sets, self.structure.ways
        slots = slice(in_set * ways, (in_set + 1) * ways)
        held, offered = blocks.view(np.uint64)[slots], self._caller.residents(in_set)
        spared = set() if protected is None else set(held[protected[slots]].tolist())
        answer = (offered := [each for each in offered if each not in spared])[0]
        if self.decides:
            with blamed_on(self._subject):
                answer = self._policy.victim(offered, ref)
        with suppress(TypeError, ValueError):  # it is no integer, or no resident
            if (block := operator.index(answer)) == BYPASS and ref.may_bypass:
                return BYPASS
            if block not in spared:
                return slots.start + held.tolist().index(block)
        _refuse(self._subject, self.structure.bypass or protected is not None, answer, ref)
