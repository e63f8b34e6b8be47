"""What a compiled policy may do beyond its hooks. It lists each among its bases, after its own."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from replacement.compiled import CompiledPolicy, Progress, Results, no_progress
from traces.events import Events
from traces.trace import Trace

Ability = TypeVar("Ability")


def ability(policy: CompiledPolicy, kind: type[Ability]) -> Ability:
    """The policy if it has this ability, or else the ability's defaults, which do nothing."""
    return policy if isinstance(policy, kind) else kind()


class SeesFuture:
    """An oracle."""

    needs_future: ClassVar[bool] = False
    """Whether it is one whatever its options. Otherwise `PolicyOptions.sees_future` says."""
    knows_future = False
    """Whether it has its future already, and so can run in gem5."""

    def foresee(self, trace: Trace) -> None:
        """Read the whole trace before replay."""
        raise NotImplementedError


class Learns:
    """Trains when the warm-up ends, or as the program runs."""

    needs_warmup = False
    """Whether this instance trains in `end_warmup`."""
    learns_online = False
    """Whether its hooks spend microseconds on learning. gem5 then sends its events sooner."""
    trusted = False
    """Whether the guard follows this instance from the start, and until it is clearly behind."""
    early_warnings: tuple[str, ...] = ()
    """Shown before the first event, so that a user need not wait. `report` has them too."""
    progress: Progress = staticmethod(no_progress)
    """Set by the engine. A long step must report to it, or gem5 takes it for a hang."""


class SavesModel:
    """Keeps what it learns as named arrays. `LearnedPolicy` writes and reads their folder."""

    shipped_model: ClassVar[Path | None] = None
    """What it starts from, if it needs no training."""

    def fit(self, streams: Sequence[Events], run: Any) -> dict[str, NDArray[Any]]:
        """Learn from past events. Must depend only on them, the options and the structure."""
        raise NotImplementedError

    def install(self, tensors: dict[str, NDArray[Any]], trained: Any) -> None:
        """Decide with these weights from now on. `trained` holds the options that made them."""
        raise NotImplementedError


def needs_training(cls: type[CompiledPolicy]) -> bool:
    """Whether it takes a model, and ships without one."""
    return issubclass(cls, SavesModel) and not cls.shipped_model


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


class CountsBits:
    """Made for hardware."""

    def tables(self) -> list[Table]:
        """All that hardware would store to run this policy."""
        return []


class UsesPython:
    """Has the engine leave compiled code, to decide or to watch the events."""

    loop: Any = None
    """In place of the engine's loop over the hooks."""
    runs_python = False
    """Whether that Python is a user's, which Ctrl-C reaches only in the main thread."""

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
        return type(self).observe is not UsesPython.observe

    def explain(self, error: Exception) -> Exception:
        """What the engine raises for an error in the loop. A user is spared the traceback."""
        return error


def decides_in_python(policy: CompiledPolicy) -> bool:
    return type(ability(policy, UsesPython)).decide is not UsesPython.decide


class Form:
    """Runs in place of the built-in policy of the same `name`, under some of that one's options."""

    @classmethod
    def selected_by(cls, pairs: dict[str, Any]) -> type | None:
        """The class to run, if these unchecked options select it. It may then rearrange them."""
        raise NotImplementedError
